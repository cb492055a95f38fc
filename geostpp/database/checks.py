"""Residuals and checks of stored fits."""

import dataclasses
import re
from collections import ChainMap
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from geostpp.data.covariates import Covariate
from geostpp.database.core import warn_of_metres
from geostpp.database.exports import Exports
from geostpp.database.results import Results
from geostpp.database.stored import STORED
from geostpp.errors import InputError
from geostpp.formats.writers.staging import refuse_protected
from geostpp.models.contract import Fit, LacksIntensity
from geostpp.units import Distance

if TYPE_CHECKING:
    from geostpp.checks.results import Check, Residuals, Verdicts


class Checks(Results, Exports):
    def residuals(
        self,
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
        with self._store.reading():
            parent, fitted = self._parent(fit, name, "residuals", replace)
            outlines = None if areas is None else self._studies._areas(areas)
            covariates = self._candidates(fitted)
            inputs = self._unused_inputs(fitted, [each for each in covariates if each in names])
            inputs |= self._studies._fingerprint([] if areas is None else [areas])
        warn_of_metres(cell, fitted.study)
        result = residuals(fitted.require_intensity(), areas=outlines, covariates=covariates, **options)
        self._save(name, result, {**options, "areas": areas}, inputs, parent, replace)
        return result

    def check(
        self,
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
            stored = STORED.get(fit) if isinstance(fit, Fit) else None
            name, replace = f"{stored.name if stored else fit if isinstance(fit, str) else 'fit'}_check", True
        with self._store.reading():
            parent, fitted = self._parent(fit, name, "check", replace)
            path, own = self._report_path(name, out), isinstance(fitted, LacksIntensity)
            covariates = {} if own else self._candidates(fitted)
            inputs = {} if own else self._unused_inputs(fitted, covariates)
        result = check(fitted, covariates=covariates, count=count, seed=seed)
        result = dataclasses.replace(result, report=str(path) if path else None)
        self._save(name, result, {"count": count, "seed": seed}, inputs, parent, replace)
        if path:
            self.export(name, path)
        return result

    def _candidates(self, fit: Fit) -> Mapping[str, Covariate]:
        """Return the covariates as the fit saw them, and the database's others."""
        return ChainMap(dict(fit.study.covariates), cast(Any, self._studies._covariates(fit.study.window)))

    def _unused_inputs(self, fit: Fit, names: Iterable[str]) -> dict[str, Any]:
        inputs = {self._studies._input_of(name) for name in names if name not in fit.study.covariates}
        return self._studies._fingerprint(sorted(inputs), end=fit.study.period.end)

    def _report_path(self, name: str, out: str | PathLike[str] | None) -> Path | None:
        """Settle where the report goes, and refuse a bad place before the work and not after."""
        database = self._store.path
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
