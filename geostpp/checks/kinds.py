"""Every kind of summary and test, by name.

A kind is a function whose keyword-only parameters are its options. To add one, put it in ``SUMMARIES`` or
``TESTS``, and any new options in ``cli/summary.py``.
"""

import dataclasses
import inspect
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, cast

import numpy as np

from geostpp.checks.envelopes import Null, envelope, noted, relabelled, smoothed
from geostpp.checks.hazard import hazard
from geostpp.checks.quadrats import estimated_quadrat, quadrat, quadrat_columns
from geostpp.checks.separability import separability
from geostpp.checks.weights import fitted_weights
from geostpp.data.result import Result
from geostpp.data.study import Study
from geostpp.errors import InputError, require_choice, suggestion, warn
from geostpp.models.contract import Fit, HasIntensity
from geostpp.numerics.replicates import resolve_seed
from geostpp.summaries.counts import Autocorrelation, variation_ratio
from geostpp.summaries.intensity import KernelWeights, kernel_intensity
from geostpp.summaries.knox import knox
from geostpp.summaries.nearest import F, G, J
from geostpp.summaries.results import Summary, Test, replicate_columns
from geostpp.summaries.second_order import K, L, PairCorrelation
from geostpp.summaries.statistic import Intensity, Statistic
from geostpp.units import Distance, Duration, days, kilometres

STATISTICS: dict[str, type[Statistic]] = {
    each.kind: each for each in (K, L, PairCorrelation, G, F, J, Autocorrelation)
}
_KERNEL_OPTIONS = ("bandwidth", "time_bandwidth", "adaptive")
_SMOOTHED = "a Poisson process of the kernel intensity"


def summary(kind: str, study: Study, **options: Any) -> Any:
    """Compute a summary of a study, with no database. :meth:`Database.summary` describes the arguments."""
    compute = SUMMARIES[require_choice("summary", kind, SUMMARIES)]
    if not isinstance(study, Study):
        raise InputError(f"a summary is made of a Study, got {type(study).__name__}; make one with db.study")
    return compute(study, **_applicable(compute, options, f"the summary {kind!r}"))


def test(kind: str, subject: Study | Fit, **options: Any) -> Test:
    """Test a study or a fit, with no database. :meth:`Database.test` describes the arguments."""
    compute = TESTS[require_choice("test", kind, TESTS)]
    if not isinstance(subject, Study | Fit):
        raise InputError(f"a test is made of a Study or a fit, got {type(subject).__name__}")
    if isinstance(subject, Fit):
        subject.require_intensity()
    return compute(subject, **_applicable(compute, options, f"the test {kind!r}"))


test.__test__ = False  # type: ignore[attr-defined]  # or pytest would run it wherever it is imported


def _applicable(compute: Callable[..., Result], options: dict[str, Any], what: str) -> dict[str, Any]:
    """Return the options that were given. A function that takes ``**options`` checks them itself."""
    given = {name: value for name, value in options.items() if value is not None}
    parameters = inspect.signature(compute).parameters.values()
    if all(each.kind is not each.VAR_KEYWORD for each in parameters):
        _require_known(given, [each.name for each in parameters if each.kind is each.KEYWORD_ONLY], what)
    return given


def _require_known(options: Iterable[str], known: Iterable[str], what: str) -> None:
    known = list(known)
    for name in options:
        if name not in known:
            advice = f"leave it out, or {suggestion(name, known)}" if known else "it takes no options"
            raise InputError(f"the option {name!r} does not apply to {what}; {advice}")


def _statistic(kind: str, options: dict[str, Any], others: Iterable[str] = ()) -> Statistic:
    """Build a statistic from the options that are its own."""
    cls = STATISTICS[require_choice("summary function", kind, STATISTICS)]
    own = [field.name for field in dataclasses.fields(cast(Any, cls))]
    weights = ("intensity", *_KERNEL_OPTIONS) if cls.weighted else ()
    _require_known(options, dict.fromkeys([*own, *weights, *others]), f"the summary {kind!r}")
    return cls(**{name: value for name, value in options.items() if name in own})


