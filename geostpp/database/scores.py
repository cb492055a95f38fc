"""The Database's scores and back-tests."""

import dataclasses
from typing import TYPE_CHECKING, Any, cast

from geostpp.data import assembly
from geostpp.data.area_study import require_study
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.database.core import warn_of_metres
from geostpp.database.histories import outline_of
from geostpp.database.results import Results, _settings
from geostpp.errors import InputError, warn
from geostpp.instants import date_text
from geostpp.models.contract import Fit, HasIntensity
from geostpp.store import inputs, loading, results
from geostpp.store.results import Entry
from geostpp.units import Distance

if TYPE_CHECKING:
    from geostpp.forecasting.backtest import Models
    from geostpp.forecasting.result import Forecast
    from geostpp.forecasting.score_results import Backtest, Score


class Scores(Results):
    def score(
        self,
        forecast: "str | Forecast",
        *,
        name: str | None = None,
        events: str | None = None,
        where: str | None = None,
        against: "str | Forecast | None" = None,
        periods: int | None = None,
        blocks: Distance | None = None,
        observed: bool = False,
        seed: int | None = None,
        replace: bool = False,
    ) -> "Score":
        """Score a forecast against the events that came, into the view ``scores``.

        Parameters
        ----------
        forecast
            The name of a stored forecast, or what :meth:`forecast` or :meth:`load` returned.
        name
            The name of the scores. By default the forecast's with ``_score``, replaced on every call.
        events, where
            The imported events and a SQL condition on them. By default those of the fit's study.
        against
            Another forecast of the same periods and cells, for a paired test of their information gains.
        periods
            Score only this many of the first periods.
        blocks
            The side of the square blocks on which counts are checked and by which the paired test groups
            events, in kilometres or as text with a unit. By default a round size that gives about 30.
        observed
            State that the whole period was watched, although the record of events does not span it.
        seed
            Seed of the randomised PIT. By default the forecast's.
        replace
            Replace scores of this name.
        """
        from geostpp.forecasting.scores import score, scored_span

        with self._store.reading():
            parent, made = self._stored_forecast(forecast)
            if name is None:
                name, replace = f"{parent.name[:114]}_score", True
            results.require_free(self._store, name, "score", replace)
            if parent.parent is None or parent.orphaned:
                raise InputError(
                    f"the fit behind the forecast {parent.name!r} has been replaced, so its predictive "
                    "distribution is lost; forecast again from the new fit, and score that"
                )
            fit = cast(HasIntensity, results.load(self._store, parent.parent, "fit")[1])
            rival = None if against is None else self._stored_forecast(against)
            source = fit.study.source
            events = source.get("events") if events is None else events
            where = source.get("where") if where is None else where
            if events is None:
                raise InputError(
                    f"the fit of {parent.name!r} was not drawn from a table of events; import the later "
                    "events and name them with --events (events= in Python)"
                )
            span = scored_span(made, periods)
            span = span.without(assembly.unobserved_intervals(source.get("unobserved")))
            later = self._later_events(events, where, fit.study, span, observed)
            seen = self._studies._events_seen(events, outline_of(fit.study), span, where)
        options: dict[str, Any] = {"periods": periods, "blocks": blocks, "seed": seed}
        result = score(made, fit, later, against=rival and (rival[0].name, rival[1]), **options)
        options |= {
            "events": events,
            "where": where,
            "against": rival and rival[0].name,
            "observed": observed,
        }
        self._save(name, result, options, seen, parent, replace)
        return result

    def backtest(
        self,
        models: "Models | str | Fit",
        study: Study | None = None,
        *,
        name: str,
        origins: int = 3,
        step: str | None = None,
        cell: Distance | None = None,
        areas: str | None = None,
        size: str | Fit | None = None,
        blocks: Distance | None = None,
        draws: int = 400,
        climatology: bool = False,
        seed: int | None = None,
        replace: bool = False,
    ) -> "Backtest":
        """Forecast each of a record's last steps from all before it, into the view ``backtests``.

        Parameters
        ----------
        models
            A specification, a list of them or a dict of labels to them; the kernel map is always added.
            Or a stored fit or its name, for its model and study; reports on its forecasts then show the test.
        study
            From :meth:`study`, unless a fit is given.
        name
            The name of the back-test.
        origins
            The number of steps to forecast.
        step : {"year", "month", "week", "day"}, optional
            Their length. By default the models' step, or a year.
        cell, areas, draws
            As in :meth:`forecast`.
        size
            A stored fit of :class:`Exceedance`, or its name: test on the events above its threshold.
            Its model is fitted again at each origin, and the kernel map is that of those events.
        blocks
            As in :meth:`score`.
        climatology
            Hide the values that covariates took in the step being forecast, and use earlier years'.
        seed
            Drawn and recorded if not given.
        replace
            Replace a back-test of this name.
        """
        from geostpp.forecasting.backtest import backtest, labelled
        from geostpp.models.contract import require_size

        parent, seen = None, {}
        with self._store.reading():
            if isinstance(models, str | Fit):
                if study is not None:
                    raise InputError(
                        "a stored fit brings its own study; leave the study out, or give models such as "
                        "geostpp.Recommended() in place of the fit"
                    )
                parent, fit = self._parent(models, name, "backtest", replace)
                models, study, step = fit.model, fit.study, step or fit.forecast_step
            else:
                study = require_study(study)
                results.require_free(self._store, name, "backtest", replace)
                results.require_crs(self._store, study.crs)
                seen = self._studies._drawn_from(study)
            named = labelled(models)
            described = {label: {"family": each.family, **_settings(each)} for label, each in named.items()}
            for label, model in named.items():
                if isinstance(mesh := getattr(model, "mesh", None), str):
                    named[label] = dataclasses.replace(cast(Any, model), mesh=self._studies._mesh(mesh))
                    seen |= self._studies._fingerprint([mesh])
            large = None
            if size is not None:
                entry, sizes = self._stored_fit(size)
                large, size, seen = require_size(sizes).model, entry.name, entry.inputs | seen
            outlines = None if areas is None else self._studies._areas(areas)
            seen |= self._studies._fingerprint([] if areas is None else [areas])
        options: dict[str, Any] = {
            **{"origins": origins, "step": step, "cell": cell, "blocks": blocks},
            **{"draws": draws, "climatology": climatology, "seed": seed},
        }
        warn_of_metres(cell, study)
        result = backtest(named, study, areas=outlines, size=large, **options)
        if parent is None and study.source:
            with self._store.reading():
                stored = set(result._about["used"]) & set(self._studies._covariates(study.window))
                used = sorted(map(self._studies._input_of, stored))
                seen |= self._studies._fingerprint(used, end=study.period.end)
        options |= {"areas": areas, "size": size, "models": described, "study": study.source}
        self._save(name, result, options, seen, parent, replace)
        return result

    def _stored_forecast(self, forecast: "str | Forecast") -> "tuple[Entry, Forecast]":
        if isinstance(forecast, str):
            return cast("tuple[Entry, Forecast]", results.load(self._store, forecast, "forecast"))
        if getattr(forecast, "kind", None) != "forecast":
            raise InputError(f"give a stored forecast or its name, not a {type(forecast).__name__}")
        return self._entry_of(forecast, "forecast"), forecast

    def _later_events(
        self, name: str, where: str | None, study: Study, span: Period, observed: bool
    ) -> Events:
        """Return the events of a span in the window of a fit, if the record covers that span."""
        if span.gaps:
            raise InputError(
                f"{span} has not been observed throughout: the fit's study marks {Period(*span.gaps[0])} as "
                "unobserved; score the periods before with --periods (periods= in Python)"
            )
        with self._store.reading() as con:
            record = inputs.find_input(con, name, "events")
            found, inside = loading.load_events(self._store, record, outline_of(study), where)
            first, last = assembly.span_of(loading.record_dates(con, record, where)).edges
        if found.resolution > 1.1 * span.duration:
            raise InputError(f"the times of {name!r} are too coarse for {span}; forecast longer periods")
        if not observed and (first > span.start or last < span.end):
            state = "has been observed only in part" if first < span.end and last > span.start else None
            inside_fit = " and so lies within the fitted period" if last <= study.period.end else ""
            raise InputError(
                f"the forecast period, {span}, {state or 'has not been observed'}: the record {name!r} runs "
                f"from {date_text(first)} to {date_text(last)}{inside_fit}. Import the later events "
                "and name them with --events, or append them, or score fewer --periods. If the time was "
                "watched and nothing happened, say so with --observed (observed=True in Python)"
            )
        during = span.contains(found.t)
        if during.any() and not (during & inside).any():
            warn(f"all the events of {name!r} in {span} lie outside the window; check their CRS")
        return study._scattered(found.select(during & inside))
