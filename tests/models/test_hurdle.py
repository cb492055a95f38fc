from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.cluster.simulation import ClusterSimulator, field_height
from geostpp.models.marks.hurdle import fit_hurdle, knot_field, propagate
from tests.models.hurdle_records import FIELD, TRUTH, covariance, outcomes, scattered

VARIANCE = FIELD.sigma2_space + FIELD.sigma2_time


@pytest.fixture(scope="module")
def record():
    rng = np.random.default_rng(0)
    xy, t, field = scattered(rng, 1500, days=10)
    design, outcome = outcomes(field, rng)
    return design, outcome, xy, t, field, fit_hurdle(design, outcome, xy, t, FIELD, knots=150)


def test_the_plain_probit_is_the_maximum_of_its_likelihood(record):
    design, outcome, xy, t = record[:4]
    design = design * [1, 1000]

    def minus(b):
        return -special.log_ndtr((2 * outcome - 1) * (design @ (b / [1, 1000]))).sum()

    fit, best = fit_hurdle(design, outcome, xy, t), optimize.minimize(minus, np.zeros(2))
    assert_allclose(fit.coefficients * [1, 1000], best.x, atol=1e-5)
    assert_allclose(fit.log_likelihood, -best.fun, atol=1e-7)
    steps = 1e-3 * np.eye(2)
    hessian = [
        [sum(i * j * minus(best.x + i * a + j * b) for i in (1, -1) for j in (1, -1)) / 4e-6 for a in steps]
        for b in steps
    ]
    assert_allclose(fit.covariance * np.outer([1, 1000], [1, 1000]), np.linalg.inv(hessian), rtol=1e-3)
    assert fit.loading is None


def test_a_small_case_matches_brute_force():
    rng = np.random.default_rng(1)
    xy, t, field = scattered(rng, 20, days=2)
    design, outcome = outcomes(field, rng)
    found = propagate(design, outcome, knot_field(FIELD, xy, t), TRUTH[2] * np.sqrt(VARIANCE))
    draws = TRUTH[2] * rng.standard_normal((100_000, 20)) @ np.linalg.cholesky(covariance(xy, t)).T
    sign = 2 * outcome - 1

    def chances(b):
        return special.ndtr(sign * (design @ b + draws))

    best = optimize.minimize(lambda b: -np.log(chances(b).prod(axis=1).mean()), np.zeros(2), tol=1e-3)
    each = chances(found.coefficients)
    weights = each.prod(axis=1)
    error = weights.std() / weights.mean() / np.sqrt(len(weights))
    assert error < 0.02
    assert_allclose(found.log_likelihood, -best.fun, atol=4 * error)
    assert (np.abs(found.coefficients - best.x) < 4 * error * np.sqrt(found.covariance.diagonal()[:2])).all()
    levels = draws.mean(axis=1)
    level = np.average(levels, weights=weights)
    spread, joint = np.average((levels - level) ** 2, weights=weights), found.covariance
    assert abs(found.field.mean() - level) < 4 * error * np.sqrt(spread)
    assert_allclose(1 / np.linalg.inv(joint)[-1, -1], spread, rtol=6 * error)  # given the coefficients
    held_out = weights.sum() / (weights[:, None] / each).sum(axis=0)
    assert_allclose(special.ndtr(sign * found.held_out), held_out, atol=2 * error)


@pytest.mark.parametrize(("most", "error"), [(800, 0.02), (100, 0.25)])
def test_knots_give_the_covariance_of_the_field(most, error):
    xy, t, _ = scattered(np.random.default_rng(2), 200, days=5)
    field = knot_field(FIELD, xy, t, most)
    basis = np.zeros((200, len(field.precision)))
    np.put_along_axis(basis, field.columns, field.weights, axis=1)
    implied = basis @ np.linalg.solve(field.precision, basis.T) + np.diag(field.rest)
    assert_allclose(implied.diagonal(), 1)
    assert_allclose(implied, covariance(xy, t) / VARIANCE, atol=error)


