"""Sums of Gaussian kernels at the points on which they are centred, in time linear in the points."""

import math
from functools import cached_property

import numpy as np
from sklearn.neighbors import KDTree

from geostpp.summaries import _gaussian

_SPACING = 0.5
"""Bandwidths between nodes. The trapezoidal rule is then right to 1e-8."""
_REACH = 6.0
_UNDERFLOW = 38.0
_LONELY = 1e-3
_CHUNK = 2048


class KernelSums:
    """Sums over a fixed set of points (n, 2).

    A Gaussian is the convolution of two narrower ones, and that integral is taken on a grid: every point
    adds one half to the nodes around it and reads the nodes through the other.
    """

    def __init__(self, points: np.ndarray) -> None:
        self._order = np.argsort(points[:, 1], kind="stable")
        self._points = points[self._order] - points.min(axis=0)

    def of_all(self, bandwidths: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Return, at each point i, the sum over j of ``heights[j] * exp(-d²/(2 bandwidths[j]²))``."""
        bandwidths, heights = bandwidths[self._order], heights[self._order]
        band = (2 * np.log2(bandwidths / bandwidths.min())).astype(int)
        sums = np.zeros(len(band))
        for each in np.flatnonzero(np.bincount(band)):
            members = band == each
            sums[self._order] += self._of_band(members, bandwidths[members], heights[members])
        return sums

    def of_others(self, bandwidths: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Return the same sums, each without the point's own term."""
        sums = self.of_all(bandwidths, heights) - heights
        # What is left at a lonely point would drown in the error of its own term.
        lonely = np.flatnonzero(sums[self._order] < _LONELY * heights[self._order])
        for start in range(0, len(lonely), _CHUNK):
            which = lonely[start : start + _CHUNK]
            sums[self._order[which]] = self._directly(which, bandwidths, heights)
        return sums

    def _of_band(self, members: np.ndarray, bandwidths: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Sum kernels whose bandwidths lie within a factor of √2."""
        spacing = _SPACING * bandwidths.min()
        whole, read = (bandwidths / spacing) ** 2, 0.5 / _SPACING**2
        added = whole - read
        source_nodes, target_nodes = (2 * round(_REACH * math.sqrt(v)) + 1 for v in (added.max(), read))
        points = self._points / spacing + source_nodes
        ring = np.zeros((_gaussian.RING, int(points[:, 0].max()) + source_nodes + 1))
        weights = heights * whole / (2 * math.pi * added * read)
        return _gaussian.sweep(
            points[members], added, weights, source_nodes, points, read, target_nodes, ring
        )

    def _directly(self, which: np.ndarray, bandwidths: np.ndarray, heights: np.ndarray) -> np.ndarray:
        if len(self._points) < 2:
            return np.zeros(len(which))
        points, widest = self._points[which], bandwidths.max()
        gap, nearest = (each[:, 1] for each in self._tree.query(points, k=2))
        # The search goes on until even the widest kernel adds nothing to what the nearest point gives.
        apart = np.minimum(gap / bandwidths[self._order[nearest]], _UNDERFLOW)
        found, distances = self._tree.query_radius(
            points, widest * np.hypot(apart, _REACH), return_distance=True
        )
        owner = np.repeat(np.arange(len(which)), np.fromiter(map(len, found), int))
        neighbour = np.concatenate(found)
        other = self._order[neighbour]
        terms = heights[other] * np.exp(-0.5 * (np.concatenate(distances) / bandwidths[other]) ** 2)
        return np.bincount(owner, terms * (neighbour != which[owner]), len(which))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._points)
