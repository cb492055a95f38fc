"""Commands that score forecasts."""

from typing import Annotated, Any

import typer

from geostpp.cli.app import app
from geostpp.cli.options import (
    Cell,
    DatabasePath,
    Name,
    OptionalStudy,
    Replace,
    Seed,
    open_database,
    with_groups,
)
from geostpp.cli.terminal import show
from geostpp.errors import InputError
from geostpp.models.families import forecasters

Blocks = Annotated[
    str | None,
    typer.Option(metavar="DISTANCE", help="The side of the blocks that check counts; by default, about 30."),
]


@app.command()
def score(
    database: DatabasePath,
    forecast: Annotated[str, typer.Argument(metavar="FORECAST", help="The name of a stored forecast.")],
    name: Annotated[
        str | None,
        typer.Option(
            "--name", metavar="NAME", help="The name to store it under; by default, FORECAST_score."
        ),
    ] = None,
    events: Annotated[
        str | None, typer.Option(metavar="NAME", help="The later events; by default, the fit's own table.")
    ] = None,
    where: Annotated[
        str | None, typer.Option(metavar="SQL", help="The condition on them; by default, the fit's.")
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="OTHER", help="Another forecast, for a paired test.")
    ] = None,
    periods: Annotated[int | None, typer.Option(metavar="K", help="Score only the first K periods.")] = None,
    blocks: Blocks = None,
    observed: Annotated[
        bool, typer.Option("--observed", help="The period was watched, though the events do not span it.")
    ] = False,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Score a forecast against the events that came."""
    with open_database(database) as db:
        result = db.score(
            forecast,
            name=name,
            events=events,
            where=where,
            against=against,
            periods=periods,
            blocks=blocks,
            observed=observed,
            seed=seed,
            replace=replace,
        )
    show(result)


@app.command()
@with_groups
def backtest(
    *,
    database: DatabasePath,
    name: Name,
    study: OptionalStudy,
    models: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Families of `geostpp fit`; by default recommended,kernel."),
    ] = None,
    formula: Annotated[
        str, typer.Option(metavar="F", help="Terms of the log intensity, such as 'elevation + landuse'.")
    ] = "1",
    stored: Annotated[
        str | None, typer.Option("--fit", metavar="FIT", help="Test a stored fit's model on its own study.")
    ] = None,
    step: Annotated[
        str | None,
        typer.Option(metavar="year|month|week|day", help="The length of a period; a year, or the fit's."),
    ] = None,
    origins: Annotated[int, typer.Option(metavar="K", help="The number of periods to forecast.")] = 3,
    cell: Cell = None,
    areas: Annotated[
        str | None, typer.Option(metavar="NAME", help="Imported areas in which to check counts too.")
    ] = None,
    size: Annotated[
        str | None,
        typer.Option(metavar="FIT", help="An exceedance fit: test on the events above its threshold."),
    ] = None,
    blocks: Blocks = None,
    draws: Annotated[int, typer.Option(metavar="N", help="Draws of the intensity.")] = 400,
    climatology: Annotated[
        bool,
        typer.Option("--climatology", help="Forecast with covariates' past years, not their real values."),
    ] = False,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Forecast each of the record's last periods from those before, with models side by side."""
    if stored is not None and (study or models or formula != "1"):
        raise InputError("--fit brings its own model and study; leave out the options that describe them")
    with open_database(database) as db:
        subject: tuple[Any, ...]
        if stored is not None:
            subject = (stored,)
        elif "events" not in study or "window" not in study:
            raise InputError("name the record with --events and --window, or a stored fit with --fit")
        else:
            chosen = forecasters(
                (models or "recommended,kernel").split(","), formula=formula, step=step or "year"
            )
            subject = chosen, db.study(**study)
        result = db.backtest(
            *subject,
            name=name,
            origins=origins,
            step=step,
            cell=cell,
            areas=areas,
            size=size,
            blocks=blocks,
            draws=draws,
            climatology=climatology,
            seed=seed,
            replace=replace,
        )
    show(result)
