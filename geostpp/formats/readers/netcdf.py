"""NetCDF by the CF conventions: which dimension is which, when each layer applies and what is missing.

GDAL is asked only for the CRS. It takes the last two dimensions for y and x whatever they are, spaces uneven
coordinates evenly, and heeds one code for missing values.
"""

import datetime
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cftime
import netCDF4
import numpy as np
import pandas as pd
import pyproj
import rasterio
from rasterio.transform import Affine

from geostpp.data import gridded
from geostpp.data.crs import crs_text, parse_crs, project_xy
from geostpp.errors import InputError, plural
from geostpp.formats.readers.bands import RasterOptions, choose_bands, choose_variable, require_single

_EVEN = 0.01
"""Share of a cell by which the centres of an even axis may stray."""
_FINEST = 16
"""The most even cells that stand for an average uneven one."""


@dataclass(frozen=True, eq=False)
class GridAxis:
    """Even cells of size ``step``, rising from the ``edge`` of the first.

    ``order`` lists the file's cells by rising coordinate, and ``places`` gives the centre of each even cell
    as a fractional index into that list.
    """

    edge: float
    step: float
    order: np.ndarray
    places: np.ndarray
    even: bool

    def sources(self, cells: np.ndarray) -> np.ndarray:
        """Return the sorted indices in the file that some even cells draw on."""
        return np.unique(self._neighbours(cells))

    def resample(self, values: np.ndarray, cells: np.ndarray, axis: int) -> np.ndarray:
        """Interpolate the values of ``sources(cells)`` linearly. Beside a gap, the nearer one holds."""
        below, above = np.searchsorted(self.sources(cells), self._neighbours(cells))
        low = values.take(below, axis)
        if (below == above).all():
            return low
        high = values.take(above, axis)
        weight = np.expand_dims(self.places[cells] % 1, [each for each in range(values.ndim) if each != axis])
        blend = low + weight * (high - low)
        return np.where(np.isnan(blend), np.where(weight < 0.5, low, high), blend)

    def _neighbours(self, cells: np.ndarray) -> np.ndarray:
        return self.order[np.array([np.floor(self.places[cells]), np.ceil(self.places[cells])], int)]


def even_axis(centres: np.ndarray, label: str, *, longitude: bool, categorical: bool) -> GridAxis:
    """Return an axis as it is if it is even, or else as cells no larger than its smallest."""
    rounding = 2 * float(np.spacing(np.abs(centres).max(initial=0).astype(np.float32)))
    given = centres.astype(float)
    if longitude:  # such as 179, 180, -179 or 358, 359, 0
        given = np.unwrap(given, period=360)
        given -= 360 * np.floor((given.min() + 181) / 360)
    rising, order = np.unique(given, return_index=True)
    count = len(rising)
    if count < 2 or not np.isfinite(rising).all() or count < len(given) - longitude:
        raise InputError(f"{label} needs two or more distinct coordinates along each axis to place its cells")
    span, gaps, index = rising[-1] - rising[0], np.diff(rising), np.arange(count)
    step = span / (count - 1)
    if np.abs(rising - rising[0] - step * index).max() <= max(_EVEN * step, min(rounding, step / 4)):
        return GridAxis(rising[0] - step / 2, step, order, index, even=True)
    # Classes cannot be interpolated, so smaller cells keep their borders in place.
    step = span / min(math.ceil(span / gaps.min() * (4 if categorical else 1) - 1e-6), _FINEST * count)
    before, after = (max(0, math.ceil((gap / step - 1) / 2 - _EVEN)) for gap in gaps[[0, -1]])
    even = rising[0] + step * np.arange(-before, round(span / step) + after + 1)
    places = np.interp(even, rising, index).round(0 if categorical else 9)
    return GridAxis(even[0] - step / 2, step, order, places, even=False)


_DEGREES = {"x": r"degrees?[_ ]?e(ast)?|longitude", "y": r"degrees?[_ ]?n(orth)?|latitude"}
"""Units and standard names of longitude and latitude."""
_NAMES = {
    "x": r"(nav_|r|x|grid_)?lon(g|gitude)?(_?\d)?|xc?|easting|west_east|projection_x_\w+",
    "y": r"(nav_|r|x|grid_)?lat(itude)?(_?\d)?|yc?|northing|south_north|projection_y_\w+",
}
_METRES = {r"km|kilomet(er|re)s?": 1000.0, r"m|met(er|re)s?": 1.0}
_CODE = re.compile(r"_?(fill|f?missing|no_?data)_?(value)?", re.IGNORECASE)
_SINCE = re.compile(r"\ssince\s", re.IGNORECASE)


