"""``geostpp fit`` for the families that make risk maps from a trend, a field or a kernel."""

from typing import TYPE_CHECKING, Annotated

import typer

from geostpp.cli.fitting import Formula, family

if TYPE_CHECKING:
    from geostpp.models.base import Model


@family("recommended")
def recommended(
    formula: Formula = "1",
    step: Annotated[
        str, typer.Option(metavar="year|month|week|day", help="The length of the periods to forecast.")
    ] = "year",
) -> "Model":
    """Fit the model for forecasts: a layered Cox process blended with kernel maps."""
    from geostpp.models.recommended.model import Recommended

    return Recommended(formula=formula, step=step)


@family("poisson")
def poisson(
    formula: Formula = "1",
) -> "Model":
    """Fit a Poisson process whose log intensity follows a formula."""
    from geostpp.models.poisson import Poisson

    return Poisson(formula=formula)


@family("lgcp")
def lgcp(
    formula: Formula = "1",
    step: Annotated[
        str, typer.Option(metavar="year|month|week|day|none", help="How often the field changes.")
    ] = "year",
    mesh: Annotated[
        str | None, typer.Option(metavar="NAME", help="An imported mesh; by default one is made.")
    ] = None,
    vertices: Annotated[int | None, typer.Option(metavar="N", help="The size of the mesh to make.")] = None,
    edge: Annotated[
        str | None, typer.Option(metavar="DISTANCE", help="The length of its edges inside the window.")
    ] = None,
    extension: Annotated[
        str | None, typer.Option(metavar="DISTANCE", help="How far it reaches beyond the window.")
    ] = None,
    priors: Annotated[
        str, typer.Option(metavar="pc|paper|flat", help="Penalised-complexity, Pereira's, or none.")
    ] = "pc",
    range_prior: Annotated[
        str | None, typer.Option(metavar="DISTANCE", help="The prior median of the field's range.")
    ] = None,
    sd_prior: Annotated[
        float | None, typer.Option(metavar="SD", help="The prior median of its standard deviation.")
    ] = None,
    inference: Annotated[
        str, typer.Option(metavar="full|mode", help="Integrate over the hyperparameters, or take their mode.")
    ] = "full",
) -> "Model":
    """Fit a log-Gaussian Cox process: a formula plus a field that changes from step to step."""
    from geostpp.models.lgcp.model import LGCP

    return LGCP(
        formula=formula,
        step=step,
        mesh=mesh,
        vertices=vertices,
        edge=edge,
        extension=extension,
        priors=priors,
        range_prior=range_prior,
        sd_prior=sd_prior,
        inference=inference,
    )


@family("kernel")
def kernel(
    bandwidth: Annotated[
        str | None,
        typer.Option(metavar="DISTANCE", help="Such as 5km; by default, the best on the last three steps."),
    ] = None,
    step: Annotated[
        str, typer.Option(metavar="year|month|week|day", help="The length of the periods to forecast.")
    ] = "year",
    cell: Annotated[
        str | None, typer.Option(metavar="DISTANCE", help="The cells on which bandwidths are scored.")
    ] = None,
) -> "Model":
    """Fit a kernel map of past events, the baseline for forecasts."""
    from geostpp.models.kernel import Kernel

    return Kernel(bandwidth=bandwidth, step=step, cell=cell)
