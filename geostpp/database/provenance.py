"""Provenance: names resolved to stored things, fingerprints of what a result saw, and its saving.

What a database hands out carries its own origin, so any connection to the file knows it again: a study the
fingerprints of its tables, and a result its name and the digest of its record.
"""

import dataclasses
from collections import ChainMap
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, cast

from geostpp.data.area_study import AreaStudy
from geostpp.data.areas import Areas
from geostpp.data.covariates import Covariate
from geostpp.data.result import Result
from geostpp.data.study import Study
from geostpp.errors import InputError, suggestion, warn
from geostpp.models.contract import Fit
from geostpp.models.specification import Model
from geostpp.store import fingerprints, loading, results
from geostpp.store.connection import Store
from geostpp.store.covariates import StoredCovariates, covariate_inputs
from geostpp.store.inputs import list_inputs
from geostpp.store.results import ResultEntry

R = TypeVar("R", bound=Result)


class StudySource(dict[str, Any]):
    """A study's ``source``, with fingerprints of its tables as they were when it was drawn.

    They cover only the rows that were drawn, whose ``ids`` tell if a copy of the study still holds those.
    """

    def __init__(self, arguments: Any, seen: Mapping[str, Any] | None = None, ids: object = None) -> None:
        super().__init__(arguments)
        self.seen, self.ids = seen, ids

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        """Another process gets the arguments alone."""
        return dict, (dict(self),)


class Provenance:
    """What a new result rests on. Whatever is read through it is recorded, and saved with the result.

    Make it and read within one ``store.reading()`` block, compute with no lock held, and then :meth:`save`.

    Attributes
    ----------
    parent
        The stored result from which the new one is made, if any.
    inputs
        The fingerprint of each import that it rests on, by name.
    """

    def __init__(self, store: Store, name: str, kind: str, replace: bool) -> None:
        results.require_free(store, name, kind, replace)
        self._store, self._name, self._kind, self._replace = store, name, kind, replace
        self.parent: ResultEntry | None = None
        self.inputs: dict[str, Any] = {}
        self._other_fits: dict[str, str] = {}

    def watch(self, names: Iterable[str], **scope: Any) -> None:
        """Record imports, within a scope as in :func:`geostpp.store.fingerprints.fingerprint`."""
        self.inputs |= fingerprints.of_inputs(self._store, names, **scope)

    def watch_study(self, study: Study | AreaStudy) -> None:
        """Record a study's events and window, or its areas, which may have changed since it was drawn."""
        results.require_crs(self._store, study.crs)
        ids = study.events.ids if isinstance(study, Study) else study.ids
        if isinstance(study.source, StudySource) and study.source.seen and study.source.ids is ids:
            self.inputs |= study.source.seen
        else:
            self.watch(study.source[key] for key in ("events", "window", "areas") if key in study.source)

    def watch_covariates(self, study: Study, names: Iterable[str]) -> None:
        """Record those of a study's covariates that it drew from the database."""
        if study.source and (names := list(names)):
            self.watch(covariate_inputs(self._store, names), end=study.period.end)

    def watch_fitted(self, study: Study | AreaStudy) -> None:
        """Record the covariates that a fit kept in its study; of areas, watch only the columns it kept."""
        if isinstance(study, Study):
            self.watch_covariates(study, study.covariates)
        elif study.source:
            name = study.source["areas"]
            with self._store.reading():
                then = self.inputs.get(name)
                if then and fingerprints.of_inputs(self._store, [name], **then)[name] == then:
                    used = [each for each in then["columns"] if each in ("area_id", "geom", *study.columns)]
                    self.watch([name], **then | {"columns": used})
                self.watch(covariate_inputs(self._store, study.covariates))

    def all_covariates(self, study: Study, used: Iterable[str] | None = None) -> Mapping[str, Covariate]:
        """Return a fit's own covariates and the database's others, of which those ``used`` are recorded."""
        stored = StoredCovariates(self._store, study.window)
        others = [name for name in stored if name not in study.covariates and (used is None or name in used)]
        self.watch(covariate_inputs(self._store, others), end=study.period.end)
        return ChainMap(dict(study.covariates), cast(Any, stored))

    def areas(self, name: str | None, **scope: Any) -> Areas | None:
        """Return imported areas, if they are named."""
        if name is None:
            return None
        found = loading.load_areas(self._store, name)
        self.watch([name], **scope)
        return found

    def parent_fit(self, fit: str | Fit) -> Fit:
        """Return the stored fit from which the result is made."""
        self.parent, found = stored_fit(self._store, fit)
        return found

    def other_fit(self, fit: str | Fit) -> tuple[str, Fit]:
        """Return the name of a further stored fit and the fit, whose inputs become the result's too."""
        entry, found = stored_fit(self._store, fit)
        self.inputs, self._other_fits[entry.name] = entry.inputs | self.inputs, entry.digest
        return entry.name, found

    def resolve(self, model: Model) -> tuple[Model, dict[str, Any]]:
        """Return a model with the stored things that it names loaded, and a description that names them."""
        loaded, description = {}, {"family": model.family, **model.settings()}
        resolvers = {"fit": self._fit, "mesh": self._mesh, "graph": self._graph}
        keywords = {field.name: option.keywords for field, option in model.options()}
        for option, (kind, given) in model.references().items():
            description[option], loaded[option] = resolvers[kind](given, keywords[option])
        return dataclasses.replace(cast(Any, model), **loaded) if loaded else model, description

    def _fit(self, given: Any, _: Iterable[str]) -> tuple[Any, Any]:
        if self._kind != "fit" and isinstance(given, Fit) and not stored_entry(self._store, given):
            return given, given  # a back-test keeps none of its fits, so they need rest on no stored one
        return self.other_fit(given)

    def _mesh(self, given: Any, _: Iterable[str]) -> tuple[Any, Any]:
        if not isinstance(given, str):
            return given, given
        mesh = loading.load_mesh(self._store, given)
        self.watch([given])
        return given, mesh

    def _graph(self, given: Any, rules: Iterable[str]) -> tuple[Any, Any]:
        from geostpp.geometry.adjacency import Neighbours  # SciPy is slow to load

        if isinstance(given, str):
            stored = results.names(self._store, "graph")
            if given not in stored:
                raise InputError(
                    f"{given!r} is neither a rule of neighbours nor a stored graph; "
                    f"{suggestion(given, [*rules, *stored])}"
                )
            given = load(self._store, given)[1]
        if not isinstance(given, Neighbours):
            return given, given
        if entry := stored_entry(self._store, given):
            if reason := staleness(self._store, entry):
                warn(f"{reason}; find the neighbours again")
            self.inputs = entry.inputs | self.inputs
        return given.stored_as.get("name", given), given.graph

    def save(self, result: R, specification: Mapping[str, Any]) -> R:
        """Store the result with the arguments that made it, and return it."""
        if self._kind == "fit" and self._other_fits:
            specification = {**specification, "rests_on": self._other_fits}
        entry = results.save(
            self._store,
            self._name,
            result,
            specification=specification,
            inputs=self.inputs,
            parent=self.parent,
            replace=self._replace,
        )
        result.stored_as.update(name=entry.name, digest=entry.digest)
        if reason := _stale_counts(self._store, entry):
            warn(f"{reason}; count again, and then fit again")
        return result


