import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.metrics import roc_auc_score

from geostpp.forecasting import scoring_rules as rules


def test_counts_are_scored_as_by_brute_force():
    rng = np.random.default_rng(0)
    means = np.array([1e-4, 0.3, 0.3, 5, 5, 900, 900, 900])[:, None] * rng.gamma(20, 1 / 20, (8, 30))
    observed, uniform, k = np.array([1, 0, 60, 4, 0, 850, 0, 4000]), rng.random(8), np.arange(5000)
    cdf = stats.poisson.cdf(k[:, None, None], means).mean(axis=2)
    log_chance = special.logsumexp(stats.poisson.logpmf(observed[:, None], means), axis=1) - np.log(30)
    below = stats.poisson.cdf(observed[:, None] - 1, means).mean(axis=1)
    log_score, crps, pit = rules.count_scores(means, observed, uniform)
    assert_allclose(log_score, -log_chance, rtol=1e-8)
    assert_allclose(crps, ((cdf - (k[:, None] >= observed)) ** 2).sum(axis=0), rtol=1e-8)
    assert_allclose(pit, below + uniform * np.exp(log_chance), atol=1e-9)


def test_the_crps_of_a_poisson_count_has_its_closed_form():
    mean, y = np.array([0.1, 3.0, 1e6]), np.array([0, 7, 1_000_500])
    bessel = special.ive(0, 2 * mean) + special.ive(1, 2 * mean)
    exact = (y - mean) * (2 * stats.poisson.cdf(y, mean) - 1) + mean * (
        2 * stats.poisson.pmf(y, mean) - bessel
    )
    assert_allclose(rules.count_scores(mean[:, None], y, np.zeros(3))[1], exact, rtol=1e-6)


def test_a_forecast_of_nothing_is_perfect_or_infinitely_wrong():
    log_score, crps, pit = rules.count_scores(np.zeros((2, 5)), np.array([0, 2]), np.full(2, 0.3))
    assert_allclose([log_score, crps, pit], [[0, np.inf], [0, 2], [0.3, 1]])


def test_the_true_forecast_scores_best_and_alone_has_a_uniform_pit():
    rng = np.random.default_rng(1)
    rate = rng.lognormal(0, 1, (4000, 1))
    observed = rng.poisson(rate[:, 0] * rng.gamma(2, 0.5, 4000))
    true = rate * stats.gamma.ppf((np.arange(100) + 0.5) / 100, 2, scale=0.5)
    best = rules.count_scores(true, observed, rng.random(4000))
    assert stats.kstest(best[2], "uniform").pvalue > 0.001
    for wrong in (rate, 1.5 * true, true / 1.5):
        scores = rules.count_scores(wrong, observed, rng.random(4000))
        assert (scores[:2].mean(axis=1) > best[:2].mean(axis=1)).all()
        assert stats.kstest(scores[2], "uniform").pvalue < 0.001


def test_roc_and_reliability_with_ties():
    rng = np.random.default_rng(2)
    chance = rng.choice([0.02, 0.25, 0.95], 500)
    happened = rng.random(500) < chance
    assert rules.area_under(*rules.roc(chance, happened)) == pytest.approx(roc_auc_score(happened, chance))
    forecast, share, cases = rules.reliability(chance, happened)
    assert_allclose(forecast, [0.02, 0.25, 0.95])
    assert_allclose(share, [happened[chance == each].mean() for each in (0.02, 0.25, 0.95)])
    assert cases.sum() == 500


def test_the_riskiest_tenth_splits_a_cell_and_ranks_by_intensity():
    area, observed = np.array([5.0, 20, 75]), np.array([3, 4, 3])
    assert np.interp(0.1, *rules.capture(area * [9, 5, 1], area, observed)) == pytest.approx(0.3 + 0.4 / 4)
    assert np.interp(0.1, *rules.capture(area * 0.37, area, observed)) == pytest.approx(0.1)


def test_with_single_events_the_paired_test_is_students():
    difference = np.random.default_rng(3).normal(0.2, 1, 40)
    test = rules.paired_test(difference, np.ones(40), np.arange(40))
    assert test.p == pytest.approx(stats.ttest_1samp(difference, 0).pvalue)


def test_the_paired_test_keeps_its_size_on_clustered_events():
    rng, trials, rejected, naive = np.random.default_rng(4), 1000, 0, 0
    for _ in range(trials):
        block = np.repeat(np.arange(30), 1 + rng.geometric(1 / 25, 30))
        difference = rng.normal(0, 0.5, 30)[block] + rng.normal(0, 1, len(block))
        rejected += rules.paired_test(difference, np.ones(len(block)), block).p < 0.05
        naive += abs(difference.mean()) > 1.96 * difference.std() / np.sqrt(len(block))
    assert abs(rejected / trials - 0.05) < 3.5 * np.sqrt(0.05 * 0.95 / trials)
    assert naive / trials > 0.3
