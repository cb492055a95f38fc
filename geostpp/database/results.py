"""Fits and what follows from them: compute with no lock held, then save."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

from geostpp.data.area_study import AreaStudy
from geostpp.data.result import Result
from geostpp.data.study import Study
from geostpp.database.core import warn_of_metres
from geostpp.database.histories import default_start, recent_history, record_end
from geostpp.database.stored import STORED, Stored
from geostpp.errors import InputError
from geostpp.instants import Date, boundary
from geostpp.models.comparison import compare
from geostpp.models.contract import Fit, HasIntensity
from geostpp.models.simulation import Simulation
from geostpp.models.specification import Model
from geostpp.store import results
from geostpp.units import Distance

if TYPE_CHECKING:
    from geostpp.database.graphs import Graphs
    from geostpp.forecasting.result import Forecast


class Results(Stored):
    def fit(self, model: Model, study: Study | AreaStudy, *, name: str, replace: bool = False) -> Fit:
        """Fit a model and store the fit.

        Parameters
        ----------
        model
            A specification such as ``Poisson(...)`` or ``LGCP(...)``.
        study
            From :meth:`study`.
        name
            The name of the fit, unique among the results.
        replace
            Replace a fit of this name. What was made from that fit is kept, and marked as cut loose from it.
        """
        if not isinstance(model, Model):
            raise InputError(f"the model must be a specification such as geostpp.LGCP(), got {model!r}")
        if not isinstance(study, Study | AreaStudy):
            raise InputError(f"the study must come from db.study(events=..., window=...), got {study!r}")
        model.require_study(study)
        specification = {"family": model.family, **_settings(model), "study": study.source}
        with self._store.reading():
            results.require_free(self._store, name, "fit", replace)
            results.require_crs(self._store, study.crs)
            inputs = self._studies._drawn_from(study)
            if isinstance(mesh := getattr(model, "mesh", None), str):
                model = dataclasses.replace(cast(Any, model), mesh=self._studies._mesh(mesh))
                inputs |= self._studies._fingerprint([mesh])
            if hasattr(model, "neighbours"):
                if isinstance(model.neighbours, Result) and model.neighbours in STORED:
                    specification["neighbours"] = STORED[model.neighbours].name
                graph, mapped = cast("Graphs", self)._graph_of(model.neighbours)
                model, inputs = dataclasses.replace(cast(Any, model), neighbours=graph), mapped | inputs
            for option in ("trend", "cluster"):
                if (other := getattr(model, option, None)) is not None:
                    earlier, other = self._stored_fit(other)
                    model = dataclasses.replace(cast(Any, model), **{option: other})
                    specification[option], inputs = earlier.name, earlier.inputs | inputs
        fit = model.fit(cast(Study, study))
        if isinstance(fit, HasIntensity) and fit.history_days:
            specification["record_end"] = record_end(self._store, cast(Study, study))
        if isinstance(study, AreaStudy):
            inputs = self._studies._narrowed(inputs, cast(AreaStudy, fit.study))
        elif study.source and fit.study.covariates:
            with self._store.reading():
                stored = set(fit.study.covariates) & set(self._studies._covariates(study.window))
                used = sorted(map(self._studies._input_of, stored))
                inputs |= self._studies._fingerprint(used, end=study.period.end)
        self._save(name, fit, specification, inputs, None, replace)
        return fit

    def forecast(
        self,
        fit: str | Fit,
        *,
        name: str,
        periods: int = 1,
        step: str | None = None,
        start: Date | None = None,
        cell: Distance | None = None,
        areas: str | None = None,
        size: str | Fit | None = None,
        threshold: float | None = None,
        level: float = 0.9,
        draws: int = 1000,
        climatology: bool = False,
        observed: bool = False,
        seed: int | None = None,
        replace: bool = False,
    ) -> "Forecast":
        """Forecast from a fit, into the views ``risk``, ``area_risk`` and ``total_risk``.

        Parameters
        ----------
        fit
            The name of a stored fit, or what :meth:`fit` or :meth:`load` returned.
        name
            The name of the forecast.
        periods
            The number of periods, one after another.
        step : {"year", "month", "week", "day"}, optional
            The length of a period. By default the fit's step, or a year.
        start
            The first day. By default that of the first whole step after the study. A shot-noise forecast
            is conditioned on the events before it, and by default follows any appended since the fit.
        cell
            The side of the cells, in kilometres or as text with a unit. By default a round size that gives
            about 5,000 to 25,000 cells.
        areas
            The name of imported areas for which to predict counts.
        size
            A stored fit of :class:`Exceedance`, or its name: forecast only the events above its threshold.
        threshold
            The intensity, in events per km² in a period, that ``p_exceed`` refers to. By default twice the
            forecast's mean over the window.
        level
            The probability that the intervals of counts hold.
        draws
            The number of draws of the intensity behind probabilities and quantiles.
        climatology
            Where a covariate has no future values, average over its recorded years.
        observed
            For a shot-noise forecast, state that the days from the last recorded event to ``start`` were
            watched and had no events. Otherwise they count as unknown.
        seed
            Drawn and recorded if not given.
        replace
            Replace a forecast of this name.
        """
        from geostpp.forecasting.risk import forecast

        options: dict[str, Any] = {
            **{"periods": periods, "step": step, "start": start, "cell": cell, "threshold": threshold},
            **{"level": level, "draws": draws, "climatology": climatology, "seed": seed},
        }
        with self._store.reading():
            parent, stored = self._parent(fit, name, "forecast", replace)
            fitted, used = self._refreshed(stored.require_intensity())
            if start is None:
                options["start"] = default_start(self._store, fitted, parent.specification)
            history, seen = recent_history(self._studies, fitted, options["start"], observed)
            if size is not None:
                entry, sizes = self._stored_fit(size)
                from geostpp.models.contract import require_size

                sizes, also = self._refreshed(require_size(sizes))
                fitted, used, size = require_size(sizes).thin(fitted), sorted({*used, *also}), entry.name
            outlines = None if areas is None else self._studies._areas(areas)
            inputs = self._studies._fingerprint(used if areas is None else [*used, areas]) | seen
        warn_of_metres(cell, fitted.study)
        result = forecast(fitted, areas=outlines, history=history, **options)
        options |= {"observed": observed} if fitted.history_days else {}
        self._save(name, result, {**options, "areas": areas, "size": size}, inputs, parent, replace)
        return result

    def _with_notes(self, forecast: "Forecast", notes: Sequence[str]) -> "Forecast":
        """Store a forecast of a draft again, with more notes."""
        if not notes:
            return forecast
        entry, noted = STORED[forecast], dataclasses.replace(forecast, notes=(*forecast.notes, *notes))
        results.withdraw(self._store, {entry.name: entry.kind})
        parent = results.find(self._store, cast(str, entry.parent))
        self._save(entry.name, noted, entry.specification, entry.inputs, parent, replace=False)
        return noted

    def simulate(
        self,
        fit: str | Fit,
        *,
        name: str,
        count: int = 1,
        start: Date | None = None,
        end: Date | None = None,
        seed: int | None = None,
        replace: bool = False,
    ) -> Simulation:
        """Simulate records from a fit, into the view ``simulated_events``, or ``simulated_counts`` by area.

        Parameters
        ----------
        fit
            The name of a stored fit, or what :meth:`fit` or :meth:`load` returned.
        name
            The name of the simulation.
        count
            The number of records.
        start, end
            The period to simulate, which may lie after the study. By default the study's own.
        seed
            Drawn and recorded if not given.
        replace
            Replace a simulation of this name.
        """
        with self._store.reading():
            parent, fitted = self._parent(fit, name, "simulation", replace)
            dated = end is not None and isinstance(fitted.study, Study)
            fitted, used = self._refreshed(fitted) if dated else (fitted, [])
            inputs = self._studies._fingerprint(used)
            if (
                isinstance(fitted, HasIntensity)
                and start is not None
                and dated
                and boundary(start, "start") >= fitted.study.period.end
            ):
                history, seen = recent_history(self._studies, fitted, start, observed=False)
                fitted, inputs = fitted if history is None else fitted.condition_on(history), inputs | seen
        options: dict[str, Any] = {"count": count, "start": start, "end": end, "seed": seed}
        result = fitted.simulate(**options)
        self._save(name, result, options, inputs, parent, replace)
        return result

    def compare(
        self,
        fit: str | Fit,
        *,
        name: str,
        structures: str | Sequence[str] | Mapping[str, Any] | None = None,
        replace: bool = False,
    ) -> Result:
        """Refit without each term in turn, into the view ``comparisons``.

        An areal fit is also refitted with the other structures, into the view ``structure_comparisons``.

        Parameters
        ----------
        fit
            The name of a stored fit, or what :meth:`fit` or :meth:`load` returned.
        name
            The name of the comparison.
        structures
            For an areal fit, compare with these alone: a list of names, or declarations by name.
        replace
            Replace a comparison of this name.
        """
        with self._store.reading():
            parent, fitted = self._parent(fit, name, "comparison", replace)
        result = compare(fitted, structures)
        self._save(
            name, result, {} if structures is None else {"structures": structures}, {}, parent, replace
        )
        return result


def _settings(model: Any) -> dict[str, Any]:
    return {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