def _kernel(options: dict[str, Any]) -> KernelWeights | None:
    """Return the kernel estimator, if that is the intensity asked for."""
    settings = {name: options[name] for name in _KERNEL_OPTIONS if name in options}
    if isinstance(intensity := options.get("intensity"), str) and intensity == "kernel":
        return KernelWeights(**settings)
    for name in (name for name, value in settings.items() if value not in (None, False)):
        raise InputError(
            f"the option {name!r} belongs to a kernel estimate; leave it out, or add --intensity kernel "
            "(intensity='kernel' in Python)"
        )
    return None


def _margins(settled: Statistic, options: dict[str, Any]) -> tuple[bool, bool]:
    """Tell whether a statistic looks at space and at time, refusing a bandwidth for what it ignores."""
    space, time = (getattr(settled, axis, None) is not None for axis in ("distances", "lags"))
    for name, used, axis in (("bandwidth", space, "distances"), ("time_bandwidth", time, "lags")):
        if name in options and not used:
            raise InputError(f"the option {name!r} does not apply to a summary with no {axis}; leave it out")
    return space, time


def _curve(kind: str, study: Study, /, **options: Any) -> Summary:
    statistic, asked = _statistic(kind, options), options.get("intensity", "constant")
    intensity: Intensity | None = _kernel(options)
    weights, converged = intensity and "a kernel estimate of the intensity", True
    if isinstance(asked, Fit):
        intensity, converged = fitted_weights(asked.require_intensity(), study), asked.converged
        weights = "the intensity of a fit"
    elif not isinstance(asked, str) or asked not in ("kernel", "constant"):
        raise InputError(f"intensity must be 'constant', 'kernel' or a fit, got {asked!r}")
    with noted() as notes:
        statistic = statistic.settled(study)
        _margins(statistic, options)
        curves = statistic.curves(study, intensity)
    about = {**statistic.describe(), "weights": weights, "family": None}  # the study need not be the fit's
    return Summary.of(study, about, notes=notes, converged=converged, curves=curves._asdict())


def _variation(
    study: Study, /, *, step: str = "year", bandwidth: Distance | None = None, cell: Distance | None = None
) -> Summary:
    with noted() as notes:
        found = variation_ratio(study, step=step, bandwidth=bandwidth, cell=cell)
    names = np.array(["variation_ratio", "temporal_variance", "spatial_variance"], dtype=object)
    about = {
        "title": f"Variation between {step}s and between places",
        "label": "Variance of the intensity, in (events per km² per day)²",
        "step": step,
        "bandwidth_km": found.bandwidth_km,
    }
    rows = {"statistic": names, "estimate": np.array(found[:3])}
    return Summary.of(study, about, notes=notes, curves=rows)


def _envelope(subject: Study | HasIntensity, /, *, summary: str = "k", **options: Any) -> Test:
    settings = {name: options[name] for name in ("count", "seed", "level") if name in options}
    if summary == "acf":  # the latent correlation is 0 / 0 under a Poisson process
        options.setdefault("latent", False)
    statistic = _statistic(summary, options, ("count", "seed", "level", "intensity", *_KERNEL_OPTIONS))
    kernel, study = _test_kernel(options), _study(subject)
    if kernel and isinstance(subject, HasIntensity) and not statistic.weighted:
        raise InputError(f"the summary {summary!r} takes no weights; leave out the intensity")
    with noted() as notes:
        statistic = statistic.settled(study)
        space, time = _margins(statistic, options)
        mark = getattr(statistic, "mark", None)
        if mark and isinstance(subject, Study) and "intensity" not in options:
            null = Null(study, relabelled(study, mark), f"random labelling of {mark}")
        elif kernel and isinstance(subject, Study):
            null = Null(study, smoothed(study, kernel, space=space, time=time), _SMOOTHED)
            notes.append("a trend finer than the kernel counts as clustering in this test")
        else:
            null = Null.of(subject, statistic.weighted and "intensity" not in options)
        if kernel and statistic.weighted:
            words = "a kernel estimate of the intensity, made again for each replicate"
            null = dataclasses.replace(null, intensity=kernel, weights=words)
        result = envelope(statistic, null, **settings)
        if mark and (isinstance(subject, HasIntensity) or "intensity" in options):
            warn(
                f"the replicates are {null.words} with types dealt at random, so clustering of all events "
                "alike can reject it; to test the types alone, give no fit and no intensity"
            )
    return dataclasses.replace(result, notes=tuple(dict.fromkeys([*result.notes, *notes])))


