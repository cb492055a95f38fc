"""Instants, which are days since 1970-01-01, to and from dates and text."""

import datetime
import math
import re
from typing import Any

import numpy as np

from geostpp.errors import InputError

Date = str | datetime.date | np.datetime64
_MICROSECONDS = 86_400_000_000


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