def test_coefficients_are_recovered_under_a_correlated_field(record):
    design, outcome, xy, t, _, fit = record
    assert fit.converged and fit.field_test()[1] < 1e-6
    assert (np.abs(fit.coefficients - TRUTH[:2]) < 3 * np.sqrt(fit.covariance.diagonal())).all()
    assert abs(fit.loading - TRUTH[2]) < 3 * fit.loading_sd
    plain = fit_hurdle(design, outcome, xy, t)
    assert plain.coefficients[1] < TRUTH[1] - 3 * np.sqrt(plain.covariance[1, 1])  # the field dilutes it
    assert stats.kstest(fit.residuals(np.random.default_rng(0)), "norm").pvalue > 0.001


def test_draws_keep_the_share_and_follow_the_field(record):
    design, outcome, _, _, field, fit = record
    rng = np.random.default_rng(3)
    for given in (field + 5, None, np.zeros(len(field))):
        shares = [fit.draw(design, rng, given).mean() for _ in range(400)]
        assert abs(np.mean(shares) - outcome.mean()) < 4 * np.sqrt(0.25 / 1500 + np.var(shares) / 400)
    drawn = fit.draw(design, rng, field)
    assert drawn[field > np.median(field)].mean() > drawn[field < np.median(field)].mean() + 0.2


def test_a_rare_outcome_keeps_its_share_under_a_stronger_field_than_the_records():
    rng = np.random.default_rng(5)
    xy, t, field = scattered(rng, 600, days=2)
    design, outcome = np.ones((600, 1)), field - field.mean() + rng.standard_normal(600) > 2.5
    fit = fit_hurdle(design, outcome, xy, t, FIELD, knots=60)
    shares = [fit.draw(design, rng, 2 * field).mean() for _ in range(300)]
    assert abs(np.mean(shares) - outcome.mean()) < 2 * np.sqrt(outcome.var() / 600)


WINDOW = Window(shapely.box(0, 0, 100, 100))


def test_the_fields_height_at_events_has_its_limits():
    """It is σ² E ρ(D) over many ranges, D being a cell's lag from its storm, and 0 well within one range."""
    process = ClusterProcess(0.0, 5, 1, 0.5, sigma2_time=0.8, phi_days=1)
    mean, sd = field_height(process, WINDOW, Period(0, 1000))
    assert abs(mean - 0.8 * 2 * np.exp(0.5**2 / 2) * special.ndtr(-0.5)) < 0.4 * sd  # 4 standard errors
    mean, sd = field_height(replace(process, omega_km=0, omega_days=0), WINDOW, Period(0, 0.01))
    assert abs(mean) < 0.4 * sd and abs(sd / np.sqrt(0.8) - 1) < 0.28


def test_the_intercept_is_recovered_among_events_that_gather_where_the_field_is_high():
    process, period = ClusterProcess(np.log(1500 / 2e6), sigma2_time=2, phi_days=1), Period(0, 200)
    rng = np.random.default_rng(6)
    events, field = ClusterSimulator(process, WINDOW, period).with_field(rng)
    given = *outcomes(field, rng), events.xy, events.t, process
    fit = fit_hurdle(*given, field_height(process, WINDOW, period), knots=300)
    assert abs(fit.coefficients[0] - TRUTH[0]) < 3 * np.sqrt(fit.covariance[0, 0]) < 0.9
    blind = fit_hurdle(*given, knots=300)
    assert blind.coefficients[0] - TRUTH[0] > 3 * np.sqrt(blind.covariance[0, 0])
    assert_allclose(fit.probability(given[0]), blind.probability(given[0]))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_loading_is_positive_if_yes_is_likelier_where_events_crowd(sign):
    rng = np.random.default_rng(4)
    t = np.append(rng.uniform(0, 1, 200), rng.uniform(1, 10, 100))
    outcome = sign * np.where(t < 1, 1, -1) + rng.standard_normal(300) > 0
    fit = fit_hurdle(np.ones((300, 1)), outcome, np.zeros((300, 2)), t, FIELD, knots=40)
    assert np.sign(fit.loading) == sign


def test_outcomes_that_cannot_be_fitted_are_refused(record):
    design, outcome, xy, t = record[:4]
    for matrix, values, message in [
        (design, np.ones(len(t)), "true for all 1,500 events"),
        (design, outcome * 2.0, "found 2.0"),
        (design, design[:, 1] > 0, "for certain"),
        (np.column_stack([design, outcome & (t < 1)]), outcome, "for certain"),
        (design[:, [0, 1, 1]], outcome, "repeats the others"),
    ]:
        with pytest.raises(InputError, match=message):
            fit_hurdle(matrix, values, xy, t)
