"""Minimum contrast on the two margins, as in section 6.2 of Møller and Diaz-Avalos (2008).

ζ is fitted to the autocorrelation of the daily counts (23), and σ and δ to the inhomogeneous K-function of
all days' events together (32). Unlike (24), the estimate at lag 0 leaves out the Poisson variance.
"""

import math

import numpy as np

from geostpp.data.study import Study
from geostpp.models.shot_noise.background import Background
from geostpp.models.shot_noise.composite_likelihood import NO_DELTA, ShotNoiseEstimate
from geostpp.models.shot_noise.process import (
    ShotNoiseProcess,
    daily_counts,
    fading_zeta,
    lagged_products,
    temporal_kernel,
)
from geostpp.numerics.contrast import minimum_contrast
from geostpp.summaries.second_order import K

_POWER = 0.25
_DISTANCES = 128


def count_covariance(counts: np.ndarray, daily: np.ndarray, lags: int) -> np.ndarray:
    """Return the autocovariance of the counts over λ₂, less the Poisson variance at lag 0; compare (24)."""
    seen = daily > 0
    ratio = np.divide(counts, daily, out=np.zeros(len(daily)), where=seen)
    sums, pairs = lagged_products(ratio, lags), lagged_products(seen.astype(float), lags)
    sums[0] -= (ratio[seen] / daily[seen]).sum()
    return sums / np.where(pairs > 0, pairs, np.nan) - 1


def margin_k(study: Study, intensity: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return the inhomogeneous K of all events, given the events per km² at each over the whole period."""
    return K(distances=distances.tolist(), domain="space").curves(study, lambda *_: intensity).estimate


def fit_margin(
    study: Study, intensity: np.ndarray, reach: float
) -> tuple[float, float, tuple[str, ...], bool]:
    """Return σ and δ′ by the contrast (36), the limits that they met, and whether they converged."""
    r = np.linspace(0, reach, _DISTANCES + 1)[1:]
    lower, upper = np.log([reach / 400, NO_DELTA]), np.log([reach, 1e4 * reach**2])

    def theory(point: np.ndarray) -> np.ndarray:
        return ShotNoiseProcess(math.exp(point[0]), math.exp(point[1]), np.ones(1)).k(r, 0)

    sigmas, deltas = reach * np.geomspace(0.01, 0.5, 6), reach**2 * np.geomspace(1e-4, 10, 6)
    starts = np.log([(sigma, delta) for sigma in sigmas for delta in deltas])
    found = minimum_contrast(margin_k(study, intensity, r), theory, starts, lower, upper, power=_POWER)
    sigma, delta = np.exp(found.point).tolist()
    limits = {-1: ("narrow",), 0: (), 1: ("wide",)}[int(found.at_bound[0])]
    return sigma, delta if delta > 1e-7 * reach**2 else 0.0, limits, found.converged


def fit_zeta(covariance: np.ndarray, decay: str, memory: int) -> float:
    """Return ζ from the autocovariance at lags 0 to t* − 1; 0 if the counts vary no more than by chance."""
    if memory == 1 or not covariance[0] > 0 or np.isnan(covariance[1:]).all():
        return 0.0
    most, lags = fading_zeta(decay, memory), np.arange(1, memory)

    def theory(share: np.ndarray) -> np.ndarray:
        return ShotNoiseProcess(1.0, 1.0, temporal_kernel(decay, share[0] * most, memory)).autocorrelation(
            lags
        )

    found = minimum_contrast(covariance[1:] / covariance[0], theory, np.linspace(0.02, 0.98, 13), 0, 1)
    return most * float(found.point[0]) if found.at_bound[0] >= 0 else 0.0


def fit_margins(
    study: Study, background: Background, daily: np.ndarray, decay: str, memory: int, reach: float
) -> ShotNoiseEstimate:
    """Estimate ζ from the daily counts, whose means are ``daily``, then σ and δ from the spatial margin."""
    density = background.space(study.covariates, study.events.xy)
    counts = daily_counts(study.events.t, study.period)
    zeta = fit_zeta(count_covariance(counts, daily, memory), decay, memory)
    sigma, margin_delta, limits, converged = fit_margin(study, density * counts.sum(), reach)
    share = ShotNoiseProcess(sigma, 1.0, temporal_kernel(decay, zeta, memory)).margin_share(daily)
    return ShotNoiseEstimate(
        sigma, max(margin_delta / share, NO_DELTA), zeta, memory, math.nan, limits, converged
    )
