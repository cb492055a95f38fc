"""Events that stay in Parquet files, behind a view. A study reads only the rows near its window."""

from collections.abc import Sequence
from typing import Any, NotRequired, TypedDict

import duckdb
import numpy as np
import pyproj
from duckdb import DuckDBPyConnection as Connection

from geostpp.data.crs import same_crs
from geostpp.errors import InputError
from geostpp.instants import to_datetimes
from geostpp.store import schema
from geostpp.store.names import literal

_MARGIN = 0.002
"""The share by which a box grows, since its sides bend in another CRS and files may round their bounds."""


class ParquetLink(TypedDict):
    """The pattern of the files, and pieces of SQL on their own columns.

    ``path`` names the column of each row's file, if the files have a ``filename`` of their own.
    """

    files: str
    select: str
    rule: str
    x: str
    y: str
    t: str
    path: NotRequired[str]


def scan(files: str, path: str | None = None) -> str:
    named = f", filename = {literal(path)}" if path else ""
    return f"read_parquet({literal(files)}, union_by_name = true{named})"


def query(link: ParquetLink, *conditions: str) -> str:
    """Return the SQL of ``(event_id, t, geom, <other columns>)``."""
    rule = " AND ".join([link["rule"], *conditions])
    return f"SELECT {link['select']} FROM {scan(link['files'], link.get('path'))} WHERE {rule}"


def rows_near(
    con: Connection,
    name: str,
    properties: dict[str, Any],
    box: Sequence[float] | None,
    during: Sequence[float] | None = None,
) -> str:
    """Return a subquery with every event in a box of the working CRS, between two times in days.

    The conditions are on the files' own columns, so their statistics rule out whole files and row groups.
    """
    link, conditions = require_files(con, name, properties), []
    if box is not None:
        source, working = pyproj.CRS(properties["source_crs"]), pyproj.CRS(schema.read_state(con)[1])
        if not same_crs(source, working):
            transformer = pyproj.Transformer.from_crs(working, source, always_xy=True)
            box = transformer.transform_bounds(box[0], box[1], box[2], box[3], densify_pts=100)
        if np.isfinite(box).all():
            conditions.append(_within(link, box, source.is_geographic))
    for sign, moment in zip((">=", "<"), during or (), strict=False):
        if np.isfinite(moment):
            conditions.append(f"{link['t']} {sign} TIMESTAMP '{to_datetimes(moment)}'")
    return f"({query(link, *conditions)})"


def require_files(con: Connection, name: str, properties: dict[str, Any]) -> ParquetLink:
    link: ParquetLink = properties["link"]
    if not file_count(con, link["files"]):
        raise InputError(
            f"{name!r} is linked to {link['files']}, and no such file is there now; put the files back, or "
            "import them from their new place with --link and --replace"
        )
    return link


def file_count(con: Connection, files: str) -> int:
    try:
        return con.execute("SELECT count(*) FROM glob(?)", [files]).fetchall()[0][0]
    except duckdb.IOException:
        return 0


def _within(link: ParquetLink, box: Sequence[float], degrees: bool) -> str:
    west, south, east, north = map(float, box)
    east += 360 * (west > east)  # across the antimeridian
    margin = _MARGIN * max(east - west, north - south) + 1e-6 * max(map(abs, (west, south, east, north)))
    across = [
        f"{link['x']} BETWEEN {west - margin + turn}::DOUBLE AND {east + margin + turn}::DOUBLE"
        for turn in ((-360, 0, 360) if degrees else (0,))
    ]
    up = f"{link['y']} BETWEEN {south - margin}::DOUBLE AND {north + margin}::DOUBLE"
    return f"({' OR '.join(across)}) AND {up}"
