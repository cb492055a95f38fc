"""The specification of the hierarchical cluster process."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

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
from geostpp.units import Distance, Duration, days, kilometres
from geostpp.wording import Captions

STRUCTURES = ("hierarchical", "neyman-scott", "lgcp")
ALPHA_FROM = {"both": (0.5, 0.5), "space": (1.0, 0.0), "time": (0.0, 1.0)}
"""The weights of the two projections in log α."""
LEAST_RESAMPLES = 50

_MEASURES = {
    "max_distance": kilometres,
    "max_lag": days,
    "dividing_distance": kilometres,
    "dividing_lag": days,
}


@record("cluster")
@dataclass(frozen=True, kw_only=True)
class Cluster(Model):
    """A hierarchical cluster process: events gather in storms, and storms in systems."""

    family = "cluster"
    title = "cluster process"
    estimator = "geostpp.models.cluster.estimation:estimate"
    backtest_options = MappingProxyType({"bootstrap": 0})

    formula: str = formula_option(
        "Terms of the log of the mean intensity, such as 'poly(x, 2) + poly(y, 2) + harmonics(1)'."
    )
    structure: str = option(
        "hierarchical",
        help="Both levels, storms alone (a Thomas process), or systems alone. All three are fitted and "
        "charted; this one is reported, simulated and forecast from.",
        choices=STRUCTURES,
    )
    method: str = option(
        "joint",
        help="Refine the two stages of minimum contrast by fitting both levels at once, or stop after them.",
        choices=("joint", "two-stage"),
    )
    max_distance: Distance | None = distance_option(
        "How far the pair correlation in space reaches. By default a third of the study."
    )
    max_lag: Duration | None = duration_option("Likewise in time.")
    dividing_distance: Distance | None = distance_option(
        "The distance that divides storms from systems. By default it is searched for."
    )
    dividing_lag: Duration | None = duration_option("Likewise in time.")
    alpha_from: str = option(
        "both",
        help="The projection that gives alpha and beta; 'both' takes their geometric mean.",
        choices=tuple(ALPHA_FROM),
    )
    bootstrap: int = bootstrap_option(
        200,
        "The block resamples behind the clusters' intervals; 0 for none.",
        least=LEAST_RESAMPLES,
        of="resamples",
    )
    seed: int | None = seed_option()

    def __post_init__(self) -> None:
        super().__post_init__()
        if {"dividing_distance", "dividing_lag"} & self.scales().keys() and self.structure != "hierarchical":
            raise InputError(
                f"the structure {self.structure!r} has one level and so no dividing scale; leave that out, "
                "or use the structure 'hierarchical'"
            )

    @classmethod
    def captions(cls, details: Mapping[str, Any]) -> Captions:
        caveat = "The map is the trend alone: the model does not say where storms and systems form."
        return Captions(title=cls.title, intensity_map=caveat)

    def reductions(self) -> dict[str, Model]:
        raise InputError(
            "a cluster fit has no likelihood, so no AIC to compare; judge its terms by their intervals, "
            "which allow for the clusters, and its structure by the view fit_curves"
        )

    def scales(self) -> dict[str, Any]:
        """Return the distances and lags that were given, in kilometres and days."""
        given = {name: value for name in _MEASURES if (value := getattr(self, name)) is not None}
        return {name: _MEASURES[name](value, name) for name, value in given.items()}
