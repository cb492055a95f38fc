"""The specification of the multi-scale Geyer model, and its cylinders as users write them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from geostpp import limits
from geostpp.errors import InputError
from geostpp.models.specification import (
    Model,
    bootstrap_option,
    count_option,
    formula_option,
    option,
    seed_option,
)
from geostpp.records import record
from geostpp.units import STEPS, Distance, Duration, days, kilometres

if TYPE_CHECKING:
    from geostpp.models.contract import Fit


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


def _require_trend(trend: object, name: str) -> None:
    """Accept a name, a fit whose mean is log-linear, or one whose intensity is a fixed map."""
    from geostpp.models.contract import Fit, HasIntensity  # loads NumPy
    from geostpp.models.loglinear import LogLinearFit

    is_map = isinstance(trend, HasIntensity) and trend.static_intensity is not None
    if not is_map and not isinstance(trend, str | LogLinearFit):
        found = f"a {trend.model.family} fit" if isinstance(trend, Fit) else repr(trend)
        raise InputError(f"the trend must be a Poisson or kernel fit, got {found}")


@record("geyer")
@dataclass(frozen=True, kw_only=True)
class Geyer(Model):
    """A multi-scale Geyer process: events attract (γ > 1) or inhibit (γ < 1) one another within cylinders."""

    family = "geyer"
    title = "multi-scale Geyer process"
    estimator = "geostpp.models.geyer.estimation:estimate"
    backtest_options = MappingProxyType({"saturations": (1, 2), "max_scales": 2, "bootstrap": 0})

    formula: str = formula_option("Terms of the log trend, which are estimated together with the γ.")
    trend: "Fit | str | None" = option(
        None,
        help="In place of a formula, a Poisson or kernel fit. The trend is β times its intensity.",
        metavar="FIT",
        refers_to="fit",
        check=_require_trend,
    )
    scales: Sequence[Any] = option(
        (),
        help="Cylinders from small to large, each a distance, a lag and a saturation, as '500m,365d,4'. "
        "'strauss' is no saturation; if left out, it is the most neighbours of any event. With neither "
        "scales nor a hard core, the scales are searched for.",
        metavar="R,Q,S",
        repeated=True,
    )
    hard_core: Any = option(
        None,
        help="A distance and a lag, as '100m,30d', within both of which no two events lie.",
        metavar="R,Q",
    )
    step: str | None = option(
        None,
        help="Count lags in whole periods. By default in those to which the times were rounded, if any.",
        choices=STEPS,
    )
    method: str = option(
        "logistic",
        help="The logistic likelihood, or the Berman–Turner pseudo-likelihood with counting weights.",
        choices=("logistic", "pseudo"),
    )
    dummies: int | None = count_option(
        None,
        "About how many dummy points to use. By default enough to fill the smallest cylinders.",
        least=100,
        most=limits.DUMMY_POINTS,
    )
    placement: str = option(
        "trend", help="How the logistic method spreads them.", choices=("trend", "uniform")
    )
    border: str = option(
        "none",
        help="The edges near which events count as neighbours only.",
        choices=("none", "space", "space-time"),
    )
    distances: Sequence[Distance] = option((), help="Distances to search among, as 500m,2km.", metavar="LIST")
    lags: Sequence[Duration] = option((), help="Lags to search among, as 1y,2y.", metavar="LIST")
    saturations: Sequence[float | str] = option(
        (), help="Saturations to search among. By default the most seen.", metavar="LIST"
    )
    max_scales: int = count_option(3, "The most scales that the search combines.", most=10)
    bootstrap: int | None = bootstrap_option(
        None,
        "The simulated records behind the intervals; 0 for none. By default 79 for up to 1,000 events, and "
        "for a larger record intervals from the scatter between its blocks.",
    )
    seed: int | None = seed_option()

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("scales", "distances", "lags", "saturations"):
            object.__setattr__(self, name, _listed(name, getattr(self, name)))
        if not isinstance(self.hard_core, str | None):
            object.__setattr__(self, "hard_core", _listed("hard_core", self.hard_core))
        require_order(self.cylinders, self.hard_cylinder)
        if self.trend is not None and self.formula.strip() != "1":
            raise InputError("the trend comes from a formula or from an earlier fit; give one of the two")
        if any(self.search_grid) and self.scales:
            raise InputError("give either the scales, or distances, lags and saturations to search among")

    def reductions(self) -> dict[str, Model]:
        raise InputError(
            "Geyer fits with different terms have different dummy points, so their AICs cannot be compared; "
            "read the intervals, compare the terms in a Poisson fit, or search for the scales"
        )

    @property
    def cylinders(self) -> list[Scale]:
        return [parse_scale(each) for each in self.scales]

    @property
    def hard_cylinder(self) -> Scale | None:
        return None if self.hard_core is None else parse_scale(self.hard_core, "hard core")

    @property
    def search_grid(self) -> tuple[list[float], list[float], list[float]]:
        return (
            sorted({kilometres(each, "a distance") for each in self.distances}),
            sorted({days(each, "a lag", zero=True) for each in self.lags}),
            sorted({parse_saturation(each) for each in self.saturations}),
        )


def _listed(name: str, values: Any) -> tuple[Any, ...]:
    """Return a sequence as tuples, which can be stored. Text lists values between commas."""
    if isinstance(values, str):
        return tuple(values.split(","))
    try:
        return tuple(
            _listed(name, each) if isinstance(each, list | tuple) or getattr(each, "ndim", 0) > 0 else each
            for each in values
        )
    except TypeError:
        raise InputError(f"{name} must be a list, got {values!r}") from None
