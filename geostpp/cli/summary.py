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
    Text,
    described,
    open_database,
    with_groups,
)
from geostpp.cli.terminal import show
from geostpp.errors import InputError

Distances = Annotated[Text, described("1km,2km", "The distances of a curve; by default, to suit the window.")]
Lags = Annotated[Text, described("1d,7d", "The lags of a curve. With these, k, l and pcf are in space-time.")]
Domain = Annotated[Text, described("D", "space, time or spacetime; for k, l and pcf also lagged.")]
Correction = Annotated[
    Text, described("C", "For edges: none, border, translation or isotropic; for g, f and j, kaplan-meier.")
]
Mark = Annotated[Text, described("COL", "k, l, pcf: the column that holds --types.")]
Types = Annotated[Text, described("A,B", "k, l, pcf: count events of type B around those of type A.")]
MinCount = Annotated[int | None, described("N", "In the lagged domain, leave out days with fewer events.")]
Width = Annotated[Text, described("DISTANCE", "pcf: the half-width of its kernel over distances.")]
LagWidth = Annotated[Text, described("DURATION", "pcf: the half-width of its kernel over lags.")]
Spacing = Annotated[Text, described("DISTANCE", "f, j: the spacing of the grid that distances start from.")]
Latent = Annotated[
    bool | None,
    typer.Option("--latent/--no-latent", help="acf: take out Poisson noise; the default, except in a test."),
]
Bandwidth = Annotated[Text, described("B", "Of a kernel estimate: 5km, say, or cvl, likelihood or scott.")]
TimeBandwidth = Annotated[Text, described("B", "The same in time: 10d, say, or a rule.")]
Adaptive = Annotated[bool | None, typer.Option("--adaptive", help="Narrow kernels where events are dense.")]
Cell = Annotated[Text, described("DISTANCE", "intensity, variation: the side of the cells, such as 2km.")]
Step = Annotated[Text, described("year|month|week|day", "intensity, variation: the length of a period.")]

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
            Text, described("constant|kernel|FIT", "k, l, pcf, acf: allow for a varying intensity.")
        ],
        cell=Cell,
        step=Step,
        covariates=Annotated[Text, described("A[,B]", "hazard: one or two series or rasters, or season.")],
        log=Annotated[
            bool | None,
            typer.Option("--log/--no-log", help="hazard: smooth logarithms; by default, if skewed."),
        ],
        cutoff=Annotated[float | None, described("SHARE", "hazard: the rarest values to omit; 0.002.")],
        block=Annotated[Text, described("SIZE", "hazard: the blocks to resample, such as 30d or 20km.")],
        bootstrap=Annotated[int | None, described("K", "hazard: replicates for the band; 499, or 0.")],
        level=Annotated[float | None, described("P", "hazard: the band's probability; 0.95.")],
        seed=Seed,
    ),
]
_OfTest = Annotated[
    Given,
    Group(
        count=Annotated[int | None, described("K", "Replicates; for an envelope, 199.")],
        seed=Seed,
        cell=Annotated[Text, described("DISTANCE", "quadrat: the side of the cells, such as 20km.")],
        distance=Annotated[Text, described("DISTANCE", "knox: what is close in space, such as 1km.")],
        lag=Annotated[Text, described("DURATION", "knox: what is close in time, such as 7d.")],
        between=Annotated[
            Text, described("A,B", "separability: space, time, season, marks or covariates; by default, all.")
        ],
        within=Annotated[
            Text, described("PARTS", "separability: test in each of 04-01,07-01,10-01, cause or wind:5,10.")
        ],
        method=Annotated[
            Text, described("auto|simulation|permutation", "separability: how to make replicates.")
        ],
        block=Annotated[
            Text, described("DURATION", "separability: events may cluster within this; 0d if not.")
        ],
        log=Annotated[
            bool | None,
            typer.Option("--log/--no-log", help="separability: smooth logarithms; by default, if skewed."),
        ],
        cutoff=Annotated[
            float | None, described("SHARE", "separability: the rarest covariate values to leave out; 0.01.")
        ],
        summary=Annotated[
            Text, described("k|l|pcf|g|f|j|acf", "envelope: the curve, by default k. Its options follow.")
        ],
        level=Annotated[float | None, described("P", "The envelope's probability; by default, 0.95.")],
        intensity=Annotated[
            Text, described("constant|kernel", "The intensity; by default constant, or that of the fit.")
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
    fit: Annotated[
        Text, described("NAME", "A stored fit to test, in place of --events and --window.")
    ] = None,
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
