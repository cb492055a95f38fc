"""Positions that were rounded to a grid without saying so."""

import math

import numpy as np

from geostpp.data.window import Window
from geostpp.numerics.replicates import stream

_SPACINGS = tuple(lead * 10.0**power for power in range(2, -3, -1) for lead in (5, 2, 1))


def find_lattice(xy: np.ndarray, window: Window) -> tuple[float, np.ndarray, np.ndarray] | None:
    """Return the spacing of a grid to which many positions were rounded, a node of it, and those events.

    One coordinate on the grid is enough, because agencies often nudge repeated positions along the other.
    """
    sites, scale = np.unique(xy, axis=0), math.sqrt(window.area)
    for spacing in (each for each in _SPACINGS if scale / 300 <= each <= scale / 8):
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
