import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from geostpp.latent.surrogate import explore, weighted_quantiles

LEVELS = [0.025, 0.5, 0.975]
MIX = np.array([[1.0, 0.5, 0.2], [0.3, 1.0, -0.4], [0.0, 0.3, 0.6]])


def assert_marginals(found, draws, tolerance):
    """Quantiles agree within a share of the width of the 95% interval."""
    for ours, truth in zip(found.samples.T, draws.T, strict=True):
        expected = np.quantile(truth, LEVELS)
        quantiles = weighted_quantiles(ours, found.sample_weights, LEVELS)
        assert_allclose(quantiles, expected, atol=tolerance * np.ptp(expected))


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize(("shapes", "scale"), [((8, 15, 30), 0.5), ((1, 2, 4), 1.0)], ids=["narrow", "wide"])
def test_mixed_logs_of_gamma_variables(size, shapes, scale):
    shape, mix, points = np.array(shapes[:size], float), scale * MIX[:size, :size], [np.zeros(size)]
    unmix = np.linalg.inv(mix)

    def evaluate(x):
        points.append(x)
        u = unmix @ x
        return shape @ (np.expm1(u) - u), shape * np.expm1(u) @ unmix

    found = explore(evaluate, np.zeros(size), unmix.T * shape @ unmix)
    draws = np.log(np.random.default_rng(0).gamma(shape, size=(400_000, size)) / shape) @ mix.T
    assert_marginals(found, draws, 0.02)
    assert (np.abs(found.weights @ points - draws.mean(axis=0)) < 0.05 * draws.std(axis=0)).all()
    assert_allclose(
        np.cov(np.transpose(points), aweights=found.weights, ddof=0).diagonal(), draws.var(axis=0), rtol=0.1
    )


def test_a_bent_ridge():
    def evaluate(x):
        off = (x[1] - 0.3 * x[0] ** 2) / 0.5
        return (x[0] ** 2 + off**2) / 2, np.array([x[0] - 1.2 * x[0] * off, 2 * off])

    first, second = np.random.default_rng(0).normal(size=(2, 400_000))
    draws = np.column_stack([first, 0.3 * first**2 + 0.5 * second])
    assert_marginals(explore(evaluate, np.zeros(2), np.diag([1.0, 4.0])), draws, 0.02)


@pytest.mark.parametrize("reach", [np.inf, 1.9])
def test_a_gaussian_from_a_rough_hessian_even_if_far_points_fail(reach):
    def evaluate(x):
        if x[0] > 0.1 * reach:
            raise np.linalg.LinAlgError
        return 50 * x @ x, 100 * x

    found = explore(evaluate, np.zeros(3), np.diag([90.0, 100.0, 120.0]))
    for values in found.samples.T:
        quantiles = weighted_quantiles(values, found.sample_weights, LEVELS)
        assert_allclose(quantiles, 0.1 * stats.norm.ppf(LEVELS), atol=0.004)


def test_a_plateau_keeps_its_mass_where_the_density_exists():
    def supported(points):
        return np.abs(points).max(axis=-1) <= 9

    def evaluate(x):
        if not supported(x):
            raise np.linalg.LinAlgError
        beyond = x - x.clip(-6, 6)
        return 2 * beyond @ beyond, 4 * beyond

    found = explore(evaluate, np.zeros(3), np.eye(3), supported=supported)
    assert supported(found.samples).all()
    half_width = 6 + np.sqrt(np.pi / 8)  # of the uniform with the same height
    assert_marginals(found, np.random.default_rng(0).uniform(-half_width, half_width, (400_000, 3)), 0.1)
