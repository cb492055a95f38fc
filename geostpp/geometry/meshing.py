"""Meshes for any window: equilateral triangles over it, coarser ones around it.

The mesh covers the window but does not follow its boundary, so the detail of a coast costs no vertices.
The triangles of a regular lattice that meet the window are kept, a convex ring is drawn around them, and
Delaunay refinement grades the space between. All of that is done in units of the lattice's edge, where
the window's own rounding plays no part.
"""

import math
import numbers
from dataclasses import dataclass, replace

import numpy as np
import pythoncdt
import shapely

from geostpp import limits
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.geometry.mesh import Mesh

DEFAULT_VERTICES = 500
FEWEST_VERTICES = 30

_SMALLEST_ANGLE = math.radians(25)
_FINEST = 1e-7
"""The shortest edge as a share of the window's diameter. Below it, coordinates run out of digits."""
_AXES = np.array([[1, 0], [0.5, math.sqrt(3) / 2]])
_SHIFT = np.array([0.2871, 0.4337])
"""Where the window's centre lies in the lattice: between two rows, which then cover a thin strip."""
_HEXAGON = np.array([[1, 0], [0, 1], [-1, 1], [-1, 0], [0, -1], [1, -1]])
_QUARTERS = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]])
"""The four parts of a triangle, from its corners and then the middles of its sides."""


def build_mesh(
    window: Window, *, vertices: int | None = None, edge: float | None = None, extension: float | None = None
) -> Mesh:
    """Cover a window with a mesh that has no angle below 25°.

    Parameters
    ----------
    window
        The region to cover, in kilometres.
    vertices
        About how many vertices the mesh has, those of the extension included. The default is 500.
    edge
        The side of the triangles over the window in km, instead of ``vertices``.
    extension
        How far at least the mesh reaches beyond the window in km, a fifth of its diameter by default.
        A field's variance is inflated within about one range of the mesh's boundary.
    """
    if vertices is not None and edge is not None:
        raise InputError("a mesh takes either a number of vertices or an edge length, but both were given")
    diameter = window.diameter
    reach = diameter / 5 if extension is None else _length("extension", extension, 100 * diameter, zero=True)
    frame = _AlignedWindow.of(window)
    if edge is None:
        wanted = DEFAULT_VERTICES if vertices is None else vertices
        wanted = limits.require_count("mesh vertices", wanted, limits.MESH_VERTICES, FEWEST_VERTICES)
        return _search(frame, wanted, reach)
    edge = _length("edge", edge, 10 * diameter)
    mesh = _lattice_mesh(frame.outline, edge, reach, limits.MESH_VERTICES)
    if mesh is None or len(mesh) > limits.MESH_VERTICES:
        raise InputError(
            f"edges of {edge:g} km make a mesh of more than {limits.MESH_VERTICES:,} vertices here, "
            "too large for memory; use longer edges, or give the number of vertices instead"
        )
    return frame.restore(mesh, edge)


def _length(what: str, value: object, most: float, *, zero: bool = False) -> float:
    length = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    if not (0 < length <= most or (zero and length == 0)):
        raise InputError(
            f"a mesh's {what} must be {'zero or ' if zero else ''}a positive number of km, "
            f"at most {most:,.6g} for this window, got {value!r}"
        )
    return length


@dataclass(frozen=True, eq=False)
class _AlignedWindow:
    """A window moved to the origin and, if it is long and narrow, turned to lie along the lattice's rows."""

    outline: shapely.Geometry
    centre: np.ndarray
    rotation: np.ndarray

    @classmethod
    def of(cls, window: Window) -> "_AlignedWindow":
        hull = window.geometry.convex_hull
        origin = shapely.get_coordinates(hull.centroid)[0]
        corners = shapely.get_coordinates(hull) - origin
        rotation = _long_axis(corners)
        turned = corners @ rotation
        centre = origin + rotation @ (turned.min(axis=0) + turned.max(axis=0)) / 2
        outline = shapely.transform(window.geometry, lambda xy: (xy - centre) @ rotation)
        shapely.prepare(outline)
        return cls(outline, centre, rotation)

    def moved(self, offset: np.ndarray) -> "_AlignedWindow":
        outline = shapely.transform(self.outline, lambda xy: xy - offset)
        shapely.prepare(outline)
        return replace(self, outline=outline, centre=self.centre + self.rotation @ offset)

    def restore(self, mesh: Mesh, edge: float) -> Mesh:
        return Mesh((mesh.vertices - _SHIFT) * edge @ self.rotation.T + self.centre, mesh.triangles)


