"""What a forecast knows beyond its fit: the fit's events and covariates as the tables now hold them."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import shapely

from geostpp.data import assembly
from geostpp.data.history import History
from geostpp.data.period import Period, without_strays
from geostpp.data.study import Study, jitter_like
from geostpp.database.studies import events_seen
from geostpp.errors import warn
from geostpp.instants import Date, boundary, date_text, to_days
from geostpp.models.contract import Fit, HasIntensity
from geostpp.store import inputs, loading
from geostpp.store.connection import Store
from geostpp.store.covariates import StoredCovariates, covariate_inputs
from geostpp.units import unit_km

F = TypeVar("F", bound=Fit)


def refreshed(store: Store, fit: F) -> tuple[F, list[str]]:
    """Return the fit with the current values of its covariates after the study, and their inputs."""
    from geostpp.forecasting.future_covariates import extend

    varying = {name: each for name, each in fit.study.covariates.items() if each.times is not None}
    if not varying or not fit.study.source:
        return fit, []
    current = StoredCovariates(store, fit.study.window)
    later = {
        name: extend(each, current[name], fit.study.period.end, name)
        for name, each in varying.items()
        if name in current
    }
    return fit.with_covariates(later), covariate_inputs(store, later)


def outline_of(study: Study) -> shapely.Geometry:
    """Scale the window back from kilometres. Rounding must not put an event on the boundary outside it."""
    scale = 1 / unit_km(study.crs)
    return shapely.transform(study.window.geometry.buffer(1e-9, quad_segs=1), lambda xy: xy * scale)


def record_end(store: Store, study: Study, trusted: float = -np.inf) -> float | None:
    """Return the day after the last event of a study's table, whatever its place or cause.

    A stray date counts only if it lies before the day ``trusted``.
    """
    with store.reading() as con:
        record = inputs.list_inputs(con).get(study.source.get("events", "").lower())
        if record is None or record.kind != "events":
            return None
        starts = loading.record_dates(con, record, study.source.get("where")).starts
    if not len(days := np.floor(to_days(starts))):
        return None
    return float(days[days < trusted].max(initial=without_strays(days)[-1]) + 1)


def default_start(store: Store, fit: HasIntensity, specification: dict[str, Any]) -> str | None:
    """Return the day after the events appended since a fit that remembers, or None to follow the study.

    Later events that were in the table already have been held out on purpose.
    """
    end, last = fit.study.period.end, record_end(store, fit.study) if fit.history_days else None
    if last is not None:
        latest = record_end(store, fit.study, np.inf) or last
        if latest > max(last, end, fit.study.period.recorded[1] or end):
            warn(
                f"the forecast does not follow the events up to {date_text(latest - 1)}, which lie far from "
                f"the rest of the record; if their dates are right, give --start {date_text(latest)} "
                "(start= in Python)"
            )
    return (
        date_text(last)
        if last is not None and last > max(end, specification.get("record_end") or end)
        else None
    )


def recent_history(
    store: Store, fit: HasIntensity, start: Date | None, observed: bool
) -> tuple[History | None, dict[str, Any]]:
    """Return the events before a forecast and their fingerprint, if the fit has a use for them."""
    study, source = fit.study, fit.study.source
    if not fit.history_days or "events" not in source:
        return None, {}
    end = study.period.end
    first = end if start is None else max(boundary(start, "start"), end)
    if (last := record_end(store, study, first)) is None:
        warn(f"the events {source['events']!r} are gone, so only those of the fit are known")
        return None, {}
    where, outline = source.get("where"), outline_of(study)
    gaps = [*study.period.gaps, *assembly.unobserved_intervals(source.get("unobserved"))]
    watched = Period(study.period.start, first if observed else min(first, max(last, end))).without(gaps)
    with store.reading() as con:
        record = inputs.find_input(con, source["events"], "events")
        found, inside = loading.load_events(store, record, outline, where)
    history = History.last_days(found.select(inside), watched, fit.history_days)
    history = replace(history, events=jitter_like(study, history.events))
    return history, events_seen(store, record.name, outline, history.period, where)
