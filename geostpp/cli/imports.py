"""The commands that create a database and fill it."""

from pathlib import Path
from typing import Annotated, Any

import typer

from geostpp import progress
from geostpp.cli.app import app
from geostpp.cli.options import (
    DatabasePath,
    Duplicates,
    Name,
    Nodata,
    PlaceAndTime,
    Record,
    Replace,
    Seed,
    Table,
    Text,
    Timing,
    described,
    passed_on,
    with_groups,
)

imports = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
app.add_typer(
    imports, name="import", help="Bring a file or a SQL query into a database, creating it if need be."
)

Source = Annotated[str, typer.Argument(metavar="FILE", help="A file, or a SQL query on the database.")]
Crs = Annotated[
    str | None,
    typer.Option("--crs", metavar="CRS", help="The CRS of the file, if it names none: EPSG:25830."),
]
Where = Annotated[Text, described("SQL", "Keep the rows that meet this condition.")]
Layer = Annotated[Text, described("NAME", "The layer, if the file has several.")]
Append = Annotated[bool, typer.Option("--append", help="Add the rows that the table does not have yet.")]
Step = Annotated[
    Text, described("year|month|week|day", "How long each value holds; by default, their spacing.")
]


@app.command()
def init(
    database: DatabasePath,
    crs: Annotated[str, typer.Option("--crs", metavar="CRS", help="A projected CRS, such as EPSG:25830.")],
) -> None:
    """Create a database that works in a CRS of your choice."""
    from geostpp.data.crs import crs_text
    from geostpp.database import connect

    with connect(database, crs=crs) as db:
        assert db.crs is not None
        typer.echo(f"{database} works in {crs_text(db.crs)}")


@imports.command()
@with_groups
def events(
    *,
    database: DatabasePath,
    file: Source,
    name: Name,
    crs: Crs = None,
    record: Record,
    areas: Annotated[Text, described("NAME", "The imported areas that --area refers to.")] = None,
    where: Where = None,
    layer: Layer = None,
    duplicates: Duplicates = "keep",
    seed: Seed = None,
    link: Annotated[
        bool, typer.Option("--link", help="Leave the events in their Parquet file or folder, behind a view.")
    ] = False,
    append: Append = False,
    replace: Replace = False,
) -> None:
    """Import events: a position and a time for each, and other columns as marks."""
    _run("events", **locals())


@imports.command()
def window(
    database: DatabasePath,
    file: Source,
    name: Name,
    crs: Crs = None,
    where: Where = None,
    layer: Layer = None,
    replace: Replace = False,
) -> None:
    """Import the region in which events were recorded."""
    _run("window", **locals())


@imports.command()
def areas(
    database: DatabasePath,
    file: Source,
    name: Name,
    id: Annotated[Text, described("COL", "The column that names each area.")] = None,
    table: Annotated[
        Text, described("FILE", "A table of counts or other columns, a row for each area.")
    ] = None,
    table_id: Annotated[Text, described("COL", "Its column of ids, if named otherwise.")] = None,
    nodata: Nodata = None,
    crs: Crs = None,
    where: Where = None,
    layer: Layer = None,
    replace: Replace = False,
) -> None:
    """Import polygons such as districts, in which events are counted or risk is summed."""
    _run("areas", **locals())


@imports.command()
def raster(
    database: DatabasePath,
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="A GeoTIFF, NetCDF or other raster; several stack.")
    ],
    name: Name,
    categorical: Annotated[
        bool, typer.Option("--categorical", help="The values are codes of classes.")
    ] = False,
    labels: Annotated[Text, described("FILE", "A table of code and label for the classes.")] = None,
    time: Annotated[
        Text, described("DATES", "The time of each band, as 2001,2002,2004, or of the first.")
    ] = None,
    step: Step = None,
    band: Annotated[int | None, described("N", "Import this band alone.")] = None,
    nodata: Annotated[float | None, described("CODE", "The value of missing cells, if undeclared.")] = None,
    layer: Annotated[
        Text, described("NAME", "The variable, band or zipped file; with a level, t,level=850.")
    ] = None,
    window: Annotated[Text, described("NAME", "Read only the part around this window.")] = None,
    crs: Crs = None,
    replace: Replace = False,
) -> None:
    """Import a covariate on a grid, or a stack of grids that varies in time."""
    _run("raster", **locals())


@imports.command()
@with_groups
def series(
    *,
    database: DatabasePath,
    file: Source,
    name: Name,
    timing: Timing,
    step: Step = None,
    nodata: Nodata = None,
    where: Where = None,
    layer: Layer = None,
    table: Table,
    append: Append = False,
    replace: Replace = False,
) -> None:
    """Import covariates that vary in time alone, such as daily weather."""
    _run("series", **locals())


@imports.command()
def mesh(
    database: DatabasePath,
    vertices: Annotated[str, typer.Argument(metavar="VERTICES", help="Points, or a table with x and y.")],
    triangles: Annotated[str, typer.Argument(metavar="TRIANGLES", help="A table of vertex numbers a, b, c.")],
    name: Name,
    crs: Annotated[
        str | None,
        typer.Option("--crs", metavar="CRS", help="The CRS of the vertices; by default the database's."),
    ] = None,
    replace: Replace = False,
) -> None:
    """Import a mesh of your own, for `fit lgcp --mesh`."""
    _run("mesh", **locals())


@imports.command()
@with_groups
def tracks(
    *,
    database: DatabasePath,
    file: Source,
    name: Name,
    id: Annotated[Text, described("COL", "For scans: the column that names each track.")] = None,
    end_x: Annotated[Text, described("COL", "The end point's easting or longitude.")] = None,
    end_y: Annotated[Text, described("COL", "The end point's northing or latitude.")] = None,
    end_time: Annotated[Text, described("COL", "When an end point or a line's end is reached.")] = None,
    max_gap: Annotated[
        Text, described("DURATION", "Flag tracks with more than this between scans: 20min.")
    ] = None,
    crs: Crs = None,
    start: PlaceAndTime,
    where: Where = None,
    layer: Layer = None,
    table: Table,
    replace: Replace = False,
) -> None:
    """Import things that move, from scans, end points or lines: events with a speed and direction."""
    _run("tracks", **locals())


@imports.command()
def lines(
    database: DatabasePath,
    file: Source,
    name: Name,
    id: Annotated[Text, described("COL", "The column that names each line.")] = None,
    crs: Crs = None,
    where: Where = None,
    layer: Layer = None,
    replace: Replace = False,
) -> None:
    """Import lines that tracks may cross, such as power lines."""
    _run("lines", **locals())


def _run(kind: str, database: Path, **given: Any) -> None:
    from geostpp.database import connect

    sources, options = [given.pop(key) for key in ("file", "files") if key in given], passed_on(given)
    with connect(database) as db, progress.task(f"Importing {options['name']}"):
        report = getattr(db, f"import_{kind}")(*sources, **options)
    typer.echo(report)
