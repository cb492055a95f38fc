"""``geostpp crossings``: the chance that a simulated track crosses each line or area."""

from typing import Annotated

import typer

from geostpp.cli.app import app
from geostpp.cli.options import DatabasePath, Name, Replace, open_database
from geostpp.cli.terminal import show


@app.command()
def crossings(
    database: DatabasePath,
    simulation: Annotated[
        str, typer.Argument(metavar="SIMULATION", help="A stored simulation with tracks.", show_default=False)
    ],
    name: Name,
    features: Annotated[str, typer.Option("--features", metavar="NAME", help="The imported lines or areas.")],
    replace: Replace = False,
) -> None:
    """Find the chance that a simulated track crosses each line or area."""
    with open_database(database) as db:
        show(db.crossings(simulation, name=name, features=features, replace=replace))
