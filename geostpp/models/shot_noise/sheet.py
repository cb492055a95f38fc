"""A square lattice around a window, on which weights are spread by the Gaussian kernel."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

_REACH = 5.0
"""Standard deviations at which the kernel is cut, and by which the lattice extends beyond the window."""


@dataclass(frozen=True)
class Sheet:
    """Nodes ``spacing`` km apart, in rows from the south-west."""

    west: float
    south: float
    spacing: float
    shape: tuple[int, int]

    @classmethod
    def around(cls, bounds: tuple[float, ...], sigma: float, per_sigma: float, most: float) -> Self:
        """Lay ``per_sigma`` nodes to a standard deviation, or fewer if they would number over ``most``."""
        west, south, east, north = bounds
        width, height = east - west + 2 * _REACH * sigma, north - south + 2 * _REACH * sigma
        spacing = max(sigma / per_sigma, math.sqrt(width * height / most), max(width, height) / 2000)
        margin = _REACH * sigma + spacing
        shape = math.ceil(height / spacing) + 3, math.ceil(width / spacing) + 3
        return cls(west - margin, south - margin, spacing, shape)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def corners(self) -> np.ndarray:
        """The south-west and north-east nodes."""
        first = np.array([self.west, self.south])
        return np.array([first, first + self.spacing * (np.array(self.shape[::-1]) - 1)])

    def nearest(self, xy: np.ndarray) -> np.ndarray:
        """Return the number of the node nearest to each point."""
        column, row = np.rint(self._position(xy)).astype(np.int64).T
        return row * self.shape[1] + column

    def weights(self, xy: np.ndarray) -> sparse.csr_array:
        """Return the (points, nodes) matrix of bilinear interpolation. Its transpose deposits weights."""
        position = self._position(xy)
        corner = position.astype(np.int64)
        u, v = (position - corner).T
        width = self.shape[1]
        nodes = (corner[:, 1] * width + corner[:, 0])[:, None] + np.array([0, 1, width, width + 1])
        values = np.column_stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
        starts = np.arange(0, values.size + 1, 4)
        return sparse.csr_array((values.ravel(), nodes.ravel(), starts), shape=(len(xy), self.size))

    def spread(self, values: np.ndarray, sigma: float, blurred: float) -> np.ndarray:
        """Convolve (nodes, ...) with the kernel.

        ``blurred`` is the variance, in squared spacings, that the caller adds: 1/6 for each bilinear step
        and 1/12 for rounding to the nearest node.
        """
        variance = max((sigma / self.spacing) ** 2 - blurred, 1e-6)
        half = math.floor(_REACH * math.sqrt(variance))
        taps = np.exp(-(np.arange(half + 1) ** 2) / (2 * variance))
        taps = np.append(taps / (2 * taps.sum() - 1), 0).astype(values.dtype)
        down, across = (
            taps[np.abs(np.subtract.outer(np.arange(count), np.arange(count))).clip(max=half + 1)]
            for count in self.shape
        )
        partly = down @ values.reshape(self.shape[0], -1)
        if values.ndim == 1:
            return (partly @ across).ravel()
        return (across @ partly.reshape(*self.shape, -1)).reshape(values.shape)

    def _position(self, xy: np.ndarray) -> np.ndarray:
        return ((xy - [self.west, self.south]) / self.spacing).clip(0, np.array(self.shape[::-1]) - 1 - 1e-9)
