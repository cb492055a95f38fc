"""Events whose position is known only to a cell or an area."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geostpp.data.rounding import SLIVER, widen_slivers
from geostpp.data.window import polygons_of
from geostpp.geometry.grid import points_in_polygons

_TOUCH = 1e-4
"""The share of a place below which it does not count as reaching into a window."""
_NEIGHBOUR = 0.1
"""The same for a named area. Unlike a cell's, the rest of it is no sea, so its events happened there."""


def in_areas(properties: Mapping[str, Any]) -> bool:
    """Tell from the properties of an import whether its places are named areas, and not cells."""
    return properties.get("places") == "areas"


def place_numbers(xy: np.ndarray, places: pd.DataFrame | None) -> np.ndarray:
    """Return the row of ``places (x, y, geom)`` for which each point stands, or -1 for an exact point."""
    if places is None or not len(places):
        return np.full(len(xy), -1)
    return pd.Index(places["x"].to_numpy() + 1j * places["y"].to_numpy()).get_indexer(
        xy[:, 0] + 1j * xy[:, 1]
    )


def parts_inside(polygons: np.ndarray, outline: shapely.Geometry, named: bool = False) -> np.ndarray:
    """Return the part of each polygon within an outline, which may be empty. ``named`` ones are areas."""
    shapely.prepare(outline)
    parts = np.where(shapely.intersects(outline, polygons), polygons, shapely.Polygon())
    cut = np.flatnonzero(~shapely.is_empty(parts) & ~shapely.covers(outline, polygons))
    parts[cut] = [polygons_of(each) for each in shapely.intersection(polygons[cut], outline)]
    # Borders that were drawn or projected apart leave slivers of the neighbours inside.
    least = (_NEIGHBOUR if named else _TOUCH) * np.minimum(shapely.area(polygons), outline.area)
    parts[shapely.area(parts) < least] = shapely.Polygon()
    return parts


def may_be_inside(
    xy: np.ndarray, places: pd.DataFrame | None, outline: shapely.Geometry, named: bool = False
) -> np.ndarray:
    """Tell which points lie in or on an outline, or stand for a place that reaches into it."""
    shapely.prepare(outline)
    inside = shapely.intersects_xy(outline, xy[:, 0], xy[:, 1])
    if places is not None and len(places):
        which = place_numbers(xy, places)
        reaches = ~shapely.is_empty(parts_inside(places["geom"].to_numpy(), outline, named))
        inside = np.where(which < 0, inside, reaches[which])
    return inside


def scatter_inside(
    polygons: np.ndarray,
    which: np.ndarray,
    outline: shapely.Geometry,
    uniforms: np.ndarray,
    named: bool = False,
) -> np.ndarray:
    """Return a point of ``polygons[i]`` within the outline for each i, or NaN, from uniforms (n, 4).

    A polygon with only a sliver inside shares its events with the ground around it.
    """
    parts = parts_inside(polygons, outline, named)
    inside = ~shapely.is_empty(parts)
    cut = inside & (shapely.area(parts) < SLIVER * shapely.area(polygons))
    parts[cut], reaches = parts_inside(widen_slivers(polygons[cut], outline), outline), inside[which]
    weights = -np.log(uniforms[reaches, 1:])
    weights /= weights.sum(axis=1, keepdims=True)
    xy = np.full((len(which), 2), np.nan)
    xy[reaches] = points_in_polygons(parts, which[reaches], uniforms[reaches, 0], weights)
    return xy
