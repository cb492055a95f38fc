"""The schema's version, its migrations, and the working CRS that types its geometry."""

import hashlib
from collections.abc import Iterable
from functools import lru_cache

import pyproj
from duckdb import DuckDBPyConnection

from geostpp.errors import GeostppError, warn
from geostpp.store import comments
from geostpp.store.names import MACROS, VIEW_SCRIPTS, VIEWS, literal, quote
from geostpp.store.statements import latest_version, scripts, statement
from geostpp.units import unit_km


def geometry_type(crs: pyproj.CRS | None) -> str:
    """Return the SQL type of geometry in a CRS."""
    return "GEOMETRY" if crs is None else f"GEOMETRY({crs_literal(crs)})"


def read_state(con: DuckDBPyConnection) -> tuple[int, str | None]:
    """Return the schema's version, 0 if there is none, and the WKT of the working CRS."""
    if not con.execute(statement("has_schema")).fetchall():
        return 0, None
    return con.execute("SELECT version, crs FROM _geostpp.database").fetchall()[0]


def migrate(con: DuckDBPyConnection, version: int, crs: pyproj.CRS | None) -> None:
    """Bring the schema from a version to the latest, inside the caller's transaction."""
    for number in range(version + 1, latest_version() + 1):
        _run(con, scripts(f"migrations/{number:03}"), crs)
    _define(con, crs)
    con.execute("UPDATE _geostpp.database SET version = ?, crs = ?", [latest_version(), crs and crs.to_wkt()])


def set_crs(con: DuckDBPyConnection, crs: pyproj.CRS) -> None:
    """Give the working CRS to a schema made without one. Its geometry columns are still empty."""
    for table, column in con.execute(statement("untyped_geometry")).fetchall():
        con.execute(f"ALTER TABLE _geostpp.{quote(table)} ALTER {quote(column)} TYPE {geometry_type(crs)}")
    _define(con, crs)
    con.execute("UPDATE _geostpp.database SET crs = ?", [crs.to_wkt()])


def refresh_helpers(con: DuckDBPyConnection, crs: pyproj.CRS | None) -> None:
    """Redefine the private macros if another version of geostpp defined them."""
    if con.execute(statement("has_schema")).fetchall() != [(_helpers_label(),)]:
        _run(con, [statement("0_helpers", "macros")], crs)
        con.execute(f"COMMENT ON TABLE _geostpp.database IS {literal(_helpers_label())}")


def _helpers_label() -> str:
    """A comment holds their digest, since listing the macros themselves takes a tenth of a second."""
    digest = hashlib.sha256(statement("0_helpers", "macros").encode()).hexdigest()[:16]
    return f"One row: the version of the schema, and the working CRS as WKT2. Private macros: {digest}."


def relations(con: DuckDBPyConnection) -> dict[str, str]:
    """Return the tables and views that bare names reach, keyed by their names in lower case."""
    return {name.lower(): name for name, _ in con.execute(statement("relations")).fetchall()}


def view_names() -> frozenset[str]:
    """Return the names that the views of results have or will have."""
    return VIEWS


def require_room(con: DuckDBPyConnection, label: str) -> None:
    """Before a user's own database gains the schema, see that nothing of theirs would be replaced."""
    macros = {name.lower() for (name,) in con.execute(statement("macros")).fetchall()}
    if taken := sorted(VIEWS & set(relations(con)) | MACROS & macros):
        raise GeostppError(
            f"{label} already has a table, view or macro named {' and '.join(map(repr, taken))}, which "
            "geostpp needs for its results; rename yours, or use another database"
        )
    oldest = con.execute(statement("storage_version")).fetchall()[0][0]
    if oldest and tuple(map(int, oldest.strip("v+").split(".")[:2])) < (1, 5):
        warn(
            f"{label} is in the format of DuckDB {oldest}, in which geometry columns forget their CRS. "
            "geostpp remembers its own, but other programs will see none, and an import from a query will "
            "need crs=. To avoid that, create the file with storage_compatibility_version='v1.5.0'"
        )


def require_unhidden(con: DuckDBPyConnection) -> None:
    """Refuse a temporary table that would be read in place of an import or a view of results."""
    found = con.execute(statement("relations")).fetchall()
    if temporary := {name.lower() for name, temporary in found if temporary}:
        imported = con.execute("SELECT lower(unnest(tables)) FROM _geostpp.inputs").fetchall()
        if hidden := temporary & VIEWS.union(*imported):
            raise GeostppError(
                f"the temporary table, view or registered frame {min(hidden)!r} hides geostpp's own of that "
                "name; drop it, or give it another name"
            )


@lru_cache(maxsize=16)  # for a CRS with no code, the search takes a tenth of a second or more
def crs_literal(crs: pyproj.CRS) -> str:
    """Return the SQL text that names a CRS."""
    code = crs.to_epsg(min_confidence=100)
    return literal(f"EPSG:{code}" if code else crs.to_wkt())


def _define(con: DuckDBPyConnection, crs: pyproj.CRS | None) -> None:
    _run(con, [*VIEW_SCRIPTS, *scripts("macros")], crs)
    con.execute(f"COMMENT ON TABLE _geostpp.database IS {literal(_helpers_label())}")
    comments.describe_schema(con)


def _run(con: DuckDBPyConnection, texts: Iterable[str], crs: pyproj.CRS | None) -> None:
    blanks = {
        "{geometry}": geometry_type(crs),
        "{crs}": crs_literal(crs) if crs else "'OGC:CRS84'",
        "{unit_km}": f"'{unit_km(crs)!r}'" if crs else "NULL",
    }
    for script in texts:
        for blank, text in blanks.items():
            script = script.replace(blank, text)
        con.execute(script)