def is_netcdf(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def variables(path: Path) -> list[str]:
    """Return the names of the grids in a file."""
    with netCDF4.Dataset(path) as file:
        return _grids(dict(_walk(file)))


def read_netcdf(path: Path, label: str, reading: RasterOptions) -> gridded.Gridded:
    """Read one variable as a stack of even grids."""
    try:
        with netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            every = dict(_walk(file))
            stored = sum(each.size * np.dtype(each.dtype).itemsize for each in every.values())
            if file.data_model.startswith("NETCDF3") and stored > path.stat().st_size:
                raise InputError(f"{label} is cut short; fetch it again")  # the rest would be read as zeros
            names = _grids(every)
            if reading.name in every and every[reading.name].ndim > 1:
                names = [reading.name]
            if not names:
                raise InputError(f"{label} holds no grid; save it as a GeoTIFF with a CRS")
            name = choose_variable(names, reading, label)
            return _read_variable(every[name], name, path, label, reading)
    except RuntimeError as error:  # how netCDF4 reports damaged data
        raise InputError(f"{label} cannot be read as a raster ({error}); fetch it again") from None


def _read_variable(
    variable: Any, name: str, path: Path, label: str, reading: RasterOptions
) -> gridded.Gridded:
    coordinates = _coordinates(variable)
    own = _crs(variable, name, path)
    (x_dim, x, degrees), (y_dim, y, _) = _axes(variable, coordinates, reading.crs or own, path, name, label)
    if degrees and (own is None or own.is_projected):  # a regridded file may keep its old grid mapping
        own = parse_crs(4326)
    crs = reading.crs or own
    if reading.crs and not own:
        _check_placement(coordinates, {x_dim: x, y_dim: y}, reading.crs, label)
    longitude = degrees or bool(crs and crs.is_geographic and np.abs(x).max() <= 720)
    across = even_axis(x, label, longitude=longitude, categorical=reading.categorical)
    up = even_axis(y, label, longitude=False, categorical=reading.categorical)
    others = [dim for dim in variable.dimensions if dim not in (x_dim, y_dim)]
    layers, about, dates = _layers(variable, name, others, coordinates, label, reading)
    notes: list[str] = []

    def cells(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        wanted = {dim: np.unique(index) for dim, index in layers.items()}
        raw = _block(variable, wanted | {y_dim: up.sources(rows), x_dim: across.sources(columns)})
        picked = tuple(np.searchsorted(wanted[dim], layers[dim]) for dim in others)
        values = _unpacked(variable, raw[picked] if others else raw[None, None], label, reading.nodata, notes)
        merged = values[0]
        for version in values[1:]:
            merged = np.where(np.isnan(merged), version, merged)
        return across.resample(up.resample(merged, rows, 1), columns, 2)

    count = next(iter(layers.values())).shape[1] if layers else 1
    transform = Affine(across.step, 0, across.edge, 0, up.step, up.edge)
    shape = count, len(up.places), len(across.places)
    grid = gridded.read_part(cells, shape, transform, crs, label, reading.region)
    if unit := _text(variable, "units"):
        about["unit"] = unit
    if uneven := [dim for dim, axis in ((x_dim, across), (y_dim, up)) if not axis.even]:
        about["uneven axes"] = f"{' and '.join(uneven)}, resampled to even cells"
    grid = replace(grid, crs=own, notes=tuple(notes), about={"variable": name, **about}, **dates)
    return gridded.require_values(grid)


# Variables and their attributes


def _walk(group: Any) -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        yield name if group.parent is None else f"{group.path}/{name}", variable
    for child in group.groups.values():
        yield from _walk(child)


def _grids(every: dict[str, Any]) -> list[str]:
    keys = ("bounds", "climatology", "coordinates")
    helpers = {word for each in every.values() for key in keys for word in _text(each, key).split()}
    return [
        name
        for name, each in every.items()
        if each.ndim > 1
        and _is_numeric(each)
        and each.name not in helpers
        and not re.search(r"(bnds|bounds)$|^(lat|lon)(g?itude)?$", each.name)
    ]


def _is_numeric(variable: Any) -> bool:
    return isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "iuf"


def _text(variable: Any, key: str) -> str:
    return str(variable.getncattr(key)).strip() if key in variable.ncattrs() else ""


def _numbers(variable: Any, key: str) -> np.ndarray:
    """An attribute's numbers, even if they were written as text."""
    given = np.atleast_1d(variable.getncattr(key) if key in variable.ncattrs() else [])
    if given.dtype.kind in "iuf":
        return given
    return np.array(re.findall(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?", " ".join(map(str, given))), float)


def _values(variable: Any) -> np.ndarray:
    """All the values of a coordinate."""
    values = np.asarray(variable[...])
    for scale in _numbers(variable, "scale_factor"):
        values = values * float(scale)
    for offset in _numbers(variable, "add_offset"):
        values = values + float(offset)
    return values


def _coordinates(variable: Any) -> dict[str, Any]:
    """The variables that may say where or when the values of another are; those of its dimensions first."""
    found: dict[str, Any] = {}
    group, named = variable.group(), _text(variable, "coordinates").split()
    while group is not None:
        for name, each in group.variables.items():
            timed = each.ndim < 2 and name.lower().endswith("time")
            telling = name in named or timed or each.dimensions == (name,) or _direction(each)
            if telling and each is not variable and set(each.dimensions) <= set(variable.dimensions):
                found.setdefault(name, each)
        group = group.parent
    return dict(sorted(found.items(), key=lambda item: item[0] not in variable.dimensions))


# Space


def _in_degrees(variable: Any, direction: str) -> bool:
    units = _text(variable, "units").lower()
    named = _text(variable, "standard_name") if units.startswith("deg") or not units else ""
    return any(re.fullmatch(_DEGREES[direction], text) for text in (units, named))


def _direction(variable: Any) -> str | None:
    """Return "x" or "y" for a coordinate in space. Its attributes count before its name."""
    if not _is_numeric(variable):
        return None
    declared = (
        each for each in "xy" if _in_degrees(variable, each) or _text(variable, "axis").lower() == each
    )
    names = (_text(variable, "standard_name"), variable.name.lower())
    named = (each for name in names for each in "xy" if re.fullmatch(_NAMES[each], name))
    return next(declared, None) or next(named, None)


def _crs(variable: Any, name: str, path: Path) -> pyproj.CRS | None:
    with suppress(rasterio.errors.RasterioError), _in_gdal(path, name) as dataset:
        if crs := gridded.crs_of(dataset):
            return crs
    if (mapping := variable.group().variables.get(_text(variable, "grid_mapping"))) is not None:
        with suppress(pyproj.exceptions.CRSError, KeyError):
            return pyproj.CRS.from_cf({key: mapping.getncattr(key) for key in mapping.ncattrs()})
    return None


def _in_gdal(path: Path, name: str) -> Any:
    return rasterio.open(f'NETCDF:"{path}":{name}', driver="netCDF")


def _axes(
    variable: Any, coordinates: dict[str, Any], crs: pyproj.CRS | None, path: Path, name: str, label: str
) -> list[tuple[str, np.ndarray, bool]]:
    """Return for x and y the dimension, its centres in the units of the CRS and whether those are degrees."""
    found = {}
    for direction in "xy":
        candidates = [each for each in coordinates.values() if each.ndim and _direction(each) == direction]
        if crs is None or not (crs.is_derived or crs.is_projected):  # x and y may only number the cells
            candidates.sort(key=lambda each: not _in_degrees(each, direction))
        for each in candidates:
            if direction not in found and (line := _along_one_dimension(each)):
                degrees = _in_degrees(each, direction)
                found[direction] = line[0], line[1] * _unit(each, variable, crs), degrees
    if len({dim for dim, _, _ in found.values()}) == 2:
        curved = any(each.ndim > 1 and _in_degrees(each, "x") for each in coordinates.values())
        if crs is not None or found["x"][2] or not curved:
            return [found["x"], found["y"]]
    elif not any(each.ndim and _direction(each) for each in coordinates.values()):
        with _in_gdal(path, name) as dataset:  # from attributes, or from coordinates with unknown names
            a, b, c, d, e, f = dataset.transform[:6]
            if dataset.transform.is_identity or b or d or dataset.shape != variable.shape[-2:]:
                raise InputError(f"{label} is not one georeferenced grid; save it as a GeoTIFF with a CRS")
        y_dim, x_dim = variable.dimensions[-2:]
        rows, columns = (np.arange(size) + 0.5 for size in variable.shape[-2:])
        y = _values(coordinates[y_dim]) if y_dim in coordinates else np.sort(f + e * rows)
        x = _values(coordinates[x_dim]) if x_dim in coordinates else c + a * columns
        return [(x_dim, x, False), (y_dim, y, False)]
    raise InputError(
        f"the cells of {label} do not lie along longitude and latitude or the axes of a known CRS: "
        "its grid is curvilinear, or a list of points; regrid it, as with gdalwarp -geoloc or cdo remapbil"
        + (", or name the CRS of its x and y with --crs" if len(found) == 2 and crs is None else "")
    )


def _along_one_dimension(coordinate: Any) -> tuple[str, np.ndarray] | None:
    """The dimension along which a coordinate varies and its values there, unless it varies along several."""
    values = _values(coordinate)
    varying = [axis for axis in range(values.ndim) if values.ndim == 1 or np.ptp(values, axis).max() > 1e-5]
    if len(varying) != 1:
        return None
    line = np.moveaxis(values, varying[0], 0).reshape(values.shape[varying[0]], -1)[:, 0]
    return coordinate.dimensions[varying[0]], line


def _unit(coordinate: Any, variable: Any, crs: pyproj.CRS | None) -> float:
    """The unit of a coordinate in that of the CRS."""
    units = _text(coordinate, "units").lower()
    if crs is None or not crs.is_projected:
        return 1
    metres = next((size for pattern, size in _METRES.items() if re.fullmatch(pattern, units)), None)
    mapping = variable.group().variables.get(_text(variable, "grid_mapping"))
    if units.startswith("rad") and mapping is not None:  # the scanning angle of a geostationary satellite
        metres = next(iter(_numbers(mapping, "perspective_point_height")), None)
    return 1 if metres is None else float(metres) / crs.axis_info[0].unit_conversion_factor


def _check_placement(
    coordinates: dict[str, Any], axes: dict[str, np.ndarray], crs: pyproj.CRS, label: str
) -> None:
    """Refuse a CRS from the user that puts the corners far from the file's own longitudes and latitudes."""
    planes = [each for each in coordinates.values() if set(each.dimensions) == set(axes)]
    own = [next((each for each in planes if _in_degrees(each, direction)), None) for direction in "xy"]
    if any(each is None for each in own):
        return
    corners = np.column_stack([_values(each)[[0, -1], [0, -1]] for each in own])
    expected, given = (
        project_xy(corners, parse_crs(4326), crs),
        np.array([each[[0, -1]] for each in axes.values()]),
    )
    if not np.abs(expected - given.T).max() <= 3 * max(np.abs(np.diff(each)).max() for each in axes.values()):
        raise InputError(
            f"in {crs_text(crs)}, the cells of {label} lie far from the longitudes and latitudes that "
            "it gives them; correct --crs, or regrid it, as with gdalwarp -geoloc or cdo remapbil"
        )


# Time and other dimensions


def _layers(
    variable: Any, name: str, dims: list[str], coordinates: dict[str, Any], label: str, reading: RasterOptions
) -> tuple[dict[str, np.ndarray], dict[str, str], dict[str, Any]]:
    """Choose the layers. Return their indices along each dimension, what to report, and their dates.

    The indices are (versions, layers). ERA5 has two versions, ``expver``, and each time has data in one.
    """
    sizes = [variable.shape[variable.dimensions.index(dim)] for dim in dims]
    if not all(sizes):
        raise InputError(f"{label} has no values of {name}; fetch it again")
    index = dict(zip(dims, np.indices(sizes).reshape(len(dims), math.prod(sizes)), strict=True))
    table = {
        dim: _labels(coordinates.get(dim), size)[index[dim]] for dim, size in zip(dims, sizes, strict=True)
    }
    bands = choose_bands(pd.DataFrame(table, index=range(math.prod(sizes))), reading)
    clock = _time_coordinate(coordinates, dims)
    varying = [dim for dim in dims if bands[dim].nunique() > 1 and dim != "expver"]
    if clock is not None and clock.ndim:
        timed = list(clock.dimensions)
    else:  # only the user's times, or years as coordinates, can make a dimension one of time
        timed = [dim for dim in varying if re.search("time|date|year|month|day", dim, re.IGNORECASE)][:1]
        timed = timed or (varying if reading.dated and len(varying) == 1 else [])
    require_single(bands, [dim for dim in varying if dim not in timed], name, reading, label)
    about = {
        "at": ", ".join(
            f"{dim} = {bands[dim].iloc[0]}" for dim in dims if dim not in (*timed, *varying, "expver")
        )
    }
    versions = bands.index.to_numpy()[None]
    if "expver" in dims and bands["expver"].nunique() > 1:
        versions = np.array([each.index for _, each in bands.groupby("expver")])
        about["expver"] = (
            f"{' and '.join(sorted(set(bands['expver'])))} merged; the first that has a value holds"
        )
    layers = {dim: index[dim][versions] for dim in dims}
    bands = bands.loc[versions[0]]
    dates: dict[str, Any] = {"descriptions": tuple(bands[timed[0]]) if timed else (None,)}
    if clock is not None and not reading.dated and (clock.ndim or len(bands) == 1):
        at = tuple(layers[dim][0] for dim in clock.dimensions)
        dates = {"descriptions": (None,) * len(bands), **_periods(clock, at, label, len(bands))}
        if len(set(dates.get("times", ()))) < len(bands) and len(timed) > 1:  # forecasts that overlap
            require_single(bands, timed[-1:], name, reading, label)
    return layers, {key: text for key, text in about.items() if text}, dates


def _labels(coordinate: Any, size: int) -> np.ndarray:
    """The coordinates of a dimension as text or, if it has no distinct ones, the numbers from 1."""
    values: Any = _values(coordinate) if coordinate is not None and coordinate.ndim == 1 else []
    if len(set(values)) < size:
        values = np.arange(size) + 1
    return np.array([str(each).removesuffix(".0") for each in values])


def _time_coordinate(coordinates: dict[str, Any], dims: list[str]) -> Any:
    """The time for which values are valid, rather than that at which a forecast was made."""

    def merit(each: Any) -> tuple[bool, ...]:
        valid = each.name == "valid_time" or _text(each, "standard_name") == "time"
        return each.size > 1, _text(each, "standard_name") != "forecast_reference_time", each.ndim > 1, valid

    clocks = [each for each in coordinates.values() if _SINCE.search(_text(each, "units"))]
    return max((each for each in clocks if set(each.dimensions) <= set(dims)), key=merit, default=None)


def _periods(clock: Any, at: tuple[np.ndarray, ...], label: str, count: int) -> dict[str, tuple[str, ...]]:
    """Return the ``times`` of the layers and, where there are bounds, their ``ends``."""
    units, calendar = _text(clock, "units"), _text(clock, "calendar").lower() or "standard"
    # A subset often names bounds that were left behind.
    bounds = clock.group().variables.get(_text(clock, "bounds") or _text(clock, "climatology"))
    try:
        if bounds is not None and bounds.size == 2 * clock.size:
            pairs = _values(bounds) if bounds.dimensions[:-1] == clock.dimensions else _values(bounds).T
            starts, ends = np.sort(pairs[at].reshape(-1, 2)).T
            own = _text(bounds, "units") if _SINCE.search(_text(bounds, "units")) else units
            if (starts < ends).all():
                return _half_open(_dates(starts, own, calendar), _dates(ends, own, calendar))
        return {"times": tuple(map(str, _dates(np.ravel(_values(clock)[at]), units, calendar)))}
    except (ValueError, OverflowError, TypeError) as error:
        if count == 1:
            return {}
        raise InputError(
            f"the times of {label}, in {units} on the {calendar} calendar, are not all real dates ({error}); "
            "give the first with --time, and the --step"
        ) from None


def _half_open(starts: np.ndarray, ends: np.ndarray) -> dict[str, tuple[str, ...]]:
    """Some files end a period on its last day or second, such as 31 January, not at the next one's start."""
    starts, ends = starts.astype("datetime64[s]"), ends.astype("datetime64[s]")
    gaps = np.unique(np.sort(starts)[1:] - np.sort(ends)[:-1]).astype(int)
    for last in (1, 60, 3600, 86_400):
        months = ((ends + last).astype("M8[M]") == ends + last) & (starts.astype("M8[M]") == starts)
        closes = months.all() or gaps.tolist() == [last]
        if closes and (gaps >= last).all() and (ends - starts).astype(int).min() > 2 * last:
            ends = ends + last
            break
    return {"times": tuple(map(str, starts)), "ends": tuple(map(str, ends))}


def _dates(stamps: np.ndarray, units: str, calendar: str) -> np.ndarray:
    if match := re.match(r"\s*(month|year)s? since (\d+)-?(\d*)", units, re.IGNORECASE):
        origin = np.datetime64(f"{int(match[2]):04}-{int(match[3] or 1):02}")
        yearly = match[1].lower() == "year"
        months = origin + np.floor(stamps * (12 if yearly else 1) + 1e-6).astype(int)
        return months.astype("datetime64[D]") if yearly else months  # the spacing of days tells the step
    if units.lower().startswith("nano"):  # as xarray may write, and cftime does not read
        stamps, units = stamps // 1000, "micro" + units[4:]
    moments = cftime.num2date(stamps, units, calendar) + datetime.timedelta(seconds=0.5)
    return np.array([datetime.datetime(*each.timetuple()[:6]) for each in moments], "datetime64[s]")


# Values


def _block(variable: Any, wanted: dict[str, np.ndarray]) -> np.ndarray:
    """Read at sorted indices of every dimension, and put the dimensions in the order of ``wanted``."""
    *_, last = wanted
    spans = {dim: slice(int(index[0]), int(index[-1]) + 1) for dim, index in wanted.items()}
    pieces = [
        variable[tuple((spans | {last: run})[dim] for dim in variable.dimensions)]
        for run in gridded.runs(wanted[last])
    ]
    order = [variable.dimensions.index(dim) for dim in wanted]
    block = np.concatenate([piece.transpose(order) for piece in pieces], axis=-1)
    for axis, index in enumerate(wanted.values()):
        if block.shape[axis] > len(index):
            block = block.take(index - index[0], axis)
    return block


def _unpacked(
    variable: Any, raw: np.ndarray, label: str, nodata: float | None, notes: list[str]
) -> np.ndarray:
    """Return stored values as floats, NaN where missing. What the user should know is added to ``notes``."""
    stored = raw.dtype
    if _text(variable, "_Unsigned").lower() == "true":
        raw = raw.view(stored.str.replace("i", "u"))

    def attribute(key: str) -> np.ndarray:
        numbers = _numbers(variable, key)
        signed = numbers.dtype.kind == stored.kind == "i" and raw.dtype.kind == "u"
        with np.errstate(over="ignore"):
            return numbers.astype(raw.dtype) if signed or stored.kind == "f" else numbers

    codes = np.concatenate(
        [attribute(key) for key in {"_FillValue", *filter(_CODE.fullmatch, variable.ncattrs())}]
    )
    missing = np.isin(raw, codes)
    if "_FillValue" not in variable.ncattrs() and stored.itemsize > 1:  # cells that were never written
        missing |= raw.view(stored) == np.array(netCDF4.default_fillvals[stored.str[1:]], stored)
    values = np.where(missing, np.nan, raw.astype(np.result_type(raw.dtype, np.float32)))
    scale, offset = (
        float([*_numbers(variable, "scale_factor"), 1][0]),
        float([*_numbers(variable, "add_offset"), 0][0]),
    )
    packed = (scale, offset) != (1, 0)
    unpacked = values.astype(float) * scale + offset if packed else values

    low = [*attribute("valid_range")[:1], *attribute("valid_min"), -np.inf][0]
    high = [*attribute("valid_range")[1:], *attribute("valid_max"), np.inf][0]
    # The limits of packed integers should be packed too, but some files give them as floats, unpacked.
    real = packed and stored.kind != "f" and any(isinstance(each, np.floating) for each in (low, high))
    tested, slack = (unpacked, abs(scale) / 2) if real else (values, 0)
    if (invalid := (tested < low - slack) | (tested > high + slack)).any():
        notes.append(
            f"{label} has {plural(int(invalid.sum()), 'cell')} outside its own valid range, {low:g} to "
            f"{high:g}, which were taken as missing"
        )
    values[invalid] = np.nan
    notes += gridded.mask_codes(values, label, nodata, declared=bool(len(codes)) or packed)
    notes += gridded.doubt_codes(values, label, nodata)
    if packed:
        unpacked[np.isnan(values)] = np.nan
        notes += gridded.mask_codes(unpacked, label, nodata, declared=True)
    return unpacked
