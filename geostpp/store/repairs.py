"""Bringing up to date the SQL that an earlier geostpp left in a database, when it is next written.

DuckDB 2 cannot checkpoint a file in which a macro or a view casts to geometry with a CRS, as those of
schema 1 first did.
"""

import json
import re

import duckdb
import pyproj

from geostpp.store import links, schema
from geostpp.store.names import quote

_CAST = re.compile(r" AS t, (.+?)::GEOMETRY::GEOMETRY\(('(?:[^']|'')*')\) AS geom", re.DOTALL)


def repair(con: duckdb.DuckDBPyConnection, crs: pyproj.CRS | None) -> None:
    """Redefine the private macros if they are not today's, and the views of linked events that cast."""
    schema.refresh_helpers(con, crs)
    casting = """SELECT name, properties FROM _geostpp.inputs
                 WHERE contains(properties::VARCHAR, '::GEOMETRY::GEOMETRY(')"""
    for name, text in con.execute(casting).fetchall():
        properties = json.loads(text)
        if (link := properties.get("link")) is None or not _is_view(con, name):
            continue
        link["select"] = _CAST.sub(r" AS t, ST_SetCRS(\1::GEOMETRY, \2) AS geom", link["select"], count=1)
        if _can_be_read(con, query := links.query(link)):
            con.execute(f"CREATE OR REPLACE VIEW {quote(name)} AS {query}")
            con.execute(
                "UPDATE _geostpp.inputs SET properties = ? WHERE name = ?", [json.dumps(properties), name]
            )


def _is_view(con: duckdb.DuckDBPyConnection, name: str) -> bool:
    """A user may have dropped the view, or put their own table or view in its place."""
    query = """FROM duckdb_views() WHERE database_name = current_database() AND schema_name = 'main'
               AND view_name = ? AND contains(sql, 'read_parquet(')"""
    return bool(con.execute(query, [name]).fetchall())


def _can_be_read(con: duckdb.DuckDBPyConnection, query: str) -> bool:
    """Linked files may be out of reach today, which must not abort the transaction."""
    try:
        with con.cursor() as apart:
            apart.execute(f"DESCRIBE {query}")
    except duckdb.Error:
        return False
    return True
