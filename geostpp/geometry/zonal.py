"""Zonal statistics: the mean of a raster in each area, and the events counted into areas by type."""

import re

import numpy as np
import pandas as pd
import shapely

from geostpp import limits
from geostpp.data.area_study import AreaStudy, expected_counts
from geostpp.data.covariates import Raster
from geostpp.data.window import Window
from geostpp.errors import InputError, require_choice, warn
from geostpp.geometry.grid import clip_grid
from geostpp.units import TIE


def area_values(study: AreaStudy, name: str) -> np.ndarray:
    """Return a column, or else a raster's mean in each area, or the commonest of its categories as text."""
    if require_choice("covariate", name, [*study.columns, *study.covariates]) in study.columns:
        return study.columns[name]
    raster = study.covariates[name]
    if not isinstance(raster, Raster) or raster.times is not None:
        raise InputError(
            f"the covariate {name!r} varies in time, and counts by area have no dates; "
            "use a single raster, or a column of the areas"
        )
    found = np.array([_typical(raster, polygon) for polygon in study.geometries])
    if not raster.categorical:
        return found
    codes = [None if np.isnan(code) else str(int(code)) for code in found]
    return np.array([code and raster.labels.get(code, code) for code in codes], dtype=object)


def _typical(raster: Raster, polygon: shapely.Geometry) -> float:
    """Each cell with a value weighs as much as the ground that it shares with the polygon."""
    west, south, east, north = polygon.bounds
    x, y = raster.x_edges, raster.y_edges[::-1]
    columns, rows = _span(x, west, east), _span(y, south, north)
    values = raster.values[0, ::-1][rows, columns]
    if not values.size:
        return np.nan
    x, y = x[columns.start : columns.stop + 1], y[rows.start : rows.stop + 1]
    if values.size == 1 or polygon.area > (1 - 1e-12) * (east - west) * (north - south):
        ground = np.outer(np.diff(y.clip(south, north)), np.diff(x.clip(west, east)))
    else:
        cells = clip_grid(Window(polygon), x, y)
        values, ground = values[cells.row, cells.column], cells.area
    known = ~np.isnan(values) & (ground > 1e-9 * polygon.area)
    values, ground = values[known], ground[known]
    if not len(values):
        return np.nan
    if raster.categorical:
        codes, which = np.unique(values, return_inverse=True)
        return float(codes[np.bincount(which, ground).argmax()])
    return float(np.average(values, weights=ground))


def _span(edges: np.ndarray, low: float, high: float) -> slice:
    first = max(int(np.searchsorted(edges, low, side="right")) - 1, 0)
    return slice(first, min(int(np.searchsorted(edges, high)), len(edges) - 1))


def owners(ids: np.ndarray, polygons: np.ndarray, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the area of each point, and which points lie within more than one, borders apart.

    Of several areas a point takes the smallest, then the first by id. The points must lie in the areas:
    one that rounding has left outside them all takes the nearest.
    """
    order = np.lexsort((ids.astype(str), shapely.area(polygons).astype(np.float32)))
    shapes, points = polygons[order], shapely.points(xy)
    area, point = shapely.STRtree(points).query(shapes, predicate="intersects")
    found = np.full(len(xy), len(ids))
    np.minimum.at(found, point, area)
    astray = np.flatnonzero(found == len(ids))
    found[astray] = shapely.STRtree(shapes).nearest(points[astray])
    shared = np.bincount(point, minlength=len(xy))[point] > 1
    area, point = area[shared], point[shared]
    deep = shapely.distance(shapely.boundary(shapes)[area], points[point]) > TIE
    return order[found], np.bincount(point[deep], minlength=len(xy)) > 1


def count_columns(area: np.ndarray, types: np.ndarray | None, population: np.ndarray) -> pd.DataFrame:
    """Return ``obs`` and ``exp`` for each area, or ``obs_<type>`` and ``exp_<type>`` for each type."""
    codes, levels = (np.zeros(len(area), int), [None]) if types is None else pd.factorize(types, sort=True)
    if len(levels) > limits.COUNTED_TYPES:
        raise InputError(
            f"the events are of {len(levels):,} types and the limit is {limits.COUNTED_TYPES}; "
            "count by a column of categories, or by a condition such as 'size > 10'"
        )
    counts: dict[str, np.ndarray] = {}
    for code, level in enumerate(levels):
        suffix = stem = "" if level is None else "_" + re.sub(r"\W+", "_", str(level))
        copy = 1
        while suffix.lower() in map(str.lower, counts):  # SQL ignores letter case
            suffix = f"{stem}_{(copy := copy + 1)}"
        counts[suffix] = np.bincount(area[codes == code], minlength=len(population))
        if copy > 1:
            first = list(map(str.lower, counts)).index(stem.lower())
            warn(
                f"the types {levels[first]!r} and {level!r} would share a column's name, so "
                f"obs{list(counts)[first]} counts the first and obs{suffix} the second"
            )
    return pd.DataFrame(
        {f"obs{suffix}": each for suffix, each in counts.items()}
        | {f"exp{suffix}": expected_counts(each, population) for suffix, each in counts.items()}
    )
