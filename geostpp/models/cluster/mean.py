"""The trend of a cluster process: the rate to simulate under, and its error given the clusters."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from geostpp.data.covariates import Covariate
from geostpp.data.period import Period
from geostpp.design.columns import Trend
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.cluster.simulation import ProcessSimulator, Rate
from geostpp.models.loglinear import LogLinearFit
from geostpp.numerics.replicates import replicate

_RECORDS = 200
_HEADROOM = 1.1
"""The trend may peak between the nodes of its quadrature."""


def is_flat(trend: Trend) -> bool:
    return trend.columns == ((),)


def simulator(
    fit: LogLinearFit, process: ClusterProcess, period: Period, level_sd: float = 0
) -> ProcessSimulator:
    """Prepare to simulate a process whose mean intensity is a fitted trend."""
    study, trend = fit.study, fit.trend
    if is_flat(trend):
        level = math.log(len(study.events) / study.window.area / study.period.duration / process.intensity)
        return ProcessSimulator(
            replace(process, beta=process.beta + level), study.window, period, None, level_sd
        )
    design = fit.design_at(fit.cells.xy, period)
    course = design.temporal_weights(fit.coefficients)
    highest = np.concatenate([values.max(axis=1) for _, _, values in design.chunks(course)])
    peak = (np.exp(highest[design.stratum]) * course.share / design.layout.days).max()
    at = partial(_intensity, trend, study.covariates, trend.complete(fit.coefficients))
    return ProcessSimulator(process, study.window, period, Rate(at, _HEADROOM * float(peak)), level_sd)


def trend_error(fit: LogLinearFit, process: ClusterProcess, seed: int) -> tuple[np.ndarray, float]:
    """Return the covariance of the trend's coefficients, and the standard deviation of its log level.

    Both come from simulated records. The level is each record's log count, which is far from linear under
    strong clustering, and the shape is one Newton step from the estimates.
    """
    study, trend = fit.study, fit.trend
    work = partial(_sums, simulator(fit, process, study.period), trend, study.covariates)
    sums = np.array(replicate(work, _RECORDS, seed, "Error of the trend"))
    counts, observed = sums[:, :1], trend.matrix(study.covariates, study.events.xy, study.events.t)
    observed = observed[:, : trend.free].sum(axis=0)
    levels = np.log(counts.clip(0.5) / len(study.events))
    shapes = np.where(counts > 0, sums[:, 1:] * len(study.events) / counts.clip(1) - observed, 0)
    errors = (shapes + levels * observed) @ fit.covariance
    return np.atleast_2d(np.cov(errors.T)), float(levels.std(ddof=1))


def _intensity(
    trend: Trend, covariates: Mapping[str, Covariate], coefficients: np.ndarray, xy: np.ndarray, t: np.ndarray
) -> np.ndarray:
    return np.exp(trend.matrix(covariates, xy, t) @ coefficients)


def _sums(
    simulate: ProcessSimulator, trend: Trend, covariates: Mapping[str, Covariate], rng: np.random.Generator
) -> np.ndarray:
    """Return a simulated record's count, and then the sums of the trend's free columns over its events."""
    events = simulate(rng)
    if not len(events):
        return np.zeros(1 + trend.free)
    return np.append(len(events), trend.matrix(covariates, events.xy, events.t)[:, : trend.free].sum(axis=0))
