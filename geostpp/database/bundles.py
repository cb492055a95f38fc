"""A stored result gathered with the layers that give it context."""

import numpy as np
import pandas as pd
import shapely

from geostpp.models.contract import Fit
from geostpp.models.families import stored_captions
from geostpp.plots.bundle import Bundle
from geostpp.store import inputs, results
from geostpp.store.areas import load_area_names
from geostpp.store.connection import Store
from geostpp.store.results import ResultEntry
from geostpp.tables.catalogue import declared


def bundle(store: Store, entry: ResultEntry, notes: tuple[str, ...] = ()) -> Bundle:
    """Gather a result. The study's events and window come from the fit, whatever was imported since."""
    assert store.crs is not None
    parent = results.find(store, entry.parent) if entry.parent else None
    tables = {
        declared(view).inherited_as or view: results.rows(store, entry.name, view) for view in entry.views
    }
    if parent:
        inherited = {name: view for view in parent.views if (name := declared(view).inherited_as)}
        tables |= {name: results.rows(store, parent.name, view) for name, view in inherited.items()}
    _name_areas(store, tables, [*entry.inputs, *(parent.inputs if parent else ())])
    _, origin = results.load(store, (entry if entry.kind == "crossings" else parent or entry).name)
    tables |= origin.backdrop_tables(entry.details)
    return Bundle(
        name=entry.name,
        kind=entry.kind,
        crs=store.crs,
        tables=tables,
        details={**entry.details, "version": entry.version},
        converged=entry.converged,
        notes=tuple(dict.fromkeys([*notes, *(parent.notes if parent else ()), *entry.notes])),
        readings=tuple(origin.readings(entry.details)) if isinstance(origin, Fit) else (),
        captions=stored_captions(entry.details),
        backtest=_backtest(store, entry),
    )


def _name_areas(store: Store, tables: dict[str, pd.DataFrame], used: list[str]) -> None:
    """Add ``area_name`` after ``area_id``. An area keeps to its id alone if that now means another place."""
    mapped = [f for f in tables.values() if {"area_id", "geom"} <= set(f) and "neighbour_id" not in f]
    if not mapped:
        return
    with store.reading() as con:
        known = inputs.list_inputs(con)
        sources = [known[name] for name in dict.fromkeys(map(str.lower, used)) if name in known]
        lists = [load_area_names(con, each) for each in sources if each.kind == "areas"]
    for frame in mapped:
        first = frame.drop_duplicates("area_id")
        points = shapely.point_on_surface(np.asarray(first["geom"]))
        for names in lists:
            if names is None or "area_name" in frame:
                continue
            rows = names.reindex(first["area_id"])
            same = shapely.intersects(rows["geom"].to_numpy(object, na_value=None), points)
            if same.any():
                place = list(frame).index("area_id") + 1
                frame.insert(place, "area_name", frame["area_id"].map(rows["name"][same]))


def _backtest(store: Store, entry: ResultEntry) -> Bundle | None:
    """Return the latest back-test of a forecast's fit on events of the same size."""
    if entry.kind != "forecast" or entry.parent is None:
        return None
    assert store.crs is not None
    made = [e for e in results.entries(store).values() if (e.kind, e.parent) == ("backtest", entry.parent)]
    made = [e for e in made if all(e.details.get(key) == entry.details.get(key) for key in ("mark", "above"))]
    if not made:
        return None
    test = made[-1]
    return Bundle(
        name=test.name,
        kind=test.kind,
        crs=store.crs,
        tables={view: results.rows(store, test.name, view) for view in test.views},
        details=test.details,
        converged=test.converged,
        notes=tuple(test.notes),
    )
