"""The nodes on which a forecast is integrated: pieces of ground within one cell and one value of the fit."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse

from geostpp import limits, progress
from geostpp.data.areas import Areas
from geostpp.data.window import Window, polygons_of
from geostpp.errors import InputError
from geostpp.geometry.grid import Cells, clip_grid

_SAME_LINE = 1e-7
"""Kilometres within which two grid lines differ by rounding alone."""


@dataclass(frozen=True, eq=False)
class Nodes:
    """Points in order of their ``cell``, with their ``area`` and the km² they give to each region.

    ``regions`` is (regions, nodes). The first region is the whole window, and the areas follow.
    """

    xy: np.ndarray
    area: np.ndarray
    cell: np.ndarray
    regions: sparse.csc_array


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


def lay_nodes(
    window: Window, cells: Cells, lines: tuple[np.ndarray, np.ndarray], areas: Areas | None
) -> Nodes:
    """Cut the cells along the fit's own grid lines. The areas must lie inside the window."""
    x, y = _merge(cells.x_edges, lines[0]), _merge(cells.y_edges, lines[1])
    limits.require_memory(
        200.0 * len(x) * len(y), "integrating the forecast", "use larger cells or coarser rasters"
    )
    same = len(x) == len(cells.x_edges) and len(y) == len(cells.y_edges)
    fine = cells if same else clip_grid(window, x, y)
    column = np.searchsorted(cells.x_edges, x[fine.column], side="right") - 1
    row = np.searchsorted(cells.y_edges, y[fine.row], side="right") - 1
    cell = _position(cells, row, column)
    order = np.argsort(cell, kind="stable")[np.count_nonzero(cell < 0) :]
    shares = [(np.arange(len(fine)), fine.area)]
    if areas is not None:
        shares += [_share(fine, outline) for outline in progress.track(areas.geometries, "Cutting areas")]
    starts = np.cumsum([0, *(len(node) for node, _ in shares)])
    node, area = (np.concatenate(parts) for parts in zip(*shares, strict=True))
    regions = sparse.csr_array((area, node, starts), shape=(len(shares), len(fine))).tocsc()
    return Nodes(fine.xy[order], fine.area[order], cell[order], regions[:, order])


def _merge(edges: np.ndarray, lines: np.ndarray) -> np.ndarray:
    lines = np.asarray(lines, dtype=float)
    lines = lines[(lines > edges[0]) & (lines < edges[-1])]
    after = np.searchsorted(edges, lines)
    distinct = np.minimum(edges[after] - lines, lines - edges[after - 1]) > _SAME_LINE
    return np.union1d(edges, lines[distinct])


def _position(cells: Cells, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Return the number of the cell at each row and column, or -1 for a sliver that the grid left out."""
    width = len(cells.x_edges)
    first, last = np.searchsorted(cells.row, [row.min(), row.max() + 1])
    keys = np.append(cells.row[first:last] * width + cells.column[first:last], -1)
    index = np.searchsorted(keys[:-1], row * width + column)
    return np.where(keys[index] == row * width + column, first + index, -1)


def _share(fine: Cells, outline: shapely.Geometry) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes that an outline meets and the km² of each that it covers."""
    west, south, east, north = outline.bounds
    c0, c1 = np.searchsorted(fine.x_edges, [west, east]) + np.array([-1, 1])
    r0, r1 = np.searchsorted(fine.y_edges, [south, north]) + np.array([-1, 1])
    c0, r0 = max(c0, 0), max(r0, 0)
    part = clip_grid(Window(outline), fine.x_edges[c0:c1], fine.y_edges[r0:r1])
    if not len(part):
        return np.empty(0, dtype=int), np.empty(0)
    node = _position(fine, part.row + r0, part.column + c0)
    return node[node >= 0], part.area[node >= 0]
