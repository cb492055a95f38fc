"""A stored result as the writers see it: its tables, with the layers that give it context."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.events import Events
from geostpp.data.result import Result, in_working_crs
from geostpp.data.study import Study
from geostpp.instants import to_datetimes


@dataclass(frozen=True, eq=False, kw_only=True)
class Bundle:
    """Everything needed to export one result.

    ``tables`` maps the name of a view to the result's rows in it, less the column that names the result.
    A table with geometry is a GeoDataFrame in ``crs`` whose geometry column is ``geom``. The result's own
    table comes first. ``events``, ``window`` and ``mesh`` are context, present where they apply, and a
    forecast or simulation also carries the ``parameters`` and ``fit_statistics`` of its fit. A map of areas
    has ``area_name`` if the imported areas have names.

    ``details`` holds, where they apply: ``family``, ``formula``, ``step``, ``fit``, ``start`` and ``end``
    (ISO text) of the study, ``events``, ``area_km2``, ``cell_km``, ``threshold``, ``seed``, ``version``,
    and ``covariates``, which maps a covariate's name to its ``sd`` over the study or its class ``labels``.
    """

    name: str
    kind: str
    crs: pyproj.CRS
    tables: dict[str, pd.DataFrame]
    details: dict[str, Any] = field(default_factory=dict)
    converged: bool = True
    notes: tuple[str, ...] = ()
    readings: tuple[tuple[str, str], ...] = ()
    """The parameters of its fit in plain words, each a subject and a sentence."""
    backtest: "Bundle | None" = None
    """For a forecast, the latest back-test that was made from its fit."""


def context(origin: Result, details: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """Return the window that a result keeps, and those of its events that ``details`` are about."""
    tables, study = {}, getattr(origin, "study", None)
    if isinstance(study, Study):
        events, mark = study.events, str(details.get("mark")).lower()
        for name, values in study.events.marks.items():
            if name.lower() == mark and "above" in details and values.dtype.kind == "f":
                events = study.events.select(values > details["above"])
        tables["events"] = _events(events)
    if (window := getattr(study, "window", getattr(origin, "window", None))) is not None:
        tables["window"] = pd.DataFrame({"geom": [window.geometry]})
    return {name: in_working_crs(frame, origin.crs_wkt) for name, frame in tables.items()}


def _events(events: Events) -> pd.DataFrame:
    columns = {
        "event_id": np.arange(1, len(events) + 1) if events.ids is None else events.ids,
        "t": to_datetimes(events.t),
        "geom": shapely.points(events.xy),
    }
    return pd.DataFrame(columns | {name: each for name, each in events.marks.items() if name not in columns})
