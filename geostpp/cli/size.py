"""``geostpp fit exceedance``: the chance that an event is large."""

from typing import TYPE_CHECKING, Annotated

import typer

from geostpp.cli.fitting import family

if TYPE_CHECKING:
    from geostpp.models.base import Model


@family("exceedance")
def exceedance(
    mark: Annotated[str, typer.Option(metavar="COL", help="A numeric column, such as the burnt area.")],
    above: Annotated[float, typer.Option(metavar="X", help="The threshold, in that column's units.")],
    formula: Annotated[
        str, typer.Option(metavar="F", help="Terms of the log odds, such as 'slope + landuse'.")
    ] = "1",
    field: Annotated[bool, typer.Option(help="Allow a smooth map of the odds.")] = True,
    season: Annotated[bool, typer.Option(help="Allow a smooth yearly cycle.")] = True,
    years: Annotated[bool, typer.Option(help="Allow the odds to differ from year to year.")] = True,
) -> "Model":
    """Fit the chance that an event's mark exceeds a threshold, for forecast --size."""
    from geostpp.models.size.model import Exceedance

    return Exceedance(mark=mark, above=above, formula=formula, field=field, season=season, years=years)
