"""``geostpp fit marks``: a hurdle, log-normal marks and a direction."""

from typing import TYPE_CHECKING, Annotated

import typer

from geostpp.cli import options
from geostpp.cli.fitting import family

if TYPE_CHECKING:
    from geostpp.models.base import Model


@family("marks")
def marks(
    mark: Annotated[
        list[str] | None,
        typer.Option(metavar="COL", help="A positive column, taken as log-normal. May be repeated."),
    ] = None,
    direction: Annotated[
        str | None, typer.Option(metavar="COL", help="A column of compass angles, taken as von Mises.")
    ] = None,
    angle_unit: Annotated[
        str | None, typer.Option(metavar="degrees|radians", help="Of the directions; by default, degrees.")
    ] = None,
    hurdle: Annotated[
        str | None,
        typer.Option(metavar="COL", help="A column that is true or positive where the other marks exist."),
    ] = None,
    formula: Annotated[
        list[str] | None,
        typer.Option(
            metavar="F",
            help="Terms of the location, such as 's(space) + elevation', or of one part's, such as "
            "'speed ~ te(space, time)'. May be repeated.",
        ),
    ] = None,
    scale_formula: Annotated[
        list[str] | None, typer.Option(metavar="F", help="Terms of the scale, written alike.")
    ] = None,
    cluster: Annotated[
        str | None,
        typer.Option(metavar="FIT", help="A cluster fit, to share its field and simulate cells with tracks."),
    ] = None,
    seed: options.Seed = None,
) -> "Model":
    """Fit the duration, speed and direction of tracks, or any one mark, smoothly in space and time."""
    from geostpp.models.marks.model import Marks

    return Marks(
        mark=mark or (),
        direction=direction,
        angle_unit=angle_unit,
        hurdle=hurdle,
        formula=formula or (),
        scale_formula=scale_formula or (),
        cluster=cluster,
        seed=seed,
    )
