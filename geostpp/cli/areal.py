"""``geostpp fit areal``: the shared-component model of counts by area."""

import json
from typing import Annotated, Any

import typer

from geostpp.cli.fitting import fit
from geostpp.cli.options import DatabasePath, Name, Replace, Seed, open_database
from geostpp.cli.terminal import show
from geostpp.errors import InputError


@fit.command()
def areal(
    database: DatabasePath,
    name: Name,
    areas: Annotated[str, typer.Option("--areas", metavar="NAME", help="The imported or counted areas.")],
    counts: Annotated[str, typer.Option(metavar="COLS", help="Columns of counts, such as obs_B,obs_C.")],
    expected: Annotated[
        str | None, typer.Option(metavar="COLS", help="Columns of expected counts, in the same order.")
    ] = None,
    population: Annotated[
        str | None,
        typer.Option(metavar="COL", help="Or the column that expected counts follow; by default, area."),
    ] = None,
    structure: Annotated[
        str,
        typer.Option(metavar="S", help="One of those above, or JSON that says what each field loads on."),
    ] = "J2",
    likelihood: Annotated[str, typer.Option(metavar="zip|hurdle|poisson", help="How zeros arise.")] = "zip",
    formula: Annotated[str, typer.Option(metavar="F", help="Terms of the log mean count.")] = "1",
    presence_formula: Annotated[
        str, typer.Option(metavar="F", help="Terms of the probit of presence.")
    ] = "1",
    neighbours: Annotated[
        str | None,
        typer.Option(
            metavar="RULE", help="queen (the default), rook, distance, inverse-distance or a stored graph."
        ),
    ] = None,
    distance: Annotated[
        str | None, typer.Option("--distance", metavar="DISTANCE", help="The reach of a distance rule: 20km.")
    ] = None,
    loading_prior: Annotated[
        str, typer.Option(metavar="lognormal|halfnormal|gamma", help="The family of the loadings' prior.")
    ] = "lognormal",
    prior: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=X", help="A prior's setting, such as loading_scale=0.5. May be repeated."),
    ] = None,
    threshold: Annotated[float, typer.Option(metavar="X", help="The relative risk for p_exceed.")] = 1.0,
    chains: Annotated[int, typer.Option(metavar="N", help="The number of chains.")] = 4,
    draws: Annotated[int, typer.Option(metavar="N", help="Draws that each chain keeps.")] = 1000,
    tune: Annotated[int, typer.Option(metavar="N", help="Draws that each first spends on tuning.")] = 500,
    target_accept: Annotated[
        float, typer.Option(metavar="P", help="Nearer to 1, smaller steps and fewer divergences.")
    ] = 0.8,
    where: Annotated[
        str | None, typer.Option("--where", metavar="SQL", help="Keep the areas that meet this condition.")
    ] = None,
    seed: Seed = None,
    replace: Replace = False,
) -> None:
    """Fit counts by area with many zeros, and spatial fields that outcomes may share.

    It needs an extra: pip install 'geostpp[nuts]'. Each outcome has two parts, presence and count, and the
    structure says which fields they rest on:

    \b
    J2     one, shared by both parts of every outcome
    J3     two shared ones, for presence and for count
    J4     that of J2, and each outcome's own
    J1A    those of J3, and each outcome's own
    J1B    as J1A, but a shared field weighs alike on all outcomes
    S1     each outcome's own, and nothing shared
    S2     one for each part of each outcome
    """
    from geostpp.models.areal.model import Areal

    model = Areal(
        counts=counts,
        expected=expected,
        population=population,
        structure=declared(structure),
        likelihood=likelihood,
        formula=formula,
        presence_formula=presence_formula,
        neighbours=neighbours,
        distance=distance,
        loading_prior=loading_prior,
        priors=dict(map(_setting, prior or ())),
        threshold=threshold,
        chains=chains,
        draws=draws,
        tune=tune,
        target_accept=target_accept,
        seed=seed,
    )
    with open_database(database) as db:
        show(db.fit(model, db.study(areas=areas, where=where), name=name, replace=replace))


def declared(text: str) -> Any:
    """Return names of structures as they are, and JSON as what it holds."""
    if not text.lstrip().startswith("{"):
        return text
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(
            f"the declaration {text} is not valid JSON ({error}); "
            """write it as in '{"shared": ["presence", "count"]}'"""
        ) from None


def _setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip().replace("-", "_"), float(value)
    except ValueError:
        raise InputError(
            f"--prior takes a name and a number, as in loading_scale=0.5; got {text!r}"
        ) from None
