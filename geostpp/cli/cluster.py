"""``geostpp fit cluster``: events in storms, and storms in systems."""

from typing import TYPE_CHECKING, Annotated

import typer

from geostpp.cli.fitting import Formula, family
from geostpp.cli.options import Seed

if TYPE_CHECKING:
    from geostpp.models.base import Model

_REACH = "How far the curve reaches; a third of the study by default."
_DIVIDE = "Parts storms from systems; searched for by default."


@family("cluster")
def cluster(
    formula: Formula = "1",
    structure: Annotated[
        str, typer.Option(metavar="hierarchical|neyman-scott|lgcp", help="Both levels, storms, or systems.")
    ] = "hierarchical",
    method: Annotated[
        str, typer.Option(metavar="joint|two-stage", help="Refine the two stages together, or stop there.")
    ] = "joint",
    max_distance: Annotated[str | None, typer.Option(metavar="DISTANCE", help=_REACH)] = None,
    max_lag: Annotated[str | None, typer.Option(metavar="DURATION", help=_REACH)] = None,
    dividing_distance: Annotated[str | None, typer.Option(metavar="DISTANCE", help=_DIVIDE)] = None,
    dividing_lag: Annotated[str | None, typer.Option(metavar="DURATION", help=_DIVIDE)] = None,
    alpha_from: Annotated[
        str, typer.Option(metavar="both|space|time", help="The projection that gives alpha and beta.")
    ] = "both",
    bootstrap: Annotated[
        int, typer.Option(metavar="N", help="Block resamples behind the intervals; 0 for none.")
    ] = 200,
    seed: Seed = None,
) -> "Model":
    """Fit a hierarchical cluster process: events in storms, and storms in systems."""
    from geostpp.models.cluster.model import Cluster

    return Cluster(
        formula=formula,
        structure=structure,
        method=method,
        max_distance=max_distance,
        max_lag=max_lag,
        dividing_distance=dividing_distance,
        dividing_lag=dividing_lag,
        alpha_from=alpha_from,
        bootstrap=bootstrap,
        seed=seed,
    )
