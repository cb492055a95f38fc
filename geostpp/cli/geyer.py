"""``geostpp fit geyer``: attraction and inhibition at several scales."""

from typing import TYPE_CHECKING, Annotated

import typer

from geostpp.cli.fitting import Formula, family
from geostpp.cli.options import Seed

if TYPE_CHECKING:
    from geostpp.models.base import Model


@family("geyer")
def geyer(
    formula: Formula = "1",
    trend: Annotated[
        str | None, typer.Option(metavar="FIT", help="A Poisson or kernel fit, in place of a formula.")
    ] = None,
    scale: Annotated[
        list[str] | None,
        typer.Option(
            metavar="R,Q,S",
            help="Distance, lag and saturation (or strauss), as 500m,365d,4. Repeat from small to large; "
            "with none, they are searched for.",
        ),
    ] = None,
    hard_core: Annotated[
        str | None, typer.Option(metavar="R,Q", help="No two events are this close, as 100m,30d.")
    ] = None,
    step: Annotated[
        str | None, typer.Option(metavar="year|month|week|day", help="Count lags in whole periods.")
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="logistic|pseudo", help="Logistic likelihood, or Berman–Turner.")
    ] = "logistic",
    dummies: Annotated[int | None, typer.Option(metavar="N", help="Dummy points; chosen by default.")] = None,
    placement: Annotated[
        str, typer.Option(metavar="trend|uniform", help="How the logistic method spreads them.")
    ] = "trend",
    border: Annotated[
        str, typer.Option(metavar="none|space|space-time", help="The edges to correct for.")
    ] = "none",
    distances: Annotated[
        str | None, typer.Option(metavar="LIST", help="Distances to search among, as 500m,2km,5km.")
    ] = None,
    lags: Annotated[str | None, typer.Option(metavar="LIST", help="Lags to search among, as 1y,2y.")] = None,
    saturations: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Saturations to search among; by default the most seen."),
    ] = None,
    max_scales: Annotated[int, typer.Option(metavar="N", help="The most scales that a search combines.")] = 3,
    bootstrap: Annotated[
        int | None,
        typer.Option(metavar="N", help="Simulated records behind the intervals; 79 for up to 1,000 events."),
    ] = None,
    seed: Seed = None,
) -> "Model":
    """Fit a Geyer process: events that attract or inhibit one another at several scales."""
    from geostpp.models.geyer.model import Geyer

    return Geyer(
        formula=formula,
        trend=trend,
        scales=scale or (),
        hard_core=hard_core,
        step=step,
        method=method,
        dummies=dummies,
        placement=placement,
        border=border,
        distances=distances or (),
        lags=lags or (),
        saturations=saturations or (),
        max_scales=max_scales,
        bootstrap=bootstrap,
        seed=seed,
    )
