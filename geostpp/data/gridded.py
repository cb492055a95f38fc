"""Rasters in their own CRS, and their way onto a north-up grid in the working one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import rasterio
import rasterio.warp
from rasterio.transform import Affine

from geostpp import limits
from geostpp.data.clipping import Region, columns_round_the_world, needed_part
from geostpp.data.crs import crs_text, not_degrees, parse_crs, same_crs
from geostpp.data.times import Times, consecutive, distinct_intervals, parse_times
from geostpp.errors import InputError, plural

_USUAL_NODATA = (-9999, -32768, -99999, -2147483648)
_DATE_IN_TEXT = r"(?<!\d)((?:1[89]|2[01])\d\d)(?:[-_./]?([01]\d)(?:[-_./]?([0-3]\d))?)?(?!\d)"


@dataclass(frozen=True, eq=False)
class Gridded:
    """Floats (layers, rows, columns), NaN where missing, and the transform from (column, row) to the CRS.

    ``times`` are those that the file gives its layers. ``region`` is set if only a part was read.
    """

    values: np.ndarray
    transform: Affine
    crs: pyproj.CRS | None
    label: str
    descriptions: tuple[str | None, ...] = ()
    notes: tuple[str, ...] = ()
    times: tuple[str, ...] = ()
    variable: str | None = None
    region: Region | None = None

    def landmarks(self) -> np.ndarray:
        """Return points spread over the grid."""
        _, rows, columns = self.values.shape
        share = (np.arange(10) + 0.5) / 10
        return np.column_stack(
            _apply(self.transform, np.tile(share, 10) * columns, np.repeat(share, 10) * rows)
        )


def as_gridded(
    source: Any,
    label: str,
    *,
    band: int | None = None,
    nodata: float | None = None,
    crs: pyproj.CRS | None = None,
    region: Region | None = None,
) -> Gridded:
    """Read an open rasterio dataset, or take an (array, affine transform) pair.

    A dataset far larger than ``region`` is read only there, taking it to be in ``crs`` if that is given.
    """
    if isinstance(source, rasterio.io.DatasetReaderBase):
        bands = _bands(source.count, band)
        if band is None:
            bands = [i for i in bands if source.colorinterp[i - 1] != rasterio.enums.ColorInterp.alpha]
        grid, declared = _read(source, label, bands, crs, region), source.nodata is not None
        scaling = [(source.scales[i - 1], source.offsets[i - 1]) for i in bands]
    elif isinstance(source, tuple) and len(source) == 2 and isinstance(source[1], Affine):
        array = np.ma.asarray(source[0])
        if array.ndim not in (2, 3) or array.dtype.kind not in "biuf" or not array.size:
            raise InputError(f"{label} must hold numbers as (rows, columns) or (layers, rows, columns)")
        if region and region.chosen:
            raise InputError("window clips a file or an open dataset; slice an array yourself")
        layers = array.reshape(-1, *array.shape[-2:])
        layers = layers[np.subtract(_bands(len(layers), band), 1)]
        grid, declared, scaling = Gridded(_floats(layers), source[1], None, label), False, []
    else:
        raise InputError(
            f"{label} must be a raster: an open rasterio dataset or an (array, affine transform) pair, "
            f"not a {type(source).__name__}"
        )
    values, notes = grid.values, []
    values[np.isinf(values) | (values == (np.nan if nodata is None else nodata))] = np.nan
    if not declared and nodata is None:
        codes = np.isin(values, _USUAL_NODATA) | (np.abs(values) > 1e30)
        if codes.any():
            notes.append(
                f"{label} names no nodata code, and its {plural(int(codes.sum()), 'cell')} of "
                f"{values[codes][0]:g} were taken as missing; name the code with --nodata"
            )
            values[codes] = np.nan
    if any(pair != (1, 0) for pair in scaling):
        scale, offset = np.array(scaling).T[:, :, None, None]
        values = values * scale + offset
    if np.isnan(values).all():
        where = " near the window" if grid.region else ""
        raise InputError(f"every cell of {label}{where} is missing; check the file and its nodata code")
    return replace(grid, values=values, notes=tuple(notes))


def _bands(count: int, band: int | None) -> list[int]:
    return list(range(1, count + 1)) if band is None else [limits.require_count("the band", band, count)]


def _read(
    dataset: Any, label: str, bands: list[int], given: pyproj.CRS | None, region: Region | None
) -> Gridded:
    if not bands or dataset.transform.is_identity or dataset.transform.is_degenerate:
        raise InputError(f"{label} is not one georeferenced grid; save it as a GeoTIFF with a CRS")
    crs = parse_crs(dataset.crs.to_wkt(version="WKT2_2019")) if dataset.crs else None
    shape = len(bands), dataset.height, dataset.width
    part = needed_part(region, shape, dataset.transform, given or crs, label)
    rows, columns = part or map(range, dataset.shape)
    require_size(len(bands) * len(rows) * len(columns), label)
    runs = [np.array(columns)]
    if columns.start < 0 or columns.stop > dataset.width:  # across the seam of a global grid
        around = runs[0] % (columns_round_the_world(dataset.transform, dataset.width) or dataset.width)
        runs = np.split(around, np.flatnonzero(np.diff(around) != 1) + 1)
    windows = [((rows.start, rows.stop), (int(run[0]), int(run[-1]) + 1)) for run in runs]
    pieces = [_floats(dataset.read(bands, window=window, masked=True)) for window in windows]
    values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=2)
    a, b, _, d, e, _ = dataset.transform[:6]
    c, f = map(float, _apply(dataset.transform, np.array(columns.start), np.array(rows.start)))
    if (system := given or crs) and system.is_geographic and 180 <= c <= 360:
        c -= 360
    descriptions = tuple(dataset.descriptions[index - 1] for index in bands)
    return Gridded(values, Affine(a, b, c, d, e, f), crs, label, descriptions, region=part and region)


def _floats(array: np.ma.MaskedArray) -> np.ndarray:
    return np.ma.filled(array.astype(np.result_type(array.dtype, np.float32)), np.nan)


def require_size(cells: int, label: str) -> None:
    """Refuse a raster that is too large to hold."""
    remedy = "import the window first, so that only that part is read (--window picks one), or coarsen it"
    if cells > limits.RASTER_CELLS:
        raise InputError(f"{label} has {cells:,} cells and the limit is {limits.RASTER_CELLS:,}; {remedy}")
    limits.require_memory(30.0 * cells, label, remedy)


def _apply(transform: Affine, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return transform.a * x + transform.b * y + transform.c, transform.d * x + transform.e * y + transform.f


def require_categories(grid: Gridded) -> None:
    """Refuse a categorical raster whose values are not codes."""
    if len(fractions := grid.values[grid.values % 1 > 0]):
        raise InputError(
            f"{grid.label} holds {fractions[0]:g}, and categories must be whole numbers; "
            "leave out --categorical, or reclassify the raster"
        )


def north_up(grid: Gridded, crs: pyproj.CRS | None, *, categorical: bool) -> tuple[Gridded, str | None]:
    """Return the grid in a CRS and the resampling used, which is None if every cell stayed as it was."""
    _, rows, columns = grid.values.shape
    a, b, c, d, e, f = grid.transform[:6]
    source = grid.crs or crs
    if b == d == 0 and (source is None or crs is None or same_crs(source, crs)):
        values = grid.values[:, :: -1 if e > 0 else 1, :: -1 if a < 0 else 1]
        transform = Affine(abs(a), 0, min(c, c + a * columns), 0, -abs(e), max(f, f + e * rows))
        return replace(grid, values=values, transform=transform, crs=crs), None
    if source is None or crs is None:
        raise InputError(f"{grid.label} is rotated and has no CRS; give a north-up grid")
    if not_degrees(grid.landmarks(), source).any():
        raise InputError(
            f"{grid.label} is said to be in degrees, but its coordinates are not; give its --crs"
        )
    x, y = _apply(grid.transform, np.array([0, columns, 0, columns]), np.array([0, 0, rows, rows]))
    systems = source.to_wkt(), crs.to_wkt()
    if b or d:  # the box around a rotated grid holds more cells of the same size
        columns, rows = (round(np.ptp(side) / np.sqrt(abs(a * e - b * d))) for side in (x, y))
    try:
        transform, width, height = rasterio.warp.calculate_default_transform(
            *systems, columns, rows, x.min(), y.min(), x.max(), y.max()
        )
    except Exception:  # GDAL's errors share no public base
        raise InputError(
            f"{grid.label} cannot be drawn in {crs_text(crs)}; check its CRS, or clip it to the window first"
        ) from None
    width, height = width + 1, height + 1  # GDAL rounds the size, which can cut off the last edge
    require_size(len(grid.values) * width * height, grid.label)
    method = "nearest" if categorical else "bilinear"
    values = np.full((len(grid.values), height, width), np.nan, grid.values.dtype)
    for layer, target in zip(grid.values, values, strict=True):  # alone, so that each keeps its own gaps
        rasterio.warp.reproject(
            layer, target, src_transform=grid.transform, src_crs=systems[0], src_nodata=np.nan,
            dst_transform=transform, dst_crs=systems[1], dst_nodata=np.nan,
            resampling=rasterio.warp.Resampling[method], tolerance=0.001,
            XSCALE=1, YSCALE=1,  # or GDAL takes a turned grid for a finer one, and blurs it
        )  # fmt: skip
    if np.isnan(values).all():
        raise InputError(f"no cell of {grid.label} can be drawn in {crs_text(crs)}; check its CRS")
    return replace(grid, values=values, transform=transform, crs=crs), method


def layer_intervals(grid: Gridded, time: Any, step: str | None) -> tuple[np.ndarray, str] | None:
    """Return the interval for which each layer holds and its length in words, or None for a static raster.

    ``time`` gives the time of every layer, or of the first alone; by default their descriptions do.
    """
    count = len(grid.values)
    if time is None and count == 1:
        return None
    if time is None and grid.times:
        time = grid.times
    if time is None:
        parts = pd.Series(grid.descriptions, dtype="string").str.extract(_DATE_IN_TEXT)
        if len(parts) != count or parts[0].isna().any():
            raise InputError(
                f"{grid.label} has {count} bands whose descriptions give no dates; give their times, or the "
                "first, with --time (such as --time 1998), or pick one with --band"
            )
        time = ["-".join(row.dropna()) for _, row in parts.iterrows()]
    listed = time.split(",") if isinstance(time, str) else time if np.ndim(time) else [time]
    column = pd.Series(listed, name="time").set_axis(np.arange(len(listed)) + 1)
    if len(column) not in (1, count):
        raise InputError(
            f"{grid.label} has {plural(count, 'band')} but {len(column)} times; give one for each"
        )
    times: Times = parse_times(column, f"the times of {grid.label}")
    if len(column) < count:
        times = consecutive(times, count, step)
        column, step = pd.Series(times.starts, name="time"), step or times.resolution
    return distinct_intervals(column, times, f"the times of {grid.label}", step)


def placement(grid: Gridded) -> dict[str, float]:
    """Return where a north-up grid lies, in the units of its CRS."""
    dx, _, west, _, dy, north = grid.transform[:6]
    _, rows, columns = grid.values.shape
    return {"west": west, "north": north, "dx": dx, "dy": -dy, "rows": rows, "columns": columns}
