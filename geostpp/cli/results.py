"""Commands that start from a stored result: to forecast, simulate, check, score, export or drop it."""

from pathlib import Path
from typing import Annotated, Any

import typer

from geostpp.cli.app import app
from geostpp.cli.options import (
    Cell,
    Climatology,
    DatabasePath,
    FitName,
    Name,
    OptionalStudy,
    Periods,
    Replace,
    Seed,
    Text,
    call,
    described,
    open_database,
    passed_on,
    with_groups,
)
from geostpp.cli.terminal import show
from geostpp.errors import InputError
from geostpp.models.families import forecasters


@app.command()
def forecast(
    database: DatabasePath,
    fit: FitName,
    name: Name,
    periods: Periods = 1,
    step: Annotated[
        Text, described("year|month|week|day", "The length of a period; by default, the fit's.")
    ] = None,
    start: Annotated[
        Text,
        described(
            "DATE", "First day; by default, the step after the fit, or after appended events (shot noise)."
        ),
    ] = None,
    cell: Cell = None,
    areas: Annotated[Text, described("NAME", "Imported areas for which to predict counts.")] = None,
    size: Annotated[
        Text, described("FIT", "An exceedance fit: forecast only the events above its threshold.")
    ] = None,
    threshold: Annotated[
        float | None, described("X", "Events per km² in a period, for p_exceed; by default, twice the mean.")
    ] = None,
    level: Annotated[float, described("P", "Probability of the intervals of counts.")] = 0.9,
    draws: Annotated[int, described("N", "Draws of the intensity.")] = 1000,
    climatology: Climatology = False,
    observed: Annotated[
        bool,
        typer.Option("--observed", help="Shot noise: the days from the last event to --start had no events."),
    ] = False,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Forecast risk on cells, in areas and in the whole window."""
    show(call("forecast", **locals()))


@app.command()
def simulate(
    database: DatabasePath,
    fit: FitName,
    name: Name,
    count: Annotated[int, described("K", "The number of records.")] = 1,
    start: Annotated[Text, described("DATE", "First day; by default, the fit's.")] = None,
    end: Annotated[Text, described("DATE", "First day left out; by default, the fit's.")] = None,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Simulate records of events, or counts by area, from a fit."""
    result = call("simulate", **locals())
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
        Text, described("S", "Areal: these structures alone, as J3,S1 or as JSON of declarations by name.")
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
    features: Annotated[str, described("NAME", "The imported lines or areas.")],
    replace: Replace = False,
) -> None:
    """Find the chance that a simulated track crosses each line or area."""
    show(call("crossings", **locals()))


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
    column: Annotated[Text, described("COL", "For a picture, the column to map: p_exceed, ...")] = None,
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


@app.command()
def check(
    database: DatabasePath,
    fit: FitName,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="The name to store it under; by default, FIT_check."),
    ] = None,
    out: Annotated[
        Path | None, described("FILE", "The HTML report; by default, beside the database.")
    ] = None,
    count: Annotated[int, described("K", "Simulated records for each envelope.")] = 99,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Run the sensible checks of a fit, and write a report that says what to try next."""
    result = call("check", **locals())
    typer.echo(f"{result}\n\nwrote {result.report}")


@app.command()
def residuals(
    database: DatabasePath,
    fit: FitName,
    name: Name,
    cell: Cell = None,
    areas: Annotated[Text, described("NAME", "Imported areas on which to take residuals too.")] = None,
    mesh: Annotated[bool, typer.Option("--mesh", help="Take them on the mesh's Voronoi cells too.")] = False,
    step: Annotated[
        Text, described("year|month|week|day", "Map each period; by default, the whole study.")
    ] = None,
    bandwidth: Annotated[Text, described("DISTANCE", "The width of the smoothing, such as 10km.")] = None,
    against: Annotated[
        list[str] | None, described("NAME", "A raster or series, or x, y, t or weekday. May be repeated.")
    ] = None,
    bins: Annotated[int, described("N", "Bins of each numeric covariate.")] = 10,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Compare observed and expected counts on cells and areas, in time and against covariates."""
    show(call("residuals", **locals()))


Blocks = Annotated[
    Text, described("DISTANCE", "The side of the blocks that check counts; by default, about 30.")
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
    events: Annotated[Text, described("NAME", "The later events; by default, the fit's own table.")] = None,
    where: Annotated[Text, described("SQL", "The condition on them; by default, the fit's.")] = None,
    against: Annotated[Text, described("OTHER", "Another forecast, for a paired test.")] = None,
    periods: Annotated[int | None, described("K", "Score only the first K periods.")] = None,
    blocks: Blocks = None,
    observed: Annotated[
        bool, typer.Option("--observed", help="The period was watched, though the events do not span it.")
    ] = False,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Score a forecast against the events that came."""
    show(call("score", **locals()))


@app.command()
@with_groups
def backtest(
    *,
    database: DatabasePath,
    name: Name,
    study: OptionalStudy,
    models: Annotated[
        Text, described("A,B", "Families of `geostpp fit`; by default recommended,kernel.")
    ] = None,
    formula: Annotated[
        str, described("F", "Terms of the log intensity, such as 'elevation + landuse'.")
    ] = "1",
    stored: Annotated[
        str | None, typer.Option("--fit", metavar="FIT", help="Test a stored fit's model on its own study.")
    ] = None,
    step: Annotated[
        Text, described("year|month|week|day", "The length of a period; a year, or the fit's.")
    ] = None,
    origins: Annotated[int, described("K", "The number of periods to forecast.")] = 3,
    cell: Cell = None,
    areas: Annotated[Text, described("NAME", "Imported areas in which to check counts too.")] = None,
    size: Annotated[
        Text, described("FIT", "An exceedance fit: test on the events above its threshold.")
    ] = None,
    blocks: Blocks = None,
    draws: Annotated[int, described("N", "Draws of the intensity.")] = 400,
    climatology: Annotated[
        bool,
        typer.Option("--climatology", help="Forecast with covariates' past years, not their real values."),
    ] = False,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Forecast each of the record's last periods from those before, with models side by side."""
    options = passed_on(locals(), but=("database", "study", "models", "formula", "stored"))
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
        result = db.backtest(*subject, **options)
    show(result)
