"""Where to cut space and time so that an intensity is as good as constant on each piece."""

import math
from collections.abc import Iterable

import numpy as np

from geostpp import limits
from geostpp.data.covariates import Raster
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.geometry.grid import Cells, clip_grid

Lines = tuple[np.ndarray, np.ndarray]

_SAME_LINE = 1e-7
"""Kilometres within which two grid lines differ by rounding alone."""


def grid_lines(window: Window, rasters: Iterable[Raster], size: float, budget: float) -> tuple[Lines, int]:
    """Return x and y lines over the window, and the factor by which they were thinned.

    They include every raster's lines and are at most ``size`` km apart. If that cuts the window into more
    than ``budget`` cells, only every few are kept.
    """
    rasters = list(rasters)
    west, south, east, north = window.bounds
    x = _subdivide(merge_lines(west, east, [raster.x_edges for raster in rasters]), size)
    y = _subdivide(merge_lines(south, north, [raster.y_edges for raster in rasters]), size)
    filled = max(window.area / ((east - west) * (north - south)), 0.02)
    stride = math.ceil(math.sqrt(len(x) * len(y) * filled / budget))
    stride += stride > 1 and stride % 2 == 0  # an odd number keeps each centre off the rasters' lines
    return (np.append(x[:-1:stride], x[-1]), np.append(y[:-1:stride], y[-1])), stride


def overlay(window: Window, first: Lines, second: Lines) -> Lines:
    """Return the lines of two grids together, cut to the window's bounds."""
    west, south, east, north = window.bounds
    return merge_lines(west, east, [first[0], second[0]]), merge_lines(south, north, [first[1], second[1]])


def cut_cells(window: Window, cells: Cells, lines: Lines) -> tuple[Cells, np.ndarray]:
    """Cut cells along other lines. Return the pieces and the cell of each, which is -1 for a sliver."""
    x, y = _with_lines(cells.x_edges, lines[0]), _with_lines(cells.y_edges, lines[1])
    limits.require_memory(
        200.0 * len(x) * len(y), "integrating the map", "use larger cells or coarser rasters"
    )
    same = len(x) == len(cells.x_edges) and len(y) == len(cells.y_edges)
    pieces = cells if same else clip_grid(window, x, y)
    column = np.searchsorted(cells.x_edges, x[pieces.column], side="right") - 1
    row = np.searchsorted(cells.y_edges, y[pieces.row], side="right") - 1
    return pieces, cells.number(row, column)


def _with_lines(edges: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Every edge stays exactly where it is, so that a piece's cell can be told from its first line."""
    lines = np.asarray(lines, dtype=float)
    lines = lines[(lines > edges[0]) & (lines < edges[-1])]
    after = np.searchsorted(edges, lines)
    distinct = np.minimum(edges[after] - lines, lines - edges[after - 1]) > _SAME_LINE
    return np.union1d(edges, lines[distinct])


def merge_lines(low: float, high: float, sets: Iterable[np.ndarray]) -> np.ndarray:
    """Return the two ends and the lines between them in order, less those that differ only by rounding."""
    margin = 1e-9 * (high - low) + 1e-14 * abs(high)
    lines = np.unique(np.concatenate([[], *sets]))
    lines = lines[(lines > low + margin) & (lines < high - margin)]
    return np.concatenate([[low], lines[np.diff(lines, prepend=low) > margin], [high]])


def time_slots(period: Period, cuts: Iterable[np.ndarray], width: float | None) -> np.ndarray:
    """Return the observed intervals (n, 2) between the cuts and between multiples of ``width`` days."""
    cuts = [period.edges, *(np.ravel(each) for each in cuts)]
    if width is not None:
        cuts.append(np.arange(math.ceil(period.start / width), period.end / width) * width)
    edges = merge_lines(period.start, period.end, cuts)
    slots = np.column_stack([edges[:-1], edges[1:]])
    return slots[period.contains(slots.mean(axis=1))]


def split_lines(lines: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """Cut each interval between lines into so many equal pieces, and at least one."""
    position = np.concatenate([[0], np.cumsum(np.maximum(pieces, 1))])
    return np.interp(np.arange(position[-1] + 1), position, lines)


def _subdivide(lines: np.ndarray, size: float) -> np.ndarray:
    return split_lines(lines, np.ceil(np.diff(lines) / size - 1e-6))
