"""Events whose position is known only to a cell or an area."""

import numpy as np
import pandas as pd
import shapely

from geostpp.data.window import polygons_of
from geostpp.geometry.grid import points_in_polygons

_SLIVER = 1e-4
"""The share of a place below which it does not count as reaching into a window."""


def place_numbers(xy: np.ndarray, places: pd.DataFrame | None) -> np.ndarray:
    """Return the row of ``places (x, y, geom)`` for which each point stands, or -1 for an exact point."""
    if places is None or not len(places):
        return np.full(len(xy), -1)
    return pd.Index(places["x"].to_numpy() + 1j * places["y"].to_numpy()).get_indexer(
        xy[:, 0] + 1j * xy[:, 1]
    )


def parts_inside(polygons: np.ndarray, outline: shapely.Geometry) -> np.ndarray:
    """Return the part of each polygon within an outline, which may be empty."""
    shapely.prepare(outline)
    parts = np.where(shapely.intersects(outline, polygons), polygons, shapely.Polygon())
    cut = np.flatnonzero(~shapely.is_empty(parts) & ~shapely.covers(outline, polygons))
    parts[cut] = [polygons_of(each) for each in shapely.intersection(polygons[cut], outline)]
    # Borders that were drawn or projected apart leave slivers of the neighbours inside.
    parts[shapely.area(parts) < _SLIVER * np.minimum(shapely.area(polygons), outline.area)] = (
        shapely.Polygon()
    )
    return parts


def may_be_inside(xy: np.ndarray, places: pd.DataFrame | None, outline: shapely.Geometry) -> np.ndarray:
    """Tell which points lie in or on an outline, or stand for a place that reaches into it."""
    shapely.prepare(outline)
    inside = shapely.intersects_xy(outline, xy[:, 0], xy[:, 1])
    if places is not None and len(places):
        which = place_numbers(xy, places)
        reaches = ~shapely.is_empty(parts_inside(places["geom"].to_numpy(), outline))
        inside = np.where(which < 0, inside, reaches[which])
    return inside


def scatter_inside(
    polygons: np.ndarray, which: np.ndarray, outline: shapely.Geometry, uniforms: np.ndarray
) -> np.ndarray:
    """Return a point of ``polygons[i]`` within the outline for each i, or NaN, from uniforms (n, 4)."""
    parts = parts_inside(polygons, outline)
    reaches = ~shapely.is_empty(parts)[which]
    weights = -np.log(uniforms[reaches, 1:])
    weights /= weights.sum(axis=1, keepdims=True)
    xy = np.full((len(which), 2), np.nan)
    xy[reaches] = points_in_polygons(parts, which[reaches], uniforms[reaches, 0], weights)
    return xy
