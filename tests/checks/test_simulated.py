from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import stats

import geostpp as gs
from geostpp.checks.quadrats import count_tests
from geostpp.checks.tallies import mixture_pit
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.geometry.grid import square_cells

WINDOW, PERIOD = Window(shapely.box(0, 0, 10, 10)), Period(0, 730)


def clusters(rng, side=9.0):
    parents = rng.uniform(0, [side, side, 729], (rng.poisson(60), 3))
    points = np.repeat(parents, 6, axis=0) + rng.random((6 * len(parents), 3))
    return Events(points[:, :2], points[:, 2])


class Clustered:
    def __init__(self, events):
        self.study = gs.Study(events, WINDOW, PERIOD)

    def simulator(self, period, conditional):
        return clusters


def p_values(events, seed):
    return count_tests(Clustered(events), np.array([0, 365]), square_cells(WINDOW, 2.5), 19, seed)


def test_clustered_records_are_rejected_as_often_as_the_level(monkeypatch):
    monkeypatch.setenv("GEOSTPP_THREADS", "1")
    rng = np.random.default_rng(0)
    rejected = (np.array([p_values(clusters(rng), seed) for seed in range(150)]) <= 0.1).sum(axis=0)
    low, high = stats.binom.interval(0.999, 150, 0.1)
    assert ((low <= rejected) & (rejected <= high)).all()


def test_a_missing_season_and_a_missing_hot_spot_are_found():
    events = clusters(np.random.default_rng(1), side=3)
    found = p_values(replace(events, t=events.t % 60), 0)
    assert found == pytest.approx((0.05,) * 4)


def test_the_pit_of_a_gamma_mixture_is_uniform():
    rng = np.random.default_rng(0)
    observed, means = rng.negative_binomial(1, 0.2, 2000), rng.gamma(1, 4, (2000, 200))
    assert stats.kstest(mixture_pit(observed, means, rng), "uniform").pvalue > 0.001
