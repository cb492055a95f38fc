"""Making the view over Parquet files. A sample is read as any import is, and the view must agree with it."""

import glob
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyproj

from geostpp.data.crs import project_xy, same_crs, unwrapped
from geostpp.data.measurements import Cleaner, is_text, may_be_codes
from geostpp.errors import InputError, plural
from geostpp.formats.readers.moments import read_times
from geostpp.formats.readers.positions import PositionOptions, read_positions
from geostpp.formats.readers.prepared import Prepared
from geostpp.formats.readers.raw import RawTable, distinct_names
from geostpp.formats.readers.sources import from_frame
from geostpp.store import failures, frames, links, schema
from geostpp.store.appending import NUMERIC
from geostpp.store.connection import Connection, condition
from geostpp.store.names import literal, quote
from geostpp.units import unit_km

_SAMPLE = 5_000
_AGREEMENT_KM = 0.005
"""How far apart DuckDB and pyproj may put a point. They can choose different shifts between datums."""
_INSTEAD = "leave out --link to copy the events into the database, with --where if they are too many"


def prepare_link(
    con: Connection,
    source: Any,
    crs: pyproj.CRS | None,
    position: PositionOptions,
    *,
    time: str | None,
    time_format: str | None,
    where: str | None,
    skip_bad_rows: bool,
) -> Prepared:
    """Return an import whose property ``link`` defines its view. ``crs`` is the working one."""
    root, files = _pattern(source)
    if not (count := links.file_count(con, files)):
        raise InputError(f"there is no Parquet file at {source}; give a file, a folder or a pattern with *")
    rule = condition(con, where or "true")
    table, kinds = _sample(con, str(source), files, rule, where)
    # The record may span far more than the working CRS suits, so the sample is judged in one of its own.
    found = Prepared(kind="events", source=table.label, crs=None)
    positions = read_positions(table, found, position)
    times, columns = read_times(table, time, time_format)
    assert found.crs is not None
    own, working = pyproj.CRS(found.properties["source_crs"]), crs or found.crs
    into = replace(
        found, crs=working, notes=[note for note in found.notes if not crs or "working" not in note]
    )
    if crs:
        del into.detected["working CRS"]
    if positions.places is not None or len(positions.columns) not in (0, 2):
        raise InputError(f"linked files need their positions as two columns or as geometry; {_INSTEAD}")

    x, y, point, used = _position(table, positions.columns, kinds)
    if not same_crs(own, working):
        point = f"ST_Transform({point}, {literal(own.to_wkt())}, {literal(working.to_wkt())}, true)"
    t = _time(columns, kinds, time_format, times.resolution)
    taken = {name.lower() for name in kinds}
    path = "_geostpp_path" if "filename" in taken else "filename"
    ids = next(
        (name for name in kinds if name.lower() == "event_id" and kinds[name].endswith(("INT", "INTEGER"))),
        None,
    )
    if not ids and "file_row_number" in taken:
        raise InputError(
            f"{table.label} has a column file_row_number, which hides the numbers of its rows; rename it, "
            f"add a column event_id, or {_INSTEAD}"
        )
    others = [name for name in kinds if name not in (*used, *columns, ids)]
    marks = distinct_names(others, ["event_id", "t", "geom"])
    values = _marks(
        con, table, {name: kinds[name] for name in others}, f"{links.scan(files)} WHERE {rule}", into
    )
    select = [
        f"{quote(ids) if ids else _numbering(root, path)}::BIGINT AS event_id",
        f"{t} AS t",
        f"ST_SetCRS({point}::GEOMETRY, {schema.crs_literal(working)}) AS geom",
        *(f"{value} AS {quote(new)}" for value, new in zip(values, marks, strict=True)),
    ]
    good = ~table.rejects.mask(table.frame.index)
    expected = project_xy(positions.xy, found.crs, working)
    _require_agreement(con, t, point, good, times.starts, expected, _AGREEMENT_KM / unit_km(working))

    usable = f"coalesce({t} IS NOT NULL AND isfinite({x}) AND isfinite({y}), false)"
    rows, kept, first, last, timed = con.execute(
        f"""SELECT count(*), count_if({usable}), min({t})::DATE, max({t})::DATE, bool_or({t} <> ({t})::DATE)
            FROM {links.scan(files)} WHERE {rule}"""
    ).fetchall()[0]
    if kept < rows:
        lacking = f"{plural(rows - kept, 'row')} of {table.label} with no time or no position"
        if not skip_bad_rows or not kept:
            raise InputError(
                f"there {'is' if rows - kept == 1 else 'are'} {lacking}; --skip-bad-rows leaves them out"
            )
        into.notes.append(f"left out {lacking}")
        into.counts["rows_rejected"] = rows - kept
    resolution = "exact" if timed else times.resolution
    known = "with the time of day" if timed else f"known to the {resolution}"
    into.rows_read, into.rows_kept = rows, kept
    into.detected |= {"time": f"{' and '.join(columns)}, {known}, from {first} to {last}"}
    into.detected |= {"marks": ", ".join(marks)} if marks else {}
    into.detected |= {"where": where} if where else {}
    into.detected["linked"] = f"the events stay in {plural(count, 'file')}, {files}"
    rule += f" AND {usable}" * skip_bad_rows
    link = links.ParquetLink(files=files, select=", ".join(select), rule=rule, x=x, y=y, t=t)
    if path != "filename":
        link["path"] = path
    into.properties |= {"resolution": resolution, "seed": 0, "link": link}
    return into


