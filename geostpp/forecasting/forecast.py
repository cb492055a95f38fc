"""A forecast from any fit: its predictive distribution, summarised on cells, areas and the whole window.

:func:`forecast` conditions the fit on recent events, completes its covariates (``future_covariates``), lays a
quadrature on the cells, and summarises the ``predictive`` distribution period by period.
"""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geostpp import limits, progress
from geostpp.data.areas import Areas
from geostpp.data.covariates import Covariate
from geostpp.data.history import History
from geostpp.data.period import Period
from geostpp.data.result import ResultInCRS, name_the_crs
from geostpp.data.study import warn_of_fine_cells
from geostpp.data.window import Window
from geostpp.errors import InputError, plural, require_choice, warn
from geostpp.forecasting.future_covariates import analogues
from geostpp.forecasting.predictive import Predictive, chance_of_any, summarise_counts
from geostpp.geometry.grid import cell_size, square_cells
from geostpp.geometry.quadrature import cell_quadrature, cut_areas
from geostpp.instants import Date, boundary, date_text, to_datetimes, to_days
from geostpp.models.contract import CanThin, HasIntensity, IsThinned
from geostpp.models.plausibility import departure, extrapolations, require_plausible, unseen_seasons, warn_of
from geostpp.numerics.replicates import resolve_seed
from geostpp.records import record
from geostpp.units import LONGEST_DAYS, STEPS, Distance, count_text

_LINES_SHOWN = 12


@record("forecast", upgrades=[name_the_crs])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Forecast(ResultInCRS):
    """Risk on cells, in areas and in the whole window. Read it with :meth:`table`.

    ``_on_cells`` and ``_on_regions`` hold columns as (periods, places); the first region is the window and
    the areas follow. The draws are not kept: the fit, ``_covariates``, ``climatology``, ``_edges``, ``draws``
    and ``seed`` give the same ones again. With ``_size``, only events above its threshold are forecast.
    """

    _public = ("cell", "climatology", "draws", "level", "seed", "step", "threshold")
    kind: ClassVar[str] = "forecast"

    window: Window
    _edges: np.ndarray
    step: str
    cell: float
    threshold: float
    level: float
    draws: int
    seed: int
    _on_cells: dict[str, np.ndarray]
    _on_regions: dict[str, np.ndarray]
    _area_ids: np.ndarray | None = None
    _area_outlines: np.ndarray | None = None
    climatology: bool = False
    _covariates: dict[str, Covariate] = field(default_factory=dict)
    _size: CanThin | None = None
    _history: History | None = None
    """The recent events on which the forecast was conditioned, if its model remembers any."""
    _diagnostics: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        state = "" if self.converged else " (FROM A FIT THAT DID NOT CONVERGE)"
        places = f"{plural(self._on_cells['expected'].shape[1], 'cell')} of {self.cell:g} km"
        if self._area_ids is not None:
            places += f" and {plural(len(self._area_ids), 'area')}"
        total = {name: values[:, 0] for name, values in self._on_regions.items()}
        periods = len(self._edges) - 1
        lines = [
            f"{Period(*self._edges[k : k + 2])}: {count_text(total['expected'][k])} events expected, "
            f"{100 * self.level:g}% interval {total['lower'][k]:,} to {total['upper'][k]:,}"
            for k in range(min(periods, _LINES_SHOWN))
        ]
        if periods > _LINES_SHOWN:
            lines.append(f"and {plural(periods - _LINES_SHOWN, 'more period')}")
        which = "" if self._size is None else f" of events with {self._size.subject}"
        return "\n".join([f"forecast{state}{which} on {places}", *lines, *self.notes])

    def backdrop(self) -> Window:
        return self.window

    def tables(self) -> dict[str, pd.DataFrame]:
        places = square_cells(self.window, self.cell).columns()
        tables = {"risk": self._by_period(places, self._on_cells)}
        if self._area_ids is not None and self._area_outlines is not None:
            tables["area_risk"] = self._by_period(
                {"area_id": self._area_ids, "geom": self._area_outlines},
                {name: values[:, 1:] for name, values in self._on_regions.items()},
            )
        tables["total_risk"] = self._by_period(
            {}, {name: values[:, :1] for name, values in self._on_regions.items()}
        )
        return tables

    def _by_period(self, places: dict[str, np.ndarray], columns: dict[str, np.ndarray]) -> pd.DataFrame:
        periods, count = columns["expected"].shape
        edges = to_datetimes(self._edges)
        return pd.DataFrame(
            {
                "period_start": np.repeat(edges[:-1], count),
                "period_end": np.repeat(edges[1:], count),
                **{name: np.tile(values, periods) for name, values in places.items()},
                **{name: values.ravel() for name, values in columns.items()},
            }
        )

    def details(self) -> dict[str, Any]:
        return {
            "cell_km": self.cell,
            "threshold": self.threshold,
            "level": self.level,
            "seed": self.seed,
            "draws": self.draws,
            "step": self.step,
            "periods": len(self._edges) - 1,
            "period_start": date_text(self._edges[0]),
            "period_end": date_text(self._edges[-1]),
            "climatology": self.climatology,
            **self._diagnostics,
            **({} if self._size is None else self._size.picked_details()),
        }


