"""Hashes of the part of an input that a result saw, by which it is later known to be stale."""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

import duckdb

from geostpp.data.times import RESOLUTIONS
from geostpp.errors import InputError
from geostpp.store.connection import Connection, condition
from geostpp.store.inputs import Input, columns_of
from geostpp.store.names import quote

_NUMERIC = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)")
_INCIDENTAL = ("source_crs", "step", "link")
_DAYS = "epoch({}::TIMESTAMP) / 86400"


def fingerprint(con: Connection, found: Input, scope: Mapping[str, Any]) -> dict[str, Any]:
    """Return the scope with a ``digest`` of the rows within it, in any order.

    A scope may hold ``start`` and ``end`` in days, a ``where`` on events or areas, ``columns``, and a
    ``box``, which only linked events keep. So one serves as the scope of the next, and the two are equal if
    nothing that matters has changed.
    """
    scope = {key: value for key, value in scope.items() if key != "box" or found.linked}
    main = columns_of(con, found.tables[-1])
    columns = scope.get("columns") or [name for name in main if name != "event_id"]
    properties = {key: value for key, value in found.properties.items() if key not in _INCIDENTAL}
    content: list[Any] = [found.kind, properties]
    try:
        during = (scope["start"], scope["end"]) if "box" in scope else None
        rows = f"{found.rows(con, scope.get('box'), during)} WHERE {_rule(con, found, main, scope)}"
        content.append(_sum(con, rows, {name: main[name] for name in columns}))
        content += [_sum(con, quote(table), columns_of(con, table)) for table in found.tables[:-1]]
        if found.kind == "events" and not found.linked:
            places = f"""(FROM _geostpp.places
                          WHERE name = $name AND (x, y) IN (SELECT (ST_X(geom), ST_Y(geom)) FROM {rows}))"""
            content.append(_sum(con, places, {"geom": "GEOMETRY"}, {"name": found.name}))
    except (KeyError, duckdb.BinderException, duckdb.ConversionException, InputError):
        return {**scope, "digest": None}  # a column that it relied on is gone
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
    return {**scope, "columns": columns, "digest": digest}


def _rule(con: Connection, found: Input, columns: Mapping[str, str], scope: Mapping[str, Any]) -> str:
    if "end" not in scope:
        return condition(con, scope.get("where") or "true")
    if found.kind == "events":
        # A rounded time stands in the middle of its interval.
        start = float(scope["start"]) - 0.51 * RESOLUTIONS[found.properties["resolution"]]
        t = _DAYS.format("t")
        where = condition(con, scope.get("where") or "true")
        return f"{t} >= {start} AND {t} < {float(scope['end'])} AND {where}"
    # Earlier values count too, since a term may look back.
    return f"{_DAYS.format('period_start')} < {float(scope['end'])}" if "period_start" in columns else "true"


def _sum(con: Connection, rows: str, columns: Mapping[str, str], params: Any = None) -> list[Any]:
    """Appending may widen whole numbers to fractions, which changes no value."""
    values = [quote(name) + "::DOUBLE" * bool(_NUMERIC.fullmatch(kind)) for name, kind in columns.items()]
    row = f"hash(hash({', '.join(values)}))"  # hashed again, or changes in two rows can cancel
    return con.execute(f"SELECT count(*), sum({row}) FROM {rows}", params).fetchall()
