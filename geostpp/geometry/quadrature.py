"""Quadrature in space and time: ∫ λ ≈ Σ_j w_j λ(u_j), over pieces on which λ is as good as constant.

The pieces lie between the grid lines of every raster and the times at which a covariate changes, and the
weights are their exact areas within the window.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely

from geostpp import limits, progress
from geostpp.data.areas import Areas
from geostpp.data.covariates import Raster
from geostpp.data.period import Period
from geostpp.data.window import Window, polygons_of
from geostpp.errors import InputError
from geostpp.geometry.grid import Cells, clip_grid

if TYPE_CHECKING:
    from scipy import sparse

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


def _cut_cells(window: Window, cells: Cells, lines: Lines) -> tuple[Cells, np.ndarray]:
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


@dataclass(frozen=True, eq=False)
class CellQuadrature:
    """Quadrature nodes in order of their ``cell``, with their ``area`` in km² as weights.

    ``regions`` (regions, nodes) holds the km² that each node gives to the whole window, then to each area.
    """

    xy: np.ndarray
    area: np.ndarray
    cell: np.ndarray
    regions: "sparse.csc_array"
    cell_count: int

    def on_cells(self, density: np.ndarray) -> np.ndarray:
        """Integrate over each cell a quantity per km², given at the nodes."""
        return np.bincount(self.cell, density * self.area, self.cell_count)


def cut_areas(areas: Areas, window: Window) -> Areas:
    """Return the parts of the areas inside the window, without the areas that have none."""
    pieces = np.array(areas.geometries, dtype=object)
    crossing = ~shapely.contains(window.geometry, pieces)
    for index in np.flatnonzero(crossing):
        pieces[index] = polygons_of(shapely.intersection(pieces[index], window.geometry))
    kept = shapely.area(pieces) > 1e-12 * window.area
    if not kept.any():
        raise InputError("none of the areas overlaps the window of the fit; check their CRS")
    return Areas(np.asarray(areas.ids, dtype=object)[kept], pieces[kept])


def cell_quadrature(window: Window, cells: Cells, lines: Lines, areas: Areas | None = None) -> CellQuadrature:
    """Put a node on each piece into which the lines cut the cells. The areas must lie inside the window."""
    fine, cell = _cut_cells(window, cells, lines)
    order = np.argsort(cell, kind="stable")[np.count_nonzero(cell < 0) :]
    shares = [(np.arange(len(fine)), fine.area)]
    if areas is not None:
        shares += [_share(fine, outline) for outline in progress.track(areas.geometries, "Cutting areas")]
    starts = np.cumsum([0, *(len(node) for node, _ in shares)])
    node, area = (np.concatenate(parts) for parts in zip(*shares, strict=True))
    from scipy import sparse  # slow to load

    regions = sparse.csr_array((area, node, starts), shape=(len(shares), len(fine))).tocsc()
    return CellQuadrature(fine.xy[order], fine.area[order], cell[order], regions[:, order], len(cells))


def _share(fine: Cells, outline: shapely.Geometry) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes that an outline meets and the km² of each that it covers."""
    west, south, east, north = outline.bounds
    c0, c1 = np.searchsorted(fine.x_edges, [west, east]) + np.array([-1, 1])
    r0, r1 = np.searchsorted(fine.y_edges, [south, north]) + np.array([-1, 1])
    c0, r0 = max(c0, 0), max(r0, 0)
    part = clip_grid(Window(outline), fine.x_edges[c0:c1], fine.y_edges[r0:r1])
    if not len(part):
        return np.empty(0, dtype=int), np.empty(0)
    node = fine.number(part.row + r0, part.column + c0)
    return node[node >= 0], part.area[node >= 0]
