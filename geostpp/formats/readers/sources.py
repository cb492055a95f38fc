"""From a file, a data frame or bare geometry to a raw table."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyogrio
import shapely

from geostpp.data.crs import parse_crs
from geostpp.errors import InputError, require_choice
from geostpp.formats.readers.delimited import read_delimited
from geostpp.formats.readers.raw import RawTable, TableOptions, distinct_names


def read_table(source: Any, *, layer: str | None = None, options: TableOptions | None = None) -> RawTable:
    """Read any source of rows."""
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
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        return read_delimited(path, label)
    if path.suffix.lower() in (".parquet", ".geoparquet", ".pq"):
        return _read_parquet(path, label)
    return _read_vector(path, label, layer)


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
        spatial = b"geo" in (pyarrow.parquet.ParquetDataset(path).schema.metadata or {})
        return from_frame(geopandas.read_parquet(path) if spatial else pd.read_parquet(path), label)
    except (pa.ArrowException, IndexError) as error:
        raise InputError(f"{label} cannot be read as Parquet: {error}") from None


def _read_vector(path: Path, label: str, layer: str | None) -> RawTable:
    try:
        layers = [name for name, _ in pyogrio.list_layers(path) if name != "layer_styles"]
        if layer is None and len(layers) != 1:
            raise InputError(
                f"{label} has the layers {', '.join(layers) or '(none)'}; choose one with --layer"
            )
        layer = require_choice("layer", layer or layers[0], layers)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # GDAL on rings that are checked afterwards
            frame = pyogrio.read_dataframe(path, layer=layer, on_invalid="fix")
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeDecodeError):
        raise InputError(
            f"{label} cannot be read as a table or a vector layer; give CSV, Parquet, GeoPackage, GeoJSON "
            "or a shapefile with its .shx and .dbf"
        ) from None
    if getattr(frame, "crs", None) and frame.crs.name.lower().startswith("undefined"):  # GeoPackage's "none"
        frame = frame.set_crs(None, allow_override=True)
    return replace(from_frame(frame, label), detected={"layer": layer} if len(layers) > 1 else {})
