"""Results of every kind in the database. A new kind needs only a migration and a ``ResultTable``."""

import datetime
import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from geostpp.data.result import Result, in_working_crs
from geostpp.errors import GeostppError, InputError, suggestion, warn
from geostpp.store import codec, marks, schema
from geostpp.store.connection import Connection, Store
from geostpp.store.names import quote, require_name
from geostpp.store.statements import statement

_PART_BYTES = 16 * 2**20


@dataclass(frozen=True)
class ResultEntry:
    """What the database says of a result, short of the result itself."""

    name: str
    kind: str
    parent: str | None
    orphaned: bool
    specification: dict[str, Any]
    details: dict[str, Any]
    version: str
    inputs: dict[str, Any]
    converged: bool
    notes: list[str]
    views: list[str]
    digest: str


def entries(store: Store) -> dict[str, ResultEntry]:
    """Return every result's entry, oldest first."""
    with store.reading() as con:
        if not schema.read_state(con)[0]:
            return {}
        rows = con.execute(statement("result_entries")).fetchall()
        columns = [column[0] for column in con.description]
    found = [dict(zip(columns, row, strict=True)) for row in rows]
    return {
        row["name"]: ResultEntry(
            **row | {key: json.loads(row[key]) for key in ("specification", "details", "inputs")}
        )
        for row in found
    }


def names(store: Store, kind: str) -> list[str]:
    """Return the names of the results of one kind."""
    return [entry.name for entry in entries(store).values() if entry.kind == kind]


def find(store: Store, name: str, kind: str | None = None) -> ResultEntry:
    """Return the entry of a result that must exist, and be of a kind if one is given."""
    known = entries(store)
    entry = known.get(require_name(name))
    if entry is None or kind not in (None, entry.kind):
        choices = suggestion(name, [each.name for each in known.values() if kind in (None, each.kind)])
        if entry is None:
            raise InputError(f"there is no {kind or 'result'} named {name!r}; {choices}")
        raise InputError(f"{name!r} is a {entry.kind}, and a {kind} is needed; {choices}")
    return entry


def require_free(store: Store, name: str, kind: str, replace: bool) -> ResultEntry | None:
    """Check that a result could be saved under a name, and return the entry that it would replace."""
    require_name(name)
    store.require_writable()
    old = entries(store).get(name)
    if old is not None and old.kind != kind:
        raise InputError(
            f"{name!r} is the name of a {old.kind}; give the {kind} another name, or drop that one"
        )
    if old is not None and not replace:
        raise InputError(
            f"a {kind} named {name!r} exists already; choose another name, or replace it with "
            "--replace (replace=True in Python)"
        )
    return old


def require_crs(store: Store, wkt: str | None) -> pyproj.CRS:
    """Return a result's CRS if the database can hold it."""
    if wkt is None:
        raise InputError("the study has no CRS, so its results cannot be stored; draw it with db.study")
    crs = pyproj.CRS(wkt)
    if store.crs is not None and not store.crs.equals(crs, ignore_axis_order=True):
        raise InputError(
            f"the study is in {crs.name} and the database works in {store.crs.name}; "
            "draw the study from this database with db.study"
        )
    return crs


def save(
    store: Store,
    name: str,
    result: Result,
    *,
    specification: Mapping[str, Any],
    inputs: Mapping[str, Any],
    parent: ResultEntry | None = None,
    replace: bool = False,
) -> ResultEntry:
    """Store a result in one transaction, cutting loose what was made from a different one it replaces."""
    crs = require_crs(store, result.crs_wkt)
    record, blobs = codec.encode(result)
    tables = {view: in_working_crs(frame, result.crs_wkt) for view, frame in result.tables().items()}
    own = result.details()
    details = {**parent.details, parent.kind: parent.name, **own} if parent else own
    row = {
        "name": name,
        "kind": result.kind,
        "parent": parent and parent.name,
        "orphaned": False,
        "specification": _json(specification),
        "details": _json(details),
        "version": version("geostpp"),
        "seed": own.get("seed"),
        "created_at": datetime.datetime.now(datetime.UTC).replace(tzinfo=None),
        "inputs": _json(inputs),
        "converged": bool(result.converged),
        "notes": list(result.notes),
        "views": list(tables),
        "digest": codec.digest(record.encode()),
        "record": record,
        "blobs": list(blobs),
    }
    orphans: list[str] = []
    with store.writing(crs=crs) as con:
        old = require_free(store, name, result.kind, replace)
        if parent and find(store, parent.name).digest != parent.digest:
            raise GeostppError(f"{parent.kind} {parent.name!r} was replaced in the meantime; try again")
        if old:
            _delete(con, old)
            orphans = _orphan(store, con, old) if old.digest != row["digest"] else []
        places = ", ".join("?" * len(row))
        con.execute(f"INSERT INTO _geostpp.results ({', '.join(row)}) VALUES ({places})", list(row.values()))
        _put_blobs(store, con, blobs)
        for view, frame in tables.items():
            plain = marks.packed(pd.DataFrame(frame)) if view == marks.VIEW else pd.DataFrame(frame)
            store.insert(con, f"_geostpp.{quote(view)}", plain.assign(result=name))
        con.execute(statement("delete_unused_blobs"))
        entry = find(store, name)
    _warn_of_orphans(entry, orphans)
    return entry