_QUANTILES = {"intensity_q05": 0.05, "intensity_q50": 0.5, "intensity_q95": 0.95}
_FROM_DRAWS = ("p_any", "intensity_sd", *_QUANTILES, "p_exceed")


def forecast(
    fit: HasIntensity,
    *,
    periods: int = 1,
    step: str | None = None,
    start: Date | None = None,
    cell: Distance | None = None,
    areas: Areas | None = None,
    threshold: float | None = None,
    level: float = 0.9,
    draws: int = 1000,
    climatology: bool = False,
    seed: int | None = None,
    history: History | None = None,
) -> Forecast:
    """Forecast the periods after a fit's study. :meth:`Database.forecast` describes the arguments."""
    fit.require_intensity()
    window, seed = fit.study.window, resolve_seed(seed)
    step = require_choice("step", fit.forecast_step if step is None else step, STEPS)
    periods = limits.require_count("periods", periods, limits.PERIODS)
    draws = limits.require_count("draws", draws, limits.REPLICATES, least=20)
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.9, got {level!r}")
    if threshold is not None and not (isinstance(threshold, numbers.Real) and 0 <= threshold < math.inf):
        raise InputError(f"threshold must be a number of events per km², zero or more, got {threshold!r}")
    size = cell_size(window, cell, periods, 0 if areas is None else len(areas))
    edges = _edges(fit.study.period, step, start, periods)
    span = Period(edges[0], edges[-1])
    completions, years = analogues(fit.study.covariates, span, climatology)
    if history is None and (whole := fit.whole if isinstance(fit, IsThinned) else fit).history_days:
        history = History.of(whole.study, whole.history_days)
    if history is not None:
        history = replace(history, seed=seed)
        fit = fit.condition_on(history)
    notes = warn_of_fine_cells(fit.study, size)
    if isinstance(fit, IsThinned):
        if edges[0] < (seen := fit.size.study.period).end:
            raise InputError(
                f"a forecast from {date_text(edges[0])} would overlap the fit of size, {seen}; "
                "fit both models to the same period"
            )
        notes += [*fit.size.notes, *map(warn, fit.notes)]
    if years:
        notes.append(
            f"future values of {', '.join(completions[0])} are unknown, so the forecast averages over "
            f"the same dates in {plural(len(years), 'recorded year')} from {years[0]} to {years[-1]}"
        )
    if not fit.converged:
        notes.append(warn("the fit did not converge, so its forecast may be far off"))
    if areas is not None:
        given, areas = len(areas), cut_areas(areas, window)
        if given > len(areas):
            notes.append(f"{given - len(areas):,} of {given:,} areas lie outside the window and are left out")

    cells = square_cells(window, size)
    nodes = cell_quadrature(window, cells, fit.grid_lines(), areas)
    needed = 8.0 * periods * len(nodes.area) + 32.0 * draws * nodes.regions.shape[0]
    limits.require_memory(needed, "the forecast", "ask for fewer periods, areas or draws")
    fits = [fit.with_covariates(values) if values else fit for values in completions]
    beyond = extrapolations([each.study for each in fits], fit.time_dependence, span)
    record = fit.measured_study() if isinstance(fit, IsThinned) else fit.study
    notes += warn_of(beyond)
    predictive = Predictive(fits, nodes, edges, draws, seed)
    conditioning, diagnostics, mixed = fits[0].forecast_diagnostics(edges[0])
    expected = np.array([nodes.on_cells(row) for row in predictive.mean])
    require_plausible(beyond, record, edges, expected.sum(axis=1))
    notes += _after_guessed_end(fit.study.period, step, edges[0]) if start is None else []
    notes += unseen_seasons(fit.study, span)
    notes += departure(fit.time_dependence, record, edges, expected.sum(axis=1))
    threshold = float(2 * expected.sum() / periods / window.area if threshold is None else threshold)

    on_cells, on_regions = [], []
    for period in progress.track(range(periods), "Forecasting"):
        regions = np.zeros((nodes.regions.shape[0], predictive.draws))
        spread = _summarise_cells(predictive.draw_cells(period, regions), cells.area, threshold)
        mean = expected[period]
        # Draws in single precision could pass Jensen's bound by their rounding.
        p_any = np.minimum(spread.pop("p_any"), -np.expm1(-mean))
        on_cells.append({"expected": mean, "p_any": p_any, "intensity": mean / cells.area, **spread})
        on_regions.append(
            {"expected": nodes.regions @ predictive.mean[period], **summarise_counts(regions, level)}
        )
    return Forecast(
        window=window,
        wkt=fit.study.crs,
        _edges=edges,
        step=step,
        cell=size,
        threshold=threshold,
        level=float(level),
        draws=draws,
        seed=seed,
        _on_cells=_stack(on_cells),
        _on_regions=_stack(on_regions),
        _area_ids=None if areas is None else areas.ids,
        _area_outlines=None if areas is None else areas.geometries,
        climatology=bool(years),
        _covariates={name: each for name, each in fit.study.covariates.items() if each.times is not None},
        _size=fit.size if isinstance(fit, IsThinned) else None,
        _history=history,
        _diagnostics=diagnostics,
        converged=fit.converged and mixed,
        notes=(*conditioning, *notes),
    )


