"""A stored result as the writers see it: its tables, with the layers that give it context."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyproj


@dataclass(frozen=True, eq=False, kw_only=True)
class Bundle:
    """Everything needed to export one result.

    ``tables`` maps the name of a view to the result's rows in it, less the column that names the result.
    A table with geometry is a GeoDataFrame in ``crs`` whose geometry column is ``geom``. The result's own
    table comes first. ``events``, ``window`` and ``mesh`` are context, present where they apply, and a
    forecast or simulation also carries the ``parameters`` and ``fit_statistics`` of its fit.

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
    backtest: "Bundle | None" = None
    """For a forecast, the latest back-test that was made from its fit."""
