"""``geostpp riskmap``: the main job in one line."""

from pathlib import Path
from typing import Annotated

import typer

from geostpp.cli.app import app
from geostpp.cli.options import (
    Cell,
    Climatology,
    Duplicates,
    Given,
    Group,
    Periods,
    Record,
    Scope,
    Seed,
    Text,
    described,
    passed_on,
    with_groups,
)
from geostpp.cli.terminal import show

_Files = Annotated[
    Given,
    Group(
        layer=Annotated[Text, described("NAME", "The layer or sheet of events.")],
        window_where=Annotated[
            Text, described("SQL", "Keep the window's polygons that meet this condition.")
        ],
        window_layer=Annotated[Text, described("NAME", "The window's layer.")],
        window_crs=Annotated[Text, described("CRS", "The window's CRS.")],
        area_id=Annotated[Text, described("COL", "The column that names the areas.")],
        areas_layer=Annotated[Text, described("NAME", "The areas' layer.")],
        areas_crs=Annotated[Text, described("CRS", "The areas' CRS.")],
    ),
]


@app.command()
@with_groups
def riskmap(
    *,
    events: Annotated[Path, typer.Argument(metavar="EVENTS", help="The file of events.", show_default=False)],
    window: Annotated[
        Path, typer.Argument(metavar="WINDOW", help="The region's outline.", show_default=False)
    ],
    out: Annotated[Path, described("DIR", "The folder for the database, maps and report.")],
    raster: Annotated[list[Path] | None, described("FILE", "A raster of numbers. May be repeated.")] = None,
    categorical: Annotated[
        list[Path] | None, described("FILE", "A raster of classes. May be repeated.")
    ] = None,
    areas: Annotated[Path | None, described("FILE", "Polygons for which to predict counts.")] = None,
    crs: Annotated[
        str | None, typer.Option("--crs", metavar="CRS", help="The CRS of the events, such as EPSG:25830.")
    ] = None,
    scope: Scope,
    step: Annotated[str, described("year|month|week|day", "The length of a period.")] = "year",
    periods: Periods = 1,
    cell: Cell = None,
    mark: Annotated[Text, described("COL", "A numeric column, such as the burnt area.")] = None,
    above: Annotated[float | None, described("X", "Map only the events whose --mark exceeds this.")] = None,
    climatology: Climatology = False,
    origins: Annotated[
        int, described("K", "Past periods to forecast as a test, for the report; 0 for none.")
    ] = 3,
    seed: Seed = None,
    record: Record,
    duplicates: Duplicates = "keep",
    files: _Files,
) -> None:
    """Turn a record of events into next period's risk map: a QGIS project and a report."""
    options = passed_on(locals(), but=("raster",))
    from geostpp.database.riskmap import DATABASE, ON_IMPORT, riskmap

    ON_IMPORT.set(typer.echo)
    show(riskmap(rasters=raster or (), **options))
    typer.echo(f"{out / DATABASE} holds the fit 'model' and the forecast 'next', for the other commands.")
    typer.echo(f"Open {out / 'risk.qgz'} in QGIS, or {out / 'report.html'} in a browser.")
