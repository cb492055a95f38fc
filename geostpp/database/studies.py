"""Studies drawn from the tables."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, overload

import shapely

from geostpp.data import assembly
from geostpp.data.area_study import AreaStudy
from geostpp.data.crs import geometry_to_km
from geostpp.data.period import Period
from geostpp.data.study import Study, allow_for_rounding
from geostpp.data.window import Window
from geostpp.database.provenance import StudySource
from geostpp.errors import InputError
from geostpp.instants import Date
from geostpp.store import fingerprints, inputs, loading
from geostpp.store.areas import load_area_table
from geostpp.store.connection import Store
from geostpp.store.covariates import StoredCovariates
from geostpp.units import Distance


@overload
def study(store: Store, *, areas: str, where: str | None = None) -> AreaStudy: ...


@overload
def study(
    store: Store,
    *,
    events: str,
    window: str,
    start: Date | None = None,
    end: Date | None = None,
    where: str | None = None,
    unobserved: Iterable[Any] = (),
    rounding: Distance = "auto",
) -> Study: ...


def study(
    store: Store,
    *,
    events: str | None = None,
    window: str | None = None,
    areas: str | None = None,
    start: Date | None = None,
    end: Date | None = None,
    where: str | None = None,
    unobserved: Iterable[Any] = (),
    rounding: Distance = "auto",
) -> Study | AreaStudy:
    """Return the events of a window and period, or areas, with every raster and series as a covariate.

    Parameters
    ----------
    events, window
        Names of imports. Areas serve as a window too, joined into one. The boundary counts as inside.
    areas
        In place of both, the name of areas that have counts among their columns.
    start, end
        The first day, and the first day left out. By default, the ends of the record.
    where
        A SQL condition on the table of events or areas, such as ``"cause = 'lightning'"``.
    unobserved
        Years, and (start, end) pairs, during which nothing was recorded.
    rounding
        ``"auto"`` looks for a grid to which positions were rounded, and puts each such event at a random
        point of its square. A distance states the side of the squares; ``"none"`` keeps the positions.
    """
    gaps = assembly.unobserved_intervals(unobserved)
    if areas is not None:
        if gaps or rounding != "auto" or any(each is not None for each in (events, window, start, end)):
            raise InputError(
                "a study of areas has no events, window or dates; give areas= alone, "
                "after db.count if there are events to count into them"
            )
        return _area_study(store, areas, where)
    if events is None or window is None:
        raise InputError("a study needs both events= and window=, or else areas=")
    with store.reading() as con:
        record = inputs.find_input(con, events, "events")
        region = inputs.find_input(con, window, "window", "areas")
        outline, notes = loading.load_outline(con, region)
        period = loading.load_period(con, record, where, start, end, gaps)
        found, inside = loading.load_events(store, record, outline, where, period)
        crs = store.crs
        in_km = Window(geometry_to_km(outline, crs))
        covariates = StoredCovariates(store, in_km)
        seen = events_seen(store, record.name, outline, period, where) | fingerprints.of_inputs(
            store, [region.name]
        )
    chosen, more = assembly.select_events(found, inside, in_km, period, repr(record.name))
    source = {
        "events": record.name,
        "window": region.name,
        "start": assembly.moment_text(start),
        "end": assembly.moment_text(end),
        "where": where,
        "unobserved": [[assembly.moment_text(moment) for moment in gap] for gap in gaps],
    }
    source |= {} if rounding == "auto" else {"rounding": str(rounding)}
    wkt = crs.to_wkt() if crs else None
    drawn = allow_for_rounding(Study(chosen, in_km, period, covariates, (*notes, *more), wkt), rounding)
    return replace(drawn, source=StudySource(source, seen, drawn.events.ids))


def _area_study(store: Store, areas: str, where: str | None) -> AreaStudy:
    with store.reading() as con:
        found, crs = inputs.find_input(con, areas, "areas"), store.crs
        polygons, columns = load_area_table(con, found, where)
        ids, in_km = polygons.index.to_numpy(object), geometry_to_km(polygons.to_numpy(), crs)
        seen = fingerprints.of_inputs(store, [found.name], where=where)
        return AreaStudy(
            ids,
            in_km,
            columns,
            StoredCovariates(store, Window(shapely.box(*shapely.total_bounds(in_km)))),
            crs=crs.to_wkt() if crs else None,
            source=StudySource({"areas": found.name, "where": where}, seen, ids),
        )


def events_seen(
    store: Store, name: str, outline: shapely.Geometry, period: Period, where: str | None
) -> dict[str, Any]:
    """Return the fingerprint of the events that were read for an outline and a period."""
    box = list(outline.bounds)
    return fingerprints.of_inputs(store, [name], start=period.start, end=period.end, where=where, box=box)
