"""Summary functions and tests of a study, and residuals and checks of a stored fit."""

import dataclasses
import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geostpp.data.study import Study
from geostpp.database.provenance import Provenance
from geostpp.database.results import export
from geostpp.errors import InputError, suggestion
from geostpp.formats.staging import refuse_protected
from geostpp.models.contract import Fit, LacksIntensity
from geostpp.store import results
from geostpp.store.connection import Store
from geostpp.units import Distance

if TYPE_CHECKING:
    from geostpp.checks.results import Check, Residuals, Verdicts
    from geostpp.summaries.results import Test


_ESTIMATES = ("constant", "kernel")


def summary(
    store: Store,
    kind: str,
    study: Study,
    *,
    name: str,
    intensity: str | Fit | None = None,
    replace: bool = False,
    **options: Any,
) -> Any:
    """Summarise a study and store the result; a curve goes into the view ``summaries``.

    Parameters
    ----------
    kind : {"intensity", "k", "l", "pcf", "g", "f", "j", "acf", "variation", "hazard"}
        What to compute.
    study
        From :meth:`study`.
    name
        The name of the summary.
    intensity
        What to weigh events by: ``"constant"`` (the default), ``"kernel"``, or a stored fit or its name.
    replace
        Replace a summary of this name.
    **options
        Those of the kind, such as ``distances`` (km), ``lags`` (days), ``correction`` and ``bandwidth``.
        Distances and lags may be text with a unit. An option of another kind is an error.
        A hazard, which goes into the view ``relative_hazard``, is by one or two ``covariates``. It also
        takes ``bandwidth``, ``log``, ``cutoff``, ``block``, ``bootstrap``, ``level`` and ``seed``.
    """
    from geostpp.checks import kinds

    study = _require_events(study)
    with store.reading():
        provenance = Provenance(store, name, "intensity" if kind == "intensity" else "summary", replace)
        provenance.watch_study(study)
        if isinstance(intensity, str) and intensity not in (
            known := [*_ESTIMATES, *results.names(store, "fit")]
        ):
            raise InputError(
                f"the intensity {intensity!r} is neither an estimate nor a stored fit; "
                + suggestion(intensity, known)
            )
        if intensity is not None and not (isinstance(intensity, str) and intensity in _ESTIMATES):
            intensity = provenance.parent_fit(intensity).require_intensity()
    result = kinds.summary(kind, study, intensity=intensity, **options)
    provenance.watch_covariates(study, result.details().get("covariates_used", ()))
    options["intensity"] = provenance.parent.name if provenance.parent else intensity
    return provenance.save(result, _specification(kind, options, study))


def test(
    store: Store, kind: str, subject: Study | Fit | str, *, name: str, replace: bool = False, **options: Any
) -> "Test":
    """Test a study or a fit, into the view ``tests`` and, for an envelope, ``summaries``.

    Parameters
    ----------
    kind : {"envelope", "quadrat", "knox", "separability"}
        The test.
    subject
        A study, to test it against a homogeneous Poisson process; or a stored fit or its name, to test
        the fit's study against its model.
    name
        The name of the test.
    replace
        Replace a test of this name.
    **options
        ``count`` replicates and their ``seed``, which is drawn and recorded if not given. An envelope
        takes the kind of ``summary`` (by default ``"k"``) with its options, the ``level`` (0.95), and
        ``intensity="kernel"``. The quadrat test takes ``cell`` (km), and the Knox test ``distance`` (km)
        and ``lag`` (days). The separability test is ``between`` two or more of ``"space"``, ``"time"``,
        ``"season"``, marks and covariates, by default all, and may be made ``within`` seasons or classes.
        It also takes ``bandwidth``, ``log``, ``method``, ``block`` and ``cutoff``.
    """
    from geostpp.checks import kinds

    with store.reading():
        provenance = Provenance(store, name, "test", replace)
        if isinstance(subject, str | Fit):
            subject = provenance.parent_fit(subject).require_intensity()
            subject = _events_of(provenance, subject) if kind == "separability" else subject
        else:
            provenance.watch_study(_require_events(subject))
    result = kinds.test(kind, subject, **options)
    study = subject.study if isinstance(subject, Fit) else subject
    provenance.watch_covariates(study, result.details().get("covariates_used", ()))
    return provenance.save(result, _specification(kind, options, study))


