"""Drawing counts from the areal model."""

import numpy as np
from scipy import special

_LARGEST_LOG_MEAN = 40.0
"""NumPy draws no Poisson count that a 64-bit integer could not hold."""


def draw_counts(
    likelihood: str, probit: np.ndarray, log_mean: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw a count, as a float, for each pair of predictors; NaN where the log mean is unknown."""
    unknown = np.isnan(log_mean)
    mean = np.exp(np.where(unknown, -np.inf, log_mean).clip(max=_LARGEST_LOG_MEAN))
    if likelihood == "hurdle":
        # Given one event in unit time, the first comes at a truncated exponential time; the rest are Poisson.
        rest = mean + np.log1p(rng.random(mean.shape) * np.expm1(-mean))
        counts = (mean > 0) + rng.poisson(rest.clip(0))
    else:
        counts = rng.poisson(mean)
    return np.where(unknown, np.nan, counts * (rng.random(mean.shape) < special.ndtr(probit)))
