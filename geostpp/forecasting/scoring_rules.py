"""Proper scoring rules for counts and maps, and the paired test of a difference in score, on plain arrays.

The log score is −log P(N = y), the CRPS is Σ_k (P(N ≤ k) − 1[y ≤ k])², and the randomised PIT is
P(N < y) + U P(N = y) (Gneiting and Raftery 2007; Czado, Gneiting and Held 2009). The information gain of an
event is the log of the forecast's density there over a uniform one (Daley and Vere-Jones 2004).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from geostpp.forecasting._mixtures import mixture_scores
from geostpp.numerics.threads import side_by_side

_ROWS = 250
_CHANCES = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
"""The lower ends of the reliability diagram's bins. On fine cells nearly every chance is small."""


class PairedTest(NamedTuple):
    """A mean difference, its standard error, the half-width of its 95% interval and its two-sided p-value."""

    mean: float
    se: float
    margin: float
    p: float


def count_scores(means: np.ndarray, observed: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Return the log score, CRPS and randomised PIT, (3, rows), of counts given draws of their means."""
    means, observed = np.ascontiguousarray(means, float), observed.astype(np.int64)
    parts = [slice(start, start + _ROWS) for start in range(0, len(means), _ROWS)]
    found = side_by_side(lambda part: mixture_scores(means[part], observed[part]), parts, len(parts) > 1)
    log_chance, below, crps = np.hstack([np.empty((3, 0)), *found])
    return np.array([-log_chance, crps, (below + uniform * np.exp(log_chance)).clip(0, 1)])


def information_gains(expected: np.ndarray, area: np.ndarray, uniform: float = 0.0) -> np.ndarray:
    """Return the log of each cell's share of the forecast over its share of the area."""
    relative = expected / max(expected.sum(), 1e-300) / (area / area.sum())
    with np.errstate(divide="ignore"):
        return np.log((1 - uniform) * relative + uniform)


def ranked(risk: np.ndarray, across: np.ndarray, up: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares of two weights that are met from the highest risk down, taking ties together."""
    order = np.argsort(-risk, kind="stable")
    ends = np.append(risk[order[1:]] != risk[order[:-1]], True)
    x, y = (np.append(0.0, np.cumsum(weights[order])[ends]) for weights in (across, up))
    with np.errstate(invalid="ignore"):
        return x / x[-1], y / y[-1]


def roc(chance: np.ndarray, happened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the false-alarm and hit rates; NaN if every outcome is the same."""
    return ranked(chance, ~happened, happened)


def area_under(x: np.ndarray, y: np.ndarray) -> float:
    return float(np.diff(x) @ (y[1:] + y[:-1]) / 2)


def capture(expected: np.ndarray, area: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return shares of the area, from the riskiest down, and the shares of the events in them."""
    return ranked(
        information_gains(expected, area).round(9), area, observed
    )  # rounding must not rank a flat map


def reliability(chance: np.ndarray, happened: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean chance, the share that happened and the number of cases in each bin that has any."""
    which = np.searchsorted(_CHANCES, chance, side="right") - 1
    cases = np.bincount(which)
    used = cases > 0
    x, y = (np.bincount(which, values)[used] / cases[used] for values in (chance, happened))
    return x, y, cases[used]


def paired_test(difference: np.ndarray, weight: np.ndarray, cluster: np.ndarray) -> PairedTest:
    """Test whether a weighted mean is zero, when values in one cluster may depend on each other in any way.

    The variance is the jackknife's over clusters. A few clusters often hold most of the weight, so Student's
    t takes its degrees of freedom from their effective number.
    """
    if not weight.sum() > 0:
        return PairedTest(np.nan, np.nan, np.nan, np.nan)
    with np.errstate(invalid="ignore"):
        mean = float(difference @ weight / weight.sum())
    _, cluster = np.unique(cluster, return_inverse=True)
    sizes = np.bincount(cluster, weight) / weight.sum()
    if len(sizes) < 2 or not np.isfinite(mean):
        return PairedTest(mean, np.nan, np.nan, np.nan)
    shifts = np.bincount(cluster, weight * (difference - mean)) / weight.sum() / (1 - sizes)
    se = float(np.sqrt(shifts @ shifts * (len(sizes) - 1) / len(sizes)))
    freedom = max(1 / (sizes @ sizes) - 1, 1)
    if np.abs(difference).max() < 1e-9:
        return PairedTest(0.0, 0.0, 0.0, 1.0)
    p = 2 * special.stdtr(freedom, -abs(mean) / max(se, 1e-300))
    return PairedTest(mean, se, float(special.stdtrit(freedom, 0.975) * se), float(p))
