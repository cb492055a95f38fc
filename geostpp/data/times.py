"""Times as users write them, and the stretch of time that each one stands for."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from geostpp.data import dates, numerals
from geostpp.data.columns import Rejects, first_column, refuse_rows, require_column
from geostpp.errors import InputError, require_choice, warn
from geostpp.instants import to_datetimes, to_days
from geostpp.units import YEAR_DAYS

RESOLUTIONS = {
    "year": YEAR_DAYS,
    "quarter": YEAR_DAYS / 4,
    "month": YEAR_DAYS / 12,
    "week": 7.0,
    "day": 1.0,
    "exact": 0.0,
}
"""How finely times were recorded, and the width of that in days."""

_UNITS = {
    "year": ("Y", 1, 0),
    "quarter": ("M", 3, 0),
    "month": ("M", 1, 0),
    "week": ("D", 7, 4),
    "day": ("D", 1, 0),
}
"""NumPy's unit, how many of those make a step, and which after 1970 starts one: weeks on a Monday."""
_PERIODS = {"Y": "year", "Q-DEC": "quarter", "M": "month", "W-SUN": "week"}
_TIME_NAMES = ("t", "datetime", "date_time", "timestamp", "date", "time", "period_start")
_TIME_NAMES_ABROAD = ("fecha", "datum", "alerte")
_OTHER_WEEKS = (
    "say how weeks are counted with --time-format (time_format= in Python): '%G %V' for ISO weeks, of which "
    "most years have 52, and '%Y %W' or '%Y %U' from the year's first Monday or Sunday"
)
_COMPOSITE_DAYS = (7, 8, 16)
"""Spacings so usual that two times are enough to show them."""
_TIME_WORD = re.compile("date|time|fecha|datum", re.IGNORECASE)
LATER = re.compile(
    r"(?<![a-z])(end|fin|fim|out(?!b)|stop|last)|extin|cont(ain|rol|_)|clos|updat|modif|creat|edit|interven|arriv",
    re.I,
)
"""Words in the name of a time that is not the one at which an event began."""
_DATE_SHAPE = r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2})([T ].*)?"


@dataclass(frozen=True, eq=False)
class Times:
    """The first moment of each time, in UTC if it had a zone, and a key of ``RESOLUTIONS``."""

    starts: np.ndarray
    resolution: str


def find_time_column(frame: pd.DataFrame, given: str | None, label: str) -> str:
    """Return the column that was named, or else the one that plainly holds the times."""
    if given is not None:
        return require_column(frame, given, label)
    usual = [column for name in _TIME_NAMES + _TIME_NAMES_ABROAD if (column := first_column(frame, [name]))]
    if dated := [name for name in usual if may_be_dates(frame[name])]:  # T is a temperature too
        return dated[0]
    named = [name for name, each in frame.items() if each.dtype.kind == "M" or _TIME_WORD.search(str(name))]
    likely = [name for name in named if may_be_dates(frame[name])]
    if all(LATER.search(str(name)) for name in likely):
        likely = [name for name, column in frame.items() if name in likely or looks_like_dates(column)]
    complete = [name for name in likely if frame[name].notna().all()]
    for choices in (likely, complete):
        if len(choices) == 1:
            return choices[0]
    if not likely and not first_column(frame, ["month", "day"]) and (year := first_column(frame, ["year"])):
        return year
    if not likely and (usual or len(named) == 1):
        return (usual or named)[0]
    raise InputError(
        f"cannot tell which column of {label} holds the time; name one of "
        f"{', '.join(map(str, likely or frame.columns)) or 'its columns'} with --time (time= in Python)"
    )


def looks_like_dates(column: pd.Series) -> bool:
    """Tell whether a column holds dates, weeks or quarters, whatever its name."""
    numbered = dates.WEEK_NAME.search(str(column.name)) or dates.QUARTER_NAME.search(str(column.name))
    shape = _DATE_SHAPE + r"|\d{4}[- ]?[WQ]\d\d?(-\d)?|[WQ]\d\d?[- /]\d{4}"
    return mostly(column, shape + r"|(19|20)\d\d[-_/ ]?\d\d?" * bool(numbered))


def may_be_dates(column: pd.Series) -> bool:
    """Tell whether a column holds more than words, times of day and numbers too small for a year."""
    return bool(column.notna().any()) and not mostly(column, r"\D*|-?\d{1,3}([.,]\d+)?|\d\d?:\d\d(:\d\d)?")


def mostly(column: pd.Series, shape: str) -> bool:
    """Tell whether most of a column's first values match a regular expression."""
    sample = time_text(column.dropna().head(200))
    return 2 * sum(bool(re.fullmatch(shape, each)) for each in sample) > len(sample)


def parse_times(column: pd.Series, label: str, pattern: str | None = None) -> Times:
    """Read a column of dates or times, every one of which must be readable."""
    rejects = Rejects(label)
    reading = read_column(column, label, pattern, rejects)
    rejects.require_none(skippable=False)
    for note in reading.notes:
        warn(note)
    return settle(reading)


