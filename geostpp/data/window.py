"""The region in which events were recorded, and users' polygons made valid without losing ground."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj
import shapely

from geostpp.data.crs import unwrapped
from geostpp.errors import InputError, plural
from geostpp.records import record


@record("window")
@dataclass(frozen=True, eq=False)
class Window:
    """A valid polygon or multipolygon in kilometres. Its boundary belongs to it."""

    geometry: shapely.Geometry

    def __post_init__(self) -> None:
        if not self.geometry.area > 0:
            raise InputError(f"a window must be a polygon with some area, got a {self.geometry.geom_type}")
        shapely.prepare(self.geometry)

    @cached_property
    def area(self) -> float:
        return float(self.geometry.area)

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        return self.geometry.bounds

    @property
    def diameter(self) -> float:
        """The diagonal of the bounding box."""
        west, south, east, north = self.bounds
        return float(np.hypot(east - west, north - south))

    def contains(self, xy: np.ndarray) -> np.ndarray:
        """Tell which points lie inside or on the boundary."""
        shapely.prepare(self.geometry)
        return shapely.intersects_xy(self.geometry, xy[:, 0], xy[:, 1])


def polygons_of(geometry: shapely.Geometry) -> shapely.Geometry:
    """Return the polygons of any geometry, without the stray lines and points that overlays leave."""
    if geometry.geom_type in ("Polygon", "MultiPolygon"):
        return geometry
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return shapely.MultiPolygon([part for part in parts if part.geom_type == "Polygon"])


def valid_polygons(
    geometries: np.ndarray, rows: np.ndarray, label: str, crs: pyproj.CRS | None = None
) -> tuple[np.ndarray, list[str]]:
    """Return the geometries as valid polygons, with a note on any repair. ``rows`` numbers them."""
    result = shapely.force_2d(geometries)
    flat = np.flatnonzero(
        shapely.is_missing(result) | shapely.is_empty(result) | (shapely.get_dimensions(result) < 2)
    )
    if len(flat):
        first = result[flat[0]]
        found = "has no geometry" if first is None or first.is_empty else f"is a {first.geom_type}"
        raise InputError(
            f"{label}, row {rows[flat[0]]}, {found}, and polygons are needed; leave it out with --where"
        )
    if not np.isfinite(shapely.get_coordinates(result)).all():
        raise InputError(f"{label} has coordinates that cannot be placed on the map; check its CRS")
    result = unwrapped(result, crs)  # first, since a ring that jumps by 360° may seem to cross itself
    broken = np.flatnonzero(~shapely.is_valid(result))
    notes = []
    if len(broken):
        reason = shapely.is_valid_reason(result[broken[0]]).replace("[", " at [").lower()
        notes.append(
            f"repaired {plural(len(broken), 'invalid polygon')} of {label} (row {rows[broken[0]]}: {reason})"
        )
        result[broken] = repaired(result[broken])
    mixed = np.flatnonzero(shapely.get_type_id(result) == shapely.GeometryType.GEOMETRYCOLLECTION)
    for index in mixed:
        result[index] = shapely.union_all(shapely.get_parts(polygons_of(result[index])))
    if len(empty := np.flatnonzero(~(shapely.area(result) > 0))):
        raise InputError(
            f"{label}, row {rows[empty[0]]}, is a polygon with no area; leave it out with --where"
        )
    return result, notes


def repaired(polygons: np.ndarray) -> np.ndarray:
    """Keep both loops of a ring that crosses itself, and the ground where two parts overlap."""
    return shapely.make_valid(polygons, method="structure", keep_collapsed=False)


def dissolved(polygons: np.ndarray) -> shapely.Geometry:
    """Return the union of valid polygons."""
    return polygons[0] if len(polygons) == 1 else polygons_of(shapely.union_all(polygons))
