"""A fitted log-Gaussian Cox process."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geostpp import limits
from geostpp.data.events import Events
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.design.quadrature import sample_events
from geostpp.errors import InputError
from geostpp.geometry.mesh import Mesh
from geostpp.latent.posterior import FieldPosterior
from geostpp.models.contract import IntensityDraws
from geostpp.models.lgcp.model import LGCP
from geostpp.models.loglinear import HasTrend, name_the_trend
from geostpp.models.simulation import Simulator
from geostpp.models.tables import field_tables
from geostpp.numerics.replicates import resolve_seed, stream
from geostpp.numerics.threads import few_threads
from geostpp.records import Fields, record


def _give_roles(fields: Fields) -> Fields:
    rows = fields["trend"].with_roles(fields["_rows"], ("field_range", "field_sd", "field_autocorrelation"))
    return fields | {"_rows": tuple(map(tuple, rows))}


@record("lgcp_fit", upgrades=[name_the_trend, _give_roles])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LGCPFit(HasTrend):
    """The posterior. Its intensity is the posterior mean, also in steps after the study."""

    _public = ("sample_field",)
    model: LGCP
    _posterior: FieldPosterior
    _rows: tuple[tuple, ...]

    def sample_field(self, count: int, *, seed: int | None = None) -> np.ndarray:
        """Draw the field from its posterior.

        Returns
        -------
        numpy.ndarray
            (count, steps, vertices), on the scale of the log intensity, in the order of the ``field`` table.
        """
        count = limits.require_count("count", count, limits.REPLICATES)
        steps = np.arange(len(self.edges) - 1)
        return np.moveaxis(self._posterior.draw(steps, count, stream(resolve_seed(seed)))[0], 2, 0)

    @property
    def follows_recent(self) -> bool:
        return self.model.step != "none"

    @property
    def forecast_step(self) -> str:
        return "year" if self.model.step == "none" else self.model.step

    @property
    def field_mesh(self) -> Mesh:
        return self._posterior.mesh

    def estimates(self) -> list[Parameter]:
        return [Parameter(*row) for row in self._rows]

    def intensity_at(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        trend, posterior = self.trend, self._posterior
        columns = trend.matrix(self.study.covariates, xy, t)
        result, steps = columns @ trend.complete(posterior.pooled.coefficients), self._index(t)
        order = np.argsort(steps, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(steps[order])) + 1):
            basis = posterior.field.basis(xy[rows])
            result[rows] += posterior.log_ratio(basis, int(steps[rows[0]]), columns[rows, : trend.free])
        return np.exp(result)

    def integrated_intensity(self, xy: np.ndarray, period: Period) -> np.ndarray:
        posterior, (steps, edges) = self._posterior, self._steps(period)
        basis, total = posterior.field.basis(xy), np.zeros(len(xy))
        for index, density, columns in self.design_at(xy, period, edges).by_step(
            posterior.pooled.coefficients
        ):
            total += density * np.exp(posterior.log_ratio(basis, int(steps[index]), columns))
        return total

    def predictive_draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        posterior, centre = self._posterior, self._posterior.pooled.coefficients
        all_steps = self._steps(Period(edges[0], edges[-1]))[0]
        with few_threads():
            fields, coefficients = posterior.draw(all_steps, draws, rng)
        errors = (coefficients - centre[:, None]).astype(np.float32)

        def intensity_draws(xy: np.ndarray, number: int) -> np.ndarray:
            period = Period(edges[number], edges[number + 1])
            steps, cuts = self._steps(period)
            basis, total = posterior.mesh.basis(xy).astype(np.float32), np.zeros((len(xy), draws), np.float32)
            for index, density, columns in self.design_at(xy, period, cuts).by_step(centre):
                values = basis @ fields[steps[index] - all_steps[0]]
                values += columns.astype(np.float32) @ errors
                np.exp(np.minimum(values, posterior.ceiling(steps[index]), out=values), out=values)
                values *= density.astype(np.float32)[:, None]
                total += values
            return total

        return intensity_draws

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        posterior, cells, (steps, edges) = self._posterior, self.cells, self._steps(period)
        design, basis = self.design_at(cells.xy, period, edges), posterior.mesh.basis(cells.xy)
        ceilings = np.array([posterior.ceiling(step) if conditional else np.inf for step in steps])

        def simulate(rng: np.random.Generator) -> Events:
            if conditional:
                field, coefficients = (each[..., 0] for each in posterior.draw(steps, 1, rng))
            else:
                field, coefficients = posterior.draw_afresh(steps, rng), posterior.pooled.coefficients
            # The ceiling is on the field together with the intercept's error, which offsets its level.
            error = (coefficients - posterior.pooled.coefficients)[0] if self.trend.columns[0] == () else 0

            def surface(index: np.ndarray) -> np.ndarray:
                return np.minimum(basis @ field[index].T, ceilings[index] - error).T

            return sample_events(design, cells, coefficients, rng, surface)

        return simulate

    def tables(self) -> dict[str, pd.DataFrame]:
        posterior, period = self._posterior, self.study.period
        sd = np.sqrt(posterior.pooled.pairs[:, posterior.field.diagonal])
        edges = self.edges.clip(period.start, period.end)
        return super().tables() | field_tables(posterior.mesh, edges, posterior.pooled.field, sd)

    def _index(self, t: np.ndarray) -> np.ndarray:
        if self.model.step == "none":
            return np.zeros(len(t), dtype=int)
        return self.study.period.step_index(self.model.step, t)

    def _steps(self, period: Period) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of the field's steps that a period meets, and their edges."""
        if self.model.step == "none":
            return np.zeros(1, dtype=int), np.array([period.start, period.end])
        first, last = self._index(np.array([period.start, period.end - 1e-7]))
        if last - first >= limits.PERIODS:
            raise InputError(f"{period} has over {limits.PERIODS:,} {self.model.step}s; use a shorter period")
        numbers = np.arange(first, last + 2)
        return numbers[:-1], self.study.period.step_start(self.model.step, numbers)
