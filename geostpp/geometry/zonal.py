"""The values of covariates in areas: columns as they are, and rasters averaged over each polygon."""

import numpy as np
import shapely

from geostpp.data.area_study import AreaStudy
from geostpp.data.covariates import Raster
from geostpp.data.window import Window
from geostpp.errors import InputError, require_choice
from geostpp.geometry.grid import clip_grid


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
