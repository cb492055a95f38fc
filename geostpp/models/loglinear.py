"""What the fits of all families with a log-linear trend have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geostpp.data.period import Period
from geostpp.design.bases import Factor
from geostpp.design.columns import Trend
from geostpp.design.quadrature import Design, require_values
from geostpp.geometry.grid import Cells, clip_grid
from geostpp.models.contract import HasIntensity
from geostpp.models.tables import fitted_counts, fitted_map
from geostpp.records import Fields, renamed


def name_the_trend(fields: Fields) -> Fields:
    """The first upgrade of every stored fit that has a trend."""
    return renamed(fields, _trend="trend", _lines="lines")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class HasTrend(HasIntensity):
    """A fit with a trend, the lines of its quadrature, and its expected count in each step of the study."""

    trend: Trend
    lines: tuple[np.ndarray, np.ndarray]
    _edges: np.ndarray
    _expected: np.ndarray

    def grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        return self.lines

    def formula_factors(self) -> tuple[Factor, ...]:
        return self.trend.factors

    def design_at(self, xy: np.ndarray, period: Period, edges: np.ndarray | None = None) -> Design:
        return require_values(Design(self.trend, self.study.covariates, xy, period, edges))

    def tables(self) -> dict[str, pd.DataFrame]:
        counts = fitted_counts(self.study, self._edges, self._expected)
        return {**super().tables(), "fitted": counts, "fitted_intensity": self._map[1]}

    def describe_covariates(self) -> dict[str, dict[str, Any]]:
        return self.trend.describe(self.study.covariates)

    def details(self) -> dict[str, Any]:
        return {
            **super().details(),
            "formula": getattr(self.model, "formula", None),
            "cell_km": self._map[0],
            "covariates": self.describe_covariates(),
        }

    @cached_property
    def _map(self) -> tuple[float, pd.DataFrame]:
        return fitted_map(self)

    @cached_property
    def cells(self) -> Cells:
        return clip_grid(self.study.window, *self.lines)
