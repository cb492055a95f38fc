"""The Database's summary functions and tests."""

import dataclasses
from collections import ChainMap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, cast

from geostpp.data.study import Study
from geostpp.database.core import warn_of_metres
from geostpp.database.results import Results
from geostpp.errors import InputError, suggestion
from geostpp.models.contract import Fit
from geostpp.store import results

if TYPE_CHECKING:
    from geostpp.summaries.results import Test

_ESTIMATES = ("constant", "kernel")


class Summaries(Results):
    def summary(
        self,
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

        parent, stored_as = None, "intensity" if kind == "intensity" else "summary"
        with self._store.reading():
            inputs = self._study_inputs(study, name, stored_as, replace)
            if isinstance(intensity, str) and intensity not in _ESTIMATES:
                fits = [each.name for each in results.entries(self._store).values() if each.kind == "fit"]
                if intensity not in fits:
                    raise InputError(
                        f"the intensity {intensity!r} is neither an estimate nor a stored fit; "
                        + suggestion(intensity, [*_ESTIMATES, *fits])
                    )
            if intensity is not None and not (isinstance(intensity, str) and intensity in _ESTIMATES):
                parent, intensity = self._parent(intensity, name, stored_as, replace)
        warn_of_metres(options.get("cell"), study)
        result = kinds.summary(kind, study, intensity=intensity, **options)
        if kind == "hazard":
            inputs |= self._covariate_inputs(study, result.details()["covariates_used"])
        options["intensity"] = parent.name if parent else intensity
        self._save(name, result, _specification(kind, options, study), inputs, parent, replace)
        return result

    def test(
        self, kind: str, subject: Study | Fit | str, *, name: str, replace: bool = False, **options: Any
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

        parent, inputs = None, {}
        with self._store.reading():
            if isinstance(subject, str | Fit):
                parent, subject = self._parent(subject, name, "test", replace)
                subject = self._events_of(subject) if kind == "separability" else subject
            else:
                inputs = self._study_inputs(subject, name, "test", replace)
        result = kinds.test(kind, subject, **options)
        study = subject.study if isinstance(subject, Fit) else subject
        warn_of_metres(options.get("cell"), study)
        inputs |= self._covariate_inputs(study, result.details().get("covariates_used", ()))
        self._save(name, result, _specification(kind, options, study), inputs, parent, replace)
        return result

    def _events_of(self, fit: Fit) -> Study:
        """Return a fit's study with every covariate, of which the fit kept only those of its formula."""
        from geostpp.checks.separability import EVENTS_ONLY

        study, stored = fit.study, cast(Any, self._studies._covariates(fit.study.window))
        covariates = ChainMap(dict(study.covariates), stored)
        return dataclasses.replace(study, covariates=covariates, notes=(*study.notes, EVENTS_ONLY))

    def _covariate_inputs(self, study: Study, names: Iterable[str]) -> dict[str, Any]:
        """Return the fingerprints behind those of the covariates that this database holds."""
        stored = self._studies._covariates(study.window) if names and study.source else ()
        inputs = {self._studies._input_of(name) for name in names if name in stored}
        return self._studies._fingerprint(sorted(inputs), end=study.period.end) if inputs else {}

    def _study_inputs(self, study: Study, name: str, kind: str, replace: bool) -> dict[str, Any]:
        """Return the fingerprints behind a study, once its result is known to have a place."""
        if not isinstance(study, Study):
            raise InputError(f"the study must come from db.study(events=..., window=...), got {study!r}")
        results.require_free(self._store, name, kind, replace)
        results.require_crs(self._store, study.crs)
        return self._studies._drawn_from(study)


def _specification(kind: str, options: dict[str, Any], study: Study) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    return {"kind": kind, **given, "study": study.source}