def withdraw(store: Store, kinds: Mapping[str, str]) -> list[ResultEntry]:
    """Delete the results of these names and kinds from a draft, in which they are about to be made again.

    What was made from them stays, and waits for :func:`cut_loose`.
    """
    with store.writing() as con:
        old = [entry for name, kind in kinds.items() if (entry := require_free(store, name, kind, True))]
        for entry in old:
            _delete(con, entry)
    return old


def cut_loose(store: Store, withdrawn: Sequence[ResultEntry]) -> None:
    """Orphan what was made from withdrawn results, unless those were made again exactly as they were."""
    for old in withdrawn:
        with store.writing() as con:
            new = entries(store).get(old.name)
            orphans = [] if new and new.digest == old.digest else _orphan(store, con, old)
        _warn_of_orphans(old, orphans)


def _warn_of_orphans(old: ResultEntry, orphans: list[str]) -> None:
    if orphans:
        warn(
            f"results made from the earlier {old.kind} {old.name!r} are kept, but no longer belong to it: "
            f"{', '.join(orphans)}; make them again, or drop them"
        )


def load(store: Store, name: str, kind: str | None = None) -> tuple[ResultEntry, Result]:
    """Return a stored result with its entry."""
    parts: dict[str, list[bytes]] = defaultdict(list)
    with store.reading() as con:
        entry = find(store, name, kind)
        record = con.execute("SELECT record FROM _geostpp.results WHERE name = ?", [name]).fetchall()[0][0]
        for digest, content in con.execute(statement("result_blobs"), [name]).fetchall():
            parts[digest].append(content)
    result = codec.decode(record, {digest: b"".join(contents) for digest, contents in parts.items()})
    return entry, replace(result, notes=tuple(entry.notes)) if entry.orphaned else result


def rows(store: Store, name: str, view: str) -> pd.DataFrame:
    """Return a result's rows of a view, less the column that names the result."""
    if view == marks.VIEW:
        return marks.unpacked(store, name)
    frame = store.query(f"FROM main.{quote(view)} WHERE #1 = ?", [name])
    return frame.drop(columns=frame.columns[0])


def drop(store: Store, name: str, *, cascade: bool = False) -> list[str]:
    """Delete a result, and with ``cascade`` whatever was made from it. Return the names deleted."""
    with store.reading():  # before a write could create the file, or a refusal abort a user's transaction
        _doomed(store, name, cascade)
    with store.writing() as con:
        doomed = _doomed(store, name, cascade)
        for entry in doomed:
            _delete(con, entry)
        con.execute(statement("delete_unused_blobs"))
    return [entry.name for entry in doomed]


def _doomed(store: Store, name: str, cascade: bool) -> list[ResultEntry]:
    known, doomed = entries(store), [find(store, name)]
    for entry in doomed:
        doomed.extend(each for each in known.values() if each.parent == entry.name)
    if len(doomed) > 1 and not cascade:
        raise InputError(
            f"other results were made from {name!r}: {', '.join(each.name for each in doomed[1:])}; "
            "drop them first, or with it by --cascade (cascade=True in Python)"
        )
    return doomed


def _delete(con: Connection, entry: ResultEntry) -> None:
    for view in entry.views:
        con.execute(f"DELETE FROM _geostpp.{quote(view)} WHERE result = ?", [entry.name])
    con.execute("DELETE FROM _geostpp.results WHERE name = ?", [entry.name])


def _orphan(store: Store, con: Connection, old: ResultEntry) -> list[str]:
    orphans = [entry.name for entry in entries(store).values() if entry.parent == old.name]
    note = f"made from an earlier {old.kind} named {old.name!r}, which has since been replaced"
    con.execute(statement("orphan_results"), {"parent": old.name, "note": note})
    return orphans


def _put_blobs(store: Store, con: Connection, blobs: Mapping[str, bytes]) -> None:
    held = {digest for (digest,) in con.execute("SELECT DISTINCT digest FROM _geostpp.blobs").fetchall()}
    parts = [
        (digest, part, content[start : start + _PART_BYTES])
        for digest, content in blobs.items()
        if digest not in held
        for part, start in enumerate(range(0, len(content), _PART_BYTES))
    ]
    for first in range(0, len(parts), 64):  # an Arrow array of bytes holds at most 2 GB
        frame = pd.DataFrame(parts[first : first + 64], columns=["digest", "part", "content"])
        store.insert(con, "_geostpp.blobs", frame)


def _json(value: Any) -> str:
    return json.dumps(_plain(value), ensure_ascii=False, allow_nan=False)


def _plain(value: Any) -> Any:
    """Return the nearest value that JSON can hold, for people to read."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float | str) else str(value)
