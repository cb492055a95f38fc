"""``geostpp count`` and ``geostpp neighbours``: the inputs of a model of counts by area."""

from typing import Annotated

import typer

from geostpp.cli.app import app
from geostpp.cli.options import DatabasePath, End, Events, Name, Replace, Start, Where, open_database
from geostpp.cli.terminal import show


@app.command()
def count(
    database: DatabasePath,
    name: Name,
    events: Events,
    areas: Annotated[
        str | None, typer.Option("--areas", metavar="NAME", help="The imported areas to count into.")
    ] = None,
    window: Annotated[
        str | None, typer.Option("--window", metavar="NAME", help="Or the window to cover with cells.")
    ] = None,
    cell: Annotated[
        str | None, typer.Option("--cell", metavar="DISTANCE", help="The side of those cells, such as 10km.")
    ] = None,
    by: Annotated[
        str | None,
        typer.Option("--by", metavar="COL", help="Count each value of this column or SQL expression apart."),
    ] = None,
    population: Annotated[
        str | None,
        typer.Option(
            "--population",
            metavar="NAME",
            help="The column or raster that expected counts follow. By default they follow area.",
        ),
    ] = None,
    start: Start = None,
    end: End = None,
    where: Where = None,
    replace: Replace = False,
) -> None:
    """Count events into areas or cells, and store those with observed and expected counts."""
    with open_database(database) as db:
        report = db.count(
            name=name,
            events=events,
            areas=areas,
            window=window,
            cell=cell,
            by=by,
            population=population,
            start=start,
            end=end,
            where=where,
            replace=replace,
        )
        show(report)


@app.command()
def neighbours(
    database: DatabasePath,
    name: Name,
    areas: Annotated[str, typer.Option("--areas", metavar="NAME", help="The imported or counted areas.")],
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
        str | None,
        typer.Option(
            "--pairs", metavar="FILE", help="Or your own file or SQL query of area_id, neighbour_id, weight."
        ),
    ] = None,
    replace: Replace = False,
) -> None:
    """Find which areas are neighbours, and store the graph."""
    with open_database(database) as db:
        show(
            db.neighbours(name=name, areas=areas, rule=rule, distance=distance, pairs=pairs, replace=replace)
        )
