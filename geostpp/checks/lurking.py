"""Lurking variable plots (Baddeley et al. 2005): observed and expected counts at each level of a variable.

The variable is a covariate, a coordinate, the month or the weekday.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geostpp import progress
from geostpp.checks.tallies import during, masses, spans_of, usable_steps
from geostpp.data.covariates import Covariate, Raster, Series
from geostpp.data.period import Period
from geostpp.errors import InputError, suggestion
from geostpp.geometry.grid import Cells
from geostpp.geometry.quadrature import CellQuadrature, cell_quadrature, overlay
from geostpp.instants import to_datetimes
from geostpp.models.contract import HasIntensity
from geostpp.numerics.replicates import stream
from geostpp.units import LONGEST_DAYS

CALENDAR = {
    "month": ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"),
    "weekday": ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"),
}
_BUILT_IN = ("x", "y", "t", *CALENDAR)
_MOST_IN_SPACE, _MOST_IN_TIME = 200, 40
"""The most levels of a variable. Each level in time costs an integral over the window."""
_CANDIDATES = 30


class LevelCounts(NamedTuple):
    """Increasing ranges of values with their counts. Classes have ``labels``, and no order to speak of."""

    low: np.ndarray
    high: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    labels: np.ndarray | None = None


class LurkingVariables:
    """Tallies a fit's observed and expected counts against one variable at a time."""

    def __init__(self, fit: HasIntensity, cells: Cells) -> None:
        self.fit, self._cells = fit, cells
        self._nodes = cell_quadrature(fit.study.window, cells, fit.grid_lines())

    def in_spans(self, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the whole window's observed and expected counts in each interval."""
        observed = np.diff(np.searchsorted(self.fit.study.events.t, spans), axis=1)[:, 0]
        return observed, np.array([self._total(span) for span in progress.track(spans, "Residuals in time")])

    def levels(self, name: str, covariates: Mapping[str, Covariate]) -> LevelCounts:
        """Tally against a name as formulas know it. Where a covariate has no value, nothing is counted."""
        if name in ("x", "y"):
            return self._along("xy".index(name))
        if name == "t":
            return self._in_time()
        covariate = covariates[name] if name in covariates else _calendar(name, self.fit.study.period)
        self._require_resolution(name, covariate)
        found = self._of(covariate)
        met = (found.expected > 0) | (found.observed > 0)
        if not met.any():
            raise InputError(
                f"{name!r} has no value in the window and period of the fit; import one that has"
            )
        found = LevelCounts(*(each[met] for each in found[:4]))
        if not covariate.categorical:
            return found
        codes = [f"{code:.15g}" for code in found.low]
        return found._replace(labels=np.array([covariate.labels.get(code, code) for code in codes], object))

    def _of(self, covariate: Covariate) -> LevelCounts:
        study, raster = self.fit.study, isinstance(covariate, Raster)
        whole = np.array([[study.period.start, study.period.end]])
        times = whole if covariate.times is None else covariate.times
        layers = np.flatnonzero(study.period.observed(*times.T) > 0)
        low, high = _ranges(covariate.values[layers], covariate.categorical, raster)

        def tally(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
            return np.bincount(np.searchsorted(high, values), weights, len(high) + 1)[:-1]  # NaN sorts last

        expected, xy = np.zeros(len(high)), self._positions if raster else study.events.xy
        if isinstance(covariate, Raster):
            nodes = self._cut(covariate.x_edges, covariate.y_edges[::-1])
            for span in progress.track(times[layers], "Residuals against a raster"):
                if period := during(study.period, span):
                    expected += tally(
                        covariate.sample(nodes.xy, period.start), masses(self.fit, nodes, period)
                    )
        else:
            level = np.searchsorted(high, covariate.values)
            for index in progress.track(range(len(high)), "Residuals against a series"):
                expected[index] = self._total(times[level == index])
        return LevelCounts(low, high, tally(covariate.sample(xy, study.events.t)), expected)

    @cached_property
    def _positions(self) -> np.ndarray:
        """Where to read rasters for the events.

        A fit to counts in cells may favour some ground within a square of rounding, over which the study
        scattered events evenly. They say nothing of that, so each is drawn again from the fit in its square.
        """
        fit, events, rounding = self.fit, self.fit.study.events, self.fit.study.rounding
        if not fit.pools_cells or events.squares is None or not rounding or not rounding.grid:
            return events.xy
        xy, rounded, rng = events.xy.copy(), np.flatnonzero(np.isfinite(events.squares[:, 0])), stream(0)
        total = np.zeros(len(events))
        total[rounded] = fit.intensity_at(xy[rounded], events.t[rounded])
        for _ in range(_CANDIDATES):  # weighted reservoir sampling
            trial = events.squares[rounded] + (rng.random((len(rounded), 2)) - 0.5) @ rounding.grid.sides
            inside = fit.study.window.contains(trial)
            which, trial = rounded[inside], trial[inside]
            weight = fit.intensity_at(trial, events.t[which])
            total[which] += weight
            taken = rng.random(len(which)) * total[which] < weight
            xy[which[taken]] = trial[taken]
        return xy

    def _along(self, axis: int) -> LevelCounts:
        study = self.fit.study
        edges = np.linspace(study.window.bounds[axis], study.window.bounds[axis + 2], _MOST_IN_SPACE + 1)
        nodes = self._cut(*((edges, edges[:0]) if axis == 0 else (edges[:0], edges)))
        expected = np.histogram(nodes.xy[:, axis], edges, weights=masses(self.fit, nodes, study.period))[0]
        return LevelCounts(edges[:-1], edges[1:], np.histogram(study.events.xy[:, axis], edges)[0], expected)

    def _in_time(self) -> LevelCounts:
        study = self.fit.study
        length, steps = study.period.end - study.period.start, usable_steps(study)
        spans = spans_of(
            study, next((s for s in steps if length >= _MOST_IN_TIME * LONGEST_DAYS[s]), steps[-1])
        )
        runs = np.array_split(spans, min(len(spans), 2 * _MOST_IN_TIME))
        spans = np.array([[run[0, 0], run[-1, 1]] for run in runs])
        low, high = (spans - study.period.start).T
        return LevelCounts(low, high, *self.in_spans(spans))

    def _total(self, intervals: np.ndarray) -> float:
        period = during(self.fit.study.period, intervals)
        return float(masses(self.fit, self._nodes, period).sum()) if period else 0.0

    def _cut(self, x: np.ndarray, y: np.ndarray) -> CellQuadrature:
        window = self.fit.study.window
        return cell_quadrature(window, self._cells, overlay(window, self.fit.grid_lines(), (x, y)))

    def _require_resolution(self, name: str, covariate: Covariate) -> None:
        resolution = self.fit.study.events.resolution
        if covariate.times is not None and np.median(np.diff(covariate.times)) < 0.9 * resolution:
            raise InputError(
                f"{name!r} changes faster than the times of the events, which are rounded to about "
                f"{resolution:.0f} d, so its value at an event is unknown; use a coarser covariate"
            )


def require_known(name: object, covariates: Mapping[str, Covariate]) -> str:
    """Return a name against which residuals can be taken."""
    if not isinstance(name, str) or (name not in covariates and name not in _BUILT_IN):
        raise InputError(
            f"cannot take residuals against {name!r}, which is not an imported raster or a column of a "
            "series; " + suggestion(str(name), [*covariates, *_BUILT_IN])
        )
    return name


def _ranges(values: np.ndarray, categorical: bool, raster: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and greatest value of each level. Equal values always share one."""
    ordered = np.sort(values[np.isfinite(values)]).astype(float)
    high, most = np.unique(ordered), _MOST_IN_SPACE if raster else _MOST_IN_TIME
    if categorical or len(high) <= most:
        return high, high
    high = np.unique(ordered[np.linspace(0, len(ordered) - 1, most + 1).astype(int)[1:]])
    return ordered[np.append(0, np.searchsorted(ordered, high[:-1], side="right"))], high


def _calendar(name: str, period: Period) -> Series:
    if name == "month":
        edges = period.steps("month")
        values = to_datetimes(edges[:-1]).astype("datetime64[M]").astype(int) % 12 + 1.0
    else:
        edges = np.arange(np.floor(period.start), np.ceil(period.end) + 1)
        values = (edges[:-1] + 3) % 7 + 1
    labels = {str(code): label for code, label in enumerate(CALENDAR[name], 1)}
    return Series(values, np.column_stack([edges[:-1], edges[1:]]), True, labels)
