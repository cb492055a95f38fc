"""The catalogue of imported inputs, and the writing of new ones."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import PurePath
from typing import Any

from geostpp.data.crs import same_crs
from geostpp.data.times import RESOLUTIONS
from geostpp.errors import GeostppError, InputError, suggestion
from geostpp.formats.readers.prepared import Prepared
from geostpp.store import links, schema
from geostpp.store.connection import Connection, Store
from geostpp.store.names import quote, require_name
from geostpp.store.statements import statement

_TELLING = ("area", "tracks", "length", "grid", "values", "time", "id", "vertices", "linked")


@dataclass(frozen=True)
class Input:
    """An import whose tables are all still there."""

    name: str
    kind: str
    tables: tuple[str, ...]
    properties: dict[str, Any]

    @property
    def table(self) -> str:
        """The SQL name of its main table."""
        return quote(self.tables[-1])

    @property
    def linked(self) -> bool:
        """Whether that is a view of events which stay in their files."""
        return "link" in self.properties

    @property
    def counts(self) -> list[dict[str, Any]]:
        """For each count into these areas, its ``columns`` and the fingerprints of its ``inputs``."""
        return self.properties.get("counts", [])

    def rows(
        self, con: Connection, box: Sequence[float] | None = None, during: Sequence[float] | None = None
    ) -> str:
        """Return what follows FROM for at least the rows in a box of the working CRS, between two days."""
        if not self.linked:
            return self.table
        if during is not None:  # a rounded time is stored as the start of its interval
            during = during[0] - RESOLUTIONS[self.properties["resolution"]], during[1]
        return links.rows_near(con, self.name, self.properties, box, during)


def list_inputs(con: Connection) -> dict[str, Input]:
    """Return the inputs, oldest first, keyed by name in lower case as SQL would match them."""
    if not schema.read_state(con)[0]:
        return {}
    present = schema.relations(con)
    return {
        name.lower(): Input(name, kind, tuple(tables), json.loads(properties))
        for name, kind, tables, properties in con.execute(statement("list_inputs")).fetchall()
        if all(table.lower() in present for table in tables)
    }


def find_input(con: Connection, name: str, *kinds: str) -> Input:
    """Return the input of this name, which must be of one of the kinds."""
    inputs = list_inputs(con)
    found = inputs.get(require_name(name).lower())
    if found and found.kind in kinds:
        return found
    fitting = [each.name for each in inputs.values() if each.kind in kinds]
    remedy = suggestion(name, fitting) if fitting else f"add some with `geostpp import {kinds[0]}`"
    if found:
        raise InputError(f"{name!r} was imported as {found.kind}, not as {kinds[0]}; {remedy}")
    if name.lower() in schema.relations(con):
        raise InputError(
            f"the table {name!r} has not been imported as {kinds[0]}; import it under another name, "
            f"with 'FROM {name}' as the source"
        )
    raise InputError(f"the database has no {kinds[0]} named {name!r}; {remedy}")


def columns_of(con: Connection, table: str) -> dict[str, str]:
    """Return the SQL type of each column."""
    return dict(con.execute(statement("table_columns"), {"table": table}).fetchall())


def require_free(con: Connection, name: str, tables: list[str], *, replace: bool) -> None:
    """Refuse a name that belongs to something else."""
    old = list_inputs(con).get(name.lower())
    if old and not replace:
        raise InputError(
            f"{old.name!r} already exists ({old.kind}); choose another name, or pass --replace "
            f"(replace=True in Python){' or --append' * (old.kind in ('events', 'series'))}"
        )
    own = {table.lower() for table in old.tables} if old else set()
    present, views = schema.relations(con), schema.view_names()
    for table in dict.fromkeys([name, *tables]):
        if table.lower() in views:
            raise InputError(f"the name {table!r} is kept for a view of results; choose another name")
        if table.lower() in present and table.lower() not in own:
            raise InputError(
                f"the database already has a table {table!r} that is not an import of that name, and it is "
                "never replaced; choose another name, or drop the table yourself"
            )


def save_input(store: Store, name: str, prepared: Prepared, *, replace: bool) -> None:
    """Write an import's tables and its report in one transaction."""
    link = prepared.properties.get("link")
    tables = [name] if link else [name + suffix for suffix in prepared.tables]
    with store.writing(crs=prepared.crs) as con:
        if prepared.crs and store.crs and not same_crs(prepared.crs, store.crs):
            raise GeostppError("another import set the working CRS meanwhile; run this one again")
        require_free(con, name, tables, replace=replace)
        position = delete_input(con, name)
        if link:
            con.execute(f"CREATE VIEW {quote(name)} AS {links.query(link)}")
        for table, frame in zip(tables, prepared.tables.values(), strict=not link):
            store.create(con, quote(table), frame)
        entry = {"kind": prepared.kind, "tables": tables, "properties": json.dumps(prepared.properties)}
        con.execute(statement("save_input"), {"name": name, "position": position, **entry})
        save_report(store, con, name, prepared)
        if prepared.lines is not None and len(prepared.lines):
            store.insert(con, "_geostpp.tracks", prepared.lines.assign(name=name))


def save_report(store: Store, con: Connection, name: str, prepared: Prepared) -> None:
    """Store the report of an import, the rows that it set aside and the places of its events."""
    report = asdict(prepared.report(name))
    del report["kind"]
    report |= {"detected": json.dumps(prepared.detected, ensure_ascii=False), "notes": prepared.notes}
    con.execute(statement("save_import"), report)
    if prepared.rejected is not None:
        store.insert(
            con, "_geostpp.rejected_rows", prepared.rejected.assign(name=name, source=prepared.source)
        )
    if prepared.places is not None:
        held = set(con.execute("SELECT x, y FROM _geostpp.places WHERE name = ?", [name]).fetchall())
        new = [point not in held for point in zip(prepared.places["x"], prepared.places["y"], strict=True)]
        store.insert(con, "_geostpp.places", prepared.places.loc[new].assign(name=name))


def delete_input(con: Connection, name: str) -> int | None:
    """Delete whatever is held of an input, and return its position if it had one."""
    if old := list_inputs(con).get(name.lower()):
        for table in old.tables:
            con.execute(f"DROP {'VIEW' if old.linked else 'TABLE'} {quote(table)}")
    for table in ("imports", "rejected_rows", "places", "tracks"):
        con.execute(f"DELETE FROM _geostpp.{table} WHERE lower(name) = lower(?)", [name])
    gone = con.execute("DELETE FROM _geostpp.inputs WHERE lower(name) = lower(?) RETURNING position", [name])
    return next((row[0] for row in gone.fetchall()), None)


def count_rows(con: Connection, found: Input) -> int:
    if found.linked and not links.file_count(con, found.properties["link"]["files"]):
        return 0
    return con.execute(f"SELECT count(*) FROM {found.table}").fetchall()[0][0]


def describe(con: Connection, found: Input) -> str:
    """Sum up an input in a line, from its reports."""
    query = "SELECT source, detected FROM _geostpp.imports WHERE name = ? ORDER BY imported_at"
    reports = con.execute(query, [found.name]).fetchall()
    if not reports:
        return ""
    detected = json.loads(reports[0][1])
    facts = [f"{key}: {detected[key]}" for key in _TELLING if key in detected]
    later = [f"appended from {PurePath(source).name}" for source, _ in reports[1:][-3:]]
    return "; ".join([*facts, f"from {PurePath(reports[0][0]).name}", *later])
