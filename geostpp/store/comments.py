"""Comments on tables, views and columns, from the declarations and the lists in sql/comments."""

from duckdb import DuckDBPyConnection

from geostpp.store.names import VIEWS, literal, quote
from geostpp.store.statements import statement
from geostpp.tables.catalogue import TABLES


def describe_schema(con: DuckDBPyConnection) -> None:
    """Give a comment to each of geostpp's own tables, views and columns that has none."""
    rows = dict(con.execute(statement("views", "comments")).fetchall())
    rows |= {table.name: table.comment for table in TABLES if table.key}
    meanings = _meanings(con, "columns")
    script = []
    for kind, schema, name, bare, columns in con.execute(statement("bare_relations")).fetchall():
        if schema == "main" and name not in VIEWS:
            continue
        target = f"{schema}.{quote(name)}"
        if bare and name in rows:
            text = rows[name] if kind == "VIEW" else f"The rows of the view {name}. Not public."
            script.append(_comment(kind, target, text))
        for column in columns:
            if meaning := meanings.get((name, column)) or meanings.get(("*", column)):
                script.append(_comment("COLUMN", f"{target}.{quote(column)}", meaning))
    con.sql("\n".join(script))


def describe_inputs(con: DuckDBPyConnection) -> None:
    """Comment on the tables of new imports, and on the columns that geostpp gave them."""
    for kind, table, imported, tracks, ending in con.execute(statement("bare_inputs")).fetchall():
        meanings, target = _meanings(con, "imports"), f"main.{quote(table)}"
        present = [row[0] for row in con.execute(f"DESCRIBE {target}").fetchall()]
        for subject in [imported + ending, *["tracks"] * tracks]:
            for column in ["", *present]:
                if meaning := meanings.get((subject, column)):
                    what, name = ("COLUMN", f"{target}.{quote(column)}") if column else (kind, target)
                    con.execute(_comment(what, name, meaning))


def _meanings(con: DuckDBPyConnection, listing: str) -> dict[tuple[str, str], str]:
    rows = con.execute(statement(listing, "comments")).fetchall()
    return {(name, column): text for names, column, text in rows for name in names.split()}


def _comment(kind: str, target: str, text: str) -> str:
    return f"COMMENT ON {kind} {target} IS {literal(text)};"
