"""The checks and warnings by which events, a window and dates become a study, wherever they came from."""

import datetime
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.columns import mark_values
from geostpp.data.covariates import Raster, Series
from geostpp.data.crs import to_km
from geostpp.data.events import Events
from geostpp.data.period import Period, record_span
from geostpp.data.silences import silences
from geostpp.data.times import Times, calendar_intervals
from geostpp.data.window import Window
from geostpp.errors import InputError, plural, warn
from geostpp.instants import boundary, date_text, to_datetimes, to_days

_NUDGE = 1e-8
"""Kilometres by which a point on the boundary may move to stay inside after scaling."""


def span_of(times: Times) -> Period:
    """Guess when a record starts and ends."""
    if times.resolution not in ("day", "exact"):
        days = (calendar_intervals(times.starts, times.resolution) - [0, 1]).ravel()
    else:
        days = np.floor(to_days(times.starts))
    return Period(*record_span(days), recorded=(float(days.min()), float(days.max() + 1)))


def study_period(span: Period, start: Any, end: Any, unobserved: Any) -> Period:
    """Return the period between two dates, which default to the ends of the record. Floats are days."""
    first = span.start if start is None else _moment(start, "start")
    last = span.end if end is None else _moment(end, "end")
    if first >= last and None in (start, end):
        raise InputError(
            f"no event falls {'before the end' if start is None else 'after the start'}, "
            f"{date_text(last if start is None else first)}; the record runs from {span}"
        )
    recorded = (span.recorded[0] if start is None else None, span.recorded[1] if end is None else None)
    return Period(first, last, recorded=recorded).without(unobserved_intervals(unobserved))


def unobserved_intervals(unobserved: Any) -> list[tuple[float, float]]:
    """Read years, months, days, (start, end) pairs and 'start/end' text as intervals in days."""
    single = isinstance(unobserved, str) or not isinstance(unobserved, Iterable)
    return [] if unobserved is None else [_gap(each) for each in ([unobserved] if single else unobserved)]


def _gap(given: Any) -> tuple[float, float]:
    ends = given.split("/") if isinstance(given, str) and "/" in given else given
    if isinstance(ends, tuple | list) and len(ends) == 2:
        start, end = (_moment(each, "unobserved time") for each in ends)
        if start < end:
            return start, end
    elif re.fullmatch(r"\d{4}(-\d\d){0,2}", text := str(given).strip()):
        moment = to_datetimes([boundary(text, "unobserved time")])
        start, end = calendar_intervals(moment, ("year", "month", "day")[text.count("-")])[0].tolist()
        return start, end
    raise InputError(
        f"unobserved time {given!r} is neither a year nor a start before an end; write 2020 or "
        "2020-03-01/2020-06-01 (in Python, a list of years and (start, end) pairs)"
    )


def _moment(value: Any, what: str) -> float:
    if isinstance(value, float) and np.isfinite(value):
        return value
    return boundary(str(value) if isinstance(value, np.integer) else value, what)


def moment_text(value: Any) -> str | None:
    """Write a start or end so that JSON can hold it and a study can be drawn from it again."""
    if value is None:
        return None
    t = _moment(value, "date")
    return date_text(t) if t % 1 == 0 else datetime.datetime.isoformat(to_datetimes(t).item())


def select_events(
    events: Events, inside: np.ndarray, window: Window, period: Period, label: str
) -> tuple[Events, list[str]]:
    """Return the events of the window and period in order of time, and warn of what else was met.

    ``inside`` tells which events lie in the window, as judged before they were scaled to kilometres.
    """
    if not inside.any():
        raise InputError(_none_inside(events, window, label))
    observed = period.contains(events.t)
    if not (inside & observed).any():
        first, last = (date_text(np.floor(t)) for t in (events.t[inside].min(), events.t[inside].max()))
        raise InputError(
            f"no event of {label} in the window falls in the observed part of {period}; "
            f"they run from {first} to {last}, so check the start and the end"
        )
    notes = []
    if (outside := observed & ~inside).any():
        notes.append(
            f"left out {plural(int(outside.sum()), 'event')} of {label} outside the window "
            f"({events.name_some(outside)}); {int((inside & observed).sum()):,} inside"
        )
    if (hidden := inside & ~observed & (events.t >= period.start) & (events.t < period.end)).any():
        notes.append(
            f"left out {plural(int(hidden.sum()), 'event')} of {label} in times marked as unobserved "
            f"({events.name_some(hidden)})"
        )
    kept = np.flatnonzero(inside & observed)
    chosen = events.select(kept[np.argsort(events.t[kept], kind="stable")])
    notes = [*map(warn, notes), *silences(events, chosen.t, period)]
    return replace(chosen, xy=_pulled_inside(chosen.xy, window)), notes