def _pattern(source: Any) -> tuple[str, str]:
    """Return the part of the paths that all the files share, and the pattern of them."""
    if not isinstance(source, str | os.PathLike) or "://" in str(source):
        raise InputError(
            "only Parquet files on this machine can be linked: a file, a folder or a pattern with *"
        )
    path = Path(source).expanduser().absolute()
    if path.is_dir():
        return str(path), str(Path(glob.escape(str(path)), "**", "*.parquet"))
    if path.is_file():
        return str(path), glob.escape(str(path))
    return str(path).partition("*")[0], str(path)


def _sample(
    con: Connection, label: str, files: str, rule: str, where: str | None
) -> tuple[RawTable, dict[str, str]]:
    """Draw rows from all the files into a temporary table, and return them with the types of the columns."""
    try:
        kinds = {row[0]: row[1] for row in con.execute(f"DESCRIBE FROM {links.scan(files)}").fetchall()}
    except duckdb.Error as error:
        reason = str(error).split("\n")[0]
        raise InputError(f"{label} cannot be read as Parquet ({reason}); {_INSTEAD}") from None
    with failures.blaming(where or "true"):
        con.execute(
            f"""CREATE OR REPLACE TEMP TABLE _geostpp_sample AS FROM (FROM {links.scan(files)} WHERE {rule})
                USING SAMPLE reservoir({_SAMPLE} ROWS) REPEATABLE (0)"""
        )
    frame = frames.fetch(con.execute("FROM _geostpp_sample"), None)
    if frame.empty:
        raise InputError(f"{label} has no rows" + (f" that meet the condition {where!r}" if where else ""))
    return from_frame(frame, label), kinds


def _position(
    table: RawTable, columns: tuple[str, ...], kinds: dict[str, str]
) -> tuple[str, str, str, list[str]]:
    """Return the SQL of x, y and the point in the files' own CRS, and the columns that those replace."""
    if columns:
        x, y = (
            quote(name) if kinds[name] == "DOUBLE" else f"TRY_CAST({quote(name)} AS DOUBLE)"
            for name in columns
        )
        return x, y, f"ST_Point({x}, {y})", list(columns)
    assert table.geometry is not None
    name = str(table.geometry.name)
    points = all(each is None or each.geom_type == "Point" for each in table.geometry)
    point = f"{quote(name)}::GEOMETRY" if points else f"ST_Centroid({quote(name)}::GEOMETRY)"
    shapes = table.geometry.to_numpy()
    if not points and any(a is not b for a, b in zip(shapes, unwrapped(shapes, table.crs), strict=True)):
        raise InputError(f"{table.label} has shapes that lie across the antimeridian; {_INSTEAD}")
    if points and kinds.get("bbox", "").startswith("STRUCT(xmin"):  # GeoParquet's covering has statistics
        return "bbox.xmin", "bbox.ymin", point, [name, "bbox"]
    return f"ST_X({point})", f"ST_Y({point})", point, [name]


