"""The commands that look into a database."""

import datetime
import decimal
import json
import math
import sys
from enum import StrEnum
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from geostpp.cli.app import app
from geostpp.cli.options import DatabasePath, open_database
from geostpp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_TABLE_ROWS = 200
_CELL_WIDTH = 60


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="json is an array of objects.")]


@app.command()
def sql(
    database: DatabasePath,
    query: Annotated[
        str | None, typer.Argument(metavar="QUERY", help="SQL statements, or - to read standard input.")
    ] = None,
    file: Annotated[
        Path | None, typer.Option("--file", metavar="FILE", help="A script to run in place of QUERY.")
    ] = None,
    format: FormatOption = Format.table,
) -> None:
    """Run SQL, and print the rows of the last statement. Geometry is written as WKT.

    A script may CALL geostpp_import_events(...), geostpp_fit(...), geostpp_forecast(...) and the like.
    One that imports creates a missing database.
    """
    from geostpp.database import connect, run_script, verbs
    from geostpp.store.scripts import parse

    statements = parse(_script(query, file))
    creates = any(each.verb in verbs.CREATING for each in statements)
    tabular = statements[-1].verb in (None, "info") or format is not Format.table
    with connect(database) if creates else open_database(database) as db:
        rows = run_script(db, statements, lambda text: typer.echo(text, err=tabular))
    if tabular:
        _print(rows, format, _CELL_WIDTH)


@app.command()
def info(database: DatabasePath, format: FormatOption = Format.table) -> None:
    """List the inputs and results of a database."""
    from geostpp.data.crs import crs_text

    with open_database(database) as db:
        listing = db.info()
        if format is Format.table:
            typer.echo(f"{database}, working CRS: {crs_text(db.crs) if db.crs else 'not set yet'}\n")
        _print(listing, format, None)


def _script(query: str | None, file: Path | None) -> str:
    if (query is None) == (file is None):
        raise InputError("give either a QUERY or --file")
    if file is None:
        if query and query.lower().endswith(".sql") and len(query.split()) == 1:
            raise InputError(f"{query} looks like a file; run it with --file {query}")
        return sys.stdin.read() if query == "-" else query or ""
    try:
        return file.read_text(encoding="utf-8")
    except UnicodeDecodeError:
        raise InputError(f"{file} is not text in UTF-8; save the script in that encoding") from None


def _print(frame: "pd.DataFrame", format: Format, widest: int | None) -> None:
    names = [str(name) for name in frame.columns]
    shown = frame.head(_TABLE_ROWS) if format is Format.table else frame
    rows = [[_plain(value) for value in row] for row in shown.itertuples(index=False, name=None)]
    if format is Format.json:
        print("[" + ",\n ".join(json.dumps(dict(zip(names, row, strict=True))) for row in rows) + "]")
    elif format is Format.csv:
        import csv

        from geostpp.formats.writers.single_view import inert

        # A lone carriage return ends a row for a spreadsheet, so every kind of line end must be quoted.
        lines = csv.writer(SimpleNamespace(write=lambda line: print(line[:-2])), lineterminator="\r\n")
        lines.writerows(map(inert, row) for row in (names, *rows))
    else:
        _print_table(names, rows, [dtype.kind in "fiu" for dtype in frame.dtypes], widest)
        if len(frame) > len(rows):
            print(f"({len(rows):,} of {len(frame):,} rows; --format csv prints them all)")


def _print_table(names: list[str], rows: list[list[Any]], numeric: list[bool], widest: int | None) -> None:
    lines = [names, *([_cell(value, widest) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        print(
            "  ".join(
                text.rjust(width) if right else text.ljust(width) for text, width, right in cells
            ).rstrip()
        )


def _cell(value: Any, widest: int | None) -> str:
    text = "" if value is None else f"{value:.8g}" if isinstance(value, float) else str(value)
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if widest is None or len(text) <= widest else text[: widest - 3] + "..."


def _plain(value: Any) -> Any:
    """Return a value that JSON can hold, which has neither NaN nor infinity."""
    import numpy as np
    import pandas as pd

    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, np.datetime64):
        return _plain(pd.Timestamp(value))
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, float | decimal.Decimal):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, bytes | bytearray):
        return value.hex()
    return value if isinstance(value, int | str) else str(value)
