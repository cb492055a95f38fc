"""The cluster model's specification, and the steps of its fit."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from geostpp import limits
from geostpp.data.study import Study
from geostpp.errors import InputError, require_choice, warn
from geostpp.models.base import Model, require_study
from geostpp.models.cluster import bootstrap, mean
from geostpp.models.cluster.cautions import NO_CLUSTERS
from geostpp.models.cluster.estimation import ALPHA_FROM, STRUCTURES, Estimate, estimate
from geostpp.models.cluster.fit import ClusterFit
from geostpp.models.poisson import Poisson
from geostpp.models.trend.formula import Formula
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
    """Clusters within clusters: events gather in storms, and storms in systems.

    Parameters
    ----------
    formula : str
        Terms of the log of the mean intensity, such as ``"poly(x, 2) + poly(y, 2) + harmonics(1)"``.
    structure : {'hierarchical', 'neyman-scott', 'lgcp'}
        Both levels, storms alone, or systems alone. All three are fitted and charted; this one is reported,
        simulated and forecast from.
    method : {'joint', 'two-stage'}
        Refine the two stages of minimum contrast by fitting both levels at once, or stop after them.
    max_distance, max_lag : float or str, optional
        How far the pair correlations reach, in kilometres and days or as text with a unit. By default a
        third of the study.
    dividing_distance, dividing_lag : float or str, optional
        The scales that divide storms from systems. By default they are searched for.
    alpha_from : {'both', 'space', 'time'}
        The projection that gives ``alpha`` and ``beta``; ``'both'`` takes their geometric mean.
    bootstrap : int
        The block resamples behind the intervals of the clusters' parameters; 0 for no intervals.
    seed : int, optional
        Drawn and recorded if not given.
    """

    family: ClassVar[str] = "cluster"

    formula: str = "1"
    structure: str = "hierarchical"
    method: str = "joint"
    max_distance: Distance | None = None
    max_lag: Duration | None = None
    dividing_distance: Distance | None = None
    dividing_lag: Duration | None = None
    alpha_from: str = "both"
    bootstrap: int = 200
    seed: int | None = None

    def __post_init__(self) -> None:
        Formula.parse(self.formula)
        require_choice("structure", self.structure, STRUCTURES)
        require_choice("method", self.method, ("joint", "two-stage"))
        require_choice("alpha_from", self.alpha_from, ALPHA_FROM)
        if {"dividing_distance", "dividing_lag"} & self._scales().keys() and self.structure != "hierarchical":
            raise InputError(
                f"the structure {self.structure!r} has one level and so no dividing scale; leave that out, "
                "or use the structure 'hierarchical'"
            )
        if (
            0
            < limits.require_count("bootstrap", self.bootstrap, limits.REPLICATES, 0)
            < bootstrap.LEAST_RESAMPLES
        ):
            raise InputError(
                f"a 95% interval needs a bootstrap of at least {bootstrap.LEAST_RESAMPLES} resamples, got "
                f"{self.bootstrap}; give more, or 0 for no intervals"
            )
        resolve_seed(self.seed)

    def fit(self, study: Study) -> ClusterFit:
        """Estimate the trend, then the clusters about it, then the uncertainty of both."""
        trend, seed = Poisson(formula=self.formula).fit(require_study(study)), resolve_seed(self.seed)
        study = trend.study
        found = estimate(
            study,
            None if mean.is_flat(trend._trend) else trend._intensity(study.events.xy, study.events.t),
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
            "_covariance": covariance,
        }
        return ClusterFit(
            **{each.name: getattr(trend, each.name) for each in fields(trend)} | own,
            _process=solution.process,
            _sides=np.array([solution.alphas, solution.betas]),
            _intervals=bootstrap.intervals(found, self.structure, self.bootstrap, seed)
            if self.bootstrap
            else {},
            _curves=_curves(found),
            _level_sd=level_sd,
            _seed=seed,
        )

    def _reductions(self) -> dict[str, Model]:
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
