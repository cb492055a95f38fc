"""The checks and warnings by which events, a window and dates become a study, wherever they came from.

Among them is what to say of the times that hold no event, and of ends that were guessed.
"""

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
from geostpp.data.period import (
    LONE,
    MISSED,
    Period,
    in_other_years,
    is_missed,
    record_span,
    usually_busy,
    year_of,
)
from geostpp.data.times import RESOLUTIONS, Times, calendar_intervals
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


_ENOUGH_TO_TELL = 30
"""Events needed before a long silence at the end of a record says anything."""
_MONTH = 31.0
_CROWDED = 100
"""Events on some dates of every other year that no weather explains away."""


def silences(events: Events, kept: np.ndarray, period: Period) -> list[str]:
    """Warn of what may mislead in a record whose events at the times ``kept`` make a study; return notes."""
    quiet = (
        _empty_years(events, kept, period) or _silent_ends(events, period) or _silent_hours(events, period)
    )
    quiet += _missed_seasons(events, kept, period)
    guesses = guessed_ends(events, period)
    return [*(warn(note) if doubtful else note for note, doubtful in guesses.items()), *map(warn, quiet)]


def guessed_ends(events: Events, period: Period) -> dict[str, bool]:
    """Name the strays that a guessed end leaves out and the guesses that matter, each with whether it is in
    doubt."""
    (first, last), notes = period.recorded, {}
    t = events.t[period.contains(events.t)]
    if first is not None and first < period.start:
        notes[_strays(events, events.t < period.start, first, "start", period.start)] = True
    elif first is not None:
        notes |= _guess(t, period, "start", first, period.start, year_of(first)[0])
    if last is not None and last > period.end:
        notes[_strays(events, events.t >= period.end, last - 1, "end", period.end)] = True
    elif last is not None:
        notes |= _guess(t, period, "end", last, period.end, year_of(last - 1)[1])
    return notes


def strays_aside(events: Events, span: Period) -> str:
    """Return a clause that names the events beyond the guessed span of their record, if there are any."""
    if not (strays := ~span.contains(events.t)).any():
        return ""
    return f", apart from {_dated(events, strays)}, far from the rest"


def _dated(events: Events, which: np.ndarray) -> str:
    dates = [date_text(each) for each in np.unique(np.floor(events.t[which]))]
    listed = ", ".join(dates[:3]) + ", ..." * (len(dates) > 3)
    return f"{plural(int(which.sum()), 'event')} ({events.name_some(which)}) dated {listed}"


def _strays(events: Events, which: np.ndarray, day: float, end: str, taken: float) -> str:
    """The rows go unnamed if they were never read, as those of linked files outside the period are not."""
    rows = _dated(events, which) if which.any() else f"the rows dated {date_text(day)}"
    rest, strays = np.floor(events.t[~which]), np.floor(events.t[which])
    silence = ""
    if len(rest) and len(strays):
        low, high = (rest.max(), strays.min()) if end == "end" else (strays.max(), rest.min())
        silence = f" (there is no event from {Period(low + 1, high)})" if low + 1 < high else ""
    return (
        f"left out {rows}, far from the rest of the record{silence}, as if given --{end} "
        f"{date_text(taken)} ({end}= in Python); correct such dates, or if they are right, move the {end} "
        "to take them in"
    )


def _guess(
    t: np.ndarray, period: Period, end: str, event: float, taken: float, turn: float
) -> dict[str, bool]:
    """An end lies either at the outermost event or at the turn of the year. Say which, if it matters."""
    low, high = sorted((event, turn))
    span = period.end - period.start
    if len(t) < _ENOUGH_TO_TELL or high - low <= _MONTH:
        return {}
    if taken == turn:
        others, notable = in_other_years(t, low, high), max(3, 0.05 * len(t) * 365 / span)
        matters = others.mean() >= notable if len(others) else high - low > span / 10
        counts, otherwise, other = "time when nothing happened", "were not recorded", event
    else:
        matters = span > 365 and (end == "end" or high - low > span / 20)
        counts, otherwise, other = "not recorded", "were watched and had no event", turn
    which, day = ("first", event) if end == "start" else ("last", event - 1)
    note = (
        f"the record's {which} event is on {date_text(day)}, and it is taken to {end} on {date_text(taken)}, "
        f"so the other {high - low:,.0f} days of that year count as {counts}; if they {otherwise}, give "
        f"--{end} {date_text(other)} ({end}= in Python)"
    )
    return {note: bool(taken == turn or high - low < np.diff(np.sort(t)).max())} if matters else {}