def _long_axis(ring: np.ndarray) -> np.ndarray:
    """Return the rotation onto the principal axes of a centred, closed ring, if one is much the longer."""
    a, b = ring[:-1], ring[1:]
    weight = np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])
    moments, axes = np.linalg.eigh(sum((weight * each.T) @ each for each in (a, b, a + b)))
    if moments[1] < 30 * moments[0]:
        return np.eye(2)
    # An axis has two ends. The cut between them lies at an angle that no drawn strip would have.
    cos, sin = axes[:, 1] * math.copysign(1, axes[:, 1] @ [1, 0.0123])
    return np.array([[cos, -sin], [sin, cos]])


def _search(centred: _AlignedWindow, wanted: int, reach: float) -> Mesh:
    """Find the edge that gives the wanted number of vertices. The count falls with it, but in jerks."""
    frame, diameter = centred, _diameter(centred.outline)
    finest, coarsest = _FINEST * diameter, max(2 * diameter, reach)
    edge = max(math.sqrt(frame.outline.area / (_AXES[1, 1] * wanted)), diameter / wanted)
    aim = min(wanted, 0.99 * limits.MESH_VERTICES)
    best, miss = None, math.inf
    too_fine, too_coarse = 0.0, math.inf
    for attempt in range(80):
        mesh = _lattice_mesh(frame.outline, edge, reach, 2 * wanted + 200)
        count = 4 * wanted if mesh is None else len(mesh)
        if mesh is not None and count <= limits.MESH_VERTICES and abs(count - wanted) < miss:
            best, miss = frame.restore(mesh, edge), abs(count - wanted)
        if miss <= wanted * (0.02 if attempt < 30 else 0.05):
            break
        too_fine, too_coarse = (edge, too_coarse) if count > aim else (too_fine, edge)
        if too_fine == 0 or too_coarse == math.inf:
            edge = min(max(edge * (count / aim) ** min(0.55 * (attempt + 1), 3), finest), coarsest)
        elif too_coarse > 1.01 * too_fine:
            edge = math.sqrt(too_fine * too_coarse)
        else:  # the count jumps over the wanted one here, so start again with the lattice moved
            frame = centred.moved(edge / 2 * np.sin([attempt, 2 * attempt]))
            too_fine, too_coarse = 0.0, math.inf
    if best is None:
        raise InputError(
            f"no mesh of about {wanted:,} vertices covers this window; ask for more, or a wider extension"
        )
    return best


def _diameter(outline: shapely.Geometry) -> float:
    west, south, east, north = outline.bounds
    return math.hypot(east - west, north - south)


def _lattice_mesh(outline: shapely.Geometry, edge: float, reach: float, most: int) -> Mesh | None:
    """Return the mesh in units of its edge, or None as soon as it is sure to exceed ``most`` vertices."""
    if outline.area > most * _AXES[1, 1] * edge**2 or edge < _FINEST * _diameter(outline):
        return None
    levels = _cover(outline, edge, most)
    if levels is None:
        return None
    inner = _corners(levels[0])
    if reach == 0:
        return Mesh(_points(inner), np.searchsorted(inner, _keys(levels[0])).astype(np.int32))
    spacing = max(round(reach / edge, 3), 1.5)
    if _diameter(outline) / (edge * spacing) > most:  # the ring alone has too many
        return None
    ring = _ring(_points(inner), max(round(reach / edge, 3), 0.7), spacing)
    # The coarser lattices that led to the finest one grade the extension, by doubling.
    points = [_points(inner)]
    for level, triangles in enumerate(levels[1:], start=1):
        if 2**level <= spacing:
            keys = np.setdiff1d(_corners(triangles), inner, assume_unique=True)
            points.append(_clear_of(_points(keys), np.concatenate(points), ring, 2**level))
    return _refine(ring, np.concatenate(points))


