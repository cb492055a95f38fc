"""A forecast and its tables."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geostpp.data.covariates import Covariate
from geostpp.data.history import History
from geostpp.data.period import Period
from geostpp.data.result import Result
from geostpp.data.window import Window
from geostpp.errors import plural
from geostpp.geometry.grid import square_cells
from geostpp.instants import date_text, to_datetimes
from geostpp.models.contract import CanThin
from geostpp.records import record
from geostpp.units import count_text

_LINES_SHOWN = 12


@record("forecast")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Forecast(Result):
    """Risk on cells, in areas and in the whole window. Read it with :meth:`table`.

    ``_on_cells`` and ``_on_regions`` hold columns as (periods, places); the first region is the window and
    the areas follow. The draws are not kept: the fit, ``_covariates``, ``climatology``, ``_edges``, ``draws``
    and ``seed`` give the same ones again. With ``_size``, only events above its threshold are forecast.
    """

    _public = ("cell", "climatology", "draws", "level", "seed", "step", "threshold")
    kind: ClassVar[str] = "forecast"

    _window: Window
    _wkt: str | None
    _edges: np.ndarray
    step: str
    cell: float
    threshold: float
    level: float
    draws: int
    seed: int
    _on_cells: dict[str, np.ndarray]
    _on_regions: dict[str, np.ndarray]
    _area_ids: np.ndarray | None = None
    _area_outlines: np.ndarray | None = None
    climatology: bool = False
    _covariates: dict[str, Covariate] = field(default_factory=dict)
    _size: CanThin | None = None
    _history: History | None = None
    """The recent events on which the forecast was conditioned, if its model remembers any."""
    _diagnostics: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        state = "" if self.converged else " (FROM A FIT THAT DID NOT CONVERGE)"
        places = f"{plural(self._on_cells['expected'].shape[1], 'cell')} of {self.cell:g} km"
        if self._area_ids is not None:
            places += f" and {plural(len(self._area_ids), 'area')}"
        total = {name: values[:, 0] for name, values in self._on_regions.items()}
        periods = len(self._edges) - 1
        lines = [
            f"{Period(*self._edges[k : k + 2])}: {count_text(total['expected'][k])} events expected, "
            f"{100 * self.level:g}% interval {total['lower'][k]:,} to {total['upper'][k]:,}"
            for k in range(min(periods, _LINES_SHOWN))
        ]
        if periods > _LINES_SHOWN:
            lines.append(f"and {plural(periods - _LINES_SHOWN, 'more period')}")
        which = "" if self._size is None else f" of events with {self._size.subject}"
        return "\n".join([f"forecast{state}{which} on {places}", *lines, *self.notes])

    @property
    def crs_wkt(self) -> str | None:
        return self._wkt

    def tables(self) -> dict[str, pd.DataFrame]:
        cells = square_cells(self._window, self.cell)
        places = {"cell_id": np.arange(1, len(cells) + 1), "geom": cells.geometries, "area_km2": cells.area}
        tables = {"risk": self._by_period(places, self._on_cells)}
        if self._area_ids is not None and self._area_outlines is not None:
            tables["area_risk"] = self._by_period(
                {"area_id": self._area_ids, "geom": self._area_outlines},
                {name: values[:, 1:] for name, values in self._on_regions.items()},
            )
        tables["total_risk"] = self._by_period(
            {}, {name: values[:, :1] for name, values in self._on_regions.items()}
        )
        return tables

    def _by_period(self, places: dict[str, np.ndarray], columns: dict[str, np.ndarray]) -> pd.DataFrame:
        periods, count = columns["expected"].shape
        edges = to_datetimes(self._edges)
        return pd.DataFrame(
            {
                "period_start": np.repeat(edges[:-1], count),
                "period_end": np.repeat(edges[1:], count),
                **{name: np.tile(values, periods) for name, values in places.items()},
                **{name: values.ravel() for name, values in columns.items()},
            }
        )

    def details(self) -> dict[str, Any]:
        return {
            "cell_km": self.cell,
            "threshold": self.threshold,
            "level": self.level,
            "seed": self.seed,
            "draws": self.draws,
            "step": self.step,
            "periods": len(self._edges) - 1,
            "period_start": date_text(self._edges[0]),
            "period_end": date_text(self._edges[-1]),
            "climatology": self.climatology,
            **self._diagnostics,
            **({} if self._size is None else self._size.picked_details()),
        }
