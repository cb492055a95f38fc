"""The parents' field at the events, written through its values at a limited number of knots."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist
from sklearn.neighbors import KDTree

from geostpp.models.cluster.process import ClusterProcess

KNOTS = 800
"""The most knots in space, and again in time. Work grows as the cube of their sum."""
_NEAREST = 6
_CLOSE = 0.01
"""An event within this share of the range from a knot needs no knot of its own."""


@dataclass(frozen=True, eq=False)
class KnotField:
    """A field of variance one: at event i, ``weights[i] @ u[columns[i]]`` plus noise of variance ``rest[i]``.

    The values u at the knots have mean zero and the given precision.
    """

    columns: np.ndarray
    weights: np.ndarray
    rest: np.ndarray
    precision: np.ndarray
    log_determinant: float

    @classmethod
    def absent(cls, count: int) -> "KnotField":
        return cls(np.zeros((count, 0), int), np.zeros((count, 0)), np.zeros(count), np.zeros((0, 0)), 0.0)


def knot_field(process: ClusterProcess, xy: np.ndarray, t: np.ndarray, most: int = KNOTS) -> KnotField:
    """Return the spatial plus the temporal field, divided by the standard deviation of their sum."""
    total = process.sigma2_space + process.sigma2_time
    columns, weights, precisions, rest, size = [], [], [], np.zeros(len(t)), 0
    for variance, points in (
        (process.sigma2_space, xy / process.phi_km),
        (process.sigma2_time, t[:, None] / process.phi_days),
    ):
        if variance > 0:
            near, kriging, correlation, unexplained = _kriged(points - points.mean(axis=0), most)
            columns.append(near + size)
            size += len(correlation)
            weights.append(kriging * np.sqrt(variance / total))
            precisions.append(np.linalg.inv(correlation))
            rest += unexplained * variance / total
    log_determinant = sum(float(np.linalg.slogdet(each)[1]) for each in precisions)
    precision = linalg.block_diag(*precisions)
    return KnotField(np.hstack(columns), np.hstack(weights), rest, precision, log_determinant)


def _kriged(points: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Krige points, in units of the range, from the knots nearest to each."""
    knots = _spread(points, most)
    if points.shape[1] == 1:  # in time the field is Markov: the knots before and after say everything
        knots = np.sort(knots, axis=0)
        before = np.searchsorted(knots[:, 0], points[:, 0]) - 1
        near = before.clip(0, max(len(knots) - 2, 0))[:, None] + np.arange(min(len(knots), 2))
    else:
        near = KDTree(knots).query(points, min(len(knots), _NEAREST), return_distance=False)
    correlation = np.exp(-cdist(knots, knots))
    cross = np.exp(-np.linalg.norm(knots[near] - points[:, None], axis=2))
    weights = np.linalg.solve(correlation[near[:, :, None], near[:, None, :]], cross[..., None])[..., 0]
    return near, weights, correlation, (1 - (weights * cross).sum(axis=1)).clip(0)


def _spread(points: np.ndarray, most: int) -> np.ndarray:
    """Add knots one by one, each in the cell of an earlier knot whose events lie farthest from it in sum."""
    axes = np.ascontiguousarray(points.T)
    gap, owner = np.full(len(points), np.inf), np.zeros(len(points), int)
    chosen = [int(np.linalg.norm(points, axis=1).argmin())]
    while True:
        distance = np.sqrt(((axes - axes[:, chosen[-1], None]) ** 2).sum(axis=0))
        owner[distance < gap] = len(chosen) - 1
        gap = np.minimum(gap, distance)
        loss = np.bincount(owner, np.where(gap > _CLOSE, -np.expm1(-gap), 0))
        if len(chosen) == most or not loss.any():
            return points[chosen]
        cell = np.flatnonzero((owner == loss.argmax()) & (gap > _CLOSE))
        chosen.append(int(cell[np.argsort(gap[cell])[3 * len(cell) // 4]]))  # far, yet not a lone outlier
