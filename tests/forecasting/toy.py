"""A model whose forecasts have closed forms: a Poisson process with a gamma-distributed level."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import shapely

from geostpp.data.events import Events
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.instants import boundary
from geostpp.models.contract import HasIntensity
from geostpp.models.specification import Model
from geostpp.records import record

STEP_X = 3.3
"""The intensity is three times as high east of this line."""
WINDOW = shapely.Polygon([(0.5, 0.5), (9.5, 0.5), (9.5, 6.2), (0.5, 8.7)]) - shapely.box(4.2, 2.2, 5.6, 3.1)


@record("toy")
@dataclass(frozen=True, kw_only=True)
class Toy(Model):
    """``rate`` events per km² per day, times the study's ``heat``, times a gamma level of mean one."""

    family: ClassVar[str] = "toy"
    rate: float = 0.001
    shape: float = 4.0
    converges: bool = True

    def estimate(self, study):
        used = {name: study.covariates[name] for name in study.covariates if name == "heat"}
        statistics = {"events": len(study.events), "aic": 100 / self.shape}
        study = replace(study, covariates=used)
        return ToyFit(model=self, study=study, statistics=statistics, converged=self.converges)

    def reductions(self):
        return {"half": replace(self, shape=self.shape / 2)}


@record("toy_fit")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ToyFit(HasIntensity):
    def estimates(self):
        return [Parameter("rate", self.model.rate, np.nan, np.nan, np.nan)]

    def intensity_at(self, xy, t):
        heat = self.study.covariates["heat"].sample(xy, t) if "heat" in self.study.covariates else 1
        return self.model.rate * np.where(xy[:, 0] > STEP_X, 3, 1) * heat

    def grid_lines(self):
        return np.array([-1e6, STEP_X, 1e6]), np.array([-1e6, 1e6])

    def integrated_intensity(self, xy, period):
        return sum(self.intensity_at(xy, t) for t in np.arange(period.start + 0.5, period.end))

    def predictive_draws(self, edges, draws, rng):
        levels = rng.gamma(self.model.shape, 1 / self.model.shape, (len(edges) - 1, draws))
        return lambda xy, k: np.outer(
            self.integrated_intensity(xy, Period(*edges[k : k + 2])), levels[k]
        ).astype("f4")

    def simulator(self, period, conditional):
        xy = self.study.events.xy
        return lambda rng: Events(xy, rng.uniform(period.start, period.end, len(xy)))


def toy_study(covariates=None, end="2004"):
    events = Events(np.array([[1.0, 1.0], [7.0, 4.0]]), boundary("2001") + np.array([5.0, 50.0]))
    return Study(events, Window(WINDOW), Period(boundary("2001"), boundary(end)), covariates or {})


def mass(geometry, days=366, rate=0.001):
    """The toy's expected count in some ground."""
    east = shapely.intersection(geometry, shapely.box(STEP_X, -1e6, 1e6, 1e6))
    return rate * days * (shapely.area(geometry) + 2 * shapely.area(east))
