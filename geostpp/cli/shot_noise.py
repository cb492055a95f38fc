"""``geostpp fit shot-noise``: daily clusters about a trend."""

from typing import TYPE_CHECKING, Annotated

import typer

from geostpp.cli.fitting import Formula, family
from geostpp.cli.options import Seed

if TYPE_CHECKING:
    from geostpp.models.base import Model


@family("shot-noise")
def shot_noise(
    formula: Formula = "1",
    space: Annotated[str, typer.Option(metavar="formula|kernel", help="The trend over the map.")] = "formula",
    time: Annotated[str, typer.Option(metavar="formula|kernel", help="The trend over the days.")] = "formula",
    bandwidth: Annotated[str | None, typer.Option(metavar="DISTANCE", help="Of the kernel in space.")] = None,
    time_bandwidth: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Of the kernel in time; 15d by default.")
    ] = None,
    decay: Annotated[str, typer.Option(metavar="linear|geometric", help="How a cluster fades.")] = "linear",
    memory: Annotated[
        str | None, typer.Option(metavar="DURATION", help="How long it lasts, as 20d; chosen by default.")
    ] = None,
    method: Annotated[
        str,
        typer.Option(metavar="likelihood|contrast|bayes", help="Fit to close pairs, to margins, or by MCMC."),
    ] = "likelihood",
    max_distance: Annotated[
        str | None, typer.Option(metavar="DISTANCE", help="How far apart a pair may be; chosen by default.")
    ] = None,
    bootstrap: Annotated[
        int, typer.Option(metavar="N", help="Simulated records behind the intervals; 0 for none.")
    ] = 79,
    seed: Seed = None,
) -> "Model":
    """Fit a shot-noise Cox process: a trend times clusters that last for days."""
    from geostpp.models.shot_noise.model import ShotNoise

    return ShotNoise(
        formula=formula,
        space=space,
        time=time,
        bandwidth=bandwidth,
        time_bandwidth=time_bandwidth,
        decay=decay,
        memory=memory,
        method=method,
        max_distance=max_distance,
        bootstrap=bootstrap,
        seed=seed,
    )
