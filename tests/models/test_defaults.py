"""What a family with an intensity gets without writing it: a simulator, tables and details."""

from dataclasses import dataclass

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

from geostpp import Poisson
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.models.contract import HasIntensity

SHAPE = 4
PERIOD = Period(345.0, 385.0).without([(350.0, 360.0)])  # over the turn of 1970
TOTAL = 4 * ((350 - 340) ** 2 - (345 - 340) ** 2 + (385 - 340) ** 2 - (360 - 340) ** 2) / 2 / 10


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Ramp(HasIntensity):
    """λ = (t - 340) / 10 on the western km², and three times that on the eastern, with a gamma level."""

    def estimates(self):
        return []

    def grid_lines(self):
        return np.array([0.0, 1, 2]), np.array([0.0, 1])

    def intensity_at(self, xy, t):
        return np.where(xy[:, 0] > 1, 3, 1) * (t - 340) / 10

    def integrated_intensity(self, xy, period):
        return sum(self.intensity_at(xy, (a + b) / 2) * (b - a) for a, b in period.edges.reshape(-1, 2))

    def predictive_draws(self, edges, draws, rng):
        levels = rng.gamma(SHAPE, 1 / SHAPE, draws)
        return lambda xy, k: np.outer(self.integrated_intensity(xy, Period(*edges[k : k + 2])), levels)


@pytest.fixture(scope="module")
def fit():
    events = Events(np.array([[0.5, 0.5]]), np.array([370.0]))
    return Ramp(
        model=Poisson(), study=Study(events, Window(shapely.box(0, 0, 2, 1)), PERIOD, {}), statistics={}
    )


@pytest.mark.parametrize(("conditional", "variance"), [(False, TOTAL), (True, TOTAL + TOTAL**2 / SHAPE)])
def test_counts_are_poisson_or_mixed_by_the_predictive_draws(fit, conditional, variance):
    simulate, rng, n = fit.simulator(PERIOD, conditional), np.random.default_rng(0), 300
    counts = np.array([len(simulate(rng)) for _ in range(n)])
    assert counts.mean() == pytest.approx(TOTAL, abs=4 * np.sqrt(variance / n))
    assert counts.var() == pytest.approx(variance, rel=4 * np.sqrt((2 + conditional * 6 / SHAPE) / n))


def test_places_and_days_follow_the_intensity(fit):
    simulate, rng = fit.simulator(PERIOD, False), np.random.default_rng(0)
    records = [simulate(rng) for _ in range(20)]
    x, t = np.hstack([each.xy[:, 0] for each in records]), np.hstack([each.t for each in records])
    assert PERIOD.contains(t).all()
    assert all((np.diff(each.t) >= 0).all() for each in records)
    days = np.r_[345:350, 360:385]
    expected = np.outer([1, 3], days + 0.5 - 340).ravel()
    observed = np.ravel([np.bincount(t[side].astype(int), minlength=385)[days] for side in (x < 1, x > 1)])
    assert stats.chisquare(observed, expected * len(t) / expected.sum()).pvalue > 0.001


def test_the_tables_hold_the_integral_over_what_was_observed(fit):
    later = 4 * (45**2 - 25**2) / 2 / 10
    assert_allclose(fit.table("fitted")["expected"], [TOTAL - later, later])
    cells = fit.tables()["fitted_intensity"]
    assert cells["expected"].sum() == pytest.approx(TOTAL)
    assert cells["area_km2"].max() == pytest.approx(fit.details()["cell_km"] ** 2)
