"""``geostpp count`` and ``geostpp neighbours``: the inputs of a model of counts by area."""

from typing import Annotated

import typer

from geostpp.cli.app import app
from geostpp.cli.options import DatabasePath, End, Events, Name, Replace, Start, Text, Where, call, described
from geostpp.cli.terminal import show


@app.command()
def count(
    database: DatabasePath,
    name: Name,
    events: Events,
    areas: Annotated[Text, described("NAME", "The imported areas to count into.")] = None,
    window: Annotated[Text, described("NAME", "Or the window to cover with cells.")] = None,
    cell: Annotated[Text, described("DISTANCE", "The side of those cells, such as 10km.")] = None,
    by: Annotated[Text, described("COL", "Count each value of this column or SQL expression apart.")] = None,
    population: Annotated[
        Text,
        described("NAME", "The column or raster that expected counts follow. By default they follow area."),
    ] = None,
    start: Start = None,
    end: End = None,
    where: Where = None,
    replace: Replace = False,
) -> None:
    """Count events into areas or cells, and store those with observed and expected counts."""
    show(call("count", **locals()))


@app.command()
def neighbours(
    database: DatabasePath,
    name: Name,
    areas: Annotated[str, described("NAME", "The imported or counted areas.")],
    rule: Annotated[
        str | None,
        typer.Option(
            "--rule",
            metavar="RULE",
            help="queen, rook, distance or inverse-distance. By default queen, or distance if one is given.",
        ),
    ] = None,
    distance: Annotated[
        str | None,
        typer.Option("--distance", metavar="DISTANCE", help="The furthest apart that centroids lie: 20km."),
    ] = None,
    pairs: Annotated[
        Text, described("FILE", "Or your own file or SQL query of area_id, neighbour_id, weight.")
    ] = None,
    replace: Replace = False,
) -> None:
    """Find which areas are neighbours, and store the graph."""
    show(call("neighbours", **locals()))
