"""Fitting the hierarchical cluster process: the trend, the clusters about it, and the errors of both.

The trend maximises the Poisson composite likelihood, and its covariance comes from simulated records. The
clusters come from minimum contrast, and their intervals from a block bootstrap.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from geostpp.data.events import Events
from geostpp.data.study import Study
from geostpp.errors import warn
from geostpp.models.cluster.bootstrap import intervals
from geostpp.models.cluster.fit import ClusterFit
from geostpp.models.cluster.minimum_contrast import NO_CLUSTERS, ContrastFits, fit_structures
from geostpp.models.cluster.model import STRUCTURES, Cluster
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.cluster.simulation import is_flat, trend_simulator
from geostpp.models.loglinear import LogLinearFit
from geostpp.models.poisson.model import Poisson
from geostpp.numerics.replicates import replicate, resolve_seed

_RECORDS = 200
"""The simulated records behind the trend's covariance."""


def estimate(model: Cluster, study: Study) -> ClusterFit:
    """Estimate the trend, then the clusters about it, then the uncertainty of both."""
    trend, seed = Poisson(formula=model.formula).fit(study), resolve_seed(model.seed)
    study = trend.study
    found = fit_structures(
        study,
        None if is_flat(trend.trend) else trend.intensity_at(study.events.xy, study.events.t),
        **model.scales(),
        alpha_from=model.alpha_from,
        joint=model.method == "joint",
        seed=seed,
    )
    solution = found.solutions[model.structure]
    notes = [*found.notes, *solution.notes]
    if model.structure == "hierarchical" and NO_CLUSTERS not in notes:
        notes += _unfitted_levels(found)
    if not solution.converged:
        notes.append("the minimum contrast did not converge; try another structure, or shorter curves")
    covariance, level_sd = trend_error(trend, solution.process, seed)
    contrasts = {
        f"contrast_{margin}_{structure.replace('-', '_')}": value
        for structure, each in found.solutions.items()
        for margin, value in zip(found.curves, each.contrasts, strict=True)
    }
    own: dict[str, Any] = {
        "model": model,
        "statistics": {
            **{key: trend.statistics[key] for key in ("events", "expected_events")},
            "dividing_km": found.dividing_km,
            "dividing_days": found.dividing_days,
            **contrasts,
        },
        "converged": trend.converged and solution.converged,
        "notes": (*trend.notes, *map(warn, notes)),
        "covariance": covariance,
    }
    return ClusterFit(
        **{each.name: getattr(trend, each.name) for each in fields(trend)} | own,
        process=solution.process,
        _sides=np.array([solution.alphas, solution.betas]),
        _intervals=intervals(found, model.structure, model.bootstrap, seed) if model.bootstrap else {},
        _curves=_curves(found),
        _level_sd=level_sd,
        _seed=seed,
    )


def _unfitted_levels(found: ContrastFits) -> list[str]:
    """Say where the joint fit settled on storms far larger than the small scale that the search found."""
    process = found.solutions["hierarchical"].process
    scales = (
        ("distance", "km", found.dividing_km, process.omega_km),
        ("lag", "days", found.dividing_days, process.omega_days),
    )
    return [
        f"the curves divide at {dividing:.3g} {unit}, well inside the fitted storms (omega_{unit} "
        f"{omega:.3g}), so there may be a third, finer level; to fit that one, give "
        f"--dividing-{name} (dividing_{name}= in Python)"
        for name, unit, dividing, omega in scales
        if omega > 2 * dividing
    ]


def _curves(found: ContrastFits) -> dict[str, np.ndarray]:
    """Return rows (separation, estimate, theory) by the name of the curve."""
    curves: dict[str, np.ndarray] = {}
    for margin, rows in found.curves.items():
        curves |= {f"{margin}:{name}": rows[:, [0, 1, column]] for column, name in enumerate(STRUCTURES, 2)}
        curves[f"{margin}:search"] = np.insert(found.searches[margin], 2, np.nan, axis=1)
    return curves


def trend_error(fit: LogLinearFit, process: ClusterProcess, seed: int) -> tuple[np.ndarray, float]:
    """Return the covariance of the trend's coefficients, and the standard deviation of its log level.

    Both come from simulated records. The level is each record's log count, which is far from linear under
    strong clustering, and the shape is one Newton step from the estimates.
    """
    study, trend = fit.study, fit.trend
    simulate, covariates = trend_simulator(fit, process, study.period), study.covariates

    def totals(events: Events) -> np.ndarray:
        """Return the count, and then the sums of the trend's free columns over the events."""
        if not len(events):
            return np.zeros(1 + trend.free)
        columns = trend.matrix(covariates, events.xy, events.t)[:, : trend.free]
        return np.append(len(events), columns.sum(axis=0))

    sums = np.array(replicate(lambda rng: totals(simulate(rng)), _RECORDS, seed, "Error of the trend"))
    counts, observed = sums[:, :1], totals(study.events)[1:]
    levels = np.log(counts.clip(0.5) / len(study.events))
    shapes = np.where(counts > 0, sums[:, 1:] * len(study.events) / counts.clip(1) - observed, 0)
    errors = (shapes + levels * observed) @ fit.covariance
    return np.atleast_2d(np.cov(errors.T)), float(levels.std(ddof=1))
