"""Opening raster files: one or several, of a known local format, and only the part that is needed."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio

from geostpp.data import gridded
from geostpp.data.clipping import Region
from geostpp.data.crs import CRSLike, parse_crs
from geostpp.errors import InputError, require_choice
from geostpp.formats.readers import netcdf, offline
from geostpp.formats.readers.sources import require_file

_DRIVERS = [
    *("GTiff", "netCDF", "HFA", "AAIGrid", "AIG", "GRASSASCIIGrid", "EHdr", "ENVI", "GPKG", "GRIB", "RST"),
    *("SAGA", "RRASTER", "SRTMHGT", "DTED", "USGSDEM", "JP2OpenJPEG", "PNG", "JPEG", "XYZ", "LCP"),
    *("GSAG", "GSBG", "GS7BG", "PCRaster"),
]
"""Formats that hold their own cells, unlike descriptions of web services."""
_DEEPEST_MOSAIC = 5


def read_raster(
    source: Any,
    *,
    band: int | None = None,
    nodata: float | None = None,
    layer: str | None = None,
    crs: CRSLike | None = None,
    region: Region | None = None,
    dated: bool = False,
) -> gridded.Gridded:
    """Read a file, a list of files, an open rasterio dataset or an (array, affine transform) pair.

    ``dated`` says that the user gives the times, so that the file's are not needed.
    """
    options: dict[str, Any] = {"band": band, "nodata": nodata, "region": region}
    options["crs"] = None if crs is None else parse_crs(crs)
    files = [source] if isinstance(source, str | PathLike) else source
    if not (isinstance(files, list | tuple) and files and all(isinstance(f, str | PathLike) for f in files)):
        if layer is not None:
            raise InputError("layer chooses a variable of a file; leave it out for a raster that is open")
        return gridded.as_gridded(source, getattr(source, "name", "the array"), **options)
    grids = [_read_file(file, layer, dated or band is not None, options) for file in files]
    return grids[0] if len(grids) == 1 else _stacked(grids)


def _read_file(source: str | PathLike[str], layer: str | None, dated: bool, options: dict) -> gridded.Gridded:
    path, label = require_file(source).absolute(), str(source)
    try:
        with warnings.catch_warnings(), rasterio.Env(**offline.GDAL_SETTINGS):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)  # refused in plain words
            with _open(path, label) as dataset:
                if dataset.driver == "netCDF":
                    return _read_netcdf(dataset, path, label, layer, dated, options)
                if layer is not None:
                    names = list(dataset.descriptions)
                    band = names.index(require_choice("band name", layer, filter(None, names))) + 1
                    options = {**options, "band": band}
                return gridded.as_gridded(dataset, label, **options)
    except (rasterio.errors.RasterioError, ElementTree.ParseError):
        raise InputError(f"{source} cannot be read as a raster; give a whole GeoTIFF or the like") from None


def _open(path: Path, label: str, depth: int = 0) -> Any:
    if path.suffix.lower() != ".vrt":
        return rasterio.io.DatasetReader(path, driver=_DRIVERS)
    for node in ElementTree.parse(path).iter():
        if any(re.fullmatch(r"source(filename|dataset)", key, re.IGNORECASE) for key in node.attrib):
            raise offline.refers_elsewhere(label)
        if re.search(r"source(filename|dataset)$", node.tag, re.IGNORECASE):
            name = (node.text or "").strip()
            part = (path.parent if node.get("relativeToVRT") == "1" else Path.cwd()) / name
            if "://" in name or depth > _DEEPEST_MOSAIC or not part.exists():
                raise offline.refers_elsewhere(label)
            _open(part, label, depth + 1).close()
    return rasterio.io.DatasetReader(path, driver=["VRT"])


def _read_netcdf(
    file: Any, path: Path, label: str, layer: str | None, dated: bool, options: dict
) -> gridded.Gridded:
    def variable(name: str) -> Any:
        return rasterio.open(f'NETCDF:"{path}":{name}', driver="netCDF")

    def values(name: str) -> np.ndarray:
        try:
            with variable(name) as dataset:
                return dataset.read()
        except rasterio.errors.RasterioError:  # a subset often names bounds that were left behind
            return np.empty((0, 2))

    if file.subdatasets:
        name = netcdf.choose_variable(file, layer, label)
    else:
        only = file.tags(1)["NETCDF_VARNAME"]
        name = require_choice("variable", layer or only, [only])
    with variable(name) as dataset:
        times = None if dated else netcdf.band_times(dataset, values, label)
        degrees = parse_crs(4326) if not dataset.crs and netcdf.in_degrees(dataset) else None
        grid = gridded.as_gridded(dataset, label, **{**options, "crs": options["crs"] or degrees})
    return replace(grid, crs=grid.crs or degrees, times=tuple(times or ()), variable=name)


def _stacked(grids: Sequence[gridded.Gridded]) -> gridded.Gridded:
    first = grids[0]
    for grid in grids[1:]:
        alike = grid.values.shape[1:] == first.values.shape[1:] and grid.crs == first.crs
        if not alike or not grid.transform.almost_equals(first.transform):
            raise InputError(f"{grid.label} is not on the grid of {first.label}; align the files of a stack")
    label = f"{first.label} and {len(grids) - 1} more"
    gridded.require_size(sum(grid.values.size for grid in grids), label)
    descriptions = [
        f"{Path(grid.label).stem} {text or ''}" if len(grid.values) == 1 else text
        for grid in grids
        for text in grid.descriptions
    ]
    return replace(
        first,
        values=np.concatenate([grid.values for grid in grids]),
        label=label,
        descriptions=tuple(descriptions),
        times=sum((grid.times for grid in grids), ()) if all(grid.times for grid in grids) else (),
        notes=sum((grid.notes for grid in grids), ()),
    )