def residuals(
    store: Store,
    fit: str | Fit,
    *,
    name: str,
    cell: Distance | None = None,
    areas: str | None = None,
    mesh: bool = False,
    step: str | None = None,
    bandwidth: Distance | None = None,
    against: str | Iterable[str] = (),
    bins: int = 10,
    seed: int | None = None,
    replace: bool = False,
) -> "Residuals":
    """Compare a fit with its own events on cells, by period and by season, with a PIT histogram.

    Parameters
    ----------
    fit
        The name of a stored fit, or what :meth:`fit` or :meth:`load` returned.
    name
        The name of the residuals.
    cell
        The side of the cells, in kilometres or as text with a unit. By default a round size that holds
        about five events.
    areas
        The name of imported areas on which to take residuals too.
    mesh
        Take them on the Voronoi cells of the fit's mesh too.
    step : {"year", "month", "week", "day"}, optional
        Map each period of this length. By default one map covers the whole study.
    bandwidth
        The standard deviation of the kernel that smooths the cells, in kilometres or as text with a unit.
    against
        Rasters and series, in the model or not, or ``x``, ``y``, ``t`` and ``weekday``.
    bins
        The number of bins of each numeric covariate.
    seed
        For the PIT. Drawn and recorded if not given.
    replace
        Replace residuals of this name.
    """
    from geostpp.checks.residuals import residuals

    names = list(against) if isinstance(against, Iterable) and not isinstance(against, str) else [against]
    options: dict[str, Any] = {
        **{"cell": cell, "mesh": mesh, "step": step, "bandwidth": bandwidth},
        **{"against": names, "bins": bins, "seed": seed},
    }
    with store.reading():
        provenance = Provenance(store, name, "residuals", replace)
        fitted = provenance.parent_fit(fit).require_intensity()
        covariates = provenance.all_covariates(fitted.study, names)
        outlines = provenance.areas(areas)
    result = residuals(fitted, areas=outlines, covariates=covariates, **options)
    return provenance.save(result, {**options, "areas": areas})


def check(
    store: Store,
    fit: str | Fit,
    *,
    name: str | None = None,
    out: str | PathLike[str] | None = None,
    count: int = 99,
    seed: int | None = None,
    replace: bool = False,
) -> "Check | Verdicts":
    """Run the sensible checks of a fit, store their verdicts in the view ``checks``, and write a report.

    Parameters
    ----------
    fit
        The name of a stored fit, or what :meth:`fit` or :meth:`load` returned.
    name
        The name of the check. By default the fit's with ``_check`` added, replacing the last such check.
    out
        The HTML report. By default it goes beside the database, and a database in memory has none.
    count
        The number of records simulated for each envelope. With fewer than 99 an envelope cannot fail.
    seed
        Drawn and recorded if not given.
    replace
        Replace a check of the name given.
    """
    from geostpp.checks.suite import check

    if name is None:
        checked = fit.stored_as.get("name", "fit") if isinstance(fit, Fit) else fit
        name, replace = f"{checked}_check", True
    with store.reading():
        provenance = Provenance(store, name, "check", replace)
        fitted = provenance.parent_fit(fit)
        path = _report_path(store, name, out)
        covariates = {} if isinstance(fitted, LacksIntensity) else provenance.all_covariates(fitted.study)
    result = check(fitted, covariates=covariates, count=count, seed=seed)
    result = dataclasses.replace(result, report=str(path) if path else None)
    provenance.save(result, {"count": count, "seed": seed})
    if path:
        export(store, name, path)
    return result


def _events_of(provenance: Provenance, fit: Fit) -> Study:
    """Return a fit's study with every covariate, of which the fit kept only those of its formula."""
    from geostpp.checks.separability import EVENTS_ONLY

    study, covariates = fit.study, provenance.all_covariates(fit.study, used=())
    return dataclasses.replace(study, covariates=covariates, notes=(*study.notes, EVENTS_ONLY))


def _require_events(study: object) -> Study:
    if not isinstance(study, Study):
        raise InputError(f"the study must come from db.study(events=..., window=...), got {study!r}")
    return study


def _specification(kind: str, options: dict[str, Any], study: Study) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    return {"kind": kind, **given, "study": study.source}


def _report_path(store: Store, name: str, out: str | PathLike[str] | None) -> Path | None:
    """Settle where the report goes, and refuse a bad place before the work and not after."""
    database = store.path
    if out is None:
        plain = re.sub(r"[^\w.-]+", "_", name)
        return database and database.with_name(f"{database.stem}_{plain}.html")
    path = Path(out).expanduser()
    refuse_protected(path, [database] if database else [])
    if path.suffix.lower() != ".html" or path.is_dir():
        raise InputError(f"the report is an HTML file, and {path} is not; give a name like report.html")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}; create it first")
    return path
