"""A stored result gathered with the layers that give it context."""

import numpy as np
import pandas as pd
import shapely

from geostpp.data.events import Events
from geostpp.data.result import in_working_crs
from geostpp.data.study import Study
from geostpp.formats.bundle import Bundle
from geostpp.store import results
from geostpp.store.connection import Store
from geostpp.store.results import Entry
from geostpp.units import to_datetimes

_FROM_THE_FIT = ("parameters", "fit_statistics", "fitted", "fit_mesh")
_RENAMED = {"fit_mesh": "mesh"}


def bundle(store: Store, entry: Entry, notes: tuple[str, ...] = ()) -> Bundle:
    """Gather a result. The study's events and window come from the fit, whatever was imported since."""
    assert store.crs is not None
    parent = results.find(store, entry.parent) if entry.parent else None
    sources = [(entry.name, view) for view in entry.views]
    if parent:
        sources += [(parent.name, view) for view in _FROM_THE_FIT if view in parent.views]
    tables = {_RENAMED.get(view, view): results.rows(store, name, view) for name, view in sources}
    _, origin = results.load(store, (entry if entry.kind == "crossings" else parent or entry).name)
    study = getattr(origin, "study", None)
    if isinstance(study, Study):
        events, mark = study.events, str(entry.details.get("mark")).lower()
        for name, values in study.events.marks.items():
            if name.lower() == mark and "above" in entry.details and values.dtype.kind == "f":
                events = study.events.select(values > entry.details["above"])
        tables["events"] = in_working_crs(_events(events), origin._crs)
    if (window := getattr(study or origin, "window", getattr(origin, "_window", None))) is not None:
        tables["window"] = in_working_crs(pd.DataFrame({"geom": [window.geometry]}), origin._crs)
    return Bundle(
        name=entry.name,
        kind=entry.kind,
        crs=store.crs,
        tables=tables,
        details={**entry.details, "version": entry.version},
        converged=entry.converged,
        notes=tuple(dict.fromkeys([*notes, *(parent.notes if parent else ()), *entry.notes])),
        backtest=_backtest(store, entry),
    )


def _backtest(store: Store, entry: Entry) -> Bundle | None:
    """A back-test speaks of all events, so a forecast of the large ones alone gets none."""
    if entry.kind != "forecast" or entry.parent is None or "above" in entry.details:
        return None
    assert store.crs is not None
    made = [e for e in results.entries(store).values() if (e.kind, e.parent) == ("backtest", entry.parent)]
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


def _events(events: Events) -> pd.DataFrame:
    columns = {
        "event_id": np.arange(1, len(events) + 1) if events.ids is None else events.ids,
        "t": to_datetimes(events.t),
        "geom": shapely.points(events.xy),
    }
    return pd.DataFrame(columns | {name: each for name, each in events.marks.items() if name not in columns})
