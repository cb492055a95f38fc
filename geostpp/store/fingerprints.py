"""Hashes of the part of an input that a result saw, by which it is later known to be stale."""

import hashlib
import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import duckdb

from geostpp.data.times import RESOLUTIONS
from geostpp.errors import InputError
from geostpp.store import checksums
from geostpp.store.connection import Connection, Store, condition
from geostpp.store.inputs import Input, columns_of, list_inputs
from geostpp.store.names import quote

_INCIDENTAL = ("source_crs", "step", "link", "counts")
_DAYS = "epoch({}::TIMESTAMP) / 86400"
_OLD_DIGEST = re.compile("[0-9a-f]{16}")
"""A digest made with DuckDB's ``hash``, as stored in schema 1. It is checked the way it was made."""


def fingerprint(con: Connection, found: Input, scope: Mapping[str, Any]) -> dict[str, Any]:
    """Return the scope with a ``digest`` of the rows within it, in any order.

    A scope may hold ``start`` and ``end`` in days, a ``where`` on events or areas, ``columns``, and a
    ``box``, which only linked events keep. So one serves as the scope of the next, and the two are equal if
    nothing that matters has changed.
    """
    scope = {key: value for key, value in scope.items() if key != "box" or found.linked}
    old = _is_old(scope)
    checksum = checksums.duckdb_checksum if old else checksums.checksum
    main = columns_of(con, found.tables[-1])
    columns = scope.get("columns") or [name for name in main if name != "event_id"]
    properties = {key: value for key, value in found.properties.items() if key not in _INCIDENTAL}
    content: list[Any] = [found.kind, properties]
    try:
        during = (scope.get("start", -math.inf), scope.get("end", math.inf)) if "box" in scope else None
        rows = f"{found.rows(con, scope.get('box'), during)} WHERE {_rule(con, found, main, scope)}"
        content.append(checksum(con, rows, {name: main[name] for name in columns}))
        content += [checksum(con, quote(table), columns_of(con, table)) for table in found.tables[:-1]]
        if found.kind == "events" and not found.linked:
            places = f"""(FROM _geostpp.places
                          WHERE name = $name AND (x, y) IN (SELECT (ST_X(geom), ST_Y(geom)) FROM {rows}))"""
            content.append(placed := checksum(con, places, {"geom": "GEOMETRY"}, {"name": found.name}))
            if not (old or placed[0][0] or properties.get("jitter")):
                properties.pop("seed", None)  # it moves no event
    except (KeyError, duckdb.BinderException, duckdb.ConversionException, InputError):
        return {**scope, "digest": None}  # a column that it relied on is gone
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
    return {**scope, "columns": columns, "digest": digest if old else f"2:{digest}"}


def of_inputs(store: Store, names: Iterable[str], **scope: Any) -> dict[str, Any]:
    """Return a fingerprint of each named input within a scope, or None for one that is gone."""
    with store.reading() as con:
        known = list_inputs(con)
        return {
            name: fingerprint(con, known[name.lower()], scope) if name.lower() in known else None
            for name in names
        }


def unverifiable(con: Connection, seen: Mapping[str, Any]) -> list[str]:
    """Return the inputs whose fingerprints this version of DuckDB cannot compute again."""
    old = [name for name, then in seen.items() if then and _is_old(then)]
    return old if old and not checksums.duckdb_hash_is_unchanged(con) else []


def changed_inputs(con: Connection, seen: Mapping[str, Any]) -> list[str]:
    """Return the inputs that are gone, or are known to differ from their fingerprints."""
    known, unknown = list_inputs(con), unverifiable(con, seen)

    def has_changed(name: str, then: Any) -> bool:
        if (found := known.get(name.lower())) is None:
            return then is not None
        return name not in unknown and fingerprint(con, found, then or {}) != then

    return [name for name, then in seen.items() if has_changed(name, then)]


def stale_counts(con: Connection, found: Input, columns: Iterable[str] | None = None) -> str | None:
    """Say why the counts among some columns of areas, by default all, no longer follow from their sources."""
    wanted = set(columns_of(con, found.name) if columns is None else columns) if found.counts else set()
    counts = [each for each in found.counts if wanted.intersection(each["columns"])]
    changed = dict.fromkeys(name for each in counts for name in changed_inputs(con, each["inputs"]))
    if not changed:
        return None
    return f"the counts in {found.name!r} are stale: {', '.join(changed)} changed after they were made"


def _is_old(scope: Mapping[str, Any]) -> bool:
    return bool(_OLD_DIGEST.fullmatch(scope.get("digest") or ""))


def _rule(con: Connection, found: Input, columns: Mapping[str, str], scope: Mapping[str, Any]) -> str:
    rules = [condition(con, scope.get("where") or "true")]
    if found.kind == "events":
        if "start" in scope:  # a rounded time stands in the middle of its interval
            start = float(scope["start"]) - 0.51 * RESOLUTIONS[found.properties["resolution"]]
            rules.append(f"{_DAYS.format('t')} >= {start}")
        if "end" in scope:
            rules.append(f"{_DAYS.format('t')} < {float(scope['end'])}")
    elif "end" in scope and "period_start" in columns:  # earlier values count too: a term may look back
        rules.append(f"{_DAYS.format('period_start')} < {float(scope['end'])}")
    return " AND ".join(rules)
