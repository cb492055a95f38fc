"""A fitted multi-scale Geyer process."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from geostpp.data.history import History
from geostpp.data.parameters import Z_95, Parameter
from geostpp.data.period import Period
from geostpp.models.contract import Diagnostics, IntensityDraws
from geostpp.models.geyer.interaction import Interaction
from geostpp.models.geyer.prediction import Predictor
from geostpp.models.geyer.readings import read_geyer
from geostpp.models.geyer.scales import Clock
from geostpp.models.geyer.search import search_table
from geostpp.models.loglinear import HasTrend, name_the_trend
from geostpp.models.simulation import Simulator
from geostpp.numerics.replicates import spread
from geostpp.records import record

if TYPE_CHECKING:
    from geostpp.models.geyer.model import Geyer


@record("geyer_fit", upgrades=[name_the_trend])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GeyerFit(HasTrend):
    """The trend and the γ. An earlier fit that serves as the trend is among the trend's fixed columns."""

    readers = MappingProxyType({"coefficient": read_geyer})
    dependent_events: ClassVar[bool] = True
    papangelou: ClassVar[bool] = True

    model: "Geyer"
    _coefficients: np.ndarray
    _level: float
    """The study's events over the integral of the trend."""
    _log_gamma: np.ndarray
    _interaction: Interaction
    """It acts on times that ``_clock`` has snapped."""
    _whole: str | None
    """The step in which lags are counted, or None in continuous time."""
    _scales: np.ndarray
    """The distance, lag and saturation of each scale, as the user reads them."""
    _covariance: np.ndarray
    """Of the trend's free coefficients and then the log γ; NaN if there are no intervals."""
    _bootstrap: np.ndarray
    """The same, as estimated from each simulated record."""
    _search: np.ndarray
    _seed: int
    _history: History | None = None

    @property
    def _clock(self) -> Clock:
        return Clock(self.study.period, self._whole)

    @property
    def forecast_step(self) -> str:
        return self.model.step or "year"

    def estimates(self) -> list[Parameter]:
        free = self.trend.free
        unscale = np.eye(len(self._covariance))
        unscale[:free, :free] = self.trend.unscale
        estimate = unscale @ np.append(self._coefficients, self._log_gamma)
        sd = np.sqrt(np.abs((unscale @ self._covariance @ unscale.T).diagonal()))
        bounds = estimate + Z_95 * np.array([-sd, sd])
        if len(self._bootstrap):
            bounds = spread(self._bootstrap @ unscale.T)[1:]

        def factor(name: str, k: int, note: str | None) -> Parameter:
            value, lower, upper = np.exp(np.minimum([estimate[k], *bounds[:, k]], 700)).tolist()
            return Parameter(name, value, value * sd[k], lower, upper, note)

        rows = self.trend.parameters(estimate[:free], sd[:free], bounds[:, :free])
        if self.model.trend is not None:
            rows = [factor("beta", 0, None)]
        return rows + [
            factor(f"gamma_{k + 1}", free + k, self._describe(k)) for k in range(len(self._scales))
        ]

    def _describe(self, index: int) -> str:
        r_km, lag, saturation = self._scales[index]
        kind = "Strauss" if math.isinf(saturation) else f"saturation {saturation:g}"
        return f"{r_km:g} km, {self._clock.text(lag)}, {kind}"

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self)

    @property
    def history_days(self) -> int:
        return math.ceil(self._interaction.reach[1]) + 1

    def condition_on(self, history: History) -> Self:
        return replace(self, _history=history)

    def forecast_diagnostics(self, start: float) -> Diagnostics:
        return self._predictor.conditioning()

    def grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        return self._predictor.lines

    def intensity_at(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self._predictor.intensity(xy, t)

    def integrated_intensity(self, xy: np.ndarray, period: Period) -> np.ndarray:
        return self._predictor.density(xy, period)

    def predictive_draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        return self._predictor.scenarios(edges, draws)

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        return self._predictor.simulator(period, conditional)

    def tables(self) -> dict[str, pd.DataFrame]:
        searched = {"scale_search": search_table(self._search)} if len(self._search) else {}
        return {**super().tables(), **searched}

    def details(self) -> dict[str, Any]:
        scales = [
            {"r_km": r_km, "lag": self._clock.text(lag), "saturation": None if math.isinf(most) else most}
            for r_km, lag, most in self._scales.tolist()
        ]
        return {
            **super().details(),
            "method": self.model.method,
            "scales": scales,
            "whole_periods": self._whole,
            "seed": self._seed,
        }
