"""``geostpp summary`` and ``geostpp test``. The library knows which options each kind takes."""

from pathlib import Path
from typing import Annotated, Any

import typer

from geostpp.cli.app import app
from geostpp.cli.options import (
    DatabasePath,
    Given,
    Group,
    Name,
    OptionalStudy,
    Replace,
    Seed,
    Study,
    open_database,
    with_groups,
)
from geostpp.cli.terminal import show
from geostpp.errors import InputError

Text = str | None


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


Distances = Annotated[Text, _option("1km,2km", "The distances of a curve; by default, to suit the window.")]
Lags = Annotated[Text, _option("1d,7d", "The lags of a curve. With these, k, l and pcf are in space-time.")]
Domain = Annotated[Text, _option("D", "space, time or spacetime; for k, l and pcf also lagged.")]
Correction = Annotated[
    Text, _option("C", "For edges: none, border, translation or isotropic; for g, f and j, kaplan-meier.")
]
Mark = Annotated[Text, _option("COL", "k, l, pcf: the column that holds --types.")]
Types = Annotated[Text, _option("A,B", "k, l, pcf: count events of type B around those of type A.")]
MinCount = Annotated[int | None, _option("N", "In the lagged domain, leave out days with fewer events.")]
Width = Annotated[Text, _option("DISTANCE", "pcf: the half-width of its kernel over distances.")]
LagWidth = Annotated[Text, _option("DURATION", "pcf: the half-width of its kernel over lags.")]
Spacing = Annotated[Text, _option("DISTANCE", "f, j: the spacing of the grid that distances start from.")]
Latent = Annotated[
    bool | None,
    typer.Option("--latent/--no-latent", help="acf: take out Poisson noise; the default, except in a test."),
]
Bandwidth = Annotated[Text, _option("B", "Of a kernel estimate: 5km, say, or cvl, likelihood or scott.")]
TimeBandwidth = Annotated[Text, _option("B", "The same in time: 10d, say, or a rule.")]
Adaptive = Annotated[bool | None, typer.Option("--adaptive", help="Narrow kernels where events are dense.")]
Cell = Annotated[Text, _option("DISTANCE", "intensity, variation: the side of the cells, such as 2km.")]
Step = Annotated[Text, _option("year|month|week|day", "intensity, variation: the length of a period.")]

Curve = Annotated[
    Given,
    Group(
        distances=Distances,
        lags=Lags,
        domain=Domain,
        correction=Correction,
        mark=Mark,
        types=Types,
        min_count=MinCount,
        width=Width,
        lag_width=LagWidth,
        spacing=Spacing,
        latent=Latent,
        bandwidth=Bandwidth,
        time_bandwidth=TimeBandwidth,
        adaptive=Adaptive,
    ),
]
"""The options of a summary function, which an envelope takes too."""
_OfSummary = Annotated[
    Given,
    Group(
        intensity=Annotated[
            Text, _option("constant|kernel|FIT", "k, l, pcf, acf: allow for a varying intensity.")
        ],
        cell=Cell,
        step=Step,
        covariates=Annotated[Text, _option("A[,B]", "hazard: one or two series or rasters, or season.")],
        log=Annotated[
            bool | None,
            typer.Option("--log/--no-log", help="hazard: smooth logarithms; by default, if skewed."),
        ],
        cutoff=Annotated[float | None, _option("SHARE", "hazard: the rarest values to omit; 0.002.")],
        block=Annotated[Text, _option("SIZE", "hazard: the blocks to resample, such as 30d or 20km.")],
        bootstrap=Annotated[int | None, _option("K", "hazard: replicates for the band; 499, or 0.")],
        level=Annotated[float | None, _option("P", "hazard: the band's probability; 0.95.")],
        seed=Seed,
    ),
]
_OfTest = Annotated[
    Given,
    Group(
        count=Annotated[
            int | None,
            typer.Option("--count", metavar="K", help="Replicates; for an envelope, 199."),
        ],
        seed=Seed,
        cell=Annotated[Text, _option("DISTANCE", "quadrat: the side of the cells, such as 20km.")],
        distance=Annotated[Text, _option("DISTANCE", "knox: what is close in space, such as 1km.")],
        lag=Annotated[Text, _option("DURATION", "knox: what is close in time, such as 7d.")],
        between=Annotated[
            Text, _option("A,B", "separability: space, time, season, marks or covariates; by default, all.")
        ],
        within=Annotated[
            Text, _option("PARTS", "separability: test in each of 04-01,07-01,10-01, cause or wind:5,10.")
        ],
        method=Annotated[
            Text, _option("auto|simulation|permutation", "separability: how to make replicates.")
        ],
        block=Annotated[
            Text, _option("DURATION", "separability: events may cluster within this; 0d if not.")
        ],
        log=Annotated[
            bool | None,
            typer.Option("--log/--no-log", help="separability: smooth logarithms; by default, if skewed."),
        ],
        cutoff=Annotated[
            float | None, _option("SHARE", "separability: the rarest covariate values to leave out; 0.01.")
        ],
        summary=Annotated[
            Text, _option("k|l|pcf|g|f|j|acf", "envelope: the curve, by default k. Its options follow.")
        ],
        level=Annotated[float | None, _option("P", "The envelope's probability; by default, 0.95.")],
        intensity=Annotated[
            Text, _option("constant|kernel", "The intensity; by default constant, or that of the fit.")
        ],
    ),
]
_LISTS = ("distances", "lags", "types")


