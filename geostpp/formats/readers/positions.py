"""Where the rows of a raw table lie."""

from dataclasses import dataclass

import numpy as np
import pyproj

from geostpp.data.columns import first_column, require_column
from geostpp.data.crs import CRSLike, crs_text, not_degrees, parse_crs, project_xy
from geostpp.data.frames import centres
from geostpp.errors import InputError
from geostpp.formats.readers.prepared import Prepared
from geostpp.formats.readers.raw import RawTable

_DEGREES = (("longitude", "lon", "long", "lng"), ("latitude", "lat"))
_PROJECTED = (("x", "easting"), ("y", "northing"))


@dataclass(frozen=True, eq=False)
class Positions:
    """Points (n, 2) in the working CRS, and the columns that gave them."""

    xy: np.ndarray
    columns: tuple[str, ...]


def read_positions(
    table: RawTable, into: Prepared, *, crs: CRSLike | None, x: str | None = None, y: str | None = None
) -> Positions:
    """Find the positions in the named columns, the geometry or the usual columns, and project them."""
    columns: tuple[str, ...] = ()
    if x is None and y is None and table.geometry is not None:
        xy, own = centres(table.geometry, table.label), table.crs
        points = all(each.geom_type == "Point" for each in table.geometry.iloc[:1000])
        into.detected["position"] = "geometry" if points else "centroid of the geometry"
    else:
        columns = _find_columns(table, x, y, crs)
        xy = np.column_stack([table.numbers(name) for name in columns])
        in_degrees = all(name.lower() in usual for name, usual in zip(columns, _DEGREES, strict=True))
        own = pyproj.CRS(4326) if in_degrees and crs is None else None
        into.detected["position"] = ", ".join(columns)
    source = into.source_crs(own, crs)
    _refuse(
        not_degrees(xy, source), xy, table, f"is not a longitude and latitude, as {crs_text(source)} needs"
    )
    if columns and source.is_projected and _looks_like_degrees(columns, xy):
        raise InputError(
            f"{table.label} has degrees in {' and '.join(columns)}, but {crs_text(source)} is projected; "
            "--crs is the CRS of the file, so leave it out or give EPSG:4326"
        )
    working = into.working_crs(xy, source)
    projected = project_xy(xy, source, working)
    _refuse(~np.isfinite(projected).all(axis=1), xy, table, f"cannot be placed in {crs_text(working)}")
    return Positions(projected, columns)


def _find_columns(table: RawTable, x: str | None, y: str | None, crs: CRSLike | None) -> tuple[str, ...]:
    if x is not None and y is not None:
        return require_column(table.frame, x, table.label), require_column(table.frame, y, table.label)
    if x is not None or y is not None:
        raise InputError("--x and --y go together; name both columns, or neither")
    projected = crs is not None and parse_crs(crs).is_projected
    for usual in (_PROJECTED, _DEGREES) if projected else (_DEGREES, _PROJECTED):
        east, north = (first_column(table.frame, names) for names in usual)
        if east and north:
            return east, north
    raise InputError(
        f"cannot tell which columns of {table.label} hold the position; name two of "
        f"{', '.join(table.frame.columns)} with --x and --y (x= and y= in Python)"
    )


def _looks_like_degrees(columns: tuple[str, ...], xy: np.ndarray) -> bool:
    return columns[0].lower() in _DEGREES[0] and bool((np.abs(xy) <= 360).all())


def _refuse(bad: np.ndarray, xy: np.ndarray, table: RawTable, problem: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        raise InputError(
            f"{table.label}, row {table.frame.index[first]}: ({xy[first, 0]:.10g}, {xy[first, 1]:.10g}) "
            f"{problem}; check the CRS (--crs), and that x and y are not swapped"
        )
