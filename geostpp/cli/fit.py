"""``geostpp fit``: one command for each model family."""

from typing import Annotated

import typer

from geostpp.cli.app import app
from geostpp.cli.options import (
    DatabasePath,
    End,
    Events,
    Name,
    Replace,
    Start,
    Unobserved,
    Where,
    Window,
    open_database,
    open_study,
)

fit = typer.Typer(no_args_is_help=True, help="Fit a model and store the fit.")
app.add_typer(fit, name="fit")

Formula = Annotated[
    str, typer.Option(metavar="F", help="Terms of the log intensity, such as 'elevation + landuse'.")
]
UnusedSeed = Annotated[
    int | None, typer.Option("--seed", metavar="S", help="Has no effect: this fit draws no random numbers.")
]


@fit.command()
def recommended(
    database: DatabasePath,
    name: Name,
    events: Events,
    window: Window,
    start: Start = None,
    end: End = None,
    where: Where = None,
    unobserved: Unobserved = None,
    formula: Formula = "1",
    step: Annotated[
        str, typer.Option(metavar="year|month|week|day", help="The length of the periods to forecast.")
    ] = "year",
    seed: UnusedSeed = None,
    replace: Replace = False,
) -> None:
    """Fit the model for forecasts: a layered Cox process blended with kernel maps."""
    from geostpp.models.recommended.model import Recommended

    model = Recommended(formula=formula, step=step)
    with open_database(database) as db:
        study = open_study(db, events, window, start, end, where, unobserved)
        typer.echo(db.fit(model, study, name=name, replace=replace))


@fit.command()
def poisson(
    database: DatabasePath,
    name: Name,
    events: Events,
    window: Window,
    start: Start = None,
    end: End = None,
    where: Where = None,
    unobserved: Unobserved = None,
    formula: Formula = "1",
    seed: UnusedSeed = None,
    replace: Replace = False,
) -> None:
    """Fit a Poisson process whose log intensity follows a formula."""
    from geostpp.models.poisson import Poisson

    model = Poisson(formula=formula)
    with open_database(database) as db:
        study = open_study(db, events, window, start, end, where, unobserved)
        typer.echo(db.fit(model, study, name=name, replace=replace))


@fit.command()
def lgcp(
    database: DatabasePath,
    name: Name,
    events: Events,
    window: Window,
    start: Start = None,
    end: End = None,
    where: Where = None,
    unobserved: Unobserved = None,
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
    seed: UnusedSeed = None,
    replace: Replace = False,
) -> None:
    """Fit a log-Gaussian Cox process: a formula plus a field that changes from step to step."""
    from geostpp.models.lgcp.model import LGCP

    model = LGCP(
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
    with open_database(database) as db:
        study = open_study(db, events, window, start, end, where, unobserved)
        typer.echo(db.fit(model, study, name=name, replace=replace))
