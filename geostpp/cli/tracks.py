"""The commands that import tracks and lines."""

from typing import Annotated

import typer

from geostpp.cli.imports import Crs, Layer, Source, Time, TimeFormat, Where, _run, imports
from geostpp.cli.options import (
    DatabasePath,
    Decimal,
    Encoding,
    HeaderRow,
    Name,
    Replace,
    Separator,
    SkipBadRows,
)


@imports.command()
def tracks(
    database: DatabasePath,
    file: Source,
    name: Name,
    id: Annotated[
        str | None, typer.Option("--id", metavar="COL", help="For scans: the column that names each track.")
    ] = None,
    end_x: Annotated[
        str | None, typer.Option("--end-x", metavar="COL", help="The end point's easting or longitude.")
    ] = None,
    end_y: Annotated[
        str | None, typer.Option("--end-y", metavar="COL", help="The end point's northing or latitude.")
    ] = None,
    end_time: Annotated[
        str | None,
        typer.Option("--end-time", metavar="COL", help="When an end point or a line's end is reached."),
    ] = None,
    max_gap: Annotated[
        str | None,
        typer.Option(
            "--max-gap", metavar="DURATION", help="Flag tracks with more than this between scans: 20min."
        ),
    ] = None,
    crs: Crs = None,
    x: Annotated[
        str | None, typer.Option("--x", metavar="COL", help="The column of eastings or longitudes.")
    ] = None,
    y: Annotated[
        str | None, typer.Option("--y", metavar="COL", help="The column of northings or latitudes.")
    ] = None,
    time: Time = None,
    time_format: TimeFormat = None,
    where: Where = None,
    layer: Layer = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    header_row: HeaderRow = None,
    skip_bad_rows: SkipBadRows = False,
    replace: Replace = False,
) -> None:
    """Import things that move, from scans, end points or lines: events with a speed and direction."""
    track = {"id": id, "end_x": end_x, "end_y": end_y, "end_time": end_time, "max_gap": max_gap}
    start = {"crs": crs, "x": x, "y": y, "time": time, "time_format": time_format}
    dialect = {"encoding": encoding, "separator": separator, "decimal": decimal, "header_row": header_row}
    rows = {"where": where, "layer": layer, "skip_bad_rows": skip_bad_rows, "replace": replace}
    _run(database, "tracks", file, name=name, **track, **start, **dialect, **rows)


@imports.command()
def lines(
    database: DatabasePath,
    file: Source,
    name: Name,
    id: Annotated[
        str | None, typer.Option("--id", metavar="COL", help="The column that names each line.")
    ] = None,
    crs: Crs = None,
    where: Where = None,
    layer: Layer = None,
    replace: Replace = False,
) -> None:
    """Import lines that tracks may cross, such as power lines."""
    _run(database, "lines", file, name=name, id=id, crs=crs, where=where, layer=layer, replace=replace)
