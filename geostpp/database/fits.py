"""Fits, their comparisons and their simulations."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

from geostpp.data.area_study import AreaStudy
from geostpp.data.result import Result
from geostpp.data.study import Study
from geostpp.database.histories import recent_history, record_end, refreshed
from geostpp.database.provenance import Provenance, load, staleness, stored_entry
from geostpp.errors import InputError, warn
from geostpp.instants import Date, boundary
from geostpp.models import comparison
from geostpp.models.contract import Fit, HasIntensity
from geostpp.models.simulation import Simulation
from geostpp.models.specification import Model
from geostpp.store import results
from geostpp.store.connection import Store
from geostpp.store.loading import load_features

if TYPE_CHECKING:
    from geostpp.forecasting.crossings import Crossings


def fit(store: Store, model: Model, study: Study | AreaStudy, *, name: str, replace: bool = False) -> Fit:
    """Fit a model and store the fit.

    Parameters
    ----------
    model
        A specification such as ``Poisson(...)`` or ``LGCP(...)``.
    study
        From :meth:`study`.
    name
        The name of the fit, unique among the results.
    replace
        Replace a fit of this name. What was made from that fit is kept, and marked as cut loose from it.
    """
    if not isinstance(model, Model):
        raise InputError(f"the model must be a specification such as geostpp.LGCP(), got {model!r}")
    if not isinstance(study, Study | AreaStudy):
        raise InputError(f"the study must come from db.study(events=..., window=...), got {study!r}")
    model.require_study(study)
    with store.reading():
        provenance = Provenance(store, name, "fit", replace)
        provenance.watch_study(study)
        model, specification = provenance.resolve(model)
    fitted = model.fit(study)
    specification["study"] = study.source
    if isinstance(fitted, HasIntensity) and fitted.history_days:
        specification["record_end"] = record_end(store, cast(Study, study))
    provenance.watch_fitted(fitted.study)
    return provenance.save(fitted, specification)


def compare(
    store: Store,
    fit: str | Fit,
    *,
    name: str,
    structures: str | Sequence[str] | Mapping[str, Any] | None = None,
    replace: bool = False,
) -> Result:
    """Refit without each term in turn, into the view ``comparisons``.

    An areal fit is also refitted with the other structures, into the view ``structure_comparisons``.

    Parameters
    ----------
    fit
        The name of a stored fit, or what :meth:`fit` or :meth:`load` returned.
    name
        The name of the comparison.
    structures
        For an areal fit, compare with these alone: a list of names, or declarations by name.
    replace
        Replace a comparison of this name.
    """
    with store.reading():
        provenance = Provenance(store, name, "comparison", replace)
        fitted = provenance.parent_fit(fit)
    result = comparison.compare(fitted, structures)
    return provenance.save(result, {} if structures is None else {"structures": structures})


def simulate(
    store: Store,
    fit: str | Fit,
    *,
    name: str,
    count: int = 1,
    start: Date | None = None,
    end: Date | None = None,
    seed: int | None = None,
    replace: bool = False,
) -> Simulation:
    """Simulate records from a fit, into the view ``simulated_events``, or ``simulated_counts`` by area.

    Parameters
    ----------
    fit
        The name of a stored fit, or what :meth:`fit` or :meth:`load` returned.
    name
        The name of the simulation.
    count
        The number of records.
    start, end
        The period to simulate, which may lie after the study. By default the study's own.
    seed
        Drawn and recorded if not given.
    replace
        Replace a simulation of this name.
    """
    with store.reading():
        provenance = Provenance(store, name, "simulation", replace)
        fitted = provenance.parent_fit(fit)
        if end is not None and isinstance(fitted.study, Study):
            fitted, used = refreshed(store, fitted)
            provenance.watch(used)
            later = start is not None and boundary(start, "start") >= fitted.study.period.end
            if later and isinstance(fitted, HasIntensity):
                history, seen = recent_history(store, fitted, start, observed=False)
                fitted = fitted if history is None else fitted.condition_on(history)
                provenance.inputs |= seen
    options: dict[str, Any] = {"count": count, "start": start, "end": end, "seed": seed}
    return provenance.save(fitted.simulate(**options), options)


def crossings(
    store: Store, simulation: str | Simulation, *, name: str, features: str, replace: bool = False
) -> "Crossings":
    """Find the chance that a track crosses each line or area, into the view ``crossings``.

    Parameters
    ----------
    simulation
        The name of a stored simulation whose events have tracks, or what :meth:`simulate` returned.
        The chances are for its period, and are the more precise the more records it has.
    name
        The name of the result.
    features
        The name of imported lines or areas.
    replace
        Replace crossings of this name.
    """
    from geostpp.forecasting.crossings import crossings

    with store.reading():
        provenance = Provenance(store, name, "crossings", replace)
        provenance.parent = parent = results.find(store, _simulation_name(store, simulation), "simulation")
        ids, shapes = load_features(store, features)
        provenance.watch([features])
        if reason := staleness(store, parent):
            warn(f"{reason}; simulate again")
        records = load(store, simulation)[1] if isinstance(simulation, str) else simulation
        if not isinstance(records, Simulation):
            raise InputError(
                f"{parent.name!r} holds counts by area, and no tracks; simulate from a marks fit"
            )
        window = load(store, parent.parent)[1].study.window if parent.parent else None
    return provenance.save(crossings(records, ids, shapes, window), {"features": features})


def _simulation_name(store: Store, simulation: str | Simulation) -> str:
    if isinstance(simulation, str):
        return simulation
    if isinstance(simulation, Result) and (entry := stored_entry(store, simulation)):
        return entry.name
    raise InputError(
        "crossings need a simulation that is stored in this database, or its name; make one with db.simulate"
    )
