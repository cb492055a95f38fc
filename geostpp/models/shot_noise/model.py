"""The specification of the shot-noise Cox process."""

from dataclasses import dataclass
from types import MappingProxyType

from geostpp.errors import InputError
from geostpp.models.specification import (
    Model,
    bootstrap_option,
    distance_option,
    duration_option,
    formula_option,
    option,
    seed_option,
)
from geostpp.records import record
from geostpp.units import Distance, Duration, days

_TRENDS = ("formula", "kernel")


@record("shot_noise")
@dataclass(frozen=True, kw_only=True)
class ShotNoise(Model):
    """A shot-noise Cox process: a trend times clusters that last for days.

    The intensity is λ₁(u) λ₂(t) S(u, t), with S a shot noise of mean one (Møller and Diaz-Avalos).
    """

    family = "shot-noise"
    title = "shot-noise Cox process"
    estimator = "geostpp.models.shot_noise.estimation:estimate"
    backtest_options = MappingProxyType({"bootstrap": 0})

    formula: str = formula_option(
        "Terms in space go to λ₁ and terms in time to λ₂, as in 'elevation + harmonics(2) + temperature'."
    )
    space: str = option("formula", help="How the trend over the map is estimated.", choices=_TRENDS)
    time: str = option("formula", help="How the trend over the days is estimated.", choices=_TRENDS)
    bandwidth: Distance | None = distance_option(
        "The standard deviation of the kernel in space. By default the best on the last years."
    )
    time_bandwidth: Duration | None = duration_option("That of the kernel in time. By default 15 days.")
    decay: str = option(
        "linear", help="How a cluster fades after its first day.", choices=("linear", "geometric")
    )
    memory: Duration | None = duration_option(
        "The whole days t* for which a cluster lasts, such as 20d. By default it is chosen from the data."
    )
    method: str = option(
        "likelihood",
        help="A composite likelihood over close pairs, the far noisier minimum contrast on the two margins, "
        "or the posterior by MCMC over the mother points, given the trend and the memory.",
        choices=("likelihood", "contrast", "bayes"),
    )
    max_distance: Distance | None = distance_option(
        "The greatest distance between the events of a pair. By default it is chosen from the data."
    )
    bootstrap: int = bootstrap_option(79, "The simulated records behind the clusters' intervals; 0 for none.")
    seed: int | None = seed_option()

    def __post_init__(self) -> None:
        super().__post_init__()
        for margin, name in (("space", "bandwidth"), ("time", "time_bandwidth")):
            if getattr(self, name) is not None and getattr(self, margin) != "kernel":
                raise InputError(f"{name} belongs to a kernel; leave it out, or set {margin} to 'kernel'")
        if self.memory is not None and (days(self.memory) % 1 or days(self.memory) > 366):
            raise InputError(f"memory must be a whole number of days from 1 to 366, got {self.memory!r}")
