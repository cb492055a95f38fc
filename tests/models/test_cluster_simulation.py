"""Simulated cluster processes against moments integrated here by brute force."""

import numpy as np
import pytest
import shapely
from scipy import stats

from geostpp import InputError
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.cluster.simulation import (
    ClusterSimulator,
    IntensityFactors,
    MeanIntensity,
    SpaceField,
    TimeField,
)

WINDOW, PERIOD = Window(shapely.box(0, 0, 40, 30)), Period(0, 6)
PROCESSES = {
    "hierarchical": ClusterProcess(-6, 6, 4, 0.4, 0.4, 15, 0.3, 1.5),
    "neyman-scott": ClusterProcess(-6, 6, 10, 1.5),
    "lgcp": ClusterProcess(-4.5, sigma2_space=0.4, phi_km=15, sigma2_time=0.3, phi_days=1.5),
}


def records(simulate, count, seed=0):
    rng = np.random.default_rng(seed)
    return [simulate(rng) for _ in range(count)]


def mean_pair_correlation(process, sides):
    """Average g over pairs of points of a box (km, km, days), by Monte Carlo from the definition."""
    rng = np.random.default_rng(1)
    lag = (rng.random((100_000, 3)) - rng.random((100_000, 3))) * sides
    spread = np.sqrt(2) * np.array([process.omega_km, process.omega_km, process.omega_days])
    apart = lag + spread * rng.standard_normal(lag.shape)
    covariance = process.sigma2_space * np.exp(-np.hypot(*apart.T[:2]) / process.phi_km)
    covariance += process.sigma2_time * np.exp(-np.abs(apart[:, 2]) / process.phi_days)
    siblings = stats.norm.pdf(lag, scale=spread).prod(axis=1).mean() if process.has_offspring else 0
    return np.exp(covariance).mean() + siblings / np.exp(process.beta)


def assert_mean(values, truth):
    assert abs(np.mean(values) - truth) < 4 * stats.sem(values)


@pytest.mark.parametrize("process", PROCESSES.values(), ids=list(PROCESSES))
def test_counts_have_the_right_moments_even_in_a_corner(process):
    drawn = records(ClusterSimulator(process, WINDOW, PERIOD), 500)
    counts, mean = np.array([len(each) for each in drawn]), process.intensity * 7200
    assert_mean(counts, mean)
    assert_mean(counts * (counts - 1), mean**2 * mean_pair_correlation(process, [40, 30, 6]))
    assert_mean([np.sum((each.xy < 8).all(axis=1) & (each.t < 1)) for each in drawn], process.intensity * 64)


@pytest.mark.parametrize("process", PROCESSES.values(), ids=list(PROCESSES))
def test_forecast_draws_have_the_moments_of_the_process(process):
    xy = np.stack(np.meshgrid(np.arange(40) + 0.5, np.arange(30) + 0.5), -1).reshape(-1, 2)
    means = IntensityFactors(process, WINDOW, 0, 6, 500, 0)(xy, 0, np.array([[0.0, 6]]), np.ones(1)).mean(
        axis=0
    )
    assert_mean(means, 1)
    assert_mean((means - 1) ** 2, mean_pair_correlation(process, [40, 30, 6]) - 1)


@pytest.mark.parametrize("range_km", [3, 400])
def test_the_field_in_space_has_an_exponential_covariance(range_km):
    field = SpaceField(2.0, range_km, np.array([[0.0, 0], [60, 60]]), 1.0)
    draws = field.draw(300, np.random.default_rng(0))
    for lag in (0, 1, 2, field.shape[0] - 1):
        products = (draws[:, lag:] * draws[:, : field.shape[0] - lag]).mean(axis=(1, 2))
        assert_mean(products, 2 * np.exp(-lag * field.size / range_km))


def test_the_field_in_time_is_stationary_from_its_first_step():
    draws = TimeField(2.0, 3, np.arange(11.0)).draw(4000, np.random.default_rng(0))
    for lag in (0, 1, 9):
        assert_mean(draws[:, 0] * draws[:, lag], 2 * np.exp(-lag / 3))


def test_the_field_at_events_is_the_one_that_drove_them():
    """Weighted by exp(Z), a normal of mean zero has its variance for a mean."""
    process = PROCESSES["lgcp"]
    sums = [z.sum() for _, z in records(ClusterSimulator(process, WINDOW, PERIOD).with_field, 300)]
    assert_mean(sums, 0.7 * process.intensity * 7200)


@pytest.mark.parametrize("name", ["neyman-scott", "lgcp"])
def test_a_trend_and_gaps_thin_the_events(name):
    period = Period(0, 6, ((2, 4),))
    rate = MeanIntensity(lambda xy, t: xy[:, 0] / 2000, 0.02)
    drawn = records(ClusterSimulator(PROCESSES[name], WINDOW, period, rate), 300)
    assert all(period.contains(each.t).all() and (np.diff(each.t) >= 0).all() for each in drawn)
    assert_mean([len(each) for each in drawn], 48)
    assert_mean([np.sum(each.xy[:, 0] < 20) for each in drawn], 12)


def test_a_record_too_large_is_refused():
    with pytest.raises(InputError, match="shorter period"):
        ClusterSimulator(ClusterProcess(5, 1000, 1, 1), WINDOW, PERIOD)(np.random.default_rng(0))
