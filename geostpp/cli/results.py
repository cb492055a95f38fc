"""Commands that make a result from a fit, and the one that drops results."""

from typing import Annotated

import typer

from geostpp.cli.app import app
from geostpp.cli.options import DatabasePath, Name, Replace, Seed, open_database
from geostpp.cli.terminal import show

FitName = Annotated[str, typer.Argument(metavar="FIT", help="The name of a stored fit.", show_default=False)]
Cell = Annotated[
    str | None,
    typer.Option(
        metavar="DISTANCE", help="The side of the cells, such as 2km; by default, to suit the window."
    ),
]
Periods = Annotated[int, typer.Option(metavar="K", help="The number of periods to forecast.")]
Climatology = Annotated[
    bool, typer.Option("--climatology", help="Where a covariate has no future values, use its past years.")
]


@app.command()
def forecast(
    database: DatabasePath,
    fit: FitName,
    name: Name,
    periods: Periods = 1,
    step: Annotated[
        str | None,
        typer.Option(metavar="year|month|week|day", help="The length of a period; by default, the fit's."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="DATE",
            help="First day; by default, the step after the fit, or after appended events (shot noise).",
        ),
    ] = None,
    cell: Cell = None,
    areas: Annotated[
        str | None, typer.Option(metavar="NAME", help="Imported areas for which to predict counts.")
    ] = None,
    size: Annotated[
        str | None,
        typer.Option(metavar="FIT", help="An exceedance fit: forecast only the events above its threshold."),
    ] = None,
    threshold: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="Events per km² in a period, for p_exceed; by default, twice the mean."
        ),
    ] = None,
    level: Annotated[float, typer.Option(metavar="P", help="Probability of the intervals of counts.")] = 0.9,
    draws: Annotated[int, typer.Option(metavar="N", help="Draws of the intensity.")] = 1000,
    climatology: Climatology = False,
    observed: Annotated[
        bool,
        typer.Option("--observed", help="Shot noise: the days from the last event to --start had no events."),
    ] = False,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Forecast risk on cells, in areas and in the whole window."""
    with open_database(database) as db:
        result = db.forecast(
            fit,
            name=name,
            periods=periods,
            step=step,
            start=start,
            cell=cell,
            areas=areas,
            size=size,
            threshold=threshold,
            level=level,
            draws=draws,
            climatology=climatology,
            observed=observed,
            seed=seed,
            replace=replace,
        )
    show(result)


@app.command()
def simulate(
    database: DatabasePath,
    fit: FitName,
    name: Name,
    count: Annotated[int, typer.Option(metavar="K", help="The number of records.")] = 1,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="First day; by default, the fit's.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="DATE", help="First day left out; by default, the fit's.")
    ] = None,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Simulate records of events, or counts by area, from a fit."""
    with open_database(database) as db:
        result = db.simulate(fit, name=name, count=count, start=start, end=end, seed=seed, replace=replace)
    typer.echo(f"{str(result).strip('<>')}, seed {result.seed}")
    if not result.converged:
        typer.echo("The fit or its simulation DID NOT CONVERGE.")
    elif result.notes:
        typer.echo("\n".join(result.notes))


@app.command()
def compare(
    database: DatabasePath,
    fit: FitName,
    name: Name,
    structures: Annotated[
        str | None,
        typer.Option(
            metavar="S", help="Areal: these structures alone, as J3,S1 or as JSON of declarations by name."
        ),
    ] = None,
    replace: Replace = False,
) -> None:
    """Refit without each term in turn, or with other areal structures, and compare AIC, DIC and WAIC."""
    from geostpp.models.areal.model import declared

    rivals = None if structures is None else declared(structures)
    with open_database(database) as db:
        show(db.compare(fit, name=name, structures=rivals, replace=replace))


@app.command()
def drop(
    database: DatabasePath,
    name: Annotated[str, typer.Argument(metavar="NAME", help="The result or import.", show_default=False)],
    cascade: Annotated[bool, typer.Option("--cascade", help="Also delete what was made from it.")] = False,
) -> None:
    """Delete a stored result or an import."""
    with open_database(database) as db:
        typer.echo(f"dropped {', '.join(db.drop(name, cascade=cascade))}")
