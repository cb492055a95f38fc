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
from geostpp.formats.readers.raw import RawTable, TableOptions, distinct_names
from geostpp.formats.readers.tables import is_table, read_file_table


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
