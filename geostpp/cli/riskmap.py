"""``geostpp riskmap``: the main job in one line."""

from pathlib import Path
from typing import Annotated

import typer

from geostpp.cli.app import app
from geostpp.cli.options import (
    Area,
    Decimal,
    Dfci,
    Duplicates,
    Encoding,
    End,
    HeaderRow,
    Jitter,
    Nodata,
    Rounding,
    Seed,
    Separator,
    SkipBadRows,
    Start,
    Unobserved,
    Where,
)
from geostpp.cli.results import Cell, Climatology, Periods
from geostpp.cli.terminal import show


@app.command()
def riskmap(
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
    start: Start = None,
    end: End = None,
    unobserved: Unobserved = None,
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
    x: Annotated[
        str | None, typer.Option("--x", metavar="COL", help="The events' easting or longitude.")
    ] = None,
    y: Annotated[str | None, typer.Option("--y", metavar="COL", help="Their northing or latitude.")] = None,
    time: Annotated[str | None, typer.Option(metavar="COL", help="Their date or time.")] = None,
    time_format: Annotated[
        str | None, typer.Option(metavar="F", help="Its format, such as %d/%m/%Y.")
    ] = None,
    where: Where = None,
    window_where: Annotated[
        str | None, typer.Option(metavar="SQL", help="Keep the window's polygons that meet this condition.")
    ] = None,
    window_layer: Annotated[str | None, typer.Option(metavar="NAME", help="The window's layer.")] = None,
    window_crs: Annotated[str | None, typer.Option(metavar="CRS", help="The window's CRS.")] = None,
    area_id: Annotated[
        str | None, typer.Option(metavar="COL", help="The column that names the areas.")
    ] = None,
    areas_layer: Annotated[str | None, typer.Option(metavar="NAME", help="The areas' layer.")] = None,
    areas_crs: Annotated[str | None, typer.Option(metavar="CRS", help="The areas' CRS.")] = None,
    dfci: Dfci = None,
    area: Area = None,
    layer: Annotated[str | None, typer.Option(metavar="NAME", help="The layer or sheet of events.")] = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    header_row: HeaderRow = None,
    nodata: Nodata = None,
    skip_bad_rows: SkipBadRows = False,
    duplicates: Duplicates = "keep",
    jitter: Jitter = None,
    rounding: Rounding = None,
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
        start=start,
        end=end,
        unobserved=unobserved or (),
        step=step,
        periods=periods,
        cell=cell,
        mark=mark,
        above=above,
        climatology=climatology,
        origins=origins,
        seed=seed,
        x=x,
        y=y,
        time=time,
        time_format=time_format,
        where=where,
        window_where=window_where,
        window_layer=window_layer,
        window_crs=window_crs,
        area_id=area_id,
        areas_layer=areas_layer,
        areas_crs=areas_crs,
        dfci=dfci,
        area=area,
        layer=layer,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        header_row=header_row,
        nodata=nodata,
        skip_bad_rows=skip_bad_rows,
        duplicates=duplicates,
        jitter=jitter,
        rounding=rounding or "auto",
    )
    show(forecast)
    typer.echo(f"{out / DATABASE} holds the fit 'model' and the forecast 'next', for the other commands.")
    typer.echo(f"Open {out / 'risk.qgz'} in QGIS, or {out / 'report.html'} in a browser.")