def _none_inside(events: Events, window: Window, label: str) -> str:
    distance = shapely.distance(window.geometry, shapely.Point(np.median(events.xy, axis=0)))
    return (
        f"no event of {label} lies inside the window: the middle of its {plural(len(events), 'event')} is "
        f"{distance:,.4g} km away; check the CRS of both, and that x and y are not swapped"
    )


def _pulled_inside(xy: np.ndarray, window: Window) -> np.ndarray:
    """Scaling rounds, which can leave a point of a slanted boundary a hair outside."""
    astray = ~window.contains(xy)
    if astray.any():
        lines = shapely.shortest_line(window.geometry.buffer(-_NUDGE), shapely.points(xy[astray]))
        xy[astray] = shapely.get_coordinates(lines)[::2]
    return xy


def marks_of(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    return {str(name): mark_values(column) for name, column in frame.items()}


def series_of(column: pd.Series, intervals: np.ndarray) -> Series:
    """Return a column of numbers, or of text as categories, as a covariate."""
    order = np.argsort(intervals[:, 0])
    values = mark_values(column)[order]
    if values.dtype != object:
        return Series(np.where(np.isfinite(values), values, np.nan), intervals[order])
    codes, levels = pd.factorize(values, sort=True)
    labels = {str(code): str(level) for code, level in enumerate(levels, start=1)}
    return Series(np.where(codes < 0, np.nan, codes + 1.0), intervals[order], categorical=True, labels=labels)


def grid_in_km(grid: Mapping[str, Any], crs: pyproj.CRS | None) -> dict[str, float]:
    """Scale the placement of a grid from the units of the working CRS."""
    lengths = {key: float(to_km(np.asarray(grid[key]), crs)) for key in ("west", "north", "dx", "dy")}
    return {**lengths, "rows": grid["rows"], "columns": grid["columns"]}


def cells_near(window: Window, grid: Mapping[str, float], label: str) -> tuple[slice, slice]:
    """Return the rows and columns of a grid in kilometres that cover the window, and one more all round."""
    west, south, east, north = window.bounds
    columns = np.floor((np.array([west, east]) - grid["west"]) / grid["dx"]).astype(int)
    rows = np.floor((grid["north"] - np.array([north, south])) / grid["dy"]).astype(int)
    right, bottom = grid["west"] + grid["dx"] * grid["columns"], grid["north"] - grid["dy"] * grid["rows"]
    extent = shapely.box(grid["west"], bottom, right, grid["north"])
    if not window.geometry.intersects(extent) or window.geometry.touches(extent):
        raise InputError(
            f"{label} misses the window: it lies {extent.distance(window.geometry):,.4g} km away; "
            "check its CRS, or use a raster that covers the window"
        )
    return (
        slice(max(int(rows[0]) - 1, 0), min(int(rows[1]) + 2, int(grid["rows"]))),
        slice(max(int(columns[0]) - 1, 0), min(int(columns[1]) + 2, int(grid["columns"]))),
    )


def raster_part(
    values: np.ndarray, grid: Mapping[str, float], part: tuple[slice, slice], label: str, **rest: Any
) -> Raster:
    """Return the values of the cells picked by ``cells_near`` as a covariate."""
    if np.isnan(values).all():
        raise InputError(f"{label} misses the window: it has no value there; use a raster that covers it")
    west, north = grid["west"] + part[1].start * grid["dx"], grid["north"] - part[0].start * grid["dy"]
    return Raster(values, west, north, grid["dx"], grid["dy"], **rest)
