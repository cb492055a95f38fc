"""``geostpp fit seasonal-marks``: a distribution of marks for each season or class."""

from typing import TYPE_CHECKING, Annotated

import typer

from geostpp.cli.fitting import family

if TYPE_CHECKING:
    from geostpp.models.base import Model


@family("seasonal-marks")
def seasonal_marks(
    mark: Annotated[str, typer.Option(metavar="COL", help="A numeric column, such as the burnt area.")],
    seasons: Annotated[
        str | None,
        typer.Option(metavar="DAYS", help="The first day of each season; by default 04-01,07-01,10-01."),
    ] = None,
    classes: Annotated[
        str | None, typer.Option(metavar="COL", help="A column of classes, each with its own marks.")
    ] = None,
    log: Annotated[bool | None, typer.Option(help="Smooth logarithms; by default, if skewed.")] = None,
    bandwidth: Annotated[
        str | None,
        typer.Option(metavar="DISTANCE", help="Of the map; by default, the best on the last three steps."),
    ] = None,
    time_bandwidth: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Of the yearly cycle; by default, the best on years left out."),
    ] = None,
    step: Annotated[
        str, typer.Option(metavar="year|month|week|day", help="The length of the periods to forecast.")
    ] = "year",
) -> "Model":
    """Fit a kernel map and yearly cycle, with marks whose distribution changes by season."""
    from geostpp.models.seasonal_marks.model import SeasonalMarks

    return SeasonalMarks(
        mark=mark,
        seasons=seasons,
        classes=classes,
        log=log,
        bandwidth=bandwidth,
        time_bandwidth=time_bandwidth,
        step=step,
    )
