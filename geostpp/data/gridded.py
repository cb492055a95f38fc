"""Rasters in their own CRS: the cells that a study can need, and their way onto a north-up grid."""

import math
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import rasterio
import rasterio.warp
from rasterio.transform import Affine

from geostpp import limits
from geostpp.data.crs import crs_text, not_degrees, parse_crs, project_xy, same_crs
from geostpp.data.layer_names import dates_in_names
from geostpp.data.outliers import isolated
from geostpp.data.times import Times, consecutive, distinct_intervals, parse_times
from geostpp.errors import InputError, plural
from geostpp.instants import date_text, to_days

_MARGIN = 0.1
"""Share of the windows' longer side that is added all round."""
_SPARE_CELLS = 3
"""Cells added all round, for interpolation."""
_SMALL = 1_000_000
"""Cells of a raster that costs too little to clip, and may serve a later window."""
_WIDE = 30
"""Degrees of longitude beyond which a local projection cannot draw a whole raster."""


@dataclass(frozen=True)
class Region:
    """The box around some windows in the working CRS. ``chosen`` says that the user asked for it."""

    box: tuple[float, float, float, float]
    crs: pyproj.CRS
    names: tuple[str, ...]
    chosen: bool = False

    @property
    def bounds(self) -> list[float]:
        """The box with its margin."""
        west, south, east, north = self.box
        margin = _MARGIN * max(east - west, north - south)
        return [west - margin, south - margin, east + margin, north + margin]


def needed_part(
    region: Region | None, shape: tuple[int, int, int], transform: Affine, crs: pyproj.CRS | None, label: str
) -> tuple[range, range] | None:
    """Return the rows and columns to read, or None for all. Columns of a global grid may run off its ends."""
    layers, height, width = shape
    span = abs(transform.a) * width if crs is not None and crs.is_geographic else 0.0
    if region is None or crs is None:
        if 180 < span < 362:
            raise InputError(f"{label} spans {span:.0f}° of longitude; import the window first, to clip it")
        return None
    rows, columns = _cells_under(region, shape, transform, crs)
    cells, needed = layers * height * width, layers * len(rows) * len(columns)
    if not needed:
        if region.chosen or span > 180 or cells > limits.RASTER_CELLS:
            raise InputError(f"{label} misses the window {', '.join(region.names)}; check its CRS")
        return None
    large = cells > limits.RASTER_CELLS or span > _WIDE or cells > max(_SMALL, 4 * needed)
    return (rows, columns) if region.chosen or large else None


def _cells_under(
    region: Region, shape: tuple[int, int, int], transform: Affine, crs: pyproj.CRS
) -> tuple[range, range]:
    _, height, width = shape
    west, south, east, north = region.bounds
    lattice = np.meshgrid(np.linspace(west, east, 41), np.linspace(south, north, 41))
    xy = project_xy(np.reshape(lattice, (2, -1)).T, region.crs, crs)
    x, y = xy[np.isfinite(xy).all(axis=1)].T
    if not len(x):
        return range(0), range(0)
    if crs.is_geographic:
        x = (x - x[0] + 180) % 360 - 180 + x[0]
        middle = transform.c + (transform.a * width + transform.b * height) / 2
        x += 360 * round((middle - x.mean()) / 360)
    a, b, c, d, e, f = (~transform)[:6]
    wraps = crs.is_geographic and columns_round_the_world(transform, width) is not None
    return _span(d * x + e * y + f, height), _span(a * x + b * y + c, None if wraps else width)


def _span(positions: np.ndarray, count: int | None) -> range:
    first, last = math.floor(positions.min()) - _SPARE_CELLS, math.ceil(positions.max()) + _SPARE_CELLS
    return range(first, last) if count is None else range(max(first, 0), min(last, count))