def load(store: Store, name: str, kind: str | None = None) -> tuple[ResultEntry, Any]:
    """Return a stored result's entry and the result, which can then stand for its name."""
    entry, result = results.load(store, name, kind)
    result.stored_as.update(name=entry.name, digest=entry.digest)
    return entry, result


def stored_entry(store: Store, result: Result) -> ResultEntry | None:
    """Return the entry of a result that was handed out, if the database holds that very result."""
    entry = results.entries(store).get(result.stored_as.get("name", ""))
    return entry if entry and entry.digest == result.stored_as["digest"] else None


def require_stored(store: Store, result: Result, verb: str | None = None) -> ResultEntry:
    """Return the entry of a result that must be stored. ``verb`` is the method that makes one."""
    if entry := stored_entry(store, result):
        return entry
    raise InputError(
        f"this {result.kind} is not stored in the database, or has been replaced there; "
        f"{f'make it with db.{verb}, or ' if verb else ''}give the name of a stored one"
    )


def stored_fit(store: Store, fit: str | Fit) -> tuple[ResultEntry, Fit]:
    """Return a stored fit with its entry, and warn if it is stale."""
    if not isinstance(fit, str | Fit):
        raise InputError(f"a fit must be a stored fit or its name, got {fit!r:.60}")
    entry, found = (
        load(store, fit, "fit") if isinstance(fit, str) else (require_stored(store, fit, "fit"), fit)
    )
    if reason := staleness(store, entry):
        warn(f"{reason}; fit it again")
    return entry, found


def staleness(store: Store, entry: ResultEntry) -> str | None:
    """Say why a result no longer follows from what the database holds, or return None if it does."""
    subject = f"{entry.kind} {entry.name!r}"
    if entry.orphaned:
        return f"{subject} was made from a result that has been replaced"
    for name, digest in entry.specification.get("rests_on", {}).items():
        if (other := results.entries(store).get(name)) and other.digest != digest:
            return f"{subject} is stale: the fit {name!r} was replaced after it was made"
    with store.reading() as con:
        if changed := fingerprints.changed_inputs(con, entry.inputs):
            return f"{subject} is stale: {', '.join(changed)} changed after it was made"
        if reason := _stale_counts(store, entry):
            return f"{subject} is stale, since {reason}"
        if unknown := fingerprints.unverifiable(con, entry.inputs):
            return f"this version of DuckDB cannot tell if {', '.join(unknown)} changed after {subject}"
        return staleness(store, results.find(store, entry.parent)) if entry.parent else None


def _stale_counts(store: Store, entry: ResultEntry) -> str | None:
    """Say why the counts behind a fit to areas are out of date. Other results use only the outlines."""
    study = entry.specification.get("study")
    if not isinstance(study, dict) or not (then := entry.inputs.get(study.get("areas", ""))):
        return None
    with store.reading() as con:
        found = list_inputs(con).get(study["areas"].lower())
        return fingerprints.stale_counts(con, found, then.get("columns")) if found else None
