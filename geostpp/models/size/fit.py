"""A fit of the exceedance model: normal log odds at every place and time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from geostpp.data.events import Events
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.data.verdicts import Verdict
from geostpp.design.bases import Factor
from geostpp.design.columns import Trend
from geostpp.design.quadrature import NUDGES
from geostpp.errors import InputError
from geostpp.geometry.grid import default_cell, square_cells
from geostpp.geometry.mesh import Mesh
from geostpp.models.contract import HasMarks
from geostpp.models.loglinear import name_the_trend
from geostpp.models.simulation import Simulator
from geostpp.models.size.checks import check_exceedance
from geostpp.models.size.effects import waves
from geostpp.models.size.logistic import NODES, WEIGHTS, mean_chance
from geostpp.models.size.readings import read_odds
from geostpp.models.tables import fitted_counts
from geostpp.numerics.replicates import stream
from geostpp.records import record
from geostpp.units import YEAR_DAYS

if TYPE_CHECKING:
    from geostpp.models.size.model import Exceedance

_MAP_INSTANTS = 100


@record("exceedance_fit", upgrades=[name_the_trend])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ExceedanceFit(HasMarks):
    """The posterior of the log odds that an event lies above the threshold.

    ``_mean`` and ``_covariance`` hold the trend's free coefficients and then, of those that the fit has, the
    season's, those of the years between ``edges``, and the field at its vertices.
    """

    readers = MappingProxyType({"coefficient": read_odds, "intercept": read_odds})
    _public = ("probability",)

    model: "Exceedance"
    trend: Trend
    lines: tuple[np.ndarray, np.ndarray]
    edges: np.ndarray
    expected: np.ndarray
    _seasonal: bool
    _year_sd: float
    _field_mesh: Mesh | None
    _mean: np.ndarray
    _covariance: np.ndarray
    _rows: tuple[tuple, ...]

    def probability(self, x: ArrayLike, y: ArrayLike, t: Any) -> np.ndarray:
        """Return the probability that an event at a place and time lies above the threshold.

        Parameters
        ----------
        x, y : array_like
            Coordinates in the working CRS, in kilometres.
        t : array_like
            Dates, datetimes or ISO text; a bare date means noon. The three arguments broadcast.

        Returns
        -------
        numpy.ndarray
            The posterior mean; NaN outside the window and where a covariate has no value.
        """
        return self._evaluate(self._probability, x, y, t)

    def formula_factors(self) -> tuple[Factor, ...]:
        return self.trend.factors

    def _probability(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        columns = np.hstack([self._terms(xy, t), self._calendar(t)])
        mean, variance, _ = self._log_odds(xy, columns)
        return mean_chance(mean, variance + self._fresh(t))

    def _chances(
        self, xy: np.ndarray, instants: np.ndarray, *, any_year: bool = False
    ) -> Iterator[np.ndarray]:
        """Yield the probability at points for each instant; with ``any_year``, in an unknown year."""
        calendar = self._calendar(instants, any_year=any_year)
        fresh = np.full(len(instants), self._year_sd**2) if any_year else self._fresh(instants)
        own = slice(self.trend.free, self.trend.free + calendar.shape[1])
        for number, (t, row) in enumerate(zip(instants, calendar, strict=True)):
            if number == 0 or self._terms_change:
                mean, variance, cross = self._log_odds(xy, self._terms(xy, np.full(len(xy), t)))
            extra = 2 * cross[:, own] @ row + row @ self._covariance[own, own] @ row + fresh[number]
            yield mean_chance(mean + row @ self._mean[own], (variance + extra).clip(0))

    def _sampler(self, draws: int, rng: np.random.Generator) -> Callable[..., np.ndarray]:
        """Draw the log odds jointly: from points, their columns and their instants to (n, draws)."""
        variances, directions = np.linalg.eigh(self._covariance)
        errors = (
            directions
            * np.sqrt(variances.clip(0))
            @ directions.T
            @ rng.standard_normal((len(variances), draws))
        )
        latent, seed = (self._mean[:, None] + errors).astype(np.float32), int(rng.integers(2**62))

        def log_odds(xy: np.ndarray, columns: np.ndarray, t: np.ndarray) -> np.ndarray:
            offset, columns = self._without_offsets(columns)
            values = columns.astype(np.float32) @ latent[: columns.shape[1]]
            values += offset.astype(np.float32)[:, None]
            if self._field_mesh is not None:
                values += self._field_mesh.basis(xy).astype(np.float32) @ latent[columns.shape[1] :]
            years = self.study.period.step_index("year", t)
            for year in np.unique(years[self._fresh(t) > 0]).tolist():
                luck = stream(seed, year % 2**32).standard_normal(draws, np.float32)
                values[slice(None) if len(t) == 1 else years == year] += self._year_sd * luck
            return values

        return log_odds

    def _mean_columns(
        self, xy: np.ndarray, instants: np.ndarray, shares: np.ndarray, **how: bool
    ) -> np.ndarray:
        """Return the columns at points, averaged over instants."""
        pairs = zip(instants, shares, strict=True) if self._terms_change else [(instants[0], 1.0)]
        terms = sum(share * self._terms(xy, np.full(len(xy), t)) for t, share in pairs)
        return np.hstack([terms, np.tile(shares @ self._calendar(instants, **how), (len(xy), 1))])

    def _log_odds(self, xy: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean and variance of the field plus some first columns, and its covariance with each
        coefficient but the field's."""
        mesh, (offset, columns) = self._field_mesh, self._without_offsets(columns)
        count, first = columns.shape[1], len(self._mean) - (0 if mesh is None else len(mesh))
        mean, cross = offset + columns @ self._mean[:count], columns @ self._covariance[:count, :first]
        variance = np.einsum("nk,nk->n", cross[:, :count], columns)
        if mesh is not None:
            (corners, weights), basis = mesh.locate(xy), mesh.basis(xy)
            with_field = basis @ self._covariance[first:, :first]
            own = self._covariance[first + corners[:, :, None], first + corners[:, None, :]]
            variance += 2 * np.einsum("nk,nk->n", with_field[:, :count], columns)
            variance += np.einsum("ni,nij,nj->n", weights, own, weights)
            mean, cross = mean + basis @ self._mean[first:], cross + with_field
        return mean, variance.clip(0), cross

    def _terms(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        columns = self.trend.matrix(self.study.covariates, xy, t)
        for nudge in NUDGES:
            if (lost := np.isnan(columns).any(axis=1)).any():
                columns[lost] = self.trend.matrix(self.study.covariates, xy[lost] + nudge, t[lost])
        return columns

    def _without_offsets(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fixed = slice(self.trend.free, len(self.trend.columns))
        return columns[:, fixed] @ self.trend.fixed, np.delete(columns, fixed, axis=1)

    def _calendar(self, t: np.ndarray, *, any_year: bool = False) -> np.ndarray:
        """Return the columns of the season and of the years."""
        years = self.study.period.step_index("year", t)[:, None] == np.arange(len(self.edges) - 1)
        parts = [waves(t)] * self._seasonal + [years * (not any_year)] * (self._year_sd > 0)
        return np.hstack([np.empty((len(t), 0)), *parts])

    def _fresh(self, t: np.ndarray) -> np.ndarray:
        """Return the variance that a year adds if the study says nothing of it."""
        return np.where((t < self.edges[0]) | (t >= self.edges[-1]), self._year_sd**2, 0.0)

    @cached_property
    def _terms_change(self) -> bool:
        variables = self.trend.variables(self.study.covariates)
        return bool(variables.timed or variables.clock)

    def _above(self, events: Events) -> Events:
        """Return the events known to lie above the threshold."""
        return events.select(self.model._marks(events) > self.model.above)

    def estimates(self) -> list[Parameter]:
        return [Parameter(*row) for row in self._rows]

    def tables(self) -> dict[str, pd.DataFrame]:
        large = replace(self.study, events=self._above(self.study.events))
        counts = fitted_counts(large, self.edges, self.expected)
        return {**super().tables(), "fitted": counts, "exceedance": self._map}

    def describe_covariates(self) -> dict[str, dict[str, Any]]:
        return self.trend.describe(self.study.covariates)

    def details(self) -> dict[str, Any]:
        return {
            **super().details(),
            **self._threshold(),
            "formula": self.model.formula,
            "cell_km": default_cell(self.study.window),
            "covariates": self.describe_covariates(),
            "season": self._extremes(),
        }

    def _threshold(self) -> dict[str, Any]:
        """Describe the events above the threshold, for the details of this fit and of its forecasts."""
        count, days = self.statistics["events_above"], self.study.period.duration
        return {
            "mark": self.model.mark,
            "above": self.model.above,
            "share_above": count / self.statistics["events"],
            "above_per_year": count * YEAR_DAYS / days if days >= 365 else None,
        }

    def _extremes(self) -> dict[str, float] | None:
        """Return the days of the year, from 0, with the highest and lowest odds, and their log odds ratio."""
        if not self._seasonal:
            return None
        columns = waves(np.arange(365) + 0.5)
        curve = columns @ self._mean[self.trend.free :][: columns.shape[1]]
        return {"peak": int(curve.argmax()), "low": int(curve.argmin()), "contrast": float(np.ptp(curve))}

    @cached_property
    def _map(self) -> pd.DataFrame:
        """The probability at each cell's centre, averaged over the dates on which events occur."""
        window, t = self.study.window, self.study.events.t
        cells = square_cells(window, default_cell(window))
        # Equal steps through the record could keep meeting the same season.
        instants = t[(len(t) * (np.arange(_MAP_INSTANTS) * (5**0.5 - 1) / 2 % 1)).astype(int)]
        shares = np.full(len(instants), 1 / len(instants))
        chance = sum(self._chances(cells.xy, instants, any_year=True), np.zeros(len(cells))) / len(instants)
        columns = self._mean_columns(cells.xy, instants, shares, any_year=True)
        mean, variance, _ = self._log_odds(cells.xy, columns)
        values = expit(mean[:, None] + np.sqrt(variance)[:, None] * NODES)
        error = np.sqrt((values / (values @ WEIGHTS).clip(1e-300)[:, None] - 1) ** 2 @ WEIGHTS)
        places = {"cell_id": np.arange(1, len(cells) + 1), "geom": cells.geometries, "area_km2": cells.area}
        return pd.DataFrame({**places, "probability": chance, "probability_sd": chance * error})

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        """Draw the mark ``above``, 1 or 0, at the observed events."""
        if not self.study.period.start <= period.start < period.end <= self.study.period.end:
            self.require_intensity()
        events = self.study.events.select(period.contains(self.study.events.t))
        xy, t = events.xy, events.t
        columns = np.hstack([self._terms(xy, t), self._calendar(t)])

        def simulate(rng: np.random.Generator) -> Events:
            chance = expit(self._sampler(1, rng)(xy, columns, t)[:, 0])
            return Events(xy, t, marks={"above": 1.0 * (rng.random(len(t)) < chance)})

        return simulate

    def verdicts(self, seed: int) -> tuple[list[Verdict], str]:
        return check_exceedance(self, seed)

    def require_intensity(self) -> NoReturn:
        raise InputError(
            f"this exceedance fit gives the chance of {self.model._subject}, not how many events occur; fit "
            "a model of the events, such as the recommended one, and forecast that with --size NAME "
            "(size=NAME in Python)"
        )