def _marks(con: Connection, table: RawTable, kinds: dict[str, str], rows: str, into: Prepared) -> list[str]:
    """Return the SQL of each mark, with its missing-value codes made NULL."""
    values, notes = {name: quote(name) for name in kinds}, into.notes
    numeric = [name for name, kind in kinds.items() if NUMERIC.fullmatch(kind)]
    ends = ", ".join(f"[min({quote(name)}), max({quote(name)})]::DOUBLE[]" for name in numeric)
    for name, extremes in zip(
        numeric, con.execute(f"SELECT {ends} FROM {rows}").fetchall()[0] if numeric else (), strict=True
    ):
        if may_be_codes(np.array(extremes, float)).any():
            query = f"SELECT {quote(name)}::DOUBLE AS value, count(*) AS n FROM {rows} GROUP BY 1 ORDER BY 1"
            counts = con.execute(query).df().dropna()
            column = counts["value"].repeat(counts["n"].clip(upper=2)).rename(name)
            if codes := column[Cleaner(table.label, notes, numbered=False).codes(column)].unique().tolist():
                listed = ", ".join(f"'{code!r}'::DOUBLE" for code in codes)
                values[name] = f"CASE WHEN {quote(name)}::DOUBLE NOT IN ({listed}) THEN {quote(name)} END"
    for name in (name for name, kind in kinds.items() if kind == "VARCHAR"):
        sample = Cleaner(table.label, []).cleaned(table.frame[name], table.notation, declared=True)
        if not is_text(sample) and sample.notna().any():
            notes.append(
                f"{table.label}, column {name!r}, holds numbers as text, which a formula takes as "
                f"categories; to read them as numbers, {_INSTEAD}"
            )
    return list(values.values())


def _time(columns: tuple[str, ...], kinds: dict[str, str], time_format: str | None, resolution: str) -> str:
    first, kind = quote(columns[0]), kinds[columns[0]]
    if len(columns) == 1 and kind == "TIMESTAMP WITH TIME ZONE":
        return f"make_timestamp(epoch_us({first}))"  # UTC, whatever the client's zone
    if len(columns) == 1 and kind.startswith(("DATE", "TIMESTAMP")):
        return f"{first}::TIMESTAMP"
    if len(columns) == 1 and time_format:
        return f"try_strptime({first}::VARCHAR, {literal(time_format)})::TIMESTAMP"
    if len(columns) == 1 and resolution != "year":
        return f"TRY_CAST({first}::VARCHAR AS TIMESTAMP)"
    parts = [f"TRY_CAST({quote(name)} AS BIGINT)" for name in columns]
    if len(parts) == 2 and resolution in ("week", "day"):
        end, pattern = (" 1", "%G %V %u") if resolution == "week" else ("", "%Y %j")
        return f"try_strptime({parts[0]} || ' ' || {parts[1]} || '{end}', '{pattern}')::TIMESTAMP"
    if len(parts) == 2 and resolution == "quarter":
        parts[1] = f"3 * {parts[1]} - 2"
    parts += list("111000")[len(columns) :]
    return f"TRY(make_timestamp({', '.join(parts)}))"


def _numbering(root: str, path: str) -> str:
    """Number a row by its file's name and its place there, so that other files may come and go."""
    return f"((md5_number_lower({path}[{len(root) + 1}:]) >> 33)::BIGINT * 4294967296 + file_row_number + 1)"


def _require_agreement(
    con: Connection, t: str, point: str, good: np.ndarray, times: np.ndarray, xy: np.ndarray, tolerance: float
) -> None:
    found = con.execute(f"SELECT {t} AS t, ST_X({point}) AS x, ST_Y({point}) AS y FROM _geostpp_sample").df()
    con.execute("DROP TABLE _geostpp_sample")
    if (found["t"].to_numpy("datetime64[us]") != times)[good].any():
        raise InputError(
            "linked files need their times as dates, timestamps or ISO text, or as text of one "
            f"--time-format; {_INSTEAD}"
        )
    placed = good & np.isfinite(xy).all(axis=1)
    with np.errstate(invalid="ignore"):
        close = np.hypot(*(found[["x", "y"]].to_numpy(float) - xy)[placed].T) <= tolerance
    if close.size and close.mean() < 0.9:  # far from where the working CRS is meant for, nothing is exact
        raise InputError(f"SQL does not put the linked events where an import would; {_INSTEAD}")
