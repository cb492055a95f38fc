"""The randomised probability integral transform (PIT) of counts, each left out of its own prediction."""

import numpy as np
from scipy import special, stats

from geostpp.data.result import Columns

MOST_LEVERAGE = 0.85
"""Beyond this, the rest of the record says too little about a count to predict it."""

_BINS = 10
_SCORES = special.ndtri((np.arange(64) + 0.5) / 64)
_SCORES /= _SCORES.std()
_ROWS = 20_000


def left_out_pit(observed: np.ndarray, means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the PIT of counts from draws (counts, draws) of their means given the whole record.

    The log of a mean is taken to be normal. The count's own likelihood gave it the precision ``expected``
    and the pull ``observed - expected``; taking both back leaves what the other counts say. The result is
    NaN where nothing is expected or the leverage is too high.
    """
    expected, uniform = means.mean(axis=1), rng.random(len(observed))
    pit = np.full(len(observed), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.log(means.clip(min=1e-300)).var(axis=1, ddof=1)
    leverage = variance * expected
    usable = np.flatnonzero((expected > 0) & (leverage <= MOST_LEVERAGE))
    for rows in np.split(usable, range(_ROWS, len(usable), _ROWS)):
        count, spread = observed[rows], variance[rows] / (1 - leverage[rows])
        centre = np.log(expected[rows]) - variance[rows] / 2 - spread * (count - expected[rows])
        others = np.exp((centre[:, None] + np.sqrt(spread)[:, None] * _SCORES).clip(-700, 700))
        above = special.pdtr(count[:, None], others).mean(axis=1)
        chance = stats.poisson.pmf(count[:, None], others).mean(axis=1)
        pit[rows] = (above - uniform[rows] * chance).clip(0, 1)
    return pit


def mixture_pit(observed: np.ndarray, means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the PIT of counts from draws (counts, draws) of their means that did not see them."""
    count = observed[:, None]
    above, chance = special.pdtr(count, means).mean(axis=1), stats.poisson.pmf(count, means).mean(axis=1)
    return np.where(means.any(axis=1), (above - rng.random(len(observed)) * chance).clip(0, 1), np.nan)


def histogram(pit: np.ndarray) -> Columns:
    """Count the values in ten bins, with the counts between which 95% of uniform ones fall."""
    observed, edges = np.histogram(pit[np.isfinite(pit)], _BINS, (0, 1))
    lower, upper = stats.binom.ppf([0.025, 0.975], observed.sum(), 1 / _BINS).astype(np.int64)
    same = {"expected": observed.sum() / _BINS, "lower": lower, "upper": upper}
    return {
        "low": edges[:-1],
        "high": edges[1:],
        "observed": observed,
        **{name: np.full(_BINS, value) for name, value in same.items()},
    }
