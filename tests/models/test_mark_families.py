import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from geostpp.models.marks.distributions import LogNormal, VonMises

CASES = pytest.mark.parametrize(
    ("family", "low", "high"),
    [(LogNormal(), [-3, -2], [3, 1]), (VonMises(), [-400, -3], [400, 4]), (VonMises(), [-9, 8], [9, 13])],
    ids=["log-normal", "von Mises", "concentrated"],
)


def sample(family, low, high, count):
    rng = np.random.default_rng(0)
    eta = rng.uniform(low, high, (count, 2)).T
    return family.draw(eta, rng), eta


@CASES
def test_derivatives_match_finite_differences(family, low, high):
    y, eta = sample(family, low, high, 200)
    for index, step in enumerate(1e-4 * np.eye(2)[:, :, None]):
        slope = (family.log_density(y, eta + step) - family.log_density(y, eta - step)) / 2e-4
        assert_allclose(family.score(y, eta)[index], slope, rtol=1e-6, atol=1e-6)
        bend = (family.score(y, eta - step) - family.score(y, eta + step)) / 2e-4
        assert_allclose(family.curvature(y, eta)[index : index + 2], bend, rtol=1e-5, atol=1e-5)


@CASES
def test_information_is_the_variance_of_the_score(family, low, high):
    y, eta = sample(family, low, high, 20_000)
    squares = family.score(y, eta) ** 2 / family.information(eta)
    assert (np.abs(squares.mean(axis=1) - 1) < 4 * stats.sem(squares, axis=1)).all()


@CASES
def test_quantile_residuals_of_the_true_model_are_standard_normal(family, low, high):
    y, eta = sample(family, low, high, 5000)
    assert stats.kstest(family.residuals(y, eta), "norm").pvalue > 0.01
    assert_allclose(family.cdf(y, eta), stats.norm.cdf(family.residuals(y, eta)), atol=1e-10)


def test_densities_are_scipys():
    y, eta = sample(LogNormal(), [-3, -2], [3, 1], 50)
    assert_allclose(
        LogNormal().log_density(y, eta), stats.lognorm.logpdf(y, np.exp(eta[1]), 0, np.exp(eta[0]))
    )
    y, eta = sample(VonMises(), [-400, -3], [400, 8], 50)
    expected = stats.vonmises.logpdf(np.radians(y), np.exp(eta[1]), np.radians(eta[0]))
    assert_allclose(VonMises().log_density(y, eta), expected)


def test_residuals_across_north_are_small_and_signed_clockwise():
    residuals = VonMises().residuals(np.array([1.0, 359, 179]), np.array([[359.0, 1, 359], [2, 2, 9]]))
    assert 0 < residuals[0] < 0.1 and residuals[1] == pytest.approx(-residuals[0])
    assert abs(residuals[2]) == pytest.approx(7, abs=1e-3)


@CASES
def test_blur_is_half_the_information_times_the_variance_with_its_derivatives(family, low, high):
    _, eta = sample(family, low, high, 200)
    variances, step = np.full(200, 0.3), np.array([[0], [1e-3]])
    reml_correction = family.reml_correction(eta, variances)
    assert_allclose(reml_correction[0], 0.15 * family.information(eta)[0])
    slopes = (
        family.reml_correction(eta + step, variances) - family.reml_correction(eta - step, variances)
    ) / 2e-3
    assert_allclose(reml_correction[1:], slopes[:2], rtol=1e-4)
