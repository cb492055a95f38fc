"""From a file, a data frame or bare geometry to a raw table."""

import json
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import shapely

from geostpp.data.crs import parse_crs
from geostpp.errors import InputError
from geostpp.formats.readers.delimited import TEXT_SUFFIXES, read_delimited, zipped_tables
from geostpp.formats.readers.raw import RawTable, TableOptions, distinct_names
from geostpp.formats.readers.workbooks import WORKBOOK_SUFFIXES, is_workbook, read_workbook


def read_table(
    source: Any, *, layer: str | None = None, options: TableOptions | None = None, shape: str | None = None
) -> RawTable:
    """Read any source of rows. ``shape``, "point", "line" or "polygon", picks among a file's layers."""
    if isinstance(source, shapely.Geometry):
        return from_frame(geopandas.GeoDataFrame(geometry=[source]), "the geometry")
    if isinstance(source, geopandas.GeoSeries):
        return from_frame(geopandas.GeoDataFrame(geometry=source), "the GeoSeries")
    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        return from_frame(source, "the data frame")
    if not isinstance(source, str | PathLike):
        raise InputError(f"cannot import a {type(source).__name__}; give a file, a data frame or a SQL query")
    path, label = require_file(source), str(source)
    if is_table(path):
        return read_file_table(path, label, layer, options or TableOptions())
    if path.suffix.lower() in (".parquet", ".geoparquet", ".pq"):
        return _read_parquet(path, label)
    encoding = options.encoding if options else None
    from geostpp.formats.readers.vectors import read_vector  # GDAL is slow to load

    frame, detected = read_vector(path, label, layer=layer, shape=shape, encoding=encoding)
    return replace(from_frame(frame, label), detected=detected)


def require_file(source: str | PathLike[str]) -> Path:
    path = Path(source).expanduser()
    try:
        if path.exists():
            return path
    except OSError:  # such as a name that is too long
        pass
    raise InputError(f"there is no file {source}; check the path")


def from_frame(frame: pd.DataFrame, label: str) -> RawTable:
    """Take a copy of a data frame, with its rows numbered from 1. An index that says something is kept."""
    timed = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    if timed or any(name is not None for name in frame.index.names):
        names = [name or ("t" if timed else "index") for name in frame.index.names]
        if not set(names) & set(frame.columns):
            frame = frame.rename_axis(names).reset_index()
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    geometry = crs = None
    if isinstance(frame, geopandas.GeoDataFrame) and frame.active_geometry_name in frame:
        geometry = pd.Series(np.array(frame.geometry, dtype=object), frame.index, name=frame.geometry.name)
        crs = parse_crs(frame.crs) if frame.crs else None
        frame = frame.drop(columns=geometry.name)
    return RawTable(pd.DataFrame(frame).set_axis(distinct_names(frame.columns), axis=1), label, geometry, crs)


def _read_parquet(path: Path, label: str) -> RawTable:
    try:
        dataset = pyarrow.parquet.ParquetDataset(path)
        if b"geo" in (dataset.schema.metadata or {}):
            return from_frame(geopandas.read_parquet(path), label)
        frame = pd.read_parquet(path)
        return from_frame(_with_native_geometry(frame, dataset.files[0]), label)
    except (pa.ArrowException, OSError, IndexError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{label} cannot be read as Parquet: {error}") from None


def _with_native_geometry(frame: pd.DataFrame, file: str) -> pd.DataFrame:
    """Decode columns of Parquet's own types GEOMETRY and GEOGRAPHY, whose CRS is by default degrees."""
    metadata, names = pyarrow.parquet.read_metadata(file), []
    for column in metadata.schema:
        kind = json.loads(column.logical_type.to_json())
        if kind.get("Type") in ("Geometry", "Geography") and column.path in frame:
            crs = kind.get("crs") or "OGC:CRS84"
            if isinstance(crs, str) and crs.startswith("projjson:"):  # names a key of the file's metadata
                crs = (metadata.metadata or {}).get(crs.removeprefix("projjson:").encode(), b"").decode()
            elif isinstance(crs, str):
                crs = None if crs == "srid:0" else crs.replace("srid:", "EPSG:")
            frame[column.path] = geopandas.GeoSeries.from_wkb(frame[column.path], crs=crs and parse_crs(crs))
            names.append(column.path)
    return geopandas.GeoDataFrame(frame, geometry=names[0]) if names else frame


def is_table(path: Path) -> bool:
    """Tell whether a file is text or a workbook, and not for GDAL."""
    suffix = path.suffix.lower()
    if suffix in (".gz", ".bz2", ".xz"):
        return Path(path.stem).suffix.lower() in ("", *TEXT_SUFFIXES)
    if suffix == ".zip":
        return bool(zipped_tables(path))
    if suffix == ".tab" and path.with_suffix(".map").exists():  # MapInfo
        return False
    return suffix in ("", *TEXT_SUFFIXES, *WORKBOOK_SUFFIXES) and path.is_file()


def _is_markup(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(200).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    return start.startswith((b"<html", b"<!doctype", b"<table", b"<?xml", b"<meta"))


def read_file_table(path: Path, label: str, layer: str | None, options: TableOptions) -> RawTable:
    """Read a file for which ``is_table`` holds, by what is in it."""
    row = options.header_row
    if row is not None and (not isinstance(row, int) or row < 1):
        raise InputError(f"--header-row is the number of a row, counted from 1; got {row!r}")
    if is_workbook(path) and not zipped_tables(path):
        return read_workbook(path, label, layer, options)
    if path.suffix.lower() in WORKBOOK_SUFFIXES and _is_markup(path):
        raise InputError(
            f"{label} is a web page or XML under the name of a workbook; open it in a spreadsheet, and save "
            "it as xlsx or CSV"
        )
    return read_delimited(path, label, layer, options)