def read_column(column: pd.Series, label: str, pattern: str | None, rejects: Rejects) -> dates.ParsedTimes:
    """Read times by a strptime pattern or by their shape, adding unreadable ones to ``rejects``."""
    if isinstance(column.dtype, pd.PeriodDtype):
        frequency = column.dtype.name.removeprefix("period[").removesuffix("]")
        unit = _PERIODS.get(frequency) or _PERIODS.get(frequency[0], "day")
        reading = dates.ParsedTimes(column.dt.start_time.to_numpy("datetime64[us]"), "ISO", unit=unit)
    elif column.dtype.kind == "M":
        moments = pd.to_datetime(column)
        local = moments.dt.tz_localize(None).to_numpy("datetime64[us]")
        utc = pd.to_datetime(moments, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")
        reading = dates.ParsedTimes(local, "ISO", None if moments.dt.tz is None else local - utc)
    elif pattern in ("serial", "epoch", "%s"):
        reading = dates.read_numbers(time_text(column), label, "serial" if pattern == "serial" else "epoch")
    elif pattern and "%" not in pattern and pattern != "ISO8601":
        raise InputError(f"the time format {pattern!r} cannot be used; {dates.GIVE_FORMAT}")
    elif pattern:
        reading = dates.read_pattern(time_text(column), pattern)
    else:
        reading = dates.read_text(time_text(column), label)
    bad = np.isnat(reading.local)
    problem = "is not a date" + (
        "" if bad.all() and not pattern else f" of the form expected ({reading.form})"
    )
    remedy = _OTHER_WEEKS if reading.unit == "week" else dates.GIVE_FORMAT
    rejects.add(bad, column, problem, f"correct the row, choose another column with --time, or {remedy}")
    return reading


def time_text(column: pd.Series) -> pd.Series:
    """Return a column as trimmed text, with whole numbers written without decimals."""
    narrow = numerals.narrowed(pa.array(column.astype(pd.StringDtype("pyarrow")), pa.large_string()))
    text = pd.Series(pd.arrays.ArrowStringArray(narrow), column.index, name=column.name).str.strip()
    return text.str.removesuffix(".0") if column.dtype.kind == "f" else text


def settle(reading: dates.ParsedTimes) -> Times:
    """Return times in UTC with their resolution. Dates that were given a zone stay the dates they are."""
    local = reading.local
    if reading.unit is not None:
        return Times(local, reading.unit)
    if not (local[~np.isnat(local)].view("int64") % dates.DAY).any():
        return Times(local, "day")
    return Times(local if reading.offsets is None else local - reading.offsets, "exact")


def calendar_intervals(moments: np.ndarray, unit: str) -> np.ndarray:
    """Return the year, quarter, month, ISO week or day (n, 2), in days, that holds each moment."""
    code, stride, origin = _UNITS[unit]
    starts = moments.astype(f"datetime64[{code}]")
    starts = starts - (starts.astype("int64") - origin) % stride
    return np.column_stack([to_days(starts), to_days(starts + stride)])


def middles(times: Times) -> np.ndarray:
    """Return each time in days, a rounded one in the middle of its interval.

    A time that is not the first moment of an interval was set by someone who knew better, and stays.
    """
    t = to_days(times.starts)
    if times.resolution == "exact":
        return t
    intervals = calendar_intervals(times.starts, times.resolution)
    return np.where(t == intervals[:, 0], intervals.mean(axis=1), t)


def consecutive(first: Times, count: int, step: str | None) -> Times:
    """Return ``count`` times a step apart, by default a step as long as the first is known to."""
    step = require_choice("step", step or first.resolution, _UNITS)
    code, stride, _ = _UNITS[step]
    starts = first.starts[:1].astype(f"datetime64[{code}]") + stride * np.arange(count)
    return Times(starts.astype("datetime64[us]"), step)


def holding_intervals(times: Times, step: str | None = None) -> tuple[np.ndarray, str]:
    """Return the interval (n, 2) for which each of some distinct times holds, and its length in words."""
    step = step or _regular_step(times)
    t = to_days(times.starts)
    if step is not None and require_choice("step", step, _UNITS) != "week":
        return calendar_intervals(times.starts, step), f"its {step}"
    order = np.argsort(t)
    length = 7.0 if step else _usual_gap(t[order]) or 1.0
    ends = np.empty_like(t)
    ends[order] = np.minimum(to_days(to_datetimes(t[order] + length)), np.r_[t[order][1:], np.inf])
    return np.column_stack([t, ends]), f"{length:g} days" if length >= 1 else f"{24 * length:g} h"


def _regular_step(times: Times) -> str | None:
    """The calendar step of the times, or None if they are some other length apart."""
    if times.resolution not in ("day", "exact"):
        return times.resolution
    starts = np.sort(times.starts)
    if len(starts) > 1:
        dates, months = starts.astype("datetime64[D]"), starts.astype("datetime64[M]")
        same_day = np.ptp(dates - months) <= np.timedelta64(2, "D") or ((dates + 1) == months + 1).all()
        if same_day and len(np.unique(months)) == len(starts):
            return "year" if (np.diff(months).astype(int) % 12 == 0).all() else "month"
    gap = _usual_gap(to_days(starts))
    if times.resolution == "exact" and gap not in (None, 1):
        return None
    return None if gap is not None and gap > 1 and (len(starts) > 2 or gap in _COMPOSITE_DAYS) else "day"


def _usual_gap(t: np.ndarray) -> float | None:
    """The gap between most neighbours of sorted times; the shortest where some are under a day apart."""
    gaps, counts = np.unique(np.round(np.diff(t) * 86400), return_counts=True)
    if len(gaps) and 2 * counts.max() > counts.sum():
        return float(gaps[counts.argmax()]) / 86400
    return float(gaps[0]) / 86400 if len(gaps) and gaps[0] < 86400 else None


def distinct_intervals(
    column: pd.Series, times: Times, label: str, step: str | None
) -> tuple[np.ndarray, str]:
    """Return ``holding_intervals``, refusing two rows that would hold at the same time."""
    remedy = "keep one row for each time, for instance those of one station with --where"
    refuse_rows(pd.Index(times.starts).duplicated(), column, label, "repeats an earlier time", remedy)
    intervals, length = holding_intervals(times, step)
    refuse_rows(pd.Index(intervals[:, 0]).duplicated(), column, label, "shares its step with another", remedy)
    return intervals, length