def columns_round_the_world(transform: Affine, width: int) -> int | None:
    """Return the number of columns in 360°, if a grid in degrees has that many."""
    if transform.b or transform.d:
        return None
    turn = 360 / abs(transform.a)
    return round(turn) if abs(turn - round(turn)) < 0.05 and round(turn) <= width else None


_USUAL_NODATA = (-9999, -32768, -99999, -2147483648)
_OTHER_NODATA = (-999, -999.9, -999.99, -9999.9, -9999.99, -32767, -999999)


@dataclass(frozen=True, eq=False)
class Gridded:
    """Floats (layers, rows, columns), NaN where missing, and the transform from (column, row) to the CRS.

    ``times`` are those that the file gives its layers, and ``ends`` the ends of their periods if it gives
    those too. ``about`` says which variable was read, and how. ``region`` is set if only a part was read.
    """

    values: np.ndarray
    transform: Affine
    crs: pyproj.CRS | None
    label: str
    descriptions: tuple[str | None, ...] = ()
    notes: tuple[str, ...] = ()
    times: tuple[str, ...] = ()
    ends: tuple[str, ...] = ()
    about: dict[str, str] = field(default_factory=dict)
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
    band: int | list[int] | None = None,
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
    notes = mask_codes(grid.values, label, nodata, declared) + doubt_codes(grid.values, label, nodata)
    if getattr(source, "driver", None) == "netCDF":
        notes.append(
            f"{label} was read as GDAL sees it, which can swap or misplace the axes of NetCDF and overlook "
            "missing values; import_raster reads the file itself"
        )
    if any(pair != (1, 0) for pair in scaling):
        scale, offset = np.array(scaling).T[:, :, None, None]
        grid = replace(grid, values=grid.values * scale + offset)
    return require_values(replace(grid, notes=tuple(notes)))


def mask_codes(values: np.ndarray, label: str, nodata: float | None, declared: bool) -> list[str]:
    """Put NaN for the user's nodata code or else for the customary ones, and return a note of any guess.

    Where the file has ``declared`` a code of its own, and for the rarer codes, the guess is made only if the
    other values keep far from the code: depths of the sea and packed integers do reach -9999.
    """
    values[np.isinf(values) | (values == (np.nan if nodata is None else nodata))] = np.nan
    if nodata is not None:
        return []
    missing = np.abs(values) > 1e30
    low = np.unique(values[(values <= max(_OTHER_NODATA) / 2) & ~missing])
    codes = np.isin(low, np.array(_USUAL_NODATA + _OTHER_NODATA, values.dtype))
    lowest = low[~codes].min(initial=0)
    for code in low[codes]:
        if lowest > code / 2 or (code in _USUAL_NODATA and not declared):
            missing |= values == code
    if not missing.any():
        return []
    found = ", ".join(f"{code:g}" for code in np.unique(values[missing])[:5])
    values[missing] = np.nan
    return [
        f"{label} names {'another' if declared else 'no'} nodata code, and its "
        f"{plural(int(missing.sum()), 'cell')} of {found} were taken as missing; name the code with --nodata"
    ]


def doubt_codes(values: np.ndarray, label: str, nodata: float | None) -> list[str]:
    """Return a note of each value that stands far from all others, unless the user has named the code."""
    return [
        f"{label} has {plural(int((values == code).sum()), 'cell')} of {code:.10g}, far from its other "
        "values; if that is a code for a missing one, give it with --nodata"
        for code in (isolated(values) if nodata is None else ())
    ]


def require_values(grid: Gridded) -> Gridded:
    """Refuse a grid that has no value at all."""
    if np.isnan(grid.values).all():
        where = " near the window" if grid.region else ""
        raise InputError(f"every cell of {grid.label}{where} is missing; check the file and its nodata code")
    return grid


def _bands(count: int, band: int | list[int] | None) -> list[int]:
    if isinstance(band, list):
        return band
    return list(range(1, count + 1)) if band is None else [limits.require_count("the band", band, count)]


