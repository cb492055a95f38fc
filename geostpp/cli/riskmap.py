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
    with_groups,
)
from geostpp.cli.terminal import show

_Files = Annotated[
    Given,
    Group(
        layer=Annotated[str | None, typer.Option(metavar="NAME", help="The layer or sheet of events.")],
        window_where=Annotated[
            str | None,
            typer.Option(metavar="SQL", help="Keep the window's polygons that meet this condition."),
        ],
        window_layer=Annotated[str | None, typer.Option(metavar="NAME", help="The window's layer.")],
        window_crs=Annotated[str | None, typer.Option(metavar="CRS", help="The window's CRS.")],
        area_id=Annotated[str | None, typer.Option(metavar="COL", help="The column that names the areas.")],
        areas_layer=Annotated[str | None, typer.Option(metavar="NAME", help="The areas' layer.")],
        areas_crs=Annotated[str | None, typer.Option(metavar="CRS", help="The areas' CRS.")],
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
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the database, maps and report.")],
    raster: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A raster of numbers. May be repeated.")
    ] = None,
    categorical: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A raster of classes. May be repeated.")
    ] = None,
    areas: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Polygons for which to predict counts.")
    ] = None,
    crs: Annotated[
        str | None, typer.Option("--crs", metavar="CRS", help="The CRS of the events, such as EPSG:25830.")
    ] = None,
    scope: Scope,
    step: Annotated[
        str, typer.Option(metavar="year|month|week|day", help="The length of a period.")
    ] = "year",
    periods: Periods = 1,
    cell: Cell = None,
    mark: Annotated[
        str | None, typer.Option(metavar="COL", help="A numeric column, such as the burnt area.")
    ] = None,
    above: Annotated[
        float | None, typer.Option(metavar="X", help="Map only the events whose --mark exceeds this.")
    ] = None,
    climatology: Climatology = False,
    origins: Annotated[
        int, typer.Option(metavar="K", help="Past periods to forecast as a test, for the report; 0 for none.")
    ] = 3,
    seed: Seed = None,
    record: Record,
    duplicates: Duplicates = "keep",
    files: _Files,
) -> None:
    """Turn a record of events into next period's risk map: a QGIS project and a report."""
    from geostpp.database.riskmap import DATABASE, ON_IMPORT, riskmap

    ON_IMPORT.set(typer.echo)
    forecast = riskmap(
        events,
        window,
        out=out,
        rasters=raster or (),
        categorical=categorical or (),
        areas=areas,
        crs=crs,
        step=step,
        periods=periods,
        cell=cell,
        mark=mark,
        above=above,
        climatology=climatology,
        origins=origins,
        seed=seed,
        duplicates=duplicates,
        **scope,
        **record,
        **files,
    )
    show(forecast)
    typer.echo(f"{out / DATABASE} holds the fit 'model' and the forecast 'next', for the other commands.")
    typer.echo(f"Open {out / 'risk.qgz'} in QGIS, or {out / 'report.html'} in a browser.")
