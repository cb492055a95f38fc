"""Weights that keep a burst of events from passing for a lasting hot spot."""

import math

import numpy as np
from sklearn.neighbors import KDTree

from geostpp.data.events import Events
from geostpp.geometry.grid import Cells

_BURST_DAYS = 2.0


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
