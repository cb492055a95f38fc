"""Two habits of real records that mislead a map: positions rounded to a grid, and bursts of events."""

import math

import numpy as np
from sklearn.neighbors import KDTree

from geostpp.data.events import Events
from geostpp.data.window import Window
from geostpp.geometry.grid import Cells
from geostpp.numerics.replicates import stream

_SPACINGS = tuple(lead * 10.0**power for power in range(2, -3, -1) for lead in (5, 2, 1))
_BURST_DAYS = 2.0


def find_lattice(xy: np.ndarray, least: float, most: float) -> tuple[float, np.ndarray, np.ndarray] | None:
    """Return the spacing of a grid to which many positions were rounded, a node of it, and those events.

    One coordinate on the grid is enough, because agencies often nudge repeated positions along the other.
    """
    sites = np.unique(xy, axis=0)
    for spacing in (each for each in _SPACINGS if least <= each <= most):
        phases = np.round(sites / spacing * 1000).astype(np.int64) % 1000
        axis = max((0, 1), key=lambda each: np.bincount(phases[:, each]).max())
        counts = np.bincount(phases[:, axis], minlength=1000)
        on = phases[:, axis] == counts.argmax()
        lines = len(np.unique(np.round(sites[on, axis] / spacing * 1000)))
        if on.mean() >= 0.1 and lines >= 6 and on.sum() >= 3 * np.sort(counts)[-2] + 10:
            node = np.array([np.bincount(column).argmax() for column in phases[on].T])
            snapped = np.round(xy[:, axis] / spacing * 1000).astype(np.int64) % 1000 == node[axis]
            return spacing, node * spacing / 1000, snapped
    return None


def spread(xy: np.ndarray, spacing: float, node: np.ndarray, window: Window) -> np.ndarray:
    """Scatter positions over their squares of a grid, within the window, the same way every time."""
    centres, result = np.round((xy - node) / spacing) * spacing + node, xy.copy()
    todo = np.arange(len(xy))
    for turn in range(50):
        trial = centres[todo] + spacing * (stream(0, turn).random((len(todo), 2)) - 0.5)
        inside = window.contains(trial)
        result[todo[inside]], todo = trial[inside], todo[~inside]
    return result


def burst_weights(
    xy: np.ndarray, events: Events, radius: float, pixels: Cells, pixel: np.ndarray
) -> np.ndarray:
    """Weigh down events that come with more neighbours within two days than chance would give.

    Ten fires from one thunderstorm say less about next year than ten in different years.
    """
    if events.resolution > _BURST_DAYS:
        return np.ones(len(events))
    t = events.t
    points = np.column_stack([xy / radius, (t - t[0]) / (_BURST_DAYS + 1e-6)])
    close = KDTree(points, metric="chebyshev").query_radius(points, 1, count_only=True) - 1
    together = np.searchsorted(t, t + _BURST_DAYS, side="right") - np.searchsorted(t, t - _BURST_DAYS) - 1
    nearby = (_box_counts(pixels, pixel, radius) - 1) / len(t)
    return np.minimum((2 + together * nearby) / (2 + close), 1)


def _box_counts(pixels: Cells, pixel: np.ndarray, radius: float) -> np.ndarray:
    """Return the number of events in the square around each."""
    row, column = pixels.row[pixel], pixels.column[pixel]
    table = np.zeros((len(pixels.y_edges), len(pixels.x_edges)))
    np.add.at(table, (row + 1, column + 1), 1)
    table = table.cumsum(axis=0).cumsum(axis=1)
    reach = math.floor(radius / (pixels.x_edges[1] - pixels.x_edges[0]))
    south, north = np.maximum(row - reach, 0), np.minimum(row + reach + 1, len(table) - 1)
    west, east = np.maximum(column - reach, 0), np.minimum(column + reach + 1, table.shape[1] - 1)
    return table[north, east] - table[south, east] - table[north, west] + table[south, west]
