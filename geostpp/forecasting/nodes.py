"""The nodes on which a forecast is integrated: pieces of ground within one cell and one value of the fit."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse

from geostpp import progress
from geostpp.data.areas import Areas
from geostpp.data.window import Window, polygons_of
from geostpp.errors import InputError
from geostpp.geometry.grid import Cells, clip_grid
from geostpp.geometry.quadrature import cut_cells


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
    fine, cell = cut_cells(window, cells, lines)
    order = np.argsort(cell, kind="stable")[np.count_nonzero(cell < 0) :]
    shares = [(np.arange(len(fine)), fine.area)]
    if areas is not None:
        shares += [_share(fine, outline) for outline in progress.track(areas.geometries, "Cutting areas")]
    starts = np.cumsum([0, *(len(node) for node, _ in shares)])
    node, area = (np.concatenate(parts) for parts in zip(*shares, strict=True))
    regions = sparse.csr_array((area, node, starts), shape=(len(shares), len(fine))).tocsc()
    return Nodes(fine.xy[order], fine.area[order], cell[order], regions[:, order])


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