def _read(
    dataset: Any, label: str, bands: list[int], given: pyproj.CRS | None, region: Region | None
) -> Gridded:
    if not bands or dataset.transform.is_identity or dataset.transform.is_degenerate:
        raise InputError(f"{label} is not one georeferenced grid; save it as a GeoTIFF with a CRS")

    def cells(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        windows = [((int(rows[0]), int(rows[-1]) + 1), (run.start, run.stop)) for run in runs(columns)]
        pieces = [_floats(dataset.read(bands, window=window, masked=True)) for window in windows]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=2)

    crs = crs_of(dataset)
    shape = len(bands), dataset.height, dataset.width
    grid = read_part(cells, shape, dataset.transform, given or crs, label, region)
    return replace(grid, crs=crs, descriptions=tuple(dataset.descriptions[index - 1] for index in bands))


def crs_of(dataset: Any) -> pyproj.CRS | None:
    """Return the CRS of an open rasterio dataset."""
    return parse_crs(dataset.crs.to_wkt(version="WKT2_2019")) if dataset.crs else None


def runs(indices: np.ndarray) -> list[slice]:
    """Split indices into runs of consecutive ones."""
    parts = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    return [slice(int(part[0]), int(part[-1]) + 1) for part in parts]


def read_part(
    cells: Callable[[np.ndarray, np.ndarray], np.ndarray],
    shape: tuple[int, int, int],
    transform: Affine,
    crs: pyproj.CRS | None,
    label: str,
    region: Region | None,
) -> Gridded:
    """Read what ``region`` needs of a grid, whose ``cells(rows, columns)`` gives the values of all layers."""
    layers, height, width = shape
    part = needed_part(region, shape, transform, crs, label)
    rows, columns = part or (range(height), range(width))
    require_size(layers * len(rows) * len(columns), label)
    around = np.array(columns)
    if columns.start < 0 or columns.stop > width:  # across the seam of a global grid
        around %= columns_round_the_world(transform, width) or width
    a, b, _, d, e, _ = transform[:6]
    c, f = map(float, _apply(transform, np.array(columns.start), np.array(rows.start)))
    if crs and crs.is_geographic and 180 <= c <= 360:
        c -= 360
    values = cells(np.array(rows), around)
    return Gridded(values, Affine(a, b, c, d, e, f), crs, label, region=part and region)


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
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Use `@` matmul")  # affine's advice to rasterio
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

    ``time`` gives the time of every layer, or of the first alone; by default the file or their names do.
    """
    count = len(grid.values)
    if time is None and count == 1:
        return None
    if time is None and (repeats := [each for each, seen in Counter(grid.times).items() if seen > 1]):
        raise InputError(
            f"{grid.label} has several layers for {repeats[0]}; keep one for each time, give their times "
            "with --time, or pick one with --band"
        )
    if time is None and grid.ends and step is None:
        return _own_periods(grid), "the period that the file gives"
    if time is None:
        time = grid.times or dates_in_names(grid.descriptions or [None] * count, grid.label)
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


def _own_periods(grid: Gridded) -> np.ndarray:
    periods = to_days(np.array([grid.times, grid.ends], "datetime64[us]")).T
    ordered = periods[np.argsort(periods[:, 0])]
    if len(overlaps := np.flatnonzero(ordered[1:, 0] < ordered[:-1, 1])):
        first, second = (" to ".join(map(date_text, each)) for each in ordered[overlaps[0] :][:2])
        raise InputError(
            f"the periods of {grid.label} overlap, as {first} and {second} do; "
            "say when each layer applies with --time and --step, or pick one with --band"
        )
    return periods


def placement(grid: Gridded) -> dict[str, float]:
    """Return where a north-up grid lies, in the units of its CRS."""
    dx, _, west, _, dy, north = grid.transform[:6]
    _, rows, columns = grid.values.shape
    return {"west": west, "north": north, "dx": dx, "dy": -dy, "rows": rows, "columns": columns}
