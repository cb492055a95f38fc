"""The cylinders of a Geyer model, as users write them."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from geostpp.errors import InputError
from geostpp.units import days, kilometres


class Scale(NamedTuple):
    """A cylinder. An infinite saturation makes a Strauss component, and NaN leaves it to the record."""

    r_km: float
    lag_days: float
    saturation: float = math.nan

    def __str__(self) -> str:
        return f"{self.r_km:g} km and {self.lag_days:g} days"


def parse_scale(value: Any, what: str = "scale") -> Scale:
    """Read '500m,365d,4' or ('500 m', 365, 4). A hard core has no third part, and a scale may have none."""
    parts = value.split(",") if isinstance(value, str) else value
    if not isinstance(parts, Sequence) or len(parts) not in ((2, 3) if what == "scale" else (2,)):
        form = "a distance, a lag and a saturation, as 500m,365d,4"
        form = form if what == "scale" else "a distance and a lag, as 100m,30d"
        raise InputError(f"a {what} is {form}; got {value!r}")
    r, lag = kilometres(parts[0], f"the {what}'s distance"), days(parts[1], f"the {what}'s lag", zero=True)
    return Scale(r, lag, *map(parse_saturation, parts[2:]))


def parse_saturation(value: Any) -> float:
    """Read a positive number, or 'strauss' for none."""
    try:
        number = math.inf if str(value).strip().lower() == "strauss" else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not number > 0:
        raise InputError(f"a saturation is a positive number of neighbours, or 'strauss'; got {value!r}")
    return number


def require_order(scales: Sequence[Scale], hard: Scale | None) -> None:
    """Refuse cylinders that do not each hold the one before."""
    for number, (inner, outer) in enumerate(pairwise(scales), 1):
        if outer.r_km < inner.r_km or outer.lag_days < inner.lag_days or inner[:2] == outer[:2]:
            raise InputError(
                f"the scales are out of order: scale {number} is {inner}, and scale {number + 1} is {outer}; "
                "list them from small to large, each at least as wide and as long as the one before"
            )
    if hard and scales and scales[0].r_km <= hard.r_km and scales[0].lag_days <= hard.lag_days:
        raise InputError(
            f"scale 1, {scales[0]}, lies inside the hard core, {hard}, where there can be no pairs; "
            "drop the scale or enlarge it"
        )
