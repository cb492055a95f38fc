from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.stats import binom, chisquare

import geostpp as gs
from geostpp.checks.quadrats import quadrat
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.summaries.counts import Autocorrelation, variation_ratio

STRIP = Window(shapely.box(0, 0, 3, 2))


def daily(counts, gaps=()):
    period, t = Period(0, len(counts), gaps), np.repeat(np.arange(len(counts)) + 0.5, counts)
    t = t[period.contains(t)]
    return gs.Study(Events(np.ones((len(t), 2)), t, resolution=1), STRIP, period)


def placed(xy, window=STRIP):
    return gs.Study(Events(xy, np.zeros(len(xy))), window, Period(0, 1))


def season(t):
    return 0.6 + 0.3 * np.sin(np.floor(t) / 20)


def known(study, margin):
    return season(study.events.t)


@pytest.mark.parametrize("latent", [True, False])
def test_autocorrelation_matches_the_sum_over_observed_days(latent):
    counts, rate = np.random.default_rng(0).poisson(1, 60), season(np.arange(60))
    n = np.where((np.arange(60) >= 20) & (np.arange(60) < 31), np.nan, counts)
    variance = np.nanmean(n * (n - latent) / rate**2 - 1)
    truth = [np.nanmean((n / rate)[lag:] * (n / rate)[:-lag] - 1) / variance for lag in (1, 7, 15)]
    curves = Autocorrelation(lags=[0, 1, "1 w", 15], latent=latent).curves(
        daily(counts, ((20, 30.2),)), known
    )
    assert_allclose(curves.estimate, [1, *truth])


def test_autocorrelation_recovers_that_of_the_random_intensity_at_low_counts():
    rng, length, estimates = np.random.default_rng(1), 20_000, []
    for _ in range(30):
        driver = np.convolve(rng.gamma(0.25, 1, length + 3), np.ones(4), "valid")
        study = daily(rng.poisson(driver * season(np.arange(length))))
        estimates.append(Autocorrelation(lags=[1, 2, 3, 4]).curves(study, known).estimate)
    error = np.mean(estimates, axis=0) - [0.75, 0.5, 0.25, 0]
    assert (np.abs(error) < 4 * np.std(estimates, axis=0) / np.sqrt(30)).all()


def test_autocorrelation_explains_bad_input():
    study = daily(np.ones(10, int))
    with pytest.raises(InputError, match="whole days"):
        Autocorrelation(lags=["12 h"])
    with pytest.raises(InputError, match="does not fit"):
        Autocorrelation(lags=[10]).settled(study)
    with pytest.raises(InputError, match="need dates"):
        Autocorrelation().settled(replace(study, events=replace(study.events, resolution=365.25)))
    with pytest.raises(InputError, match="is zero at event_id 1"):
        Autocorrelation().curves(study, lambda study, margin: np.arange(10.0))


def test_quadrat_matches_the_exact_binomial_test_on_a_clipped_cell():
    study = placed(np.array([[1.0, 1]] * 2 + [[2.5, 1]] * 4))
    result = quadrat(study, 2, count=20_000, seed=0)
    assert result.statistic == pytest.approx(chisquare([2, 4], [4, 2]).statistic)
    assert result.p_value == pytest.approx(binom.sf(3, 6, 1 / 3) + binom.pmf(0, 6, 1 / 3), abs=0.011)
    assert quadrat(study, 2, lambda cells: np.array([10, 20]), seed=0)[:2] == pytest.approx((0, 1))
    with pytest.raises(InputError, match="rules out"):
        quadrat(study, 2, lambda cells: np.array([1, 0]))
    with pytest.raises(InputError, match="only one"):
        quadrat(study, 5)


def test_quadrat_rejects_one_poisson_pattern_in_twenty_at_small_counts():
    rng, window = np.random.default_rng(2), Window(shapely.Polygon([(0, 0), (3.3, 0), (0, 2.9)]))
    patterns = rng.dirichlet(np.ones(3), (800, 12))[:, :, :2] * [3.3, 2.9]
    p = [quadrat(placed(xy, window), 1, count=99, seed=k).p_value for k, xy in enumerate(patterns)]
    assert abs(np.mean(np.array(p) <= 0.05) - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 800)


def test_variation_ratio_matches_the_counts_when_kernels_stay_in_their_cells():
    counts = np.array([[30, 10], [50, 6]])  # years by cells
    xy = np.repeat([[0.5, 0.5], [1.5, 0.5]] * 2, counts.ravel(), axis=0)
    events = Events(xy, np.repeat([100.0, 500.0], counts.sum(axis=1)))
    study = gs.Study(events, Window(shapely.box(0, 0, 2, 1)), Period(0, 730))
    result = variation_ratio(study, bandwidth=0.01, cell=1)
    assert result.ratio == pytest.approx(counts.var(axis=0).mean() / counts.mean(axis=0).var())
    assert result.spatial == pytest.approx((counts.mean(axis=0) / 365).var())
