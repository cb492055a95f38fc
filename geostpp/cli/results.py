"""Commands that make a result from another, and those that export and drop results."""

from pathlib import Path
from typing import Annotated

import typer

from geostpp.cli.app import app
from geostpp.cli.options import (
    Cell,
    Climatology,
    DatabasePath,
    FitName,
    Name,
    Periods,
    Replace,
    Seed,
    open_database,
)
from geostpp.cli.terminal import show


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


@app.command()
def drop(
    database: DatabasePath,
    name: Annotated[str, typer.Argument(metavar="NAME", help="The result or import.", show_default=False)],
    cascade: Annotated[bool, typer.Option("--cascade", help="Also delete what was made from it.")] = False,
) -> None:
    """Delete a stored result or an import."""
    with open_database(database) as db:
        typer.echo(f"dropped {', '.join(db.drop(name, cascade=cascade))}")
