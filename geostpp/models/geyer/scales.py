"""The cylinders of a Geyer model as users write them, and the whole periods in which lags may be counted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.errors import InputError, plural
from geostpp.models.geyer.interaction import Interaction
from geostpp.units import YEAR_DAYS, days, kilometres

STEP_DAYS = {"year": YEAR_DAYS, "month": YEAR_DAYS / 12, "week": 7.0, "day": 1.0}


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


@dataclass(frozen=True)
class Clock:
    """Time as the interaction sees it: continuous, or the middles of whole steps."""

    period: Period
    step: str | None

    @classmethod
    def of(cls, study: Study, step: str | None) -> "Clock":
        """With no step given, take the one to which the events' times were rounded, if any."""
        resolution = study.events.resolution
        if step is None and resolution > 0.9:
            step = next((name for name in reversed(STEP_DAYS) if resolution < 1.1 * STEP_DAYS[name]), "year")
        if step is not None and resolution > 1.1 * STEP_DAYS[step]:
            raise InputError(
                f"the events' times are known only to {resolution:.3g} days, "
                f"which is too coarse for steps of a {step}; use a longer step"
            )
        return cls(study.period, step)

    def snap(self, t: np.ndarray) -> np.ndarray:
        """Move instants to the middles of their steps."""
        if self.step is None:
            return t
        index = self.period.step_index(self.step, t)
        return (self.period.step_start(self.step, index) + self.period.step_start(self.step, index + 1)) / 2

    def steps(self, lag: float) -> int:
        """Return the whole steps in a lag. 365 days make a year, and 30 a month."""
        assert self.step is not None
        return math.floor(self.reach(lag) / STEP_DAYS[self.step])

    def text(self, lag: float) -> str:
        """Write a lag as it is counted."""
        return (
            f"{lag:g} day{'' if lag == 1 else 's'}"
            if self.step is None
            else plural(self.steps(lag), self.step)
        )

    def reach(self, lag: float) -> float:
        """Return the days within which snapped times lie if they are a lag apart, on any calendar."""
        if self.step is None and not lag:
            raise InputError("a lag of 0 means 'in the same step', but time is continuous; give a step too")
        cylinder = Interaction(np.ones(1), np.array([lag]), np.ones(1))
        return float(cylinder.in_whole(STEP_DAYS.get(self.step or "", 0)).lag_days[0])

    def interaction(self, scales: Sequence[Scale], hard: Scale | None) -> Interaction:
        """Return the interaction that acts on snapped times."""
        return Interaction(
            r_km=np.array([each.r_km for each in scales], float),
            lag_days=np.array([self.reach(each.lag_days) for each in scales], float),
            saturation=np.array([each.saturation for each in scales], float),
            hard_km=hard.r_km if hard else 0.0,
            hard_days=self.reach(hard.lag_days) if hard else 0.0,
        )

    def surrounded(self, t: np.ndarray, lag: float, times: int) -> np.ndarray:
        """Tell which instants have been observed for ``times`` lags before and after."""
        if self.step is None:
            start, end = t - times * lag, t + times * lag
        else:
            index, count = self.period.step_index(self.step, t), times * self.steps(lag)
            start, end = (self.period.step_start(self.step, index + k) for k in (-count, count + 1))
        return self.period.observed(start, end) > end - start - 1e-6
