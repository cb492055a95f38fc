"""A table of a result as an xarray Dataset."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geostpp import limits
from geostpp.extras import require_extra
from geostpp.plots.bundle import Bundle, grid_of, is_gridded

_KEYS = (
    *("model", "structure", "dropped", "criterion", "part", "predictor", "term", "curve", "statistic"),
    *("metric", "outcome", "field", "parameter", "slice", "chain", "draw", "replicate", "period_start"),
    *("r_km", "lag_days", "area_id", "feature_id", "vertex_id", "cell_id"),
)
"""Columns that say which row this is, in the order of the dimensions that they become."""
_ALONG: dict[str, tuple[str, ...]] = {
    "period_end": ("time",),
    "label": ("slice",),
    **dict.fromkeys(("x", "y"), ("vertex_id",)),
    **dict.fromkeys(("cell_id", "area_km2"), ("y", "x")),
}
"""Columns that become coordinates along some dimensions."""
_SPARSEST = 4
"""Rows stay rows if crossing their keys would make so many times more places than there are rows."""


def dataset(bundle: Bundle, view: str) -> Any:
    """Return a view with a dimension for each key; square cells become ``y`` and ``x``."""
    xarray, frame = require_extra("xarray"), pd.DataFrame(bundle.tables[view]).reset_index(drop=True)
    gridded = is_gridded(bundle, frame)
    keys = _keys(frame, gridded)
    axes = {
        key: pd.factorize(frame[key], use_na_sentinel=False)
        for key in keys
        if key != "cell_id" or not gridded
    }
    axes = {"time" if key == "period_start" else key: axis for key, axis in axes.items()}
    if not keys:
        axes = {"row": (np.arange(len(frame)), np.arange(len(frame)))}
    elif gridded:
        grid = grid_of(bundle, frame)
        axes["y"] = grid.row, grid.north - grid.size * (np.arange(grid.shape[0]) + 0.5)
        axes["x"] = grid.column, grid.west + grid.size * (np.arange(grid.shape[1]) + 0.5)
    if "geom" in frame:
        shapes = np.asarray(frame.pop("geom"))
        if "x" not in {*axes, *frame} and len(shapes) and (shapely.get_type_id(shapes) == 0).all():
            frame["x"], frame["y"] = shapely.get_x(shapes), shapely.get_y(shapes)
    size = math.prod(len(labels) for _, labels in axes.values())
    limits.require_memory(8.0 * size * frame.shape[1], "this dataset", "use table(), or larger cells")
    found = xarray.Dataset(
        coords={name: _plain(pd.Series(labels)) for name, (_, labels) in axes.items()}, attrs=_about(bundle)
    )
    for name in frame:
        along = {dim: axes[dim] for dim in _ALONG.get(name, ()) if dim in axes}
        if along and _follows(frame[name], [codes for codes, _ in along.values()]):
            found.coords[name] = _spread(frame[name], along)
        elif name not in keys:
            found[name] = _spread(frame[name], axes)
    return _referenced(found, bundle) if "x" in found and "y" in found else found


def _keys(frame: pd.DataFrame, gridded: bool) -> list[str]:
    """Return the keys if they tell the rows apart and cross well, and otherwise none."""
    keys = [key for key in _KEYS if key in frame and frame[key].notna().any()]
    crossed = math.prod(frame[key].nunique(dropna=False) for key in keys)
    if not keys or frame.duplicated(keys).any() or (crossed > _SPARSEST * len(frame) and not gridded):
        return []
    return keys if len(frame) == crossed or not {"r_km", "lag_days"} & set(keys) else []


def _follows(column: pd.Series, codes: list[np.ndarray]) -> bool:
    return bool((column.groupby(codes).nunique(dropna=False) == 1).all())


def _plain(column: pd.Series) -> np.ndarray:
    """Return values that NetCDF can hold: missing numbers are NaN, and missing text is empty."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan) if column.isna().any() else np.asarray(column.tolist())
    if column.dtype.kind == "M":
        return column.to_numpy()
    return np.array(
        ["" if missing else str(each) for each, missing in zip(column, column.isna(), strict=True)]
    )


def _spread(column: pd.Series, axes: dict[str, tuple[np.ndarray, Any]]) -> tuple[list[str], np.ndarray]:
    values, shape = _plain(column), [len(labels) for _, labels in axes.values()]
    places, filled = tuple(codes for codes, _ in axes.values()), np.zeros(shape, bool)
    filled[places] = True
    if values.dtype.kind in "iub" and not filled.all():
        values = values.astype(float)
    array = np.zeros(shape, values.dtype)
    array[~filled] = {"f": np.nan, "M": np.datetime64("NaT")}.get(values.dtype.kind, values.dtype.type())
    array[places] = values
    return list(axes), array


def _about(bundle: Bundle) -> dict[str, Any]:
    about = {"kind": bundle.kind, "converged": bundle.converged, "notes": "\n".join(bundle.notes)}
    return {
        key: value if type(value) in (str, int, float) else json.dumps(value)
        for key, value in (bundle.details | about).items()
        if value is not None
    }


def _referenced(found: Any, bundle: Bundle) -> Any:
    """Name the CRS by the CF conventions, which GDAL, QGIS and rioxarray read."""
    if bundle.crs is None:
        return found
    found.coords["spatial_ref"] = (), 0, bundle.crs.to_cf()
    for axis in bundle.crs.cs_to_cf():
        found[axis["axis"].lower()].attrs.update(axis)
    for name in found.data_vars:
        found[name].encoding["grid_mapping"] = "spatial_ref"
    return found
