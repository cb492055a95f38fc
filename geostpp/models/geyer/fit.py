"""A fitted multi-scale Geyer process."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from geostpp.data.history import History
from geostpp.data.period import Period
from geostpp.models.base import Parameter, Scenarios, Simulator
from geostpp.models.geyer.interaction import Interaction
from geostpp.models.geyer.prediction import Predictor
from geostpp.models.geyer.scales import Clock
from geostpp.models.geyer.search import search_table
from geostpp.models.trend.fit import TrendFit
from geostpp.models.trend.trend import Z_95
from geostpp.numerics.replicates import spread
from geostpp.records import record

if TYPE_CHECKING:
    from geostpp.models.geyer.model import Geyer


@record("geyer_fit")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GeyerFit(TrendFit):
    """The trend and the γ. An earlier fit that serves as the trend is among the trend's fixed columns."""

    _dependent: ClassVar[bool] = True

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
    def _step(self) -> str:
        return self.model.step or "year"

    def _parameters(self) -> list[Parameter]:
        free = self._trend.free
        unscale = np.eye(len(self._covariance))
        unscale[:free, :free] = self._trend.unscale
        estimate = unscale @ np.append(self._coefficients, self._log_gamma)
        sd = np.sqrt(np.abs((unscale @ self._covariance @ unscale.T).diagonal()))
        bounds = estimate + Z_95 * np.array([-sd, sd])
        if len(self._bootstrap):
            bounds = spread(self._bootstrap @ unscale.T)[1:]

        def factor(name: str, k: int, note: str | None) -> Parameter:
            value, lower, upper = np.exp(np.minimum([estimate[k], *bounds[:, k]], 700)).tolist()
            return Parameter(name, value, value * sd[k], lower, upper, note)

        rows = self._trend.parameters(estimate[:free], sd[:free], bounds[:, :free])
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
    def _recall(self) -> int:
        return math.ceil(self._interaction.reach[1]) + 1

    def _given(self, history: History) -> Self:
        return replace(self, _history=history)

    def _conditioning(self, start: float) -> tuple[list[str], dict[str, float], bool]:
        return self._predictor.conditioning()

    def _grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        return self._predictor.lines

    def _intensity(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self._predictor.intensity(xy, t)

    def _density(self, xy: np.ndarray, period: Period) -> np.ndarray:
        return self._predictor.density(xy, period)

    def _scenarios(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> Scenarios:
        return self._predictor.scenarios(edges, draws)

    def _simulator(self, period: Period, conditional: bool) -> Simulator:
        return self._predictor.simulator(period, conditional)

    def _tables(self) -> dict[str, pd.DataFrame]:
        searched = {"scale_search": search_table(self._search)} if len(self._search) else {}
        return {**super()._tables(), **searched}

    def _details(self) -> dict[str, Any]:
        scales = [
            {"r_km": r_km, "lag": self._clock.text(lag), "saturation": None if math.isinf(most) else most}
            for r_km, lag, most in self._scales.tolist()
        ]
        return {
            **super()._details(),
            "method": self.model.method,
            "scales": scales,
            "whole_periods": self._whole,
            "seed": self._seed,
        }
