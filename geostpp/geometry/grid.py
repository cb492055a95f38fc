"""Rectangular cells clipped to a window: the cells of maps and the nodes of quadrature."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import shapely

from geostpp import limits
from geostpp.data.window import Window, polygons_of
from geostpp.errors import InputError, plural, warn
from geostpp.units import Distance, kilometres, round_size

_BYTES_PER_ROW = 500
_SLIVER = 1e-12
"""A clipped cell that keeps less than this share of its area is rounding, not ground."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells between increasing grid lines that meet a window, row by row from the south-west.

    ``xy`` holds a point of each cell within the window: its centroid wherever that is one. ``clipped``
    holds the outline of each cell that the boundary cuts, and None for whole cells.
    """

    x_edges: np.ndarray
    y_edges: np.ndarray
    column: np.ndarray
    row: np.ndarray
    xy: np.ndarray
    area: np.ndarray
    clipped: np.ndarray

    def __len__(self) -> int:
        return len(self.area)

    def columns(self) -> dict[str, np.ndarray]:
        """Return the columns with which a view of the cells begins."""
        return {"cell_id": np.arange(1, len(self) + 1), "geom": self.geometries, "area_km2": self.area}

    @cached_property
    def geometries(self) -> np.ndarray:
        """The outline of every cell."""
        return np.where(shapely.is_missing(self.clipped), shapely.box(*self.boxes.T), self.clipped)

    @cached_property
    def boxes(self) -> np.ndarray:
        """West, south, east and north of each cell before clipping."""
        x, y = self.x_edges, self.y_edges
        return np.column_stack([x[self.column], y[self.row], x[self.column + 1], y[self.row + 1]])

    def locate(self, xy: np.ndarray) -> np.ndarray:
        """Return the cell that holds each point, or -1.

        A point on an edge belongs to the cell east or south of it, unless the window has no such cell.
        """
        width = len(self.x_edges) + 1
        keys = self.row * width + self.column
        found = np.full(len(xy), -1)
        for east, north in ((1, -1), (-1, -1), (1, 1), (-1, 1)):
            todo = np.flatnonzero(found < 0)
            column = np.searchsorted(self.x_edges, xy[todo, 0] + east * 1e-9) - 1
            row = np.searchsorted(self.y_edges, xy[todo, 1] + north * 1e-9) - 1
            index = np.minimum(np.searchsorted(keys, row * width + column), len(keys) - 1)
            found[todo] = np.where(keys[index] == row * width + column, index, -1)
        return found

    def assign(self, xy: np.ndarray) -> np.ndarray:
        """Return the cell of each point of the window, or the nearest if it lies on a sliver with no cell."""
        cell = self.locate(xy)
        for index in np.flatnonzero(cell < 0):
            cell[index] = np.hypot(*(self.xy - xy[index]).T).argmin()
        return cell

    def number(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return the number of the cell at each row and column, or -1 for a sliver that was left out."""
        width = len(self.x_edges)
        first, last = np.searchsorted(self.row, [row.min(), row.max() + 1])
        keys = np.append(self.row[first:last] * width + self.column[first:last], -1)
        index = np.searchsorted(keys[:-1], row * width + column)
        return np.where(keys[index] == row * width + column, first + index, -1)

    @cached_property
    def _cut(self) -> np.ndarray:
        return ~shapely.is_missing(self.clipped)

    def scatter(self, cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return a uniform random point in each of the numbered cells."""
        boxes, xy = self.boxes.take(cell, axis=0), rng.random((len(cell), 2))
        for axis in (0, 1):  # several times faster than uniform() with arrays of bounds
            xy[:, axis] = boxes[:, axis] + (boxes[:, axis + 2] - boxes[:, axis]) * xy[:, axis]
        cut = np.flatnonzero(self._cut[cell])
        xy[cut] = scatter_in_polygons(self.clipped, cell[cut], rng)
        return xy


def scatter_in_polygons(polygons: np.ndarray, which: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a uniform random point in ``polygons[i]`` for each i of ``which``, however thin they are."""
    return points_in_polygons(polygons, which, rng.random(len(which)), rng.dirichlet(np.ones(3), len(which)))


def points_in_polygons(
    polygons: np.ndarray, which: np.ndarray, picks: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return points of polygons: ``picks`` in [0, 1) choose triangles by area, ``weights`` their corners."""
    if not len(which):
        return np.empty((0, 2))
    used, position = np.unique(which, return_inverse=True)
    triangles, owner = shapely.get_parts(
        shapely.constrained_delaunay_triangles(polygons[used]), return_index=True
    )
    area = shapely.area(triangles)
    share = np.cumsum(area / np.bincount(owner, area)[owner])  # polygon i spans (i, i + 1]
    picked = np.searchsorted(share, position + picks)
    picked = picked.clip(np.searchsorted(owner, position), np.searchsorted(owner, position, side="right") - 1)
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[picked, :3]
    return np.einsum("nk,nkd->nd", weights, corners)


def aligned_edges(window: Window, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the grid lines at multiples of ``size`` that cover the window."""
    west, south, east, north = (bound / size for bound in window.bounds)
    count = (east - west + 1) * (north - south + 1)
    if count > limits.GRID_CELLS:
        raise InputError(
            f"cells of {size:g} km make a grid of {count:,.0f} over this window, too large for memory "
            f"(the limit is {limits.GRID_CELLS:,}); use cells of at least "
            f"{round_size(2 * size * math.sqrt(count / limits.GRID_CELLS)):g} km"
        )
    x = np.arange(math.floor(west + 1e-9), math.ceil(east - 1e-9) + 1) * size
    y = np.arange(math.floor(south + 1e-9), math.ceil(north - 1e-9) + 1) * size
    return x, y


def default_cell(window: Window) -> float:
    """Return the round size that comes nearest to giving 11,000 cells."""
    return round_size(math.sqrt(window.area / 11_000))


def cell_side(cell: Distance, window: Window) -> float:
    """Return a user's cell size in kilometres, and warn of a bare number that seems to be meant in metres."""
    side = kilometres(cell, "cell")
    if isinstance(cell, Real) and side > math.sqrt(window.area):
        warn(
            f"a cell of {side:,g} km is larger than the window; bare numbers are kilometres, "
            f"so write '{side:g} m' for metres"
        )
    return side


def square_cells(window: Window, size: float) -> Cells:
    """Return cells aligned to multiples of their size."""
    return clip_grid(window, *aligned_edges(window, size))


def clip_grid(window: Window, x_edges: np.ndarray, y_edges: np.ndarray) -> Cells:
    """Clip the cells between increasing grid lines to the window. Their areas sum to the window's."""
    x_edges, y_edges = np.asarray(x_edges, dtype=float), np.asarray(y_edges, dtype=float)
    inside = np.zeros((len(y_edges) - 1, len(x_edges) - 1), dtype=bool)
    cut: dict[tuple[int, int], shapely.Geometry] = {}
    # Halve blocks of cells level by level, so that each overlay sees only the boundary near its block.
    blocks = np.array([[0, 0, len(x_edges) - 1, len(y_edges) - 1]])
    pieces = np.array([window.geometry], dtype=object)
    while len(blocks):
        c0, r0, c1, r1 = blocks.T
        boxes = shapely.box(x_edges[c0], y_edges[r0], x_edges[c1], y_edges[r1])
        pieces = shapely.intersection(pieces, boxes)
        for index in np.flatnonzero(shapely.get_type_id(pieces) == shapely.GeometryType.GEOMETRYCOLLECTION):
            pieces[index] = polygons_of(pieces[index])
        share = shapely.area(pieces) / shapely.area(boxes)
        whole = share > 1 - _SLIVER
        partial = ~whole & (share * (c1 - c0) * (r1 - r0) > _SLIVER)
        single = (c1 - c0 == 1) & (r1 - r0 == 1)
        for west, south, east, north in blocks[whole | (partial & single)].tolist():
            inside[south:north, west:east] = True
        done = partial & single
        cut.update(zip(zip(r0[done], c0[done], strict=True), pieces[done], strict=True))
        blocks, pieces = _halve(blocks[partial & ~single]), np.tile(pieces[partial & ~single], 2)
    return _assemble(x_edges, y_edges, inside, cut)


def _halve(blocks: np.ndarray) -> np.ndarray:
    index = np.arange(len(blocks))
    axis = (blocks[:, 3] - blocks[:, 1] > blocks[:, 2] - blocks[:, 0]).astype(int)
    middle = (blocks[index, axis] + blocks[index, axis + 2]) // 2
    low, high = blocks.copy(), blocks.copy()
    low[index, axis + 2] = high[index, axis] = middle
    return np.concatenate([low, high])


def _assemble(
    x: np.ndarray, y: np.ndarray, inside: np.ndarray, cut: dict[tuple[int, int], shapely.Geometry]
) -> Cells:
    row, column = np.nonzero(inside)
    xy = np.column_stack([(x[column] + x[column + 1]) / 2, (y[row] + y[row + 1]) / 2])
    area = np.diff(x)[column] * np.diff(y)[row]
    clipped = np.full(len(row), None, dtype=object)
    if cut:
        index = np.searchsorted(row * len(x) + column, np.array(list(cut)) @ [len(x), 1])
        outlines = np.array(list(cut.values()), dtype=object)
        centres = shapely.centroid(outlines)
        astray = ~shapely.intersects(outlines, centres)
        centres[astray] = shapely.point_on_surface(outlines[astray])
        clipped[index], area[index] = outlines, shapely.area(outlines)
        xy[index] = shapely.get_coordinates(centres)
    return Cells(x, y, column, row, xy, area, clipped)


def cell_size(
    window: Window,
    cell: Distance | None,
    periods: int,
    areas: int = 0,
    *,
    what: str = "forecast",
    fewer: str = "fewer periods",
) -> float:
    """Return the side of a map's cells in kilometres, refusing a result that would be too large."""
    size = default_cell(window) if cell is None else cell_side(cell, window)
    aligned_edges(window, size)
    rows = periods * (math.ceil(window.area / size**2) + areas)
    remedy = f"use larger cells or {fewer}"
    if rows > limits.RESULT_ROWS:
        raise InputError(
            f"{plural(periods, 'period')} on cells of {size:g} km make about {rows:,} rows and the limit is "
            f"{limits.RESULT_ROWS:,}; {remedy}"
        )
    limits.require_memory(float(rows * _BYTES_PER_ROW), f"a {what} of {rows:,} rows", remedy)
    return size
