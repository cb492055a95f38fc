"""The pieces of the approximation, against differences, dense algebra and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from geostpp.design.likelihood import set_up
from geostpp.latent.effects import FixedEffects
from geostpp.latent.laplace import Laplace
from geostpp.latent.likelihoods import PointProcess
from geostpp.latent.priors import Hyperprior
from geostpp.latent.spde import Matern, MaternField
from geostpp.models.lgcp.estimation import coefficient_precision, field_priors
from tests.models.lgcp_records import lattice, simulated, years

MESH, EDGES = lattice(6), years(3)
STUDY = simulated(MESH, EDGES, 1)
THETA = np.array([3.7, 0.1, 0.6])


def priors(kind):
    return Hyperprior(*field_priors(kind, 30.0, 1.5, (1e-9, 1e9), THETA))


def laplace_of(formula, kind="pc", edges=EDGES):
    scheme = set_up(formula, STUDY, edges, cell_km=10)
    hyperparameters, joint = field_priors(kind, 30.0, 1.5, (1e-9, 1e9), THETA[: 3 if len(edges) > 2 else 2])
    trend = FixedEffects(coefficient_precision(kind, scheme.trend))
    process = PointProcess(scheme, edges, MaternField(MESH, len(edges) - 1, hyperparameters), [trend])
    return Laplace([process], {trend: -11.0 * (np.arange(trend.size) == 0)}, joint_prior=joint)


@pytest.mark.parametrize(
    ("formula", "kind", "size"),
    [
        ("height", "pc", 3),
        ("height", "paper", 3),
        ("height", "flat", 2),
        ("height + t + harmonics(1)", "pc", 3),
        ("height * harmonics(1)", "pc", 3),
    ],
)
def test_the_gradient_matches_differences(formula, kind, size):
    laplace, theta = laplace_of(formula, kind, EDGES if size == 3 else EDGES[[0, -1]]), THETA[:size]
    differences = [
        (laplace.evaluate(theta + step).value - laplace.evaluate(theta - step).value) / 0.01
        for step in 0.005 * np.eye(size)
    ]
    assert_allclose(laplace.evaluate(theta).gradient, differences, atol=2e-3)


def test_the_approximation_matches_dense_algebra():
    laplace = laplace_of("height", "flat")
    state, setup = laplace.evaluate(THETA), laplace.likelihoods[0].scheme

    def rows(xy, t):
        steps = np.digitize(t, EDGES)[:, None] - 1 == np.arange(3)
        field = (steps[:, :, None] * MESH.basis(xy).toarray()[:, None]).reshape(len(t), -1)
        return np.hstack([field, setup.trend.matrix(STUDY.covariates, xy, t)])

    design = rows(np.tile(setup.cells.xy, (3, 1)), np.repeat(EDGES[:-1] + 1, len(setup.cells)))
    sums = rows(STUDY.events.xy, STUDY.events.t).sum(axis=0)
    in_time = np.tanh(THETA[2]) ** np.abs(np.subtract.outer(range(3), range(3)))
    field = np.kron(np.linalg.inv(in_time), Matern(MESH).precision(*np.exp(THETA[:2])).toarray())
    prior, mode = np.pad(field, (0, 2)), state.mode
    counts = np.outer(np.diff(EDGES), setup.cells.area).ravel() * np.exp(design @ mode)
    precision = prior + design.T * counts @ design
    value = counts.sum() - sums @ mode + mode @ prior @ mode / 2
    value += (np.linalg.slogdet(precision)[1] - np.linalg.slogdet(field)[1]) / 2

    assert_allclose(design.T @ counts + prior @ mode, sums, atol=1e-3)
    assert state.value == pytest.approx(value, abs=1e-6)
    assert_allclose(
        state.variances[0].ravel(), (design @ np.linalg.inv(precision) * design).sum(axis=1), rtol=1e-4
    )


def density_along(prior, axis, grid):
    points = THETA + np.outer(grid - THETA[axis], np.eye(3)[axis])
    density = np.exp([-prior.penalty(point) for point in points])
    return prior.natural(points)[:, axis], (np.cumsum(density) - density / 2) / density.sum()


def test_default_priors_have_their_distributions():
    range_km, below = density_along(priors("pc"), 0, np.linspace(-2, 16, 2000))
    assert_allclose(below, 0.5 ** (30 / range_km), atol=1e-3)
    sd, below = density_along(priors("pc"), 1, np.linspace(-7, 2.3, 2000))
    assert_allclose(below, (1 - 0.5 ** (sd / 1.5)) / (1 - 0.5 ** (10 / 1.5)), atol=1e-3)
    rho, below = density_along(priors("pc"), 2, np.linspace(-7, 7, 2000))
    assert_allclose(1 - below, np.expm1(-1.75 * np.sqrt(1 - rho)) / np.expm1(-1.75 * 2**0.5), atol=5e-3)
    assert np.interp(0, rho, below) == pytest.approx(0.1, abs=0.005)


def test_the_papers_priors_are_normal_in_log_kappa_and_log_tau_and_uniform_in_rho():
    prior = priors("paper")

    def original(range_km, sd, rho):
        kappa = 8**0.5 / range_km
        return np.array([np.log(kappa), -np.log(4 * np.pi * kappa**2 * sd**2 * (1 - rho**2)) / 2, rho])

    def log_density(theta):
        at = original(*prior.natural(theta))
        jacobian = [(original(*prior.natural(theta + step)) - at) / 1e-6 for step in 1e-6 * np.eye(3)]
        normal = stats.norm.logpdf(at[:2], original(30, 1.5, 0)[:2], 10**0.5).sum()
        return normal + np.linalg.slogdet(jacobian)[1]

    points = THETA + np.random.default_rng(0).uniform(-2, 2, (10, 3))
    assert np.ptp([log_density(theta) + prior.penalty(theta) for theta in points]) < 1e-4
