"""Compiled loops over a lattice whose points have whole coordinates from (0, 0)."""

import math

import numpy as np

from geostpp.numerics.compiled import compiled


@compiled(fastmath=True)
def gaps(
    starts: np.ndarray, ends: np.ndarray, reach: float, wanted: np.ndarray, squares: np.ndarray
) -> np.ndarray:
    """Return the distance from each wanted point to the nearest segment, or ``reach`` if that is less.

    The answer is the beginning of ``squares``, which has room for the whole lattice.
    """
    rows, columns = wanted.shape
    for k in range(rows * columns):
        squares[k] = reach * reach
    for i in range(len(starts)):
        x, y = starts[i, 0], starts[i, 1]
        dx, dy = ends[i, 0] - x, ends[i, 1] - y
        scale = 1 / max(dx * dx + dy * dy, 1e-200)
        west = max(math.ceil(x + min(dx, 0) - reach), 0)
        east = min(math.floor(x + max(dx, 0) + reach) + 1, columns)
        south, north = math.ceil(y + min(dy, 0) - reach), math.floor(y + max(dy, 0) + reach) + 1
        for row in range(max(south, 0), min(north, rows)):
            v = row - y
            for column in range(west, east):
                u, at = column - x, np.uint64(row * columns + column)  # unsigned indices need no wrapping
                if dx or dy:
                    along = min(max((u * dx + v * dy) * scale, 0.0), 1.0)
                    squares[at] = min(squares[at], (u - along * dx) ** 2 + (v - along * dy) ** 2)
                else:
                    squares[at] = min(squares[at], u * u + v * v)
    kept = 0
    for row in range(rows):
        for column in range(columns):
            squares[kept] = squares[row * columns + column]
            kept += wanted[row, column]
    for k in range(kept):
        squares[k] = math.sqrt(squares[k])
    return squares[:kept]


@compiled()
def enclosed(starts: np.ndarray, ends: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """Mark the points that have an odd number of segments to their west."""
    odd = np.zeros((rows, columns), np.bool_)
    for i in range(len(starts)):
        x, y, last = starts[i, 0], starts[i, 1], ends[i, 1]
        for row in range(max(math.ceil(min(y, last)), 0), min(math.ceil(max(y, last)), rows)):
            column = max(math.ceil(x + (ends[i, 0] - x) * (row - y) / (last - y)), 0)
            if column < columns:
                odd[row, column] = not odd[row, column]
    for row in range(rows):
        inside = False
        for column in range(columns):
            inside ^= odd[row, column]
            odd[row, column] = inside
    return odd
