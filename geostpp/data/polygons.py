"""Polygons as users have them, made valid without losing ground."""

import numpy as np
import pyproj
import shapely

from geostpp.data.crs import unwrapped
from geostpp.data.window import polygons_of
from geostpp.errors import InputError, plural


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
