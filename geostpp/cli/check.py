"""Commands that check a fit against its own events."""

from pathlib import Path
from typing import Annotated

import typer

from geostpp.cli.app import app
from geostpp.cli.options import Cell, DatabasePath, FitName, Name, Replace, Seed, open_database
from geostpp.cli.terminal import show


@app.command()
def check(
    database: DatabasePath,
    fit: FitName,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="The name to store it under; by default, FIT_check."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The HTML report; by default, beside the database.")
    ] = None,
    count: Annotated[int, typer.Option(metavar="K", help="Simulated records for each envelope.")] = 99,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Run the sensible checks of a fit, and write a report that says what to try next."""
    with open_database(database) as db:
        result = db.check(fit, name=name, out=out, count=count, seed=seed, replace=replace)
    typer.echo(f"{result}\n\nwrote {result.report}")


@app.command()
def residuals(
    database: DatabasePath,
    fit: FitName,
    name: Name,
    cell: Cell = None,
    areas: Annotated[
        str | None, typer.Option(metavar="NAME", help="Imported areas on which to take residuals too.")
    ] = None,
    mesh: Annotated[bool, typer.Option("--mesh", help="Take them on the mesh's Voronoi cells too.")] = False,
    step: Annotated[
        str | None,
        typer.Option(metavar="year|month|week|day", help="Map each period; by default, the whole study."),
    ] = None,
    bandwidth: Annotated[
        str | None, typer.Option(metavar="DISTANCE", help="The width of the smoothing, such as 10km.")
    ] = None,
    against: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A raster or series, or x, y, t or weekday. May be repeated."),
    ] = None,
    bins: Annotated[int, typer.Option(metavar="N", help="Bins of each numeric covariate.")] = 10,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Compare observed and expected counts on cells and areas, in time and against covariates."""
    with open_database(database) as db:
        result = db.residuals(
            fit,
            name=name,
            cell=cell,
            areas=areas,
            mesh=mesh,
            step=step,
            bandwidth=bandwidth,
            against=against or (),
            bins=bins,
            seed=seed,
            replace=replace,
        )
    show(result)