def _cover(outline: shapely.Geometry, edge: float, most: int) -> list[np.ndarray] | None:
    """Return the lattice triangles with sides 1, 2, 4, ... that meet the outline, as whole coordinates."""
    top = math.ceil(math.log2(_diameter(outline) / edge + 2))
    triangles = 2**top * np.stack([0 * _HEXAGON, _HEXAGON, np.roll(_HEXAGON, -1, axis=0)], axis=1)
    inside = np.zeros(len(triangles), dtype=bool)
    levels = []
    for level in range(top, -1, -1):
        unsure = np.flatnonzero(~inside)
        polygons = shapely.polygons((triangles[unsure] @ _AXES - _SHIFT) * edge)
        meets = inside.copy()
        meets[unsure] = shapely.intersects(outline, polygons)
        if level > 1:
            inside[unsure[meets[unsure]]] = shapely.contains_properly(outline, polygons[meets[unsure]])
        triangles, inside = triangles[meets], inside[meets]
        if len(triangles) * min(2**level, 2) > 2 * most:
            return None
        levels.append(triangles)
        if level:
            six = np.concatenate([triangles, (triangles + np.roll(triangles, -1, axis=1)) // 2], axis=1)
            triangles, inside = six[:, _QUARTERS].reshape(-1, 3, 2), np.repeat(inside, 4)
    return levels[::-1]


def _keys(lattice: np.ndarray) -> np.ndarray:
    return (lattice[..., 1] + 2**30) * 2**31 + lattice[..., 0] + 2**30


def _corners(triangles: np.ndarray) -> np.ndarray:
    return np.unique(_keys(triangles))


def _points(keys: np.ndarray) -> np.ndarray:
    row, column = np.divmod(keys, 2**31)
    return (np.column_stack([column, row]) - 2**30) @ _AXES


def _ring(points: np.ndarray, gap: float, spacing: float) -> np.ndarray:
    """Return evenly spaced corners of a convex ring that stays ``gap`` away from the points."""
    hull = shapely.convex_hull(shapely.linestrings(points))
    # The margin is the most by which a chord cuts inside the curve.
    curve = hull.buffer(1.005 * math.hypot(gap, spacing / 2)).exterior
    shares = np.linspace(0, 1, math.ceil(curve.length / spacing), endpoint=False)
    return shapely.get_coordinates(shapely.line_interpolate_point(curve, shares, normalized=True))


def _clear_of(points: np.ndarray, others: np.ndarray, ring: np.ndarray, side: float) -> np.ndarray:
    """Keep the points of a lattice that crowd neither the finer points nor the ring."""
    from scipy.spatial import KDTree

    room = shapely.Polygon(ring).buffer(-0.7 * side)
    points = points[shapely.contains_xy(room, *points.T)]
    return points[KDTree(others).query(points)[0] > 0.6 * side]


def _refine(ring: np.ndarray, points: np.ndarray) -> Mesh:
    cdt = pythoncdt.Triangulation(
        pythoncdt.VertexInsertionOrder.AUTO, pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    # Without posts outside the ring, slivers form along its straight sides and block their splitting.
    posts = 3 * np.abs(ring).max() * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    cdt.insert_vertices(np.concatenate([posts, points, ring]))  # type: ignore[call-overload]
    rim = np.arange(4 + len(points), 4 + len(points) + len(ring), dtype=np.uintc)
    cdt.insert_edges(np.column_stack([rim, np.roll(rim, -1)]))  # type: ignore[call-overload]
    outer = cdt.collect_outer_triangles()
    cdt.refine_triangles(
        limits.MESH_VERTICES, pythoncdt.RefinementCriterion.SMALLEST_ANGLE, _SMALLEST_ANGLE, outer
    )
    cdt.finalize_triangulation(outer)
    xy = cdt.vertices_array()[4:]
    return Mesh(np.column_stack([xy["x"], xy["y"]]), cdt.triangles_array()["vertices"].astype(np.int32) - 4)
