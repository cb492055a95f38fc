"""The cluster model's specification, and the steps of its fit."""

from dataclasses import dataclass, fields
from types import MappingProxyType
from typing import Any

import numpy as np

from geostpp.data.study import Study
from geostpp.errors import InputError, warn
from geostpp.models.cluster import bootstrap, mean
from geostpp.models.cluster.cautions import NO_CLUSTERS
from geostpp.models.cluster.estimation import ALPHA_FROM, STRUCTURES, Estimate, estimate
from geostpp.models.cluster.fit import ClusterFit
from geostpp.models.poisson import Poisson
from geostpp.models.specification import (
    Model,
    bootstrap_option,
    distance_option,
    duration_option,
    formula_option,
    option,
    seed_option,
)
from geostpp.numerics.replicates import resolve_seed
from geostpp.records import record
from geostpp.units import Distance, Duration, days, kilometres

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
        least=bootstrap.LEAST_RESAMPLES,
        of="resamples",
    )
    seed: int | None = seed_option()

    def __post_init__(self) -> None:
        super().__post_init__()
        if {"dividing_distance", "dividing_lag"} & self._scales().keys() and self.structure != "hierarchical":
            raise InputError(
                f"the structure {self.structure!r} has one level and so no dividing scale; leave that out, "
                "or use the structure 'hierarchical'"
            )

    def estimate(self, study: Study) -> ClusterFit:
        """Estimate the trend, then the clusters about it, then the uncertainty of both."""
        trend, seed = Poisson(formula=self.formula).fit(study), resolve_seed(self.seed)
        study = trend.study
        found = estimate(
            study,
            None if mean.is_flat(trend.trend) else trend.intensity_at(study.events.xy, study.events.t),
            **self._scales(),
            alpha_from=self.alpha_from,
            polish=self.method == "joint",
            seed=seed,
        )
        solution = found.solutions[self.structure]
        notes = [*found.notes, *solution.notes]
        if NO_CLUSTERS not in notes:
            notes += self._unfitted_levels(found)
        if not solution.converged:
            notes.append("the minimum contrast did not converge; try another structure, or shorter curves")
        covariance, level_sd = mean.trend_error(trend, solution.process, seed)
        own: dict[str, Any] = {
            "model": self,
            "statistics": {
                **{key: trend.statistics[key] for key in ("events", "expected_events")},
                **self._statistics(found),
            },
            "converged": trend.converged and solution.converged,
            "notes": (*trend.notes, *map(warn, notes)),
            "covariance": covariance,
        }
        return ClusterFit(
            **{each.name: getattr(trend, each.name) for each in fields(trend)} | own,
            process=solution.process,
            _sides=np.array([solution.alphas, solution.betas]),
            _intervals=bootstrap.intervals(found, self.structure, self.bootstrap, seed)
            if self.bootstrap
            else {},
            _curves=_curves(found),
            _level_sd=level_sd,
            _seed=seed,
        )

    def reductions(self) -> dict[str, Model]:
        raise InputError(
            "a cluster fit has no likelihood, so no AIC to compare; judge its terms by their intervals, "
            "which allow for the clusters, and its structure by the view fit_curves"
        )

    def _scales(self) -> dict[str, Any]:
        """Return the distances and lags that were given, in kilometres and days."""
        given = {name: value for name in _MEASURES if (value := getattr(self, name)) is not None}
        return {name: _MEASURES[name](value, name) for name, value in given.items()}

    def _unfitted_levels(self, found: Estimate) -> list[str]:
        """Say where the joint fit settled on storms far larger than the small scale that the search found."""
        process = found.solutions[self.structure].process
        scales = (
            ("distance", "km", found.dividing_km, process.omega_km),
            ("lag", "days", found.dividing_days, process.omega_days),
        )
        return [
            f"the curves divide at {dividing:.3g} {unit}, well inside the fitted storms (omega_{unit} "
            f"{omega:.3g}), so there may be a third, finer level; to fit that one, give "
            f"--dividing-{name} (dividing_{name}= in Python)"
            for name, unit, dividing, omega in scales
            if self.structure == "hierarchical" and omega > 2 * dividing
        ]

    def _statistics(self, found: Estimate) -> dict[str, float]:
        contrasts = {
            f"contrast_{margin}_{structure.replace('-', '_')}": value
            for structure, solution in found.solutions.items()
            for margin, value in zip(found.curves, solution.contrasts, strict=True)
        }
        return {"dividing_km": found.dividing_km, "dividing_days": found.dividing_days, **contrasts}


def _curves(found: Estimate) -> dict[str, np.ndarray]:
    """Return rows (separation, estimate, theory) by the name of the curve."""
    curves: dict[str, np.ndarray] = {}
    for margin, rows in found.curves.items():
        curves |= {f"{margin}:{name}": rows[:, [0, 1, column]] for column, name in enumerate(STRUCTURES, 2)}
        curves[f"{margin}:search"] = np.insert(found.searches[margin], 2, np.nan, axis=1)
    return curves
