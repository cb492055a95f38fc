"""What a formula's names stand for (covariates, coordinates, the calendar), and where they have values.

Where or when a covariate is missing, nothing was observed: that part leaves the window or the period, and its
events leave with it, so that counts and exposure agree.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import shapely

from geostpp.data.covariates import Covariate, Raster, Series
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window, polygons_of
from geostpp.errors import InputError, plural, suggestion, warn
from geostpp.instants import date_text, to_datetimes

INSTANT = "@instant"
"""The variable that holds days since 1970, where ``t`` counts from the start of the study."""
PLACE = "@place"
Values = dict[str, np.ndarray]
"""Variables at some points. Smooths also read positions under ``PLACE`` and times under ``INSTANT``."""
_CALENDAR = ("year", "month", "weekday")
BUILT_IN = ("x", "y", "t", *_CALENDAR)


class Variables:
    """The named variables of a study whose ``t`` counts days from ``origin``.

    A covariate takes precedence over a calendar variable of the same name.
    """

    def __init__(self, names: Iterable[str], covariates: Mapping[str, Covariate], origin: float) -> None:
        self.names, self.origin = tuple(names), origin
        available = list(covariates)
        for name in self.names:
            if name not in (*available, *BUILT_IN, INSTANT):
                remedy = "for the season write harmonics(2), or " * name.lower().startswith("season")
                raise InputError(
                    f"the formula names {name!r}, which is not an imported raster or a column of a series; "
                    + remedy
                    + suggestion(name, [*available, *BUILT_IN])
                )
        self.covariates = {
            name: covariates[name] for name in self.names if name in available and name not in ("x", "y", "t")
        }
        self.rasters = {name: each for name, each in self.covariates.items() if isinstance(each, Raster)}
        self.timed = {name: each.times for name, each in self.covariates.items() if each.times is not None}
        self.spatial = {name for name in self.names if name in ("x", "y") or name in self.rasters}
        self.clock = {name for name in self.names if name not in ("x", "y", *self.covariates)}

    def at(self, names: Iterable[str], xy: np.ndarray, t: np.ndarray | float) -> dict[str, np.ndarray]:
        """Return the values of some variables at points and instants."""
        return {name: np.asarray(self._sample(name, xy, t), dtype=float) for name in names}

    def _sample(self, name: str, xy: np.ndarray, t: np.ndarray | float) -> np.ndarray | float:
        if name in self.covariates:
            return self.covariates[name].sample(xy, t)
        if name in ("x", "y"):
            return xy[:, "xy".index(name)]
        if name not in _CALENDAR:
            return t if name == INSTANT else t - self.origin
        if name == "weekday":
            return (np.floor(t) + 3) % 7 + 1
        months = to_datetimes(np.floor(t)).astype("datetime64[M]").astype(int)
        return months // 12 + 1970 if name == "year" else months % 12 + 1


def select(values: Values, which: np.ndarray) -> Values:
    return {name: each[which] for name, each in values.items()}


def class_codes(texts: Iterable[str | None], labels: Sequence[str]) -> np.ndarray:
    """Return each text's position among the labels, or NaN."""
    codes: dict[str | None, float] = {label: float(code) for code, label in enumerate(labels)}
    return np.array([codes.get(each, np.nan) for each in texts])


def class_covariate(labels: Sequence[str]) -> Series:
    """Return a covariate without values, which tells a formula that a column holds those codes."""
    return Series(np.empty(0), np.empty((0, 2)), True, {str(code): each for code, each in enumerate(labels)})


def restrict(study: Study, covariates: dict[str, Covariate]) -> Study:
    """Return the part of a study in which these covariates have values, with them alone."""
    events, window, period, notes = study.events, study.window, study.period, list(study.notes)
    for name, covariate in covariates.items():
        losses = []
        missing = np.isnan(covariate.sample(events.xy, events.t))
        if covariate.times is not None:
            kept = _covered_period(name, covariate, period)
            if kept.duration < period.duration * (1 - 1e-9):
                losses.append(f"for {1 - kept.duration / period.duration:.1%} of the period")
                period = kept
        if isinstance(covariate, Raster):
            covariate = _complete_cells(covariate, period)
            missing |= np.isnan(covariate.sample(events.xy, 0.0))
            geometry = _covered_ground(covariate, window)
            lost = 1 - geometry.area / window.area
            if lost > 0.5:
                raise InputError(
                    f"the raster {name!r} has no value on {lost:.0%} of the window; "
                    "check its CRS and extent, or use a smaller window"
                )
            if lost > 1e-9:
                losses.append(f"on {100 * lost:.3g}% of the window")
                window = Window(geometry)
        if losses or missing.any():
            left = (
                f"with its {plural(int(missing.sum()), 'event')}" if missing.any() else "and loses no event"
            )
            left += f" ({events.name_some(missing)})" if missing.any() else ""
            where = " and ".join(losses) or "at the window's edge"
            notes.append(warn(f"{name!r} has no value {where}; the fit leaves that out, {left}"))
            events = events.select(~missing)
    if not len(events):
        raise InputError(f"no event lies where and when {', '.join(covariates) or 'the study'} has values")
    return replace(
        study, events=events, window=window, period=period, covariates=covariates, notes=tuple(notes)
    )


def known_intervals(covariate: Covariate) -> np.ndarray:
    """Return the intervals (n, 2) in which a covariate that varies in time has any value."""
    assert covariate.times is not None
    known = ~np.isnan(covariate.values)
    return covariate.times[known if isinstance(covariate, Series) else known.any(axis=(1, 2))]


def _covered_period(name: str, covariate: Covariate, period: Period) -> Period:
    edges = np.concatenate([[-np.inf], known_intervals(covariate).ravel(), [np.inf]]).reshape(-1, 2)
    kept = period.without(map(tuple, edges[edges[:, 0] < edges[:, 1] - 1e-9]))
    if kept.duration < 0.5 * period.duration:
        known = known_intervals(covariate)
        span = f", between {date_text(known.min())} and {date_text(known.max())}" if len(known) else ""
        raise InputError(
            f"{name!r} has no value for {1 - kept.duration / period.duration:.0%} of {period}; "
            f"give the study a start and an end that it covers{span}"
        )
    return kept


def _complete_cells(raster: Raster, period: Period) -> Raster:
    """Return one layer that is NaN wherever any layer of the period is."""
    values = raster.values
    if raster.times is not None:
        values = values[period.observed(*raster.times.T) > 1e-9]
    holes = np.where(np.isnan(values).any(axis=0, keepdims=True), np.float32("nan"), np.float32(0))
    return replace(raster, values=holes, times=None)


def _covered_ground(raster: Raster, window: Window) -> shapely.Geometry:
    x, y = raster.x_edges, raster.y_edges
    change = np.diff(np.isnan(raster.values[0]).astype(np.int8), axis=1, prepend=0, append=0)
    (row, first), (_, last) = np.nonzero(change == 1), np.nonzero(change == -1)
    runs = shapely.box(x[first], y[row + 1], x[last], y[row])
    holes = shapely.union_all(runs[shapely.intersects(window.geometry, runs)])
    ground = polygons_of(window.geometry.intersection(shapely.box(x[0], y[-1], x[-1], y[0])))
    return ground if holes.is_empty else polygons_of(ground.difference(holes))
