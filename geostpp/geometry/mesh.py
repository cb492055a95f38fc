"""Triangles on which a field is linear."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import shapely
from numpy.typing import ArrayLike

from geostpp import limits
from geostpp.data.window import Window, polygons_of
from geostpp.errors import InputError, plural
from geostpp.records import record

if TYPE_CHECKING:
    from scipy import sparse

_ROUNDING = 1e-6
"""A point outside by less than this share of the mesh's width is on its boundary: files round coordinates."""


@record("mesh")
@dataclass(frozen=True, eq=False)
class Mesh:
    """Vertices (v, 2) in kilometres, and counter-clockwise triangles (n, 3) that number them from 0."""

    vertices: np.ndarray
    triangles: np.ndarray

    def __len__(self) -> int:
        return len(self.vertices)

    @classmethod
    def checked(cls, vertices: ArrayLike, triangles: ArrayLike) -> "Mesh":
        """Validate a mesh made elsewhere and turn its triangles counter-clockwise. Numbering is kept."""
        xy = _checked_vertices(vertices)
        corners = _checked_triangles(triangles, len(xy))
        given = cls(xy, corners)
        _refuse(
            np.abs(given.areas) <= 1e-10 * given._side_lengths.max(axis=1) ** 2,
            "triangle",
            "with no area",
            "give each triangle three corners that are not in line",
        )
        _refuse(_repeats(np.sort(corners, axis=1)), "triangle", "given twice", "keep one of each")
        _refuse(
            np.bincount(corners.ravel(), minlength=len(xy)) == 0,
            "point",
            "among its vertices that no triangle uses",
            "remove such vertices and renumber the triangles",
        )
        mesh = cls(xy, np.where(given.areas[:, None] < 0, corners[:, [0, 2, 1]], corners))
        _refuse(
            mesh._overlapping(),
            "triangle",
            "overlapping another",
            "check that triangles number the vertices in the order in which they are listed",
        )
        _refuse(
            mesh._hanging(),
            "point",
            "among its vertices lying on a side of a triangle that does not use it",
            "split that triangle there, or the field would tear",
        )
        return mesh

    @cached_property
    def areas(self) -> np.ndarray:
        """The area of each triangle in km²."""
        a, b, c = self.vertices[self.triangles.T]
        return ((b - a)[:, 0] * (c - a)[:, 1] - (b - a)[:, 1] * (c - a)[:, 0]) / 2

    @cached_property
    def polygons(self) -> np.ndarray:
        """The outline of each triangle."""
        return shapely.polygons(self.vertices[self.triangles])

    def locate(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the corners (n, 3) of the triangle that holds each point, and their weights there.

        Weights are non-negative and sum to 1. A point outside has corners 0 and weights NaN.
        """
        from geostpp.geometry import _buckets

        points = np.ascontiguousarray(xy, dtype=float).reshape(-1, 2)
        return _buckets.locate(points, *self._arrays, *self._index, self._slack)

    def basis(self, xy: np.ndarray) -> "sparse.csr_array":
        """Return the (n, v) matrix that interpolates values at the vertices to the points."""
        from scipy import sparse

        corners, weights = self.locate(xy)
        outside = np.flatnonzero(np.isnan(weights[:, 0]))
        if len(outside):
            x, y = np.reshape(xy, (-1, 2))[outside[0]]
            raise InputError(
                f"the mesh leaves out {plural(len(outside), 'point')}, the first at ({x:,.3f}, {y:,.3f}) km; "
                "use a mesh that covers the whole window"
            )
        starts = np.arange(0, corners.size + 1, 3)
        matrix = sparse.csr_array((weights.ravel(), corners.ravel(), starts), shape=(len(corners), len(self)))
        matrix.sort_indices()
        return matrix

    def require_covers(self, window: Window) -> None:
        """Refuse a window of which some part lies outside the triangles."""
        covered = shapely.coverage_union_all(self.polygons)
        if not window.geometry.difference(covered.buffer(0.9 * self._slack)).is_empty:
            missed = window.geometry.difference(covered).area
            raise InputError(
                f"the mesh leaves out {100 * missed / window.area:.3g}% of the window ({missed:,.4g} km²); "
                "check the CRS and units of its vertices, or extend it beyond the window"
            )

    def edge_length(self, window: Window) -> float:
        """Return the median side, in km, of the triangles that meet the window."""
        shapely.prepare(window.geometry)
        meeting = shapely.intersects(window.geometry, self.polygons)
        if not meeting.any():
            self.require_covers(window)
        return float(np.median(self._side_lengths[meeting]))

    def voronoi(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Return the vertices that are nearest to some part of the window, and those parts."""
        frame = shapely.box(*window.bounds).buffer(window.diameter)
        cells = shapely.get_parts(
            shapely.voronoi_polygons(shapely.multipoints(self.vertices), extend_to=frame, ordered=True)
        )
        # Vertices on one circle give cells with a side of rounding length, which may cross itself.
        broken = ~shapely.is_valid(cells)
        cells[broken] = shapely.convex_hull(cells[broken])
        shapely.prepare(window.geometry)
        numbers = np.flatnonzero(shapely.intersects(window.geometry, cells))
        cells = cells[numbers]
        cut = np.flatnonzero(~shapely.contains_properly(window.geometry, cells))
        for index, part in zip(cut, shapely.intersection(cells[cut], window.geometry), strict=True):
            cells[index] = polygons_of(part)
        kept = shapely.area(cells) > 1e-14 * window.area
        return numbers[kept], cells[kept]

    @cached_property
    def _slack(self) -> float:
        return _ROUNDING * float(np.ptp(self.vertices, axis=0).max())

    @cached_property
    def _side_lengths(self) -> np.ndarray:
        corners = self.vertices[self.triangles]
        return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """Fresh copies of one type, so that the kernels compile once."""
        return np.array(self.vertices, np.float64, order="C"), np.array(self.triangles, np.int32, order="C")

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        from geostpp.geometry import _buckets

        return _buckets.index(*self._arrays, self._slack)

    def _overlapping(self) -> np.ndarray:
        # Shrunk a little, triangles that merely share a side or a corner no longer touch.
        corners = self.vertices[self.triangles]
        shrunk = shapely.polygons(corners + 1e-4 * (corners.mean(axis=1, keepdims=True) - corners))
        first, second = shapely.STRtree(shrunk).query(shrunk, predicate="intersects")
        return np.bincount(first[first != second], minlength=len(shrunk)) > 0

    def _hanging(self) -> np.ndarray:
        start, end = self.triangles.ravel().astype(np.int64), np.roll(self.triangles, -1, axis=1).ravel()
        unshared = ~np.isin(start * len(self) + end, end.astype(np.int64) * len(self) + start)
        sides = np.column_stack([start, end])[unshared]
        rim = np.unique(sides)
        side, point = shapely.STRtree(shapely.points(self.vertices[rim])).query(
            shapely.linestrings(self.vertices[sides]),
            predicate="dwithin",
            distance=1e-6 * self._side_lengths.ravel()[unshared],
        )
        own = self.triangles[np.flatnonzero(unshared)[side] // 3]
        return np.bincount(rim[point][(own != rim[point, None]).all(axis=1)], minlength=len(self)) > 0


def _checked_vertices(vertices: ArrayLike) -> np.ndarray:
    xy = _table(vertices, 2, "vertices", "x and y")
    if len(xy) > limits.MESH_VERTICES:
        raise InputError(
            f"a mesh of {len(xy):,} vertices is too large for memory "
            f"(the limit is {limits.MESH_VERTICES:,}); use a coarser one"
        )
    _refuse(
        ~np.isfinite(xy).all(axis=1),
        "point",
        "among its vertices with a missing or infinite coordinate",
        "give every vertex an x and a y",
    )
    _refuse(
        _repeats(xy),
        "point",
        "among its vertices given twice",
        "merge such vertices, so that neighbouring triangles share their corners",
    )
    return xy


def _checked_triangles(triangles: ArrayLike, count: int) -> np.ndarray:
    corners = _table(triangles, 3, "triangles", "three vertex numbers")
    _refuse(
        ~((corners == np.round(corners)) & (corners >= 0) & (corners < count)).all(axis=1),
        "triangle",
        "with a corner that is not one of its vertices",
        f"number the vertices from 0 to {count - 1:,}",
    )
    return corners.astype(np.int32)


def _table(values: ArrayLike, columns: int, what: str, content: str) -> np.ndarray:
    try:
        table = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"mesh {what} must be rows of {content}, all numeric ({error})") from None
    if table.ndim != 2 or table.shape[1] != columns or not len(table):
        raise InputError(f"mesh {what} must be rows of {content}, got a table of shape {table.shape}")
    return table


def _repeats(rows: np.ndarray) -> np.ndarray:
    repeated = np.ones(len(rows), dtype=bool)
    repeated[np.unique(rows, axis=0, return_index=True)[1]] = False
    return repeated


def _refuse(bad: np.ndarray, noun: str, fault: str, remedy: str) -> None:
    if bad.any():
        raise InputError(
            f"the mesh has {plural(int(bad.sum()), noun)} {fault} "
            f"(the first is number {bad.argmax():,}, counting from 0); {remedy}"
        )
