"""Whether Markov chains agree, and how many independent draws they are worth.

Both figures are taken on the normal scores of the ranks of chains split in half (Vehtari and others, 2021),
so they hold for counts and heavy tails too.
"""

import math

import numpy as np
from scipy import fft, special, stats

MOST_R_HAT = 1.05
LEAST_EFFECTIVE = 100
"""Chains that pass both of these count as converged."""


def r_hat(draws: np.ndarray) -> float:
    """Return the larger potential scale reduction of (chains, draws), in location or in spread."""
    halves = _halves(draws)
    return max(_reduction(_scores(each)) for each in (halves, np.abs(halves - np.median(halves))))


def effective_size(draws: np.ndarray) -> float:
    """Return the effective sample size of (chains, draws), by Geyer's initial monotone sequence."""
    scores = _scores(_halves(draws))
    length = scores.shape[1]
    within, pooled = _variances(scores)
    if pooled == 0:
        return float(scores.size)
    spectrum = np.abs(fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariance = fft.irfft(spectrum)[:, :length].mean(axis=0) / (length - 1)
    correlation = 1 - (within - covariance) / pooled
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(scores.size / max(time, 1 / math.log10(scores.size)))


def diagnose(traces: np.ndarray) -> tuple[float, float]:
    """Return the worst R-hat and effective size among the quantities of (chains, draws, quantities)."""
    columns = np.moveaxis(traces, 2, 0)
    return max(map(r_hat, columns)), min(map(effective_size, columns))


def have_mixed(reduction: float, effective: float) -> bool:
    return reduction <= MOST_R_HAT and effective >= LEAST_EFFECTIVE


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]]).astype(float)


def _scores(draws: np.ndarray) -> np.ndarray:
    ranks = stats.rankdata(draws).reshape(draws.shape)
    return special.ndtri((ranks - 0.375) / (draws.size + 0.25))


def _variances(draws: np.ndarray) -> tuple[float, float]:
    within, length = float(draws.var(axis=1, ddof=1).mean()), draws.shape[1]
    return within, within * (length - 1) / length + float(draws.mean(axis=1).var(ddof=1))


def _reduction(draws: np.ndarray) -> float:
    within, pooled = _variances(draws)
    if within < 1e-20:
        return 1.0 if pooled < 1e-20 else math.inf
    return math.sqrt(pooled / within)