def _quadrat(
    subject: Study | HasIntensity,
    /,
    *,
    cell: Distance | None = None,
    intensity: str | None = None,
    bandwidth: Distance | None = None,
    adaptive: bool = False,
    count: int | None = None,
    seed: int | None = None,
) -> Test:
    kernel = _test_kernel({"intensity": intensity, "bandwidth": bandwidth, "adaptive": adaptive})
    study, seed = _study(subject), resolve_seed(seed)
    if isinstance(subject, HasIntensity) and intensity:
        raise InputError("a fit gives the quadrat test its expected counts; leave out the intensity")
    with noted() as notes:
        if kernel:
            null = Null(study, smoothed(study, kernel, space=True, time=False), _SMOOTHED)
        else:
            null = Null.of(subject, weighted=False)
        if estimator := subject if isinstance(subject, HasIntensity) else kernel:
            found = estimated_quadrat(null, estimator, cell, 199 if count is None else count, seed)
        else:
            found = quadrat(study, cell, count=999 if count is None else count, seed=seed)
    about = {
        "title": f"Quadrat test on {found.cells:,} cells of {found.cell_km:g} km",
        **{"null": null.words, "replicates": found.count, "seed": seed, "cell_km": found.cell_km},
    }
    rows = (("chi_squared", found.statistic, found.p_value),)
    views = {"quadrat_counts": quadrat_columns(study, found)}
    return Test.of(study, about, notes=notes, converged=null.converged, rows=rows, views=views)


def _knox(
    subject: Study | HasIntensity,
    /,
    *,
    distance: Distance | None = None,
    lag: Duration | None = None,
    count: int = 999,
    seed: int | None = None,
) -> Test:
    if distance is None or lag is None:
        raise InputError(
            "the Knox test needs to know what is close, as in --distance 1km --lag 7d (distance= and lag= "
            "in Python)"
        )
    study, seed = _study(subject), resolve_seed(seed)
    found = knox(study, distance, lag, count, seed)
    about = {
        "title": f"Knox test within {kilometres(distance, zero=True):g} km and {days(lag, zero=True):g} d",
        **{"null": "times shuffled among places", "replicates": int(count), "seed": seed},
    }
    notes = [] if study is subject else ["the Knox test uses the fit's events, and not its model"]
    rows = (("close_pairs", float(found.observed), found.p_value), ("expected_pairs", found.expected, np.nan))
    views = {"test_replicates": replicate_columns({"close_pairs": found.permuted})}
    return Test.of(study, about, notes=notes, rows=rows, views=views)


def _study(subject: Study | HasIntensity) -> Study:
    return subject.study if isinstance(subject, HasIntensity) else subject


def _test_kernel(options: dict[str, Any]) -> KernelWeights | None:
    asked = options.get("intensity")
    if asked is not None and (not isinstance(asked, str) or asked not in ("kernel", "constant")):
        raise InputError(
            "the intensity of a test is 'constant' or 'kernel'; to test a fit, give it in place of the study "
            "(--fit on the command line)"
        )
    return _kernel(options)


SUMMARIES: dict[str, Callable[..., Result]] = {
    "intensity": kernel_intensity,
    **{kind: partial(_curve, kind) for kind in STATISTICS},
    "variation": _variation,
    "hazard": hazard,
}
TESTS: dict[str, Callable[..., Test]] = {
    "envelope": _envelope,
    "quadrat": _quadrat,
    "knox": _knox,
    "separability": separability,
}
