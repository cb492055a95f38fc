"""What a database holds: listed, loaded, dropped, exported and drawn."""

import dataclasses
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from geostpp.data.result import Result
from geostpp.database import provenance
from geostpp.database.provenance import require_stored, staleness
from geostpp.errors import InputError, require_choice, suggestion, warn
from geostpp.formats import writers
from geostpp.models.contract import Fit
from geostpp.models.families import stored_captions
from geostpp.plots.bundle import Bundle
from geostpp.store import fingerprints, inputs, results
from geostpp.store.areas import load_area_names
from geostpp.store.connection import Store
from geostpp.store.input_bundles import input_bundle
from geostpp.store.inputs import delete_input, list_inputs
from geostpp.store.names import quote, require_name
from geostpp.store.results import ResultEntry
from geostpp.tables.catalogue import declared

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def info(store: Store) -> pd.DataFrame:
    """List the inputs and results, with the columns ``name, kind, rows, description``."""
    with store.reading() as con:
        rows = []
        for each in list_inputs(con).values():
            remarks = [inputs.describe(con, each), fingerprints.stale_counts(con, each)]
            description = "; ".join(filter(None, remarks))
            rows.append((each.name, each.kind, inputs.count_rows(con, each), description))
        for entry in results.entries(store).values():
            count = con.execute(
                f"SELECT count(*) FROM _geostpp.{quote(entry.views[0])} WHERE result = ?", [entry.name]
            ).fetchall()[0][0]
            remarks = [
                entry.specification.get("family") or (entry.parent and f"from {entry.parent}"),
                None if entry.converged else "did not converge",
                staleness(store, entry),
            ]
            rows.append((entry.name, entry.kind, count, "; ".join(filter(None, remarks))))
    return pd.DataFrame(rows, columns=["name", "kind", "rows", "description"])


def load(store: Store, name: str) -> Any:
    """Return a stored fit, forecast or other result, as it was when it was computed."""
    return provenance.load(store, name)[1]


def drop(store: Store, name: str | Result, *, cascade: bool = False) -> list[str]:
    """Delete a result or an import, and return the names of those deleted.

    A fit from which other results were made is deleted only with ``cascade``, which deletes those too.
    Results outlive their imports, and are then stale. If both bear the name, the result goes first.
    """
    with store.reading() as con:
        name, known, imported = _name_of(store, name), results.entries(store), list_inputs(con)
    if name in known:
        return results.drop(store, name, cascade=cascade)
    if name.lower() not in imported:
        choices = suggestion(name, [*known, *(each.name for each in imported.values())])
        raise InputError(f"there is no result named {name!r}, nor an import; {choices}")
    with store.writing() as con:
        delete_input(con, name)
    return [imported[name.lower()].name]


def export(
    store: Store,
    name: str | Result,
    path: str | PathLike[str],
    *,
    view: str | None = None,
    column: str | None = None,
) -> list[Path]:
    """Write a stored result to a file, replacing any file of that name.

    Parameters
    ----------
    name
        A stored result or its name, or the name of imported events, tracks, windows, areas or lines.
    path
        Its suffix chooses the format: ``.qgz`` (a QGIS project, with a GeoPackage beside it), ``.gpkg``,
        ``.tif`` (with a ``.qml`` style beside it), ``.html`` (a report), ``.png``, ``.pdf``, ``.svg``,
        ``.csv`` or ``.parquet``.
    view
        For formats that hold one table or picture, the view to write, such as ``"area_risk"``.
    column
        For a picture, the column to map, as in :meth:`plot`.

    Returns
    -------
    The files written, the one asked for first.
    """
    bundle, database = bundle_of(store, name), store.path
    written = writers.write(bundle, path, view=view, column=column, protect=[database] if database else [])
    if not bundle.converged:
        warn(f"{bundle.name!r} rests on a fit that did not converge; do not rely on {written[0].name}")
    return written


def plot(store: Store, name: str | Result, *, view: str | None = None, column: str | None = None) -> "Figure":
    """Draw a stored result.

    Parameters
    ----------
    name
        A stored result or its name, or the name of imported events, tracks, windows, areas or lines.
    view
        The view to draw, such as ``"area_risk"`` or ``"fitted"``. By default the result's main picture.
    column
        Where there are several maps, the column to map, such as ``"p_exceed"`` or ``"intensity_sd"``.

    Returns
    -------
    A matplotlib figure. A notebook shows it, and ``savefig`` writes it.
    """
    from geostpp.tables.figures import figure  # matplotlib is slow to load

    bundle = bundle_of(store, name)
    return figure(bundle, view and require_choice("view", view, bundle.tables), column)


def bundle_of(store: Store, given: str | Result) -> Bundle:
    """Return a stored result with its context, ready for export."""
    with store.reading() as con:
        name = _name_of(store, given)
        result = name in results.entries(store)
        if not result and (imported := input_bundle(store, name)):
            reason = fingerprints.stale_counts(con, list_inputs(con)[name.lower()])
            return dataclasses.replace(imported, notes=(warn(reason),)) if reason else imported
        entry = results.find(store, name)
        reason = staleness(store, entry)
        return _gather(store, entry, (warn(reason),) if reason and not entry.orphaned else ())


def _name_of(store: Store, given: str | Result) -> str:
    return require_stored(store, given).name if isinstance(given, Result) else require_name(given)


def _gather(store: Store, entry: ResultEntry, notes: tuple[str, ...] = ()) -> Bundle:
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
