"""The schema's version, its migrations, and the working CRS that types its geometry."""

import re
from functools import lru_cache

import pyproj
from duckdb import DuckDBPyConnection

from geostpp.errors import GeostppError
from geostpp.store.names import VIEWS, literal, quote
from geostpp.store.statements import latest_version, scripts, statement


@lru_cache(maxsize=16)  # for a CRS with no code, the search takes a tenth of a second or more
def geometry_type(crs: pyproj.CRS | None) -> str:
    """Return the SQL type of geometry in a CRS."""
    if crs is None:
        return "GEOMETRY"
    code = crs.to_epsg(min_confidence=100)
    return f"GEOMETRY({literal(f'EPSG:{code}' if code else crs.to_wkt())})"


def read_state(con: DuckDBPyConnection) -> tuple[int, str | None]:
    """Return the schema's version, 0 if there is none, and the WKT of the working CRS."""
    if not con.execute(statement("has_schema")).fetchall():
        return 0, None
    return con.execute("SELECT version, crs FROM _geostpp.database").fetchall()[0]


def migrate(con: DuckDBPyConnection, version: int, crs: pyproj.CRS | None) -> None:
    """Bring the schema from a version to the latest, inside the caller's transaction."""
    if version == 0:
        _require_free_view_names(con)
    for number in range(version + 1, latest_version() + 1):
        _run(con, f"migrations/{number:03}", crs)
    _run(con, "views", crs)
    con.execute("UPDATE _geostpp.database SET version = ?, crs = ?", [latest_version(), crs and crs.to_wkt()])


def set_crs(con: DuckDBPyConnection, crs: pyproj.CRS) -> None:
    """Give the working CRS to a schema made without one. Its geometry columns are still empty."""
    for table, column in con.execute(statement("untyped_geometry")).fetchall():
        con.execute(f"ALTER TABLE _geostpp.{quote(table)} ALTER {quote(column)} TYPE {geometry_type(crs)}")
    _run(con, "views", crs)
    con.execute("UPDATE _geostpp.database SET crs = ?", [crs.to_wkt()])


def relations(con: DuckDBPyConnection) -> dict[str, str]:
    """Return the tables and views of the main schema, keyed by their names in lower case."""
    return {name.lower(): name for (name,) in con.execute(statement("relations")).fetchall()}


def view_names() -> frozenset[str]:
    """Return the names that the views of results have or will have."""
    pattern = r"\bCREATE\s+OR\s+REPLACE\s+VIEW\s+(?:main\.)?(\w+)[\s(]"
    return VIEWS.union(re.findall(pattern, " ".join(scripts("views")), re.IGNORECASE))


def _run(con: DuckDBPyConnection, folder: str, crs: pyproj.CRS | None) -> None:
    for script in scripts(folder):
        con.execute(script.replace("{geometry}", geometry_type(crs)))


def _require_free_view_names(con: DuckDBPyConnection) -> None:
    if taken := sorted(view_names() & set(relations(con))):
        raise GeostppError(
            f"the database already has a table or view named {taken[0]!r}, a name that geostpp needs for "
            "its results; rename it, or use another database"
        )
