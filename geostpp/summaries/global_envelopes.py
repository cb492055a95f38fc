"""Global envelope tests (Myllymäki et al. 2017) on curves: rows of finite values, the observed one first.

Every measure treats the rows alike and counts a tie against rejection, so a test's size is at most its level
whenever the rows are exchangeable.
"""

import math
from typing import NamedTuple

import numpy as np

_TIE = 1 - 1e-12
"""Sums that differ only by rounding are equal."""


class Significance(NamedTuple):
    value: float
    p_value: float


def extreme_rank_lengths(curves: np.ndarray) -> np.ndarray:
    """Return each curve's two-sided extreme-rank-length measure, in (0, 1]; small is extreme."""
    from scipy.stats import rankdata  # slow to load

    ranks = rankdata(curves, axis=0)
    ordered = np.sort(np.minimum(ranks, len(curves) + 1 - ranks), axis=1)
    _, place = np.unique(ordered, axis=0, return_inverse=True)
    return rankdata(place.ravel()) / len(curves)


def rank_test(curves: np.ndarray, level: float) -> tuple[Significance, np.ndarray, np.ndarray]:
    """Return the extreme-rank-length test, and the lower and upper bounds of its global envelope."""
    measure = extreme_rank_lengths(curves)
    central = math.ceil(level * len(curves) - 1e-9)
    inside = curves[measure >= np.sort(measure)[-central]]
    test = Significance(float(measure[0]), float(np.mean(measure <= measure[0])))
    return test, inside.min(axis=0), inside.max(axis=0)


def pointwise(curves: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the simulated values that bound ``level`` at each point, or the extremes of too few."""
    rank = max(1, math.floor((1 - level) / 2 * len(curves) + 1e-9))
    simulated = np.sort(curves[1:], axis=0)
    return simulated[rank - 1], simulated[-rank]


def deviation_test(curves: np.ndarray, widths: np.ndarray) -> tuple[Significance, np.ndarray]:
    """Return the test of the integrated standardised deviation, and the local p-value at each point.

    These are (24) to (26) of Raeisi, Bonneu and Gabriel (2021). ``widths`` weigh the points in the integral.
    """
    spread = np.where(np.ptp(curves, axis=0) > 0, curves.std(axis=0, ddof=1), np.inf)
    deviation = np.abs(curves - curves.mean(axis=0)) / spread
    total = (deviation * widths).sum(axis=1)
    test = Significance(float(total[0]), float(np.mean(total >= total[0] * _TIE)))
    return test, np.mean(deviation >= deviation[0] * _TIE, axis=0)


def widths(*axes: np.ndarray) -> np.ndarray:
    """Return the length or area that each point of a grid stands for: back to its neighbours, or to zero."""
    result = np.ones(len(axes[0]))
    for axis in axes:
        values, position = np.unique(axis, return_inverse=True)
        if len(values) > 1:
            steps = np.diff(values, prepend=0)
            steps[0] = steps[0] if steps[0] > 0 else steps[1]
            result *= steps[position]
    return result
