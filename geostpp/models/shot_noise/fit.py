"""A fitted shot-noise Cox process."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from geostpp.data.history import History
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.design.columns import Trend
from geostpp.geometry.grid import Cells, clip_grid
from geostpp.models.contract import Diagnostics, HasIntensity, IntensityDraws
from geostpp.models.shot_noise.background import Background, days_of
from geostpp.models.shot_noise.estimation import NO_DELTA
from geostpp.models.shot_noise.prediction import ConditionalSimulator, Ground, Prediction
from geostpp.models.shot_noise.process import ShotProcess
from geostpp.models.shot_noise.simulation import ClusterSimulator, residual_draws
from geostpp.models.simulation import Simulator
from geostpp.numerics.replicates import spread, stream
from geostpp.records import record

if TYPE_CHECKING:
    from geostpp.models.shot_noise.model import ShotNoise


@record("shot_noise_fit")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ShotNoiseFit(HasIntensity):
    """The trend λ₁ λ₂ and the clusters about it."""

    dependent_events: ClassVar[bool] = True

    model: "ShotNoise"
    _background: Background
    _process: ShotProcess
    _zeta: float
    _covariance: np.ndarray
    """Of the trend's free coefficients, allowing for the clusters."""
    _trend_rows: tuple[tuple[Any, ...], ...]
    _bootstrap: np.ndarray
    """σ, δ, ζ and t* as estimated from each simulated record."""
    _curves: dict[str, np.ndarray]
    _seed: int
    _history: History | None = None
    """The events on which forecasts are conditioned, if not the last of the study."""

    @property
    def forecast_step(self) -> str:
        return "day"

    @property
    def _clustered(self) -> bool:
        """False if δ is at its bound, where the process is a Poisson process and mother points countless."""
        return self._process.delta > NO_DELTA

    @property
    def history_days(self) -> int:
        """Events over t* days back tell of the mothers that still act only through chains of siblings."""
        return 3 * self._process.memory

    @property
    def formula_trend(self) -> Trend:
        return self._background.trend

    def condition_on(self, history: History) -> Self:
        return replace(self, _history=history)

    def forecast_diagnostics(self, start: float) -> Diagnostics:
        if not self._clustered:
            return Diagnostics(
                ["the fit found no clustering, so recent events do not change the forecast"], {}, True
            )
        found = self._prediction.posterior
        figures = {"r_hat": found.r_hat, "effective_draws": found.effective}
        return Diagnostics(self._prediction.describe(start), figures, self._prediction.mixed)

    def _follows(self, start: float) -> bool:
        """Tell whether a time lies after the record, where the recent events say where the clusters are."""
        return self._clustered and start >= (self._history or self.study).period.end

    @cached_property
    def _prediction(self) -> Prediction:
        history = self._history or History.of(self.study, self.history_days, self._seed)
        return Prediction(self._ground, self._process, history)

    @property
    def _ground(self) -> Ground:
        return Ground(self._background, self.study.covariates, self.study.window)

    def estimates(self) -> list[Parameter]:
        rows, process, nothing = [Parameter(*row) for row in self._trend_rows], self._process, (np.nan,) * 3
        if not self._clustered:
            return [
                *rows,
                Parameter("sigma_km", np.nan, *nothing, "no clustering"),
                Parameter("delta", 0.0, *nothing, "at its bound"),
                Parameter("zeta", np.nan, *nothing, "no clustering"),
            ]
        sigma, delta, zeta, memory = spread(self._bootstrap).T.tolist()
        given = self.model.memory is not None
        if given or self.model.method != "likelihood":
            memory = nothing
        return [
            *rows,
            Parameter("sigma_km", process.sigma_km, *sigma)._replace(note="spread in a cluster"),
            Parameter("delta", process.delta, *delta)._replace(note="km² days per cluster"),
            Parameter("zeta", self._zeta, *zeta)._replace(note="how a cluster fades"),
            Parameter("memory_days", float(process.memory), *memory)._replace(
                note="given" if given else None
            ),
        ]

    def intensity_at(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self._space(xy) * self._background.time_or_nan(self.study.covariates, t)

    def grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        if not self._clustered:
            return self._background.lines
        return self._ground.lines(max(self._process.sigma_km / 2, math.sqrt(self.study.window.area) / 200))

    def integrated_intensity(self, xy: np.ndarray, period: Period) -> np.ndarray:
        if self._follows(period.start):
            return self._prediction.density(xy, period)
        return self._space(xy) * self._daily(period).sum()

    def predictive_draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        if self._follows(edges[0]):
            return self._prediction.scenarios(edges, draws, rng)
        return self._prior_scenarios(edges, draws, rng)

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        cells = self.cells
        given = self._process, self.study.window, cells, self._space(cells.xy), period, self._daily(period)
        if conditional and self._follows(period.start):
            return ConditionalSimulator(self._prediction.posterior, *given)
        return ClusterSimulator(*given)

    def _prior_scenarios(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        """Draw the intensity with fresh clusters in each period, whatever the events say of them."""
        seed = int(rng.integers(2**63))

        @lru_cache(maxsize=1)
        def drawn(index: int) -> tuple[float, Any]:
            daily = self._daily(Period(*edges[index : index + 2]).without(self.study.period.gaps))
            weights = daily if daily.any() else daily + 1
            return daily.sum(), residual_draws(
                self._process, self.study.window, weights, draws, stream(seed, index)
            )

        def scenarios(xy: np.ndarray, index: int) -> np.ndarray:
            total, residual = drawn(index)
            return residual(xy) * (total * self._space(xy)).astype(np.float32)[:, None]

        return scenarios

    def _space(self, xy: np.ndarray) -> np.ndarray:
        return self._background.space(self.study.covariates, xy)

    def _daily(self, period: Period) -> np.ndarray:
        return self._background.daily(self.study.covariates, period)

    def expected_counts(self) -> tuple[np.ndarray, np.ndarray]:
        period = self.study.period
        edges = period.steps("month" if period.end - period.start > 366 else "day")
        return edges, np.histogram(days_of(period) + 0.5, edges, weights=self._daily(period))[0]

    def tables(self) -> dict[str, pd.DataFrame]:
        curves = pd.DataFrame(
            np.vstack([*self._curves.values()]), columns=["r_km", "lag_days", "estimate", "theory"]
        )
        curves.insert(0, "curve", [name for name, rows in self._curves.items() for _ in rows])
        return {**super().tables(), "fit_curves": curves}

    def details(self) -> dict[str, Any]:
        return {
            **super().details(),
            "decay": self.model.decay,
            "method": self.model.method,
            "seed": self._seed,
            **{key: self.statistics[key] for key in ("same_day_share", "siblings")},
        }

    @cached_property
    def cells(self) -> Cells:
        return clip_grid(self.study.window, *self._background.lines)
