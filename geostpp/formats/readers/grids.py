"""Opening raster files: one or several, of a known local format, and only the part that is needed.

They may come in a zip or tar archive, or compressed alone. The content tells, whatever the name.
"""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tarfile
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
import rasterio

from geostpp.data import gridded
from geostpp.data.layer_names import subject
from geostpp.errors import InputError, require_choice, suggestion
from geostpp.formats.readers import grib, netcdf, offline
from geostpp.formats.readers.bands import CHOOSE, RasterOptions
from geostpp.formats.readers.sources import require_file

_DRIVERS = [
    *("GTiff", "netCDF", "HFA", "AAIGrid", "AIG", "GRASSASCIIGrid", "EHdr", "ENVI", "GPKG", "GRIB", "RST"),
    *("SAGA", "RRASTER", "SRTMHGT", "DTED", "USGSDEM", "JP2OpenJPEG", "PNG", "JPEG", "XYZ", "LCP"),
    *("GSAG", "GSBG", "GS7BG", "PCRaster"),
]
"""Formats that hold their own cells, unlike descriptions of web services."""
_DEEPEST_MOSAIC = 5
_COMPANIONS = (".hdr", ".prj", ".ovr", ".msk", ".aux", ".rrd", ".xml", ".csv", ".gri", ".rdc", ".sgrd")
"""Files that come with a raster, and that GDAL might open as another."""
_UNREADABLE = (rasterio.errors.RasterioError, ElementTree.ParseError, OSError)


def read_raster(source: Any, reading: RasterOptions) -> gridded.Gridded:
    """Read a file, a list of files, an open rasterio dataset or an (array, affine transform) pair."""
    files = [source] if isinstance(source, str | PathLike) else source
    if isinstance(files, list | tuple) and files and all(isinstance(f, str | PathLike) for f in files):
        return _stacked([_read_file(require_file(file).absolute(), str(file), reading) for file in files])
    label, driver = getattr(source, "name", "the array"), getattr(source, "driver", None)
    if driver == "GRIB":
        return grib.read_grib(source, label, reading)
    if driver == "netCDF" and source.files and Path(source.files[0]).is_file():
        variable = source.tags(1).get("NETCDF_VARNAME") if source.count else None
        return _read_file(Path(source.files[0]).absolute(), label, reading.of(reading.name or variable))
    if reading.layer is not None:
        raise InputError("layer chooses a variable of a file; leave it out for a raster that is open")
    return reading.gridded(source, label, reading.band)


def _read_file(path: Path, label: str, reading: RasterOptions) -> gridded.Gridded:
    try:
        with warnings.catch_warnings(), rasterio.Env(**offline.GDAL_SETTINGS, **grib.GDAL_SETTINGS):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)  # refused in plain words
            if not is_packed(path):
                return _read_unpacked(path, label, reading)
            with tempfile.TemporaryDirectory(prefix="geostpp-") as scratch:
                return _read_archive(unpack(path, Path(scratch), label), label, reading)
    except _UNREADABLE:
        raise InputError(f"{label} cannot be read as a raster; give a whole GeoTIFF or the like") from None


def _read_unpacked(path: Path, label: str, reading: RasterOptions) -> gridded.Gridded:
    if netcdf.is_netcdf(path):
        return netcdf.read_netcdf(path, label, reading)
    with _open(path, label) as dataset:
        if dataset.driver == "GRIB":
            return grib.read_grib(dataset, label, reading)
        band, names = reading.band, list(dataset.descriptions)
        if reading.layer is not None:
            band = names.index(require_choice("band name", reading.layer, filter(None, names))) + 1
        return reading.gridded(dataset, label, band)


def _read_archive(files: dict[str, Path], label: str, reading: RasterOptions) -> gridded.Gridded:
    """Read the member that was named, or else all that hold the variable, as a stack."""
    members = {name: held for name, path in files.items() if (held := _variables(path, label)) is not None}
    if not members:
        raise InputError(f"{label} holds no georeferenced raster; it has {', '.join(files) or 'no files'}")
    holders = [name for name, held in members.items() if reading.name in held]
    named = [name for name in members if reading.name in (name, Path(name).name, Path(name).stem)]
    if reading.name is None:
        chosen = list(members)
        kind = partial(re.sub, r"\d+", "") if reading.dated else subject
        kinds = {frozenset(held or [kind(Path(name).name)]) for name, held in members.items()}
        if len(kinds) > 1:
            listed = ", ".join(dict.fromkeys(each for name in members for each in members[name] or [name]))
            raise InputError(f"{label} holds {listed}; {CHOOSE}")
    elif holders or (len(members) == 1 and not named):
        chosen = holders or list(members)
    elif named:
        chosen, reading = named, reading.of(None)
    else:
        known = dict.fromkeys([*members, *(each for held in members.values() for each in held)])
        raise InputError(f"{label} holds no {reading.name!r}; {suggestion(str(reading.name), known)}")
    grids = [_read_unpacked(files[name], f"{label}/{name}", reading) for name in chosen]
    dated = all(grid.times or re.search(r"\d{4}", _names(grid)[0] or "") for grid in grids)
    if len(grids) > 1 and not (dated or reading.dated):
        raise InputError(f"{label} holds {', '.join(chosen)}, with no dates; {CHOOSE}")
    return _stacked(grids)