def _empty_years(events: Events, kept: np.ndarray, period: Period) -> list[str]:
    edges = period.steps("year")
    whole = period.observed(edges[:-1], edges[1:]) > np.diff(edges) - 1e-6
    empty = np.flatnonzero(whole & (np.histogram(kept, edges)[0] == 0))
    years = [date_text(start)[:4] for start in edges[empty]]
    if not years:
        return []
    listed = ", ".join(years) if len(years) <= 8 else f"{len(years)} years from {years[0]} to {years[-1]}"
    run = max(np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1), key=len)
    low, high = edges[run[0]], edges[run[-1] + 1]
    if len(run) == 1:
        remedy = f"--unobserved {date_text(low)[:4]} (unobserved=[{date_text(low)[:4]}] in Python)"
    else:
        remedy = f"--unobserved {date_text(low)}/{date_text(high)} (unobserved= in Python)"
    during = period.contains(events.t)
    for side, beyond, option, day in (
        ("before", during & (events.t < low), "start", high),
        ("after", during & (events.t >= high), "end", low),
    ):
        if 0 < beyond.sum() <= during.sum() / 4:
            remedy += (
                f", or leave out the {plural(int(beyond.sum()), 'event')} {side} "
                f"({events.name_some(beyond)}) with --{option} {date_text(day)}"
            )
    return [
        f"there is no event in {listed}, which counts as time when none happened; if nothing was recorded "
        f"then, mark it with {remedy}"
    ]


def _missed_seasons(events: Events, kept: np.ndarray, period: Period) -> list[str]:
    """Name the stretches inside a record that are empty, though the same dates are busy in other years."""
    unit = next((key for key, days in RESOLUTIONS.items() if days == events.resolution and days > 1), "day")
    if len(kept) < _ENOUGH_TO_TELL or period.end - period.start < 366:
        return []
    dates = np.unique(np.floor(kept))
    held = calendar_intervals(to_datetimes(dates), unit)
    taken = np.vstack([held, np.reshape(period.gaps, (-1, 2))])
    taken = taken[np.argsort(taken[:, 0])]
    lows, highs = np.maximum.accumulate(taken[:-1, 1]), taken[1:, 0]
    # Events of one day often come together, so days are counted wherever they are known.
    t, enough = (dates, MISSED) if unit == "day" else (kept, 2 * MISSED)
    notes = []
    for low, high in np.column_stack([lows, highs])[highs - lows >= MISSED / 2].tolist():
        if year_of(year_of(low - 1)[1])[1] <= high:
            continue  # it holds an empty year, which is named already
        lone = [each for each in (kept < low, kept >= high) if 0 < each.sum() <= LONE]
        others = in_other_years(kept, low, high)
        crowded = len(others) and others.min() >= _CROWDED and np.median(in_other_years(dates, low, high)) > 7
        if not (crowded or is_missed(t, low, high, enough / (2 if lone else 1))):
            continue
        note = (
            f"there is no event from {Period(low, high)}, though other years have about "
            f"{np.median(others):,.0f} on those dates, and this counts as time when "
            f"none happened; if nothing was recorded then, mark it with --unobserved {date_text(low)}/"
            f"{date_text(high)} (unobserved= in Python)"
        )
        for each in lone:
            option = f"--end {date_text(low)}" if each[-1] else f"--start {date_text(high)}"
            names = events.name_some(np.isin(events.t, kept[each]))
            note += f", or leave out the {plural(int(each.sum()), 'event')} beyond it ({names}) with {option}"
        notes.append(note)
    return notes


def _silent_ends(events: Events, period: Period) -> list[str]:
    """A period that was told to run far past its record would pass for a quiet spell."""
    if len(events) < _ENOUGH_TO_TELL or events.resolution > 1:
        return []
    dates, (first, last) = np.unique(np.floor(events.t)), record_span(events.t)
    patience = max(_MONTH, 2 * np.diff(dates[(dates >= first) & (dates < last)]).max(initial=0))
    return [
        f"the record {verb} on {date_text(day)}, and the {days:,.0f} days of the study {side} count as time "
        f"when nothing happened; if they were not recorded, move the {option} there"
        for verb, day, silence, side, option, guessed in (
            ("starts", first, (period.start, first), "before", "start", period.recorded[0]),
            ("stops", last, (last, period.end), "after", "end", period.recorded[1]),
        )
        if (days := period.observed(*silence)) > patience
        or (guessed is None and days > _MONTH and usually_busy(dates, *silence))
    ]


def _silent_hours(events: Events, period: Period) -> list[str]:
    """A study runs from midnight to midnight unless told otherwise, and a record of some hours does not."""
    if len(events) < _ENOUGH_TO_TELL or events.resolution >= 1 or period.duration > 3:
        return []
    first, last = float(events.t.min()), float(events.t.max())
    silent = float(period.observed(period.start, first) + period.observed(last, period.end))
    if silent < max(period.duration / 4, 4 * np.diff(np.unique(events.t)).max(initial=0)):
        return []
    return [
        f"the record runs from {date_text(first)} to {date_text(last)}, and the other "
        f"{silent / period.duration:.0%} of the study counts as time when nothing happened; if it was not "
        f"recorded, give the start and the end a time of day, as in --start {date_text(first)}"
    ]
