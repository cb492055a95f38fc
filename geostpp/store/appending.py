"""Adding to a table of events or a series the rows that it does not have yet."""

import re

import pandas as pd

from geostpp.errors import InputError, plural
from geostpp.formats.readers.prepared import Prepared
from geostpp.store.connection import Connection, Store
from geostpp.store.frames import registered
from geostpp.store.inputs import Input, columns_of, save_report
from geostpp.store.names import quote

NUMERIC = re.compile(r"U?(TINY|SMALL|BIG)INT|U?INTEGER|FLOAT|DOUBLE")
_NEW = "_geostpp_new"
_PLACE = ["t", "round(ST_X(geom), 3)", "round(ST_Y(geom), 3)"]


def append_rows(store: Store, con: Connection, found: Input, prepared: Prepared) -> None:
    """Append within the caller's transaction, and complete the report."""
    frame = prepared.tables[""]
    with registered(con, frame, store.geometry_type) as rows:
        con.execute(f"CREATE TEMP TABLE {_NEW} AS {rows}")
    shared = _align_columns(con, found, frame, prepared)
    (_sift_events if found.kind == "events" else _sift_series)(con, found, shared, prepared)
    added = _count(con, f"INSERT INTO {found.table} BY NAME FROM {_NEW}")
    con.execute(f"DROP TABLE {_NEW}")
    prepared.rows_kept, prepared.counts["rows_present"] = added, len(frame) - added
    prepared.detected["appended"] = f"{added:,} new, {len(frame) - added:,} already there"
    save_report(store, con, found.name, prepared)


def ranges(con: Connection, found: Input) -> dict[str, tuple[float, float]]:
    """Return the least and greatest value of each numeric column that has any, by its name in lower case."""
    names = [name for name, kind in columns_of(con, found.name).items() if NUMERIC.fullmatch(kind)]
    ends = ", ".join(f"[min({quote(name)}), max({quote(name)})]::DOUBLE[]" for name in names)
    rows = con.execute(f"SELECT {ends} FROM {found.table}").fetchall()[0] if names else ()
    return {name.lower(): tuple(row) for name, row in zip(names, rows, strict=True) if row[0] is not None}


def _count(con: Connection, query: str) -> int:
    return con.execute(query).fetchall()[0][0]


def _align_columns(con: Connection, found: Input, frame: pd.DataFrame, prepared: Prepared) -> list[str]:
    """Give both tables types that hold the values of both. Return their common columns, as SQL."""
    stored = {name.lower(): kind for name, kind in columns_of(con, found.name).items()}
    new = {row[0]: row[1] for row in con.execute(f"DESCRIBE {_NEW}").fetchall()}
    shared = []
    for name, kind in new.items():
        column, old = quote(name), stored.get(name.lower())
        if old is None:
            con.execute(f"ALTER TABLE {found.table} ADD COLUMN {column} {kind}")
            prepared.notes.append(f"the column {name!r} is new to {found.name!r}, and empty in earlier rows")
            continue
        if name in ("event_id", "geom"):
            continue
        shared.append(column)
        if kind == old:
            continue
        both = f"DESCRIBE SELECT {column} FROM {found.table} UNION ALL SELECT {column} FROM {_NEW}"
        wide = old if frame[name].isna().all() else con.execute(both).fetchall()[0][1]
        if wide == "VARCHAR" and NUMERIC.fullmatch(old):
            prepared.notes.append(
                f"{prepared.source} has text in the column {name!r}, so its numbers in {found.name!r} became "
                "text too, which a formula takes as categories"
            )
        for table, now in ((found.table, old), (_NEW, kind)):
            if now != wide:
                con.execute(f"ALTER TABLE {table} ALTER {column} TYPE {wide}")
    if lacking := [name for name in stored if name not in map(str.lower, new)]:
        prepared.notes.append(f"{prepared.source} lacks {', '.join(lacking)}, left empty in the new rows")
    return shared


def _sift_events(con: Connection, found: Input, shared: list[str], prepared: Prepared) -> None:
    """A row that the table has m times and the source n times is added n - m times."""
    old, new = found.properties["resolution"], prepared.properties["resolution"]
    if old != new:
        message = f"times are known to the {old} in {found.name!r}, but to the {new} in {prepared.source}"
        message = message.replace("the exact", "the time of day")
        if {old, new} != {"day", "exact"}:
            raise InputError(f"{message}; import it under another name")
        prepared.notes.append(f"{message}; the former holds for all")
    listed = ", ".join(_PLACE if prepared.drop_duplicates else [*_PLACE, *shared])

    def numbered(table: str) -> str:
        copy = f"row_number() OVER (PARTITION BY {listed} ORDER BY event_id)"
        return f"(SELECT event_id, row({listed}) AS key, {copy} AS copy FROM {table})"

    con.execute(
        f"""DELETE FROM {_NEW} WHERE event_id IN (
                SELECT a.event_id FROM {numbered(_NEW)} a SEMI JOIN {numbered(found.table)} b
                ON a.key IS NOT DISTINCT FROM b.key AND a.copy = b.copy)"""
    )
    place = f"row({', '.join(_PLACE)})"
    if alike := _count(
        con, f"SELECT count(*) FROM {_NEW} WHERE {place} IN (SELECT {place} FROM {found.table})"
    ):
        prepared.notes.append(
            f"added {plural(alike, 'event')} with the place and time of one already in {found.name!r}; if "
            "the source revises earlier rows, import it whole with --replace"
        )
    clash = f"SELECT count(*) FROM {_NEW} WHERE event_id IN (SELECT event_id FROM {found.table})"
    if not prepared.own_ids or _count(con, clash):
        last = _count(con, f"SELECT coalesce(max(event_id), 0) FROM {found.table}")
        ids = f"{int(last)} + row_number() OVER (ORDER BY event_id) AS event_id"
        con.execute(f"CREATE OR REPLACE TEMP TABLE {_NEW} AS SELECT * REPLACE ({ids}) FROM {_NEW}")
        if prepared.own_ids:
            prepared.notes.append(
                f"some event_id of {prepared.source} were taken, so its events got new ones"
            )


def _sift_series(con: Connection, found: Input, shared: list[str], prepared: Prepared) -> None:
    listed = ", ".join(shared)
    known = f"(period_start, period_end) IN (SELECT (period_start, period_end) FROM {found.table})"
    revised = f"SELECT {listed} FROM {_NEW} WHERE {known} EXCEPT SELECT {listed} FROM {found.table}"
    count, first = con.execute(f"SELECT count(*), min(period_start) FROM ({revised})").fetchall()[0]
    if count:
        raise InputError(
            f"{prepared.source} gives other values than {found.name!r} has in {plural(count, 'row')}, first "
            f"for {first}; leave those out with --where, or import the whole series with --replace"
        )
    con.execute(f"DELETE FROM {_NEW} WHERE {known}")
    overlap = f"""SELECT min(a.period_start) FROM {_NEW} a JOIN {found.table} b
                  ON a.period_start < b.period_end AND b.period_start < a.period_end"""
    if first := con.execute(overlap).fetchall()[0][0]:
        raise InputError(
            f"the row of {prepared.source} for {first} overlaps one of {found.name!r}; check its --step"
        )
