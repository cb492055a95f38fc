"""What the fits of all log-linear families have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geostpp.data.period import Period
from geostpp.geometry.grid import Cells, clip_grid
from geostpp.models.base import Fit
from geostpp.models.tables import fitted_counts, fitted_map
from geostpp.models.trend.design import Design
from geostpp.models.trend.factors import Factor
from geostpp.models.trend.sampling import require_values
from geostpp.models.trend.trend import Trend


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TrendFit(Fit):
    """A fit with a trend, the lines of its quadrature, and its expected count in each step of the study."""

    _trend: Trend
    _lines: tuple[np.ndarray, np.ndarray]
    _edges: np.ndarray
    _expected: np.ndarray

    def _grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        return self._lines

    def _factors(self) -> tuple[Factor, ...]:
        return self._trend.factors

    def _design(self, xy: np.ndarray, period: Period, edges: np.ndarray | None = None) -> Design:
        return require_values(Design(self._trend, self.study.covariates, xy, period, edges))

    def _tables(self) -> dict[str, pd.DataFrame]:
        counts = fitted_counts(self.study, self._edges, self._expected)
        return {**super()._tables(), "fitted": counts, "fitted_intensity": self._map[1]}

    def _described(self) -> dict[str, dict[str, Any]]:
        return self._trend.describe(self.study.covariates)

    def _details(self) -> dict[str, Any]:
        return {
            **super()._details(),
            "formula": getattr(self.model, "formula", None),
            "cell_km": self._map[0],
            "covariates": self._described(),
        }

    @cached_property
    def _map(self) -> tuple[float, pd.DataFrame]:
        return fitted_map(self)

    @cached_property
    def _cells(self) -> Cells:
        return clip_grid(self.study.window, *self._lines)
