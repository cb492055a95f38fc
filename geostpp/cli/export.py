"""The export command."""

from pathlib import Path
from typing import Annotated

import typer

from geostpp.cli.app import app
from geostpp.cli.options import DatabasePath, open_database


@app.command()
def export(
    database: DatabasePath,
    name: Annotated[str, typer.Argument(metavar="NAME", help="A result, or imported events or areas.")],
    path: Annotated[
        Path,
        typer.Argument(
            metavar="PATH",
            help="The file to write: .qgz, .gpkg, .tif, .html, .png, .pdf, .svg, .csv or .parquet.",
        ),
    ],
    view: Annotated[
        str | None,
        typer.Option(
            "--view", metavar="VIEW", help="For one table or picture, which: area_risk, fitted, ..."
        ),
    ] = None,
    column: Annotated[
        str | None,
        typer.Option("--column", metavar="COL", help="For a picture, the column to map: p_exceed, ..."),
    ] = None,
) -> None:
    """Write a result as a QGIS project, map, report or table."""
    with open_database(database, read_only=True) as db:
        for file in db.export(name, path, view=view, column=column):
            typer.echo(f"wrote {file}")
