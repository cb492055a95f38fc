"""Data frames into DuckDB and out again, with geometry as WKB on the way."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj
import shapely

_INCOMING = "_geostpp_incoming"


@contextmanager
def registered(con: duckdb.DuckDBPyConnection, frame: pd.DataFrame, geometry_type: str) -> Iterator[str]:
    """Yield a query that selects the frame's rows. NaN becomes NULL, and ``geom`` becomes geometry."""
    columns = {
        str(name): _wkb(column) if name == "geom" else pa.array(column, from_pandas=True)
        for name, column in frame.items()
    }
    con.register(_INCOMING, pa.table(columns))
    typed = f" REPLACE (ST_GeomFromWKB(geom)::{geometry_type} AS geom)" if "geom" in frame else ""
    try:
        yield f"SELECT *{typed} FROM {_INCOMING}"
    finally:
        with suppress(duckdb.Error):  # an aborted transaction refuses even this
            con.unregister(_INCOMING)


def fetch(cursor: duckdb.DuckDBPyConnection, crs: pyproj.CRS | None) -> pd.DataFrame:
    """Return the rows of an executed query. Geometry whose type names no CRS is taken to be in ``crs``."""
    types = [str(column[1]) for column in cursor.description or ()]
    frame = cursor.df()
    spatial = {
        name: kind
        for name, kind in zip(frame.columns, types, strict=False)
        if re.fullmatch(r"GEOMETRY(\(.*\))?", kind, re.DOTALL)
    }
    if not spatial:
        return frame
    import geopandas  # slow to load, and many queries never need it

    for name, kind in spatial.items():
        wkb = [bytes(each) if isinstance(each, bytes | bytearray) else None for each in frame[name].tolist()]
        own = kind[len("GEOMETRY('") : -len("')")].replace("''", "'")
        frame[name] = geopandas.GeoSeries.from_wkb(np.array(wkb, dtype=object), crs=own or crs)
    return geopandas.GeoDataFrame(frame, geometry="geom" if "geom" in spatial else next(iter(spatial)))


def _wkb(column: pd.Series) -> pa.Array:
    if column.dtype == pd.ArrowDtype(pa.large_binary()):
        return pa.array(column)
    return pa.array(shapely.to_wkb(np.asarray(column, dtype=object), output_dimension=2), pa.large_binary())
