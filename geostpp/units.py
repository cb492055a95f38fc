"""Kilometres and days, from numbers or from text with a unit."""

import math
import re
from typing import TYPE_CHECKING

from geostpp.errors import InputError

if TYPE_CHECKING:
    import pyproj

Distance = float | str
"""Kilometres, or text with a unit such as '500 m'."""
Duration = float | str
"""Days, or text with a unit such as '12 h'."""

STEPS = ("year", "month", "week", "day")
LONGEST_DAYS = {"day": 1, "week": 7, "month": 31, "year": 366}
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


def count_text(expected: float) -> str:
    """Write an expected count. A day may expect a small fraction of an event."""
    return f"{expected:,.1f}" if expected >= 1 else f"{expected:.2g}"


def round_size(size: float) -> float:
    """Return the nearest of 1, 2, 5, 10, 20, ... and their tenths."""
    decade = 10.0 ** math.floor(math.log10(size))
    return min((1, 2, 5, 10), key=lambda lead: abs(math.log(lead * decade / size))) * decade


def unit_km(crs: "str | pyproj.CRS | None") -> float:
    """Return the length of a projected system's unit in kilometres."""
    import pyproj  # too slow to load for a command's help

    return 1.0 if crs is None else pyproj.CRS(crs).axis_info[0].unit_conversion_factor / 1000