def _variables(path: Path, label: str) -> list[str] | None:
    """The variables of a file, in a format that has any; None if it is not a georeferenced raster."""
    if path.suffix.lower() in _COMPANIONS or (path.suffix == ".adf" and path.name != "hdr.adf"):
        return None
    if netcdf.is_netcdf(path):
        return netcdf.variables(path) or None
    try:
        with _open(path, label) as dataset:
            if dataset.driver == "GRIB":
                return list(grib.messages(dataset)["variable"].unique())
            return None if dataset.transform.is_identity else []
    except _UNREADABLE:
        if path.suffix.lower() in (".tif", ".tiff"):  # damaged, and the stack would lack a layer
            raise
        return None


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


def _names(grid: gridded.Gridded) -> tuple[str | None, ...]:
    """What to date a file's layers by, if it has no times."""
    if len(grid.values) > 1:
        return grid.descriptions
    return (f"{Path(grid.label).stem} {grid.descriptions[0] or ''}",)


def _stacked(grids: Sequence[gridded.Gridded]) -> gridded.Gridded:
    first = grids[0]
    if len(grids) == 1:
        return first
    timed = all(grid.times for grid in grids)
    for grid in grids[1:]:
        alike = grid.values.shape[1:] == first.values.shape[1:] and grid.crs == first.crs
        if not alike or not grid.transform.almost_equals(first.transform):
            raise InputError(f"{grid.label} is not on the grid of {first.label}; align the files of a stack")
        for key in ("variable", "level", "unit") if timed else ():
            if len({each.about[key] for each in (first, grid) if key in each.about}) > 1:
                raise InputError(
                    f"{first.label} has the {key} {first.about[key]} and {grid.label} has {grid.about[key]}; "
                    "a stack holds one quantity, so import them apart"
                )
    label = f"{first.label} and {len(grids) - 1} more"
    gridded.require_size(sum(grid.values.size for grid in grids), label)
    if timed and len({bool(grid.ends) for grid in grids}) > 1:
        raise InputError(f"only some files of {label} give time bounds; give the layers' times with --time")
    return replace(
        first,
        values=np.concatenate([grid.values for grid in grids]),
        label=label,
        descriptions=sum(map(_names, grids), ()),
        times=sum((grid.times for grid in grids), ()) if timed else (),
        ends=sum((grid.ends for grid in grids), ()) if timed else (),
        notes=sum((grid.notes for grid in grids), ()),
    )


_ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGED = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError)
_BLOCK = 2**24


def is_packed(path: Path) -> bool:
    head = _head(path)
    return head.startswith((_ZIP, *_COMPRESSED)) or head[257:262] == b"ustar"


def unpack(path: Path, folder: Path, label: str, nested: bool = False) -> dict[str, Path]:
    """Write the members into a folder, and return them by name, in the order of their numbers."""
    files = {}
    try:
        for name, content in _members(path):
            parts = [part for part in PurePosixPath(name.replace("\\", "/")).parts if part != "/"]
            if any(part.startswith((".", "__MACOSX")) or ":" in part[:2] for part in parts):
                continue  # hidden, or outside the folder
            files["/".join(parts)] = target = folder.joinpath(*parts)
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as file:
                while block := content.read(_BLOCK):
                    if shutil.disk_usage(folder).free < 4 * _BLOCK:
                        raise InputError(f"there is no room to unpack {label} in {folder.parent}")
                    file.write(block)
    except _DAMAGED as error:
        raise InputError(f"{label} cannot be unpacked ({error}); fetch it again, or unpack it") from None
    for name in [name for name, file in files.items() if not nested and is_packed(file)]:
        inner = files.pop(name)
        files |= unpack(inner, inner.parent, label, nested=True)
    return dict(sorted(files.items(), key=lambda item: re.sub(r"\d+", lambda n: n[0].zfill(20), item[0])))


def _members(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    head = _head(path)
    if head.startswith(_ZIP):
        with zipfile.ZipFile(path) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir():
                    with zipped.open(entry) as content:
                        yield entry.filename, content
    elif tarfile.is_tarfile(path):
        with tarfile.open(path) as tarred:
            for member in tarred:
                if member.isfile() and (stream := tarred.extractfile(member)):
                    yield member.name, stream
    else:
        with next(opener for mark, opener in _COMPRESSED.items() if head.startswith(mark))(path) as content:
            yield path.stem, content
        for suffix in (".prj", ".hdr", ".tfw"):  # these are left beside a compressed grid
            if (companion := path.with_name(Path(path.stem).stem + suffix)).is_file():
                yield companion.name, io.BytesIO(companion.read_bytes())


def _head(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(512)
