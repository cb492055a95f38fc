"""What fits with a log-linear trend, log λ(u, t) = z(u, t)ᵀβ + …, have in common."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geostpp.data.events import Events
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.design.columns import Trend
from geostpp.design.quadrature import Design, require_values, sample_events
from geostpp.geometry.grid import Cells, clip_grid
from geostpp.models.contract import HasIntensity, IntensityDraws
from geostpp.models.simulation import Simulator
from geostpp.records import Fields, renamed


def name_the_trend(fields: Fields) -> Fields:
    """The first upgrade of every stored fit that has a trend."""
    return renamed(fields, _trend="trend", _lines="lines", _edges="edges", _expected="expected")


def name_the_estimates(fields: Fields) -> Fields:
    """The second upgrade of every stored :class:`LogLinearFit`."""
    return renamed(fields, _coefficients="coefficients", _covariance="covariance", _unbounded="unbounded")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class HasTrend(HasIntensity):
    """A fit with a trend, the lines of its quadrature, and its expected count in each step of the study."""

    trend: Trend
    lines: tuple[np.ndarray, np.ndarray]
    edges: np.ndarray
    expected: np.ndarray

    def grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        return self.lines

    @property
    def formula_trend(self) -> Trend:
        return self.trend

    def expected_counts(self) -> tuple[np.ndarray, np.ndarray]:
        return self.edges, self.expected

    def design_at(self, xy: np.ndarray, period: Period, edges: np.ndarray | None = None) -> Design:
        return require_values(Design(self.trend, self.study.covariates, xy, period, edges))

    @cached_property
    def cells(self) -> Cells:
        """The trend's own cells, even if a family's ``grid_lines`` are finer."""
        return clip_grid(self.study.window, *self.lines)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LogLinearFit(HasTrend):
    """A fit whose mean intensity is its trend, log λ(u, t) = z(u, t)ᵀβ, with a normal error in β.

    As it stands it forecasts and simulates a Poisson process, with β drawn from N(coefficients, covariance).
    """

    coefficients: np.ndarray
    """The trend's free coefficients, for its centred and scaled columns."""
    covariance: np.ndarray
    unbounded: tuple[str, ...] = ()
    """The parameters that the data do not bound, as for a class without events."""

    def estimates(self) -> list[Parameter]:
        unscale = self.trend.unscale
        sd = np.sqrt(np.abs((unscale @ self.covariance @ unscale.T).diagonal()))
        return [
            row._replace(sd=np.nan, lower=np.nan, upper=np.nan, note="unbounded")
            if row.parameter in self.unbounded
            else row
            for row in self.trend.parameters(unscale @ self.coefficients, sd)
        ]

    def intensity_at(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        trend = self.trend
        return np.exp(trend.matrix(self.study.covariates, xy, t) @ trend.complete(self.coefficients))

    def integrated_intensity(self, xy: np.ndarray, period: Period) -> np.ndarray:
        return self.design_at(xy, period).integrated_intensity(self.coefficients)

    def predictive_draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        errors = self.coefficient_errors(draws, rng).astype(np.float32)

        def draw(xy: np.ndarray, index: int) -> np.ndarray:
            design = self.design_at(xy, Period(edges[index], edges[index + 1]))
            _, density, columns = next(design.by_step(self.coefficients))
            return np.exp(columns.astype(np.float32) @ errors) * density.astype(np.float32)[:, None]

        return draw

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        design = self.design_at(self.cells.xy, period)

        def simulate(rng: np.random.Generator) -> Events:
            error = self.coefficient_errors(1, rng)[:, 0] if conditional else 0
            return sample_events(design, self.cells, self.coefficients + error, rng)

        return simulate

    def coefficient_errors(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the estimates' errors (free, draws), except in directions that the data do not bound."""
        variances, directions = np.linalg.eigh(self.covariance)
        root = directions * np.sqrt(variances.clip(0))
        return root @ directions.T @ rng.standard_normal((len(root), draws))
