"""Whether the residuals of a model of marks are alike between close events."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from geostpp.data.verdicts import Verdict, judge
from geostpp.geometry.neighbours import kd_tree

_NEIGHBOURS, FEWEST = 5, 20
NOTE = "the smooth effects were fitted to these same events, so only a pattern finer than they are is found"


def pattern_verdicts(
    part: str, residual: np.ndarray, xy: np.ndarray, t: np.ndarray, advice: str
) -> Iterator[Verdict]:
    for where, positions in (("space", xy), ("time", t[:, None])):
        yield judge(
            f"Pattern in {where} left in {part}",
            likeness(residual, positions),
            f"Events that are close in {where} have residuals no more alike than chance.",
            f"Events that are close in {where} have like residuals, so the fit's intervals are too narrow.",
            advice,
        )


def likeness(residual: np.ndarray, positions: np.ndarray) -> float:
    """Return the p-value that near neighbours' residuals are alike.

    Independent residuals of mean zero have uncorrelated products, whatever their variances, so the sum of the
    products is scaled by the root of the sum of their squares.
    """
    known = np.isfinite(residual)
    residual, positions = residual[known], positions[known]
    if len(residual) < FEWEST:
        return np.nan
    near = kd_tree(positions).query(positions, _NEIGHBOURS + 1, return_distance=False)
    pairs = np.column_stack([np.repeat(np.arange(len(near)), near.shape[1]), near.ravel()])
    first, second = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0).T
    products = residual[first] * residual[second]
    return float(stats.norm.sf(products.sum() / np.linalg.norm(products))) if products.any() else np.nan
