"""The steps that all imports share: reading a source, filtering it, and saving or appending it."""

import os
import re
from dataclasses import replace as changed
from functools import partial
from typing import Any, TypeAlias

import pandas as pd
import shapely

from geostpp.data.columns import first_column
from geostpp.data.measurements import split_codes
from geostpp.database import coverage
from geostpp.errors import InputError, suggestion, warn
from geostpp.formats.readers.prepared import ImportReport, Prepared
from geostpp.formats.readers.raw import RawTable, TableOptions
from geostpp.formats.readers.sources import from_frame, read_table
from geostpp.store import appending, inputs
from geostpp.store.connection import Store
from geostpp.store.names import require_name

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
"""A file, a (Geo)DataFrame, or a SQL query on the database."""

_QUERY = re.compile(
    r"(\s|\(|--[^\n]*\n|/\*.*?\*/)*(select|from|with|values|table)[\s(*'\"]", re.IGNORECASE | re.DOTALL
)
_EQUALITY = re.compile(r"""\s*"?([^"=]+?)"?\s*=\s*'([^']*)'\s*""")


def appended_to(store: Store, name: str, kind: str, append: bool, replace: bool) -> inputs.Input | None:
    """Return the input to append to. The first of a run of appends is a plain import."""
    if append and replace:
        raise InputError("--append adds to an import and --replace starts it afresh; give one of them")
    if not append:
        return None
    with store.reading() as con:
        known = require_name(name).lower() in inputs.list_inputs(con)
        found = inputs.find_input(con, name, kind) if known else None
    if found and found.linked:
        raise InputError(f"{found.name!r} stays in its files; add a Parquet file beside them instead")
    return found


def earlier_seed(store: Store, name: str) -> int:
    """Return the seed of an import that is being replaced, so that the same file gives the same study."""
    with store.reading() as con:
        found = inputs.list_inputs(con).get(name.lower())
    return found.properties.get("seed", 0) if found else 0


def begin(
    store: Store,
    kind: str,
    source: Any,
    name: str,
    replace: bool,
    where: str | None,
    layer: str | None,
    options: TableOptions | None = None,
    shape: str | None = None,
    *,
    nodata: float | str | None = None,
    onto: inputs.Input | None = None,
) -> tuple[RawTable, Prepared]:
    """Return the rows of a source that meet a condition, and the import that they are to fill."""
    require_free(store, name, replace)
    shape = shape or ("point" if kind in ("events", "mesh") else "polygon")
    table = read(store, source, layer, options, shape)
    into = Prepared(kind=kind, source=table.label, crs=store.crs, detected=dict(table.detected))
    into.windows = partial(_windows, store)
    into.rows_read = len(table) + len(table.rejects) - int(table.rejects.mask(table.frame.index).sum())
    if kind not in ("events", "series"):
        table.rejects.require_none(skippable=False)
        into.notes = table.notes  # shared, since reading its columns may add to them
    nodata = onto.properties.get("nodata") if onto and nodata is None else nodata
    into.properties |= {} if nodata is None else {"nodata": str(nodata)}
    if kind in ("events", "series", "areas"):
        table = changed(table, nodata=split_codes(nodata, table.notation), series=kind == "series")
    with store.reading() as con:
        table = changed(table, stored=appending.ranges(con, onto) if onto else {})
    if where:
        columns = changed(table, notes=[]).others(reserved=["geom"])  # only rows that are kept draw notes
        if table.geometry is not None:
            columns["geom"] = table.geometry
        table = table.take(store.matching(columns, where))
        if not len(table):
            raise InputError(
                f"no row of {table.label} meets the condition {where!r}; {_remedy(columns, where)}"
            )
        into.detected["where"] = where
    into.rows_kept = len(table)
    return table, into


def require_free(store: Store, name: str, replace: bool) -> None:
    """Fail before a long read; saving checks again under the lock."""
    store.require_writable()
    with store.reading() as con:
        inputs.require_free(con, require_name(name), [], replace=replace)


def read(
    store: Store,
    source: Any,
    layer: str | None,
    options: TableOptions | None = None,
    shape: str | None = None,
) -> RawTable:
    """Return the rows of a file, a data frame or a query."""
    if is_query(source):
        table = changed(from_frame(store.source_rows(source), "the query"), verbatim=True)
    elif isinstance(source, str) and source.isidentifier() and not os.path.exists(source):  # noqa: PTH110
        raise InputError(f"there is no file {source}; check the path, or for a table give 'FROM {source}'")
    else:
        table = read_table(source, layer=layer, options=options, shape=shape)
    if not len(table):
        raise InputError(f"{table.label} has no rows; there is nothing to import")
    return table


def finish(
    store: Store,
    name: str,
    prepared: Prepared,
    replace: bool,
    table: RawTable | None = None,
    *,
    append: bool = False,
) -> ImportReport:
    """Issue an import's notes, save or append it, and return its report."""
    if table is not None:  # reading its columns may have told more
        prepared.detected = table.detected | prepared.detected
        prepared.notes[:0] = table.notes
    prepared.notes = list(dict.fromkeys(prepared.notes))
    told = len(prepared.notes)
    for note in prepared.notes:
        warn(note)
    if not append:
        inputs.save_input(store, name, prepared, replace=replace)
        return prepared.report(name)
    with store.writing() as con:
        appending.append_rows(store, con, inputs.find_input(con, name, prepared.kind), prepared)
        for note in prepared.notes[told:]:
            warn(note)
    return prepared.report(name)


def _windows(store: Store) -> list[shapely.Geometry]:
    with store.reading() as con:
        return list(coverage.windows_of(con).values())


def is_query(source: Any) -> bool:
    return isinstance(source, str) and bool(_QUERY.match(source)) and not os.path.exists(source)  # noqa: PTH110


def _remedy(frame: pd.DataFrame, where: str) -> str:
    """Of a condition such as ``name = 'Kiel'`` that no row meets, say what the column does hold."""
    asked = _EQUALITY.fullmatch(where)
    if asked and (column := first_column(frame, [asked[1].lower()])) and frame[column].notna().any():
        return suggestion(asked[2], frame[column].dropna().unique()[:10_000])
    return "check its spelling"
