"""A stored result gathered with the layers that give it context."""

from geostpp.formats.bundle import Bundle, context
from geostpp.store import results
from geostpp.store.connection import Store
from geostpp.store.results import Entry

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
    tables |= context(origin, entry.details)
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