@app.command()
@with_groups
def summary(
    *,
    kind: Annotated[str, typer.Argument(metavar="KIND", help="One of those above.", show_default=False)],
    database: DatabasePath,
    name: Name,
    study: Study,
    curve: Curve,
    own: _OfSummary,
    replace: Replace = False,
) -> None:
    """Summarise where and when events occur, and how they cluster.

    \b
    intensity    a kernel estimate of the intensity
    k, l, pcf    Ripley's K, its length L, and the pair correlation
    g, f, j      distances to the nearest event
    acf          the autocorrelation of counts
    variation    the ratio of temporal to spatial variation
    hazard       the rate of events as a function of one or two covariates
    """
    _require_order("summary", kind, database)
    with open_database(database) as db:
        drawn: Any = db.study(**study)
        show(db.summary(kind, drawn, name=name, replace=replace, **_split_lists(curve | own)))


@app.command()
@with_groups
def test(
    *,
    kind: Annotated[str, typer.Argument(metavar="KIND", help="One of those above.", show_default=False)],
    database: DatabasePath,
    name: Name,
    stored: Annotated[Text, typer.Argument(metavar="FIT", help="The same as --fit.")] = None,
    fit: Annotated[Text, _option("NAME", "A stored fit to test, in place of --events and --window.")] = None,
    study: OptionalStudy,
    own: _OfTest,
    curve: Curve,
    replace: Replace = False,
) -> None:
    """Test events against a Poisson process, or against a fit.

    \b
    envelope        does a summary function stray from those of simulated records?
    quadrat         do counts in cells stray from those expected?
    knox            are events that are close in space also close in time?
    separability    may two things, such as size and season, be modelled apart?
    """
    _require_order("test", kind, database)
    if stored and fit and stored != fit:
        raise InputError(f"two fits were named, {stored!r} and {fit!r}; give one")
    fit = stored or fit
    if fit and (clash := [f"--{key}" for key in study]):
        raise InputError(f"a fit is tested on its own study; leave out {', '.join(clash)}, or the fit")
    if not fit and not (study.get("events") and study.get("window")):
        raise InputError("say what to test: give --events and --window, or a stored fit with --fit")
    with open_database(database) as db:
        subject: Any = fit or db.study(**study)
        show(db.test(kind, subject, name=name, replace=replace, **_split_lists(curve | own)))


def _require_order(command: str, kind: str, database: Path) -> None:
    if Path(kind).is_file() and not database.exists():
        raise InputError(f"the kind comes before the database: geostpp {command} {database} {kind} ...")


def _split_lists(options: Given) -> Given:
    return {
        key: [each.strip() for each in value.split(",")] if key in _LISTS else value
        for key, value in options.items()
    }
