"""``geostpp fit exceedance``: the chance that an event is large."""

from typing import Annotated

import typer

from geostpp.cli.fit import UnusedSeed, fit
from geostpp.cli.options import (
    DatabasePath,
    End,
    Events,
    Name,
    Replace,
    Start,
    Unobserved,
    Where,
    Window,
    open_database,
    open_study,
)


@fit.command()
def exceedance(
    database: DatabasePath,
    name: Name,
    events: Events,
    window: Window,
    mark: Annotated[str, typer.Option(metavar="COLUMN", help="A numeric column, such as the burnt area.")],
    above: Annotated[float, typer.Option(metavar="X", help="The threshold, in that column's units.")],
    start: Start = None,
    end: End = None,
    where: Where = None,
    unobserved: Unobserved = None,
    formula: Annotated[
        str, typer.Option(metavar="F", help="Terms of the log odds, such as 'slope + landuse'.")
    ] = "1",
    field: Annotated[bool, typer.Option(help="Allow a smooth map of the odds.")] = True,
    season: Annotated[bool, typer.Option(help="Allow a smooth yearly cycle.")] = True,
    years: Annotated[bool, typer.Option(help="Allow the odds to differ from year to year.")] = True,
    seed: UnusedSeed = None,
    replace: Replace = False,
) -> None:
    """Fit the chance that an event's mark exceeds a threshold, for forecast --size."""
    from geostpp.models.size.model import Exceedance

    model = Exceedance(mark=mark, above=above, formula=formula, field=field, season=season, years=years)
    with open_database(database) as db:
        study = open_study(db, events, window, start, end, where, unobserved)
        typer.echo(db.fit(model, study, name=name, replace=replace))
