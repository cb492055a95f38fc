"""``geostpp fit shot-noise``: daily clusters about a trend."""

from typing import Annotated

import typer

from geostpp.cli.fit import Formula, fit
from geostpp.cli.options import (
    DatabasePath,
    End,
    Events,
    Name,
    Replace,
    Seed,
    Start,
    Unobserved,
    Where,
    Window,
    open_database,
    open_study,
)


@fit.command("shot-noise")
def shot_noise(
    database: DatabasePath,
    name: Name,
    events: Events,
    window: Window,
    start: Start = None,
    end: End = None,
    where: Where = None,
    unobserved: Unobserved = None,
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
    reach: Annotated[
        str | None, typer.Option(metavar="DISTANCE", help="How far apart a pair may be; chosen by default.")
    ] = None,
    bootstrap: Annotated[
        int, typer.Option(metavar="N", help="Simulated records behind the intervals; 0 for none.")
    ] = 79,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Fit a shot-noise Cox process: a trend times clusters that last for days."""
    from geostpp.models.shot_noise.model import ShotNoise

    model = ShotNoise(
        formula=formula,
        space=space,
        time=time,
        bandwidth=bandwidth,
        time_bandwidth=time_bandwidth,
        decay=decay,
        memory=memory,
        method=method,
        reach=reach,
        bootstrap=bootstrap,
        seed=seed,
    )
    with open_database(database) as db:
        study = open_study(db, events, window, start, end, where, unobserved)
        typer.echo(db.fit(model, study, name=name, replace=replace))
