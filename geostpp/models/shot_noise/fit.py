"""A fitted shot-noise Cox process, and its parameters in plain words."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from geostpp.data.history import History
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.design.columns import Trend
from geostpp.errors import plural
from geostpp.geometry.grid import Cells, clip_grid
from geostpp.models.contract import Diagnostics, HasIntensity, IntensityDraws
from geostpp.models.readings import READERS, Details, Reading, alone, interval
from geostpp.models.shot_noise.background import Background
from geostpp.models.shot_noise.composite_likelihood import NO_DELTA
from geostpp.models.shot_noise.model import ShotNoise
from geostpp.models.shot_noise.prediction import ConditionalSimulator, PredictiveIntensity
from geostpp.models.shot_noise.process import ShotNoiseProcess, ShotNoiseSimulator, days_of, residual_draws
from geostpp.models.simulation import Simulator
from geostpp.numerics.replicates import spread, stream
from geostpp.records import record
from geostpp.wording import chance, number


def _read_spread(row: Parameter, details: Details) -> Reading:
    return Reading(
        "Size of clusters",
        f"Most events of a cluster lie within {number(2 * row.estimate, 2)} km of its centre, which is twice "
        f"the spread of {number(row.estimate, 2)} km{interval(row, ' km')}.",
    )


def _read_rarity(row: Parameter, details: Details) -> Reading:
    if not row.estimate:
        return Reading("Clusters", "The record shows no clusters in space and time beyond what chance gives.")
    return Reading(
        "Strength of clusters",
        f"An event shares its cluster with about {number(details['siblings'], 2)} others on average. Each "
        f"day one cluster starts per {number(row.estimate, 2)} km²{interval(row, ' km²')}, seen or not.",
    )


def _read_decay(row: Parameter, details: Details) -> Reading:
    share = chance(details["same_day_share"]).capitalize()
    return Reading("Fading of clusters", f"{share} of a cluster's events come on its first day.")


def _read_duration(row: Parameter, details: Details) -> Reading:
    days = plural(int(row.estimate), "day")
    return Reading("Length of clusters", f"A cluster is over after {days}{interval(row)}.")


@record("shot_noise_fit")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ShotNoiseFit(HasIntensity):
    """The trend λ₁ λ₂ and the clusters about it."""

    readers = READERS | {
        "cluster_spread": alone(_read_spread),
        "cluster_rarity": alone(_read_rarity),
        "cluster_decay": alone(_read_decay),
        "cluster_duration": alone(_read_duration),
    }
    dependent_events: ClassVar[bool] = True
    forecast_step = "day"

    model: ShotNoise
    _background: Background
    _process: ShotNoiseProcess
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
    def _prediction(self) -> PredictiveIntensity:
        history = self._history or History.of(self.study, self.history_days, self._seed)
        return PredictiveIntensity(self._background, self.study, self._process, history)

    def estimates(self) -> list[Parameter]:
        rows, process = self._background.trend.with_roles(self._trend_rows), self._process
        unknown = (np.nan,) * 3
        if not self._clustered:
            return [
                *rows,
                Parameter("sigma_km", np.nan, *unknown, "no clustering", "cluster_spread"),
                Parameter("delta", 0.0, *unknown, "at its bound", "cluster_rarity"),
                Parameter("zeta", np.nan, *unknown, "no clustering", "cluster_decay"),
            ]
        sigma, delta, zeta, memory = spread(self._bootstrap).T.tolist()
        given = "given" if self.model.memory is not None else None
        if given or self.model.method != "likelihood":
            memory = unknown
        own = (
            ("sigma_km", process.sigma_km, *sigma, "spread in a cluster", "cluster_spread"),
            ("delta", process.delta, *delta, "km² days per cluster", "cluster_rarity"),
            ("zeta", self._zeta, *zeta, "how a cluster fades", "cluster_decay"),
            ("memory_days", float(process.memory), *memory, given, "cluster_duration"),
        )
        return [*rows, *map(Parameter._make, own)]

    def intensity_at(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self._space(xy) * self._background.time_or_nan(self.study.covariates, t)

    def grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        if not self._clustered:
            return self._background.lines
        spacing = max(self._process.sigma_km / 2, math.sqrt(self.study.window.area) / 200)
        return self._background.fine_lines(self.study.window, spacing)

    def integrated_intensity(self, xy: np.ndarray, period: Period) -> np.ndarray:
        if self._follows(period.start):
            return self._prediction.integrated(xy, period)
        return self._space(xy) * self._daily(period).sum()

    def predictive_draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        if self._follows(edges[0]):
            return self._prediction.draws(edges, draws, rng)
        return self._prior_draws(edges, draws, rng)

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        cells = self.cells
        given = self._process, self.study.window, cells, self._space(cells.xy), period, self._daily(period)
        if conditional and self._follows(period.start):
            return ConditionalSimulator(self._prediction.posterior, *given)
        return ShotNoiseSimulator(*given)

    def _prior_draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        """Draw the intensity with fresh clusters in each period, whatever the events say of them."""
        seed = int(rng.integers(2**63))

        @lru_cache(maxsize=1)
        def drawn(index: int) -> tuple[float, Any]:
            daily = self._daily(Period(*edges[index : index + 2]).without(self.study.period.gaps))
            weights = daily if daily.any() else daily + 1
            return daily.sum(), residual_draws(
                self._process, self.study.window, weights, draws, stream(seed, index)
            )

        def draw(xy: np.ndarray, index: int) -> np.ndarray:
            total, residual = drawn(index)
            return residual(xy) * (total * self._space(xy)).astype(np.float32)[:, None]

        return draw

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
