"""Several effects and several likelihoods, against a dense Laplace approximation and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, sparse, special, stats

from geostpp.design.likelihood import set_up
from geostpp.latent.effects import FixedEffects, IndependentEffect
from geostpp.latent.hyperparameters import find_mode
from geostpp.latent.laplace import Laplace
from geostpp.latent.likelihoods import Bernoulli, LinearPredictor, NegativeBinomial, PointProcess
from geostpp.latent.priors import Hyperparameter, pc_sd
from geostpp.latent.spde import Matern, MaternField, matern_hyperparameters
from tests.models.lgcp_records import lattice, simulated, years

FINE, COARSE, EDGES = lattice(5), lattice(3), years(3)
STUDY = simulated(FINE, EDGES, 1)
XY, STEP = STUDY.events.xy, np.digitize(STUDY.events.t, EDGES) - 1
RNG = np.random.default_rng(0)
GROUPS, ONES = np.eye(4)[RNG.integers(4, size=len(XY))], np.ones((len(XY), 1))
LARGE = RNG.random(len(XY)) < special.expit(XY[:, 0] / 50 - 1.5 + GROUPS @ [-1, 0, 0.5, 1])
COUNTS = RNG.negative_binomial(2, 2 / (2 + np.exp(XY[:, 1] / 50 + GROUPS @ [-1, 0, 0.5, 1]))).astype(float)


def matern(mesh, steps, start):
    """Return the effect, and its precision from θ by dense algebra."""

    def precision(theta):
        lags = np.abs(np.subtract.outer(range(steps), range(steps)))
        in_time = np.tanh(theta[2]) ** lags if steps > 1 else np.eye(1)
        return np.kron(np.linalg.inv(in_time), Matern(mesh).precision(*np.exp(theta[:2])).toarray())

    return MaternField(mesh, steps, matern_hyperparameters(30, 1, (1, 1e4), start)), precision


def independent(size):
    effect = IndependentEffect(np.arange(1.0, size + 1), Hyperparameter("sd", "group_sd", -0.4, pc_sd(1)))
    return effect, lambda theta: np.diag(np.exp(-2 * theta[0]) / np.arange(1, size + 1))


def fixed(size):
    return FixedEffects(np.full(size, 0.01)), lambda theta: 0.01 * np.eye(size)


def field_columns(mesh, xy, step):
    return ((step[:, None] == np.arange(3))[:, :, None] * mesh.basis(xy).toarray()[:, None]).reshape(
        len(xy), -1
    )


def log_bernoulli(eta):
    return stats.bernoulli.logpmf(LARGE, special.expit(eta))


def log_counts(eta):
    """Less the terms that are constant."""
    return stats.nbinom.logpmf(COUNTS, 2, 2 / (2 + np.exp(eta))) + special.gammaln(COUNTS + 1)


def two_fields_and_groups():
    """One likelihood. A sparse AR(1) field, a dense lasting one, an iid effect and an intercept."""
    priors = [matern(FINE, 3, [3.7, -0.3, 0.6]), matern(COARSE, 1, [4.5, -0.5]), independent(4), fixed(1)]
    field, lasting, groups, level = (each for each, _ in priors)
    terms = {lasting: COARSE.basis(XY), groups: sparse.csr_array(GROUPS), level: ONES}
    likelihood = NegativeBinomial(LinearPredictor(terms, (field, XY, STEP)), COUNTS, np.ones(len(XY)), 2.0)
    design = np.hstack([field_columns(FINE, XY, STEP), COARSE.basis(XY).toarray(), GROUPS, ONES])
    return Laplace([likelihood], tolerance=1e-13), priors, [(design, log_counts)]


def points_and_marks():
    """Three likelihoods. The first two share the field, and the last two an iid effect."""
    scheme = set_up("height", STUDY, EDGES, cell_km=20)
    priors = [matern(FINE, 3, [3.7, -0.3, 0.6]), fixed(2), independent(4), fixed(1), fixed(1)]
    field, trend, groups, odds, level = (each for each, _ in priors)
    likelihoods = [
        PointProcess(scheme, EDGES, field, [trend]),
        Bernoulli(LinearPredictor({groups: GROUPS, odds: ONES}, (field, XY, STEP)), LARGE),
        NegativeBinomial(LinearPredictor({level: ONES, groups: GROUPS}), COUNTS, np.ones(len(XY)), 2.0),
    ]

    def rows(xy, step):
        columns = scheme.trend.matrix(STUDY.covariates, xy, EDGES[step] + 1)
        return np.hstack([field_columns(FINE, xy, step), columns, np.zeros((len(xy), 6))])

    cells, at_events = scheme.cells, field_columns(FINE, XY, STEP)
    volume = np.outer(np.diff(EDGES), cells.area).ravel()
    data = [
        (rows(XY, STEP), lambda eta: eta),
        (rows(np.tile(cells.xy, (3, 1)), np.arange(3).repeat(len(cells))), lambda eta: -volume * np.exp(eta)),
        (np.hstack([at_events, 0 * XY, GROUPS, ONES, 0 * ONES]), log_bernoulli),
        (np.hstack([0 * at_events, 0 * XY, GROUPS, 0 * ONES, ONES]), log_counts),
    ]
    return Laplace(likelihoods, {trend: np.array([-10.0, 0])}, tolerance=1e-13), priors, data


def dense_alone():
    priors = [matern(COARSE, 3, [4.5, -0.5, 0.3]), independent(4)]
    columns = [field_columns(COARSE, XY, STEP), GROUPS]
    predictor = LinearPredictor({effect: each for (effect, _), each in zip(priors, columns, strict=True)})
    return (
        Laplace([Bernoulli(predictor, LARGE)], tolerance=1e-13),
        priors,
        [(np.hstack(columns), log_bernoulli)],
    )


@pytest.fixture(scope="module", params=[two_fields_and_groups, points_and_marks, dense_alone])
def model(request):
    return request.param()


def dense_laplace(priors, data, theta, start):
    """Return minus the log evidence, the mode and the covariance. Derivatives by η are differences."""
    parts = np.split(theta, np.cumsum([len(effect.hyperparameters) for effect, _ in priors]))
    prior = linalg.block_diag(*(precision(own) for (_, precision), own in zip(priors, parts, strict=False)))
    x, h = start, 1e-3
    for _ in range(12):
        value, gradient, hessian = x @ prior @ x / 2, prior @ x, prior
        for design, log_density in data:
            low, middle, high = (log_density(design @ x + shift) for shift in (-h, 0, h))
            value, gradient = value - middle.sum(), gradient - design.T @ (high - low) / (2 * h)
            hessian = hessian - design.T * ((low - 2 * middle + high) / h**2) @ design
        x = x - np.linalg.solve(hessian, gradient)
    value += (np.linalg.slogdet(hessian)[1] - np.linalg.slogdet(prior)[1]) / 2
    return value, x, np.linalg.inv(hessian), prior


def test_the_approximation_matches_a_dense_one(model):
    laplace, priors, data = model
    theta = laplace.hyperprior.start
    found = laplace.evaluate(theta)
    value, mode, covariance, prior = dense_laplace(priors, data, theta, found.mode + 0.1)
    dense = slice(found.moments.field.size, None)
    assert found.value - laplace.hyperprior.penalty(theta) == pytest.approx(value, abs=1e-5)
    assert_allclose(found.mode, mode, atol=1e-5)
    assert_allclose(found.moments.own, covariance[dense, dense], atol=1e-5, rtol=1e-5)
    for variance, (design, _) in zip(found.variances, data[-len(found.variances) :], strict=True):
        assert_allclose(variance.ravel(), (design @ covariance * design).sum(axis=1), rtol=1e-4)
    assert laplace.effective_parameters(found) == pytest.approx(
        len(mode) - (prior * covariance).sum(), abs=1e-4
    )


def test_the_gradient_and_the_modes_sensitivity_match_differences(model):
    laplace = model[0]
    theta = laplace.hyperprior.start
    found = laplace.evaluate(theta)
    for k, step in enumerate(1e-3 * np.eye(len(theta))):
        up, down = laplace.evaluate(theta + step), laplace.evaluate(theta - step)
        assert found.gradient[k] == pytest.approx((up.value - down.value) / 2e-3, abs=2e-4)
        assert_allclose(found.sensitivity[k], (up.mode - down.mode) / 2e-3, atol=5e-4)


def test_the_search_ends_where_a_general_optimiser_does(model):
    laplace = model[0]
    mode = find_mode(laplace)

    def objective(theta):
        found = laplace.evaluate(theta, mode.approximation)
        return found.value, found.gradient

    best = optimize.minimize(objective, laplace.hyperprior.start, jac=True, method="BFGS", tol=1e-2)
    assert mode.converged
    assert mode.approximation.value == pytest.approx(best.fun, abs=1e-3)


def test_at_the_corrected_mean_each_likelihood_expects_what_it_saw():
    laplace = points_and_marks()[0]
    (process, marks, _), found = laplace.likelihoods, laplace.evaluate(laplace.hyperprior.start)
    mean = laplace.corrected(found)
    # The intercepts' priors account for 0.01 of their values.
    assert process.expected(mean.marginal(np.arange(2)), found.variances[0]).sum() == pytest.approx(
        len(XY), abs=0.2
    )
    log_odds = marks.predictor(mean.marginal(np.arange(2, 7)).latent)
    normal = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    chances = special.expit(log_odds + np.outer(normal, np.sqrt(found.variances[1]))).mean(axis=0)
    assert chances.sum() == pytest.approx(LARGE.sum(), abs=0.1)


def test_only_one_field_is_sparse():
    level = fixed(1)[0]
    fields = [matern(mesh, 3, [4, 0, 0])[0] for mesh in (FINE, COARSE)]
    with pytest.raises(ValueError, match="dense effect"):
        Laplace([Bernoulli(LinearPredictor({level: ONES}, (each, XY, STEP)), LARGE) for each in fields])
