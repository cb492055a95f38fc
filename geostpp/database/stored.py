"""Stored results: saving, finding and dropping them, and telling when they are stale."""

import dataclasses
from typing import TYPE_CHECKING, Any, TypeVar, cast
from weakref import WeakKeyDictionary

from geostpp.data.result import Result
from geostpp.database.bundles import bundle
from geostpp.database.core import Core
from geostpp.errors import InputError, suggestion, warn
from geostpp.formats.bundle import Bundle
from geostpp.models.contract import Fit
from geostpp.store import fingerprints, results
from geostpp.store.input_bundles import input_bundle
from geostpp.store.inputs import delete_input, list_inputs
from geostpp.store.names import require_name
from geostpp.store.results import Entry

if TYPE_CHECKING:
    from geostpp.database.studies import Studies

F = TypeVar("F", bound=Fit)

STORED: WeakKeyDictionary[Result, Entry] = WeakKeyDictionary()
"""Where each result that was handed out is stored, so that it can stand for its name."""


class Stored(Core):
    def load(self, name: str) -> Any:
        """Return a stored fit, forecast or other result, as it was when it was computed."""
        entry, result = results.load(self._store, name)
        STORED[result] = entry
        return result

    def drop(self, name: str | Result, *, cascade: bool = False) -> list[str]:
        """Delete a result or an import, and return the names of those deleted.

        A fit from which other results were made is deleted only with ``cascade``, which deletes those too.
        Results outlive their imports, and are then stale. If both bear the name, the result goes first.
        """
        with self._store.reading() as con:
            name, known, imported = self._name_of(name), results.entries(self._store), list_inputs(con)
        if name in known:
            return results.drop(self._store, name, cascade=cascade)
        if name.lower() not in imported:
            choices = suggestion(name, [*known, *(each.name for each in imported.values())])
            raise InputError(f"there is no result named {name!r}, nor an import; {choices}")
        with self._store.writing() as con:
            delete_input(con, name)
        return [imported[name.lower()].name]

    def _entry_of(self, result: Result, verb: str | None = None) -> Entry:
        """Return where a result that was handed out is stored. ``verb`` is the method that makes one."""
        known, then = results.entries(self._store), STORED.get(result)
        if then is None or then.name not in known or known[then.name].digest != then.digest:
            raise InputError(
                f"this {result.kind} is not stored in the database, or has been replaced there; "
                f"{f'make it with db.{verb}, or ' if verb else ''}give the name of a stored one"
            )
        return known[then.name]

    def _name_of(self, given: str | Result) -> str:
        return self._entry_of(given).name if isinstance(given, Result) else require_name(given)

    def _bundle(self, given: str | Result) -> Bundle:
        """Return a stored result with its context, ready for export."""
        with self._store.reading() as con:
            name = self._name_of(given)
            result = name in results.entries(self._store)
            if not result and (imported := input_bundle(self._store, name)):
                reason = fingerprints.stale_counts(con, list_inputs(con)[name.lower()])
                return dataclasses.replace(imported, notes=(warn(reason),)) if reason else imported
            entry = results.find(self._store, name)
            reason = self._staleness(entry)
            return bundle(self._store, entry, (warn(reason),) if reason and not entry.orphaned else ())

    def _staleness(self, entry: Entry) -> str | None:
        """Say why a result no longer follows from what the database holds, or return None if it does."""
        if entry.orphaned:
            return f"what {entry.kind} {entry.name!r} was made from has been replaced"
        subject = f"{entry.kind} {entry.name!r}"
        with self._store.reading() as con:
            if changed := fingerprints.changed_inputs(con, entry.inputs):
                return f"{subject} is stale: {', '.join(changed)} changed after it was made"
            if reason := self._stale_counts(entry):
                return f"{subject} is stale, since {reason}"
            if unknown := fingerprints.unverifiable(con, entry.inputs):
                return f"this version of DuckDB cannot tell if {', '.join(unknown)} changed after {subject}"
            return self._staleness(results.find(self._store, entry.parent)) if entry.parent else None

    def _stale_counts(self, entry: Entry) -> str | None:
        """Say why the counts behind a fit to areas are out of date. Other results use only the outlines."""
        study = entry.specification.get("study")
        if not isinstance(study, dict) or not (then := entry.inputs.get(study.get("areas", ""))):
            return None
        with self._store.reading() as con:
            found = list_inputs(con).get(study["areas"].lower())
            return fingerprints.stale_counts(con, found, then.get("columns")) if found else None

    @property
    def _studies(self) -> "Studies":
        return cast("Studies", self)

    def _parent(self, fit: str | Fit, name: str, kind: str, replace: bool) -> tuple[Entry, Fit]:
        """Return the fit that a new result starts from, once the result is known to have a name."""
        results.require_free(self._store, name, kind, replace)
        entry, fit = self._stored_fit(fit)
        if kind not in ("comparison", "simulation", "check"):
            fit.require_intensity()
        return entry, fit

    def _stored_fit(self, fit: str | Fit) -> tuple[Entry, Fit]:
        if isinstance(fit, str):
            entry, fit = cast(tuple[Entry, Fit], results.load(self._store, fit, "fit"))
        elif not isinstance(fit, Fit):
            raise InputError(f"fit must be a stored fit or its name, got a {type(fit).__name__}")
        else:
            entry = self._entry_of(fit, "fit")
        if reason := self._staleness(entry):
            warn(f"{reason}; fit it again")
        return entry, fit

    def _refreshed(self, fit: F) -> tuple[F, list[str]]:
        """Return the fit with the current values of its covariates after the study, and their inputs."""
        from geostpp.forecasting.future import extend

        varying = {name: each for name, each in fit.study.covariates.items() if each.times is not None}
        if not varying or not fit.study.source:
            return fit, []
        current = self._studies._covariates(fit.study.window)
        known = set(current)
        later = {
            name: extend(each, current[name], fit.study.period.end, name)
            for name, each in varying.items()
            if name in known
        }
        return fit.with_covariates(later), sorted({self._studies._input_of(name) for name in later})

    def _save(
        self,
        name: str,
        result: Result,
        specification: dict[str, Any],
        inputs: dict[str, Any],
        parent: Entry | None,
        replace: bool,
    ) -> None:
        STORED[result] = results.save(
            self._store,
            name,
            result,
            specification=specification,
            inputs=inputs,
            parent=parent,
            replace=replace,
        )
        if reason := self._stale_counts(STORED[result]):
            warn(f"{reason}; count again, and then fit again")
