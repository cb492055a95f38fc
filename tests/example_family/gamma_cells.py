"""A whole family in one module: the Poisson–gamma model of rates in square cells (Clayton and Kaldor, 1987).

Each cell has a constant rate λ with prior Gamma(a, a / λ̄), where λ̄ is the rate of the whole study. After n
events in an exposure E of km² days, its posterior is Gamma(a + n, a / λ̄ + E).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geostpp.data.parameters import Parameter
from geostpp.geometry.grid import square_cells
from geostpp.models.contract import HasIntensity
from geostpp.models.readings import READERS, Reading, alone
from geostpp.models.specification import Model, count_option, distance_option
from geostpp.records import record
from geostpp.units import kilometres


@record("gamma_cells")
@dataclass(frozen=True, kw_only=True)
class GammaCells(Model):
    """A constant rate in each square cell, shrunk towards the rate of the whole study."""

    family = "gamma-cells"
    title = "Poisson–gamma model"

    cell: float | str | None = distance_option("The side of the cells. By default 5 km.")
    prior_events: int = count_option(2, "The weight of the prior, as events in each cell.", most=1000)

    def estimate(self, study):
        cells = square_cells(study.window, kilometres(self.cell or 5))
        counts = np.bincount(cells.assign(study.events.xy), minlength=len(cells))
        exposure = cells.area * study.period.duration
        return GammaCellsFit(
            model=self,
            study=replace(study, covariates={}),
            statistics={"events": len(study.events)},
            shape=self.prior_events + counts,
            rate=self.prior_events * exposure.sum() / counts.sum() + exposure,
        )


@alone
def read_contrast(row, details):
    return Reading("Contrast", f"The busiest cell has {row.estimate:.1f} times the rate of the quietest.")


@record("gamma_cells_fit")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GammaCellsFit(HasIntensity):
    """The posterior of each cell's rate."""

    readers = READERS | {"contrast": read_contrast}

    shape: np.ndarray
    rate: np.ndarray

    @cached_property
    def _squares(self):
        return square_cells(self.study.window, kilometres(self.model.cell or 5))

    def estimates(self):
        means = self.shape / self.rate
        return [Parameter("contrast", means.max() / means.min(), np.nan, np.nan, np.nan, role="contrast")]

    def grid_lines(self):
        return self._squares.x_edges, self._squares.y_edges

    def intensity_at(self, xy, t):
        return (self.shape / self.rate)[self._squares.assign(xy)]

    def integrated_intensity(self, xy, period):
        return self.intensity_at(xy, period.start) * period.duration

    def predictive_draws(self, edges, draws, rng):
        rates = rng.gamma(self.shape, 1 / self.rate, (draws, len(self.shape))).T
        return lambda xy, k: rates[self._squares.assign(xy)] * (edges[k + 1] - edges[k])
