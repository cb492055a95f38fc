"""Times as users write them, and the stretch of time that each one stands for."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geostpp.data.columns import first_column, refuse_rows, require_column
from geostpp.errors import InputError, require_choice
from geostpp.units import YEAR_DAYS, to_datetimes, to_days

RESOLUTIONS = {"year": YEAR_DAYS, "month": YEAR_DAYS / 12, "day": 1.0, "exact": 0.0}
"""How finely times were recorded, and the width of that in days."""

_UNITS = {"year": "datetime64[Y]", "month": "datetime64[M]", "day": "datetime64[D]"}
_TIME_NAMES = ("t", "datetime", "date_time", "timestamp", "date", "time", "period_start")
_SHAPES = (
    (r"\d{4}", "%Y"),
    (r"\d{4}-\d\d?", "%Y-%m"),
    (r"\d{8}", "%Y%m%d"),
    (r"\d{4}[-/.]?\d\d?[-/.]?\d\d?([T ].*)?", "ISO8601"),
)
_DAY_AND_MONTH = re.compile(r"\d\d?([-/.])\d\d?\1\d{4}( \d\d?:\d\d)?(:\d\d)?")
_GIVE_FORMAT = "give the format with --time-format (time_format= in Python), such as %d/%m/%Y"


@dataclass(frozen=True, eq=False)
class Times:
    """The first moment of each time, in UTC if it had a zone, and a key of ``RESOLUTIONS``."""

    starts: np.ndarray
    resolution: str


def find_time_column(frame: pd.DataFrame, given: str | None, label: str) -> str:
    """Return the column that was named, or else the one that plainly holds the times."""
    if given is not None:
        return require_column(frame, given, label)
    if usual := first_column(frame, _TIME_NAMES):
        return usual
    likely = [
        name
        for name, column in frame.items()
        if column.dtype.kind == "M" or re.search("date|time", str(name), re.IGNORECASE)
    ]
    complete = [name for name in likely if frame[name].notna().all()]
    for choices in (likely, complete):
        if len(choices) == 1:
            return choices[0]
    if not likely and not first_column(frame, ["month", "day"]) and (year := first_column(frame, ["year"])):
        return year
    raise InputError(
        f"cannot tell which column of {label} holds the time; name one of "
        f"{', '.join(map(str, likely or frame.columns)) or 'its columns'} with --time (time= in Python)"
    )


def parse_times(column: pd.Series, label: str, pattern: str | None = None) -> Times:
    """Read a column of dates or times, by a strptime pattern or by the shape of its values."""
    remedy = f"correct the row, choose another column with --time, or {_GIVE_FORMAT}"
    refuse_rows(
        column.isna().to_numpy(), column, label, "", "fill it in, or choose another column with --time"
    )
    if isinstance(column.dtype, pd.PeriodDtype):
        unit = {"Y": "year", "M": "month"}.get(column.dtype.name.removeprefix("period[")[0], "day")
        return Times(column.dt.start_time.to_numpy("datetime64[us]"), unit)
    if column.dtype.kind == "M":
        moments, pattern = pd.to_datetime(column, utc=True), None
    else:
        whole = column.dtype.kind == "f" and (column % 1 == 0).all()
        text = (column.astype("int64") if whole else column).astype("string").str.strip()
        pattern = pattern or _guess_pattern(text, label)
        try:
            moments = pd.to_datetime(text, format=pattern, errors="coerce", utc=True)
        except (ValueError, re.error) as error:
            raise InputError(f"the time format {pattern!r} cannot be used: {error}") from None
        like = "an ISO date such as 2007-01-31" if pattern == "ISO8601" else f"a date of the form {pattern}"
        bad = moments.isna() | text.isin(["now", "today"])
        if pattern == "ISO8601":  # which would take a bare year or month for its first day
            bad |= text.str.len() < 8
        refuse_rows(bad.to_numpy(bool), column, label, f"is not {like}", remedy)
    starts = moments.dt.tz_localize(None).to_numpy("datetime64[us]")
    if pattern not in (None, "ISO8601", "mixed") and not re.search("%[djcxFD]", str(pattern)):
        return Times(starts, "month" if re.search("%[mbB]", str(pattern)) else "year")
    clock = column.dt.tz_localize(None) if isinstance(column.dtype, pd.DatetimeTZDtype) else None
    if clock is not None and (clock == clock.dt.normalize()).all():  # dates that were given a zone
        return Times(clock.to_numpy("datetime64[us]"), "day")
    return Times(starts, "day" if (starts == starts.astype("datetime64[D]")).all() else "exact")


def _guess_pattern(text: pd.Series, label: str) -> str:
    first = text.iloc[0]
    for shape, pattern in _SHAPES:
        if re.fullmatch(shape, first):
            return pattern
    if not (match := _DAY_AND_MONTH.fullmatch(first)):
        return "ISO8601"
    mark, clock = match[1], " %H:%M" * bool(match[2]) + ":%S" * bool(match[3])
    patterns = [f"%d{mark}%m{mark}%Y{clock}", f"%m{mark}%d{mark}%Y{clock}"]
    day_first, month_first = (pd.to_datetime(text, format=each, errors="coerce") for each in patterns)
    if day_first.count() == month_first.count() > 0 and not day_first.equals(month_first):
        raise InputError(
            f"{label}, column {text.name!r}: dates such as {first!r} may put the day or the month first; "
            + _GIVE_FORMAT
        )
    return patterns[int(month_first.count() > day_first.count())]


def calendar_intervals(moments: np.ndarray, unit: str) -> np.ndarray:
    """Return the year, month or day (n, 2), in days, that holds each moment."""
    starts = moments.astype(_UNITS[unit])
    return np.column_stack([to_days(starts), to_days(starts + 1)])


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
    step = require_choice("step", step or first.resolution, ("week", *_UNITS))
    unit, stride = ("day", 7) if step == "week" else (step, 1)
    starts = first.starts[:1].astype(_UNITS[unit]) + stride * np.arange(count)
    return Times(starts.astype("datetime64[us]"), unit)


def holding_intervals(times: Times, step: str | None = None) -> tuple[np.ndarray, str]:
    """Return the interval (n, 2) for which each of some distinct times holds, and its length in words."""
    step = step or _regular_step(times)
    t = to_days(times.starts)
    if step is not None and require_choice("step", step, ("week", *_UNITS)) != "week":
        return calendar_intervals(times.starts, step), f"its {step}"
    order = np.argsort(t)
    length = 7.0 if step else _usual_gap(t[order]) or 1.0
    ends = np.empty_like(t)
    ends[order] = np.minimum(to_days(to_datetimes(t[order] + length)), np.r_[t[order][1:], np.inf])
    return np.column_stack([t, ends]), f"{length:g} days" if length >= 1 else f"{24 * length:g} h"


def _regular_step(times: Times) -> str | None:
    """The calendar step of the times, or None if they are some other length apart."""
    if times.resolution in ("year", "month"):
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
    return None if gap is not None and gap > 1 and len(starts) > 2 else "day"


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
