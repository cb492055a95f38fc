"""Predictive counts: Poisson mixtures over draws of the mean."""

import numpy as np
from scipy.special import pdtr


def chance_of_any(means: np.ndarray) -> np.ndarray:
    """Return 1 − E exp(−Λ) for each row of draws."""
    return -np.expm1(-means).mean(axis=1, dtype=float)


def count_quantile(means: np.ndarray, probability: float) -> np.ndarray:
    """Return, for each row of draws, the least count whose cumulative probability reaches ``probability``."""
    largest = means.max(axis=1)
    below = np.full(len(means), -1, dtype=np.int64)
    # Chebyshev's inequality for the largest mean bounds the quantile of the mixture.
    above = np.ceil(np.minimum(largest + np.sqrt(largest / (1 - probability)), 2.0**53)).astype(np.int64)
    while len(todo := np.flatnonzero(above - below > 1)):
        middle = (below[todo] + above[todo]) // 2
        reached = pdtr(middle[:, None], means[todo]).mean(axis=1) >= probability
        above[todo[reached]] = middle[reached]
        below[todo[~reached]] = middle[~reached]
    return above


def summarise_counts(means: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Return the chance of any event and the central predictive interval for each row of draws."""
    return {
        "p_any": chance_of_any(means),
        "lower": count_quantile(means, (1 - level) / 2),
        "upper": count_quantile(means, (1 + level) / 2),
    }