def _edges(fitted: Period, step: str, start: Date | None, periods: int) -> np.ndarray:
    first = fitted.end if start is None else boundary(start, "start")
    if first < fitted.end:
        raise InputError(
            f"a forecast from {date_text(first)} would overlap the fitted period, {fitted}; "
            f"start on {date_text(fitted.end)} or later, or end the study earlier"
        )
    if first + (periods + 2) * LONGEST_DAYS[step] > boundary("9999"):
        raise InputError(f"{plural(periods, step)} run beyond the calendar; ask for fewer or earlier periods")
    if start is None:
        return fitted.next_steps(step, periods)
    moment = pd.Timestamp(to_datetimes(first)[()])
    return to_days([moment + pd.DateOffset(**{f"{step}s": count}) for count in range(periods + 1)])


def _after_guessed_end(fitted: Period, step: str, first: float) -> list[str]:
    """Warn if a guess of the record's end has put the forecast well after its last event."""
    last = fitted.recorded[1]
    if last is None or first - last < max(LONGEST_DAYS[step] / 2, 7):
        return []
    if step == "year" and first == fitted.end:
        return []  # either guess leads to this year
    return [
        warn(
            f"the record's last event is on {date_text(last - 1)} and it was taken to end on "
            f"{date_text(fitted.end)}, so the forecast is of the first whole {step} after that, from "
            f"{date_text(first)}; for an earlier one, fit again up to its first day with --end"
        )
    ]


def _summarise_cells(
    runs: Iterable[tuple[slice, np.ndarray]], area: np.ndarray, threshold: float
) -> dict[str, np.ndarray]:
    columns = {name: np.zeros(len(area)) for name in _FROM_DRAWS}
    for run, means in runs:
        columns["p_any"][run] = chance_of_any(means)
        intensity = np.sort(means, axis=1) / area[run, None].astype(means.dtype)
        columns["intensity_sd"][run] = intensity.std(axis=1, dtype=float)
        columns["p_exceed"][run] = np.count_nonzero(intensity > threshold, axis=1) / means.shape[1]
        for name, probability in _QUANTILES.items():
            rank, part = divmod(probability * (means.shape[1] - 1), 1)
            low, high = intensity[:, int(rank)], intensity[:, int(rank) + 1]
            columns[name][run] = low + part * (high - low)
    return columns


def _stack(periods: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.array([columns[name] for columns in periods]) for name in periods[0]}
