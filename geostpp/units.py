"""Kilometres and days, from text and back. An instant is a number of days since 1970-01-01."""

import datetime
import math
import re
from typing import Any

import numpy as np

from geostpp.errors import InputError

Distance = float | str
"""Kilometres, or text with a unit such as '500 m'."""
Duration = float | str
"""Days, or text with a unit such as '12 h'."""
Date = str | datetime.date | np.datetime64

YEAR_DAYS = 365.25
TIE = 1e-9
"""Distances within this many kilometres, and lags within this many days, are equal but for rounding."""

_KILOMETRES = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "ft": 0.3048e-3}
_DAYS = {"d": 1.0, "s": 1 / 86400, "min": 1 / 1440, "h": 1 / 24, "w": 7.0, "y": YEAR_DAYS}
_SPELLINGS = {
    **dict.fromkeys(("kilometre", "kilometer"), "km"),
    **dict.fromkeys(("metre", "meter"), "m"),
    **{"mile": "mi", "foot": "ft", "feet": "ft", "second": "s", "minute": "min"},
    **{"hour": "h", "day": "d", "week": "w", "year": "y"},
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)\s*")
_MICROSECONDS = 86_400_000_000


def kilometres(value: Distance, what: str = "distance", *, zero: bool = False) -> float:
    """Return a positive distance in kilometres. Text must carry its unit."""
    return _quantity(value, what, _KILOMETRES, zero)


def days(value: Duration, what: str = "duration", *, zero: bool = False) -> float:
    """Return a positive duration in days. Text must carry its unit."""
    return _quantity(value, what, _DAYS, zero)


def _quantity(value: float | str, what: str, units: dict[str, float], zero: bool) -> float:
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(value.lower())
        word = match[2] if match else ""
        unit = _SPELLINGS.get(word, _SPELLINGS.get(word.removesuffix("s"), word))
        if not match or unit not in units:
            raise InputError(
                f"{what} {value!r} needs a number and a unit, such as 2{next(iter(units))}; "
                f"the units are {', '.join(units)}"
            )
        number = float(match[1]) * units[unit]
    else:
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise InputError(f"{what} must be a number or text with a unit, got {value!r}") from None
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero):
        raise InputError(f"{what} must be {'zero or more' if zero else 'positive'}, got {value!r}")
    return number


def boundary(value: Date, what: str = "date") -> float:
    """Return the start or end of a period in days. A bare date, month or year means its first moment."""
    try:
        moment: Any = value
        if isinstance(value, str) and not re.fullmatch(r"\d{4}(-\d\d)?", value.strip()):
            moment = datetime.datetime.fromisoformat(value.strip())
        elif isinstance(value, str | int) and len(str(value).strip()) in (4, 7):
            moment = str(value).strip()
        elif not isinstance(value, datetime.date | np.datetime64):
            raise ValueError
        if isinstance(moment, datetime.datetime) and moment.tzinfo:
            moment = moment.astimezone(datetime.UTC).replace(tzinfo=None)
        result = float(to_days(np.datetime64(moment, "us")))
    except (TypeError, ValueError):
        result = math.nan
    if math.isnan(result):
        raise InputError(f"{what} {value!r} is not a date; write it as 2007-01-31 or 2007-01-31T14:00")
    return result


def instants(values: Any) -> np.ndarray:
    """Return moments in days. A bare date means noon of that day; numbers are days already."""
    array = np.asarray(values)
    if array.dtype.kind in "fiu":
        return array.astype(float)
    if array.dtype.kind == "M":
        return to_days(array) + (0.5 if array.dtype == np.dtype("datetime64[D]") else 0.0)
    flat = [boundary(each, "time") + 0.5 * _is_bare_date(each) for each in array.ravel().tolist()]
    return np.reshape(flat, array.shape)


def _is_bare_date(value: object) -> bool:
    return len(value.strip()) <= 10 if isinstance(value, str) else type(value) is datetime.date


def to_days(moments: Any) -> np.ndarray:
    """Convert datetime64 values to days; NaT becomes NaN."""
    return (np.asarray(moments, dtype="datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def to_datetimes(t: Any) -> np.ndarray:
    """Convert days to datetime64, rounded to the millisecond so that whole seconds come back whole."""
    return (np.round(np.asarray(t, dtype=float) * (_MICROSECONDS // 1000)) * 1000).astype("datetime64[us]")


def date_text(t: float) -> str:
    """Write an instant as ISO text, with no time of day at midnight."""
    return str(np.datetime_as_string(to_datetimes(t), unit="D" if t == math.floor(t) else "m"))


def count_text(expected: float) -> str:
    """Write an expected count. A day may expect a small fraction of an event."""
    return f"{expected:,.1f}" if expected >= 1 else f"{expected:.2g}"
