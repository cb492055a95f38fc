"""Compiled loops over a lattice whose points have whole coordinates from (0, 0)."""

import math

import numba
import numpy as np


@numba.njit(cache=True, nogil=True, fastmath=True)
def squared_gaps(starts: np.ndarray, ends: np.ndarray, reach: float, rows: int, columns: int) -> np.ndarray:
    """Return the squared distance to the nearest segment, or the square of ``reach`` if that is less."""
    gaps = np.full((rows, columns), reach * reach)
    for i in range(len(starts)):
        x, y = starts[i, 0], starts[i, 1]
        dx, dy = ends[i, 0] - x, ends[i, 1] - y
        scale = 1 / max(dx * dx + dy * dy, 1e-200)
        west, east = math.ceil(x + min(dx, 0) - reach), math.floor(x + max(dx, 0) + reach) + 1
        south, north = math.ceil(y + min(dy, 0) - reach), math.floor(y + max(dy, 0) + reach) + 1
        for row in range(max(south, 0), min(north, rows)):
            for column in range(max(west, 0), min(east, columns)):
                u, v = column - x, row - y
                along = min(max((u * dx + v * dy) * scale, 0.0), 1.0)
                gaps[row, column] = min(gaps[row, column], (u - along * dx) ** 2 + (v - along * dy) ** 2)
    return gaps


@numba.njit(cache=True, nogil=True)
def crossings(starts: np.ndarray, ends: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """Mark the points that have an odd number of segments between them and the point to their west."""
    odd = np.zeros((rows, columns), np.bool_)
    for i in range(len(starts)):
        x, y, last = starts[i, 0], starts[i, 1], ends[i, 1]
        for row in range(max(math.ceil(min(y, last)), 0), min(math.ceil(max(y, last)), rows)):
            column = max(math.ceil(x + (ends[i, 0] - x) * (row - y) / (last - y)), 0)
            if column < columns:
                odd[row, column] = not odd[row, column]
    return odd
