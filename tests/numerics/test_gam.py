import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from geostpp.design import splines
from geostpp.errors import InputError
from geostpp.models.marks.distributions import LogNormal, VonMises, wrap
from geostpp.numerics import gam
from geostpp.numerics.gam import Quadratic, Term

MGCV = json.loads((Path(__file__).parents[1] / "reference" / "gaulss.json").read_text())
X, Y, T, HOUR = (np.array(MGCV[name]) for name in ("x", "y", "t", "hour"))
XY, N = np.column_stack([X, Y]), len(X)
ONE = Term("1", np.ones(N))


def term(*margins):
    basis = splines.smooth(*margins)
    return Term("s", basis.columns(*(values for _, values in margins)), basis.penalties)


def plate(values, size):
    return splines.thin_plate(values, size), values


SPACE, TIME, DAY = term(plate(XY, 30)), term(plate(T, 10)), term((splines.cyclic(HOUR, 9, 24), HOUR))
BOTH = term(plate(XY, 15), plate(T, 5))
MODELS = {
    "additive": ([ONE, SPACE, TIME], [ONE, SPACE]),
    "tensor": ([ONE, BOTH], [ONE, BOTH]),
    "cyclic": ([ONE, Term("x", X), DAY], [ONE, DAY]),
    "linear": ([ONE, Term("x", X), Term("t", T)], [ONE, Term("y", Y)]),
}


def design(terms):
    return np.column_stack([each.columns for each in terms])


def fitted(family, y, location, scale):
    fit = gam.fit(family, y, location, scale)
    assert fit.converged
    return fit, fit.predictors(design(location), design(scale))


@pytest.mark.parametrize("name", MODELS)
def test_surfaces_and_their_errors_agree_with_mgcv(name):
    peer = MGCV[name]
    fit, eta = fitted(LogNormal(), peer["mark"], *MODELS[name])
    for index, part in enumerate(["location", "scale"]):
        ours, columns = eta[index, :300], design(MODELS[name][index])[:300]
        assert np.corrcoef(ours, peer[part])[0, 1] > 0.99
        assert np.sqrt(np.mean(((ours - peer[part]) / peer[f"{part}_se"]) ** 2)) < 0.5
        errors = np.sqrt((columns @ fit.covariances[index] * columns).sum(axis=1))
        assert np.median(errors / peer[f"{part}_se"]) == pytest.approx(1, abs=0.1)
    assert fit.edf == pytest.approx(peer["edf"], rel=0.1)


def test_without_smooths_the_fit_is_mgcvs_maximum_likelihood():
    peer = MGCV["linear"]
    fit, eta = fitted(LogNormal(), peer["mark"], *MODELS["linear"])
    assert_allclose(eta[:, :300], [peer["location"], peer["scale"]], atol=1e-4)
    assert fit.aic == pytest.approx(10 - 2 * peer["log_likelihood"], abs=1e-4)
    assert [each.edf for each in fit.terms] == [1] * 5


def test_smoothness_maximises_the_marginal_likelihood_of_a_gaussian_model():
    rng = np.random.default_rng(1)
    columns, penalties = rng.normal(size=(40, 6)), rng.uniform(0.1, 1, (2, 6)) ** 4
    y = columns @ rng.normal(0, penalties.sum(axis=0) ** -0.5) + rng.normal(size=40)
    start = rng.normal(size=6)
    model = Quadratic(columns.T @ columns, columns.T @ (y - columns @ start), start, penalties)

    def deviance(logs):
        covariance = np.eye(40) + columns / (np.exp(logs) @ penalties) @ columns.T
        return -2 * stats.multivariate_normal.logpdf(y, cov=covariance)

    best = optimize.minimize(deviance, [0.0, 0.0], method="Nelder-Mead")
    assert deviance(model.choose()[0].logs) == pytest.approx(best.fun, abs=1e-3)
    logs = np.array([0.3, -0.5])
    gradient, hessian = model.derivatives(model.at(logs))
    assert_allclose(gradient, optimize.approx_fprime(logs, deviance, 1e-6), atol=1e-4)
    assert_allclose(
        hessian, optimize.approx_fprime(logs, lambda at: model.derivatives(model.at(at))[0]), atol=1e-4
    )


def test_a_smooth_gives_up_the_line_that_a_linear_term_holds():
    y = MGCV["additive"]["mark"]
    alone, doubled = (
        fitted(LogNormal(), y, terms, [ONE]) for terms in ([ONE, TIME], [ONE, TIME, Term("t", T)])
    )
    assert_allclose(doubled[1], alone[1], atol=1e-4)
    assert doubled[0].terms[1].edf == pytest.approx(alone[0].terms[1].edf - 1, abs=0.01)


def test_a_constant_direction_is_scipys_estimate():
    y = np.degrees(np.random.default_rng(2).vonmises(-0.05, 3, N)) % 360
    kappa, mean, _ = stats.vonmises.fit(np.radians(y), fscale=1)
    _, eta = fitted(VonMises(), y, [ONE], [ONE])
    assert_allclose([wrap(eta[0, 0]), np.exp(eta[1, 0])], [np.degrees(mean), kappa], rtol=1e-5)


@pytest.mark.parametrize(
    "mean",
    [40 * np.sin(X / 40), 270 + 40 * np.sin(X / 40), 180 + 1.3 * (X - 100), 4 * X + 60 * np.sin(Y / 30)],
    ids=["north", "west", "260 degrees", "two turns"],
)
def test_directions_are_followed_wherever_the_angles_wrap(mean):
    truth = np.array([mean, 1 + Y / 120])
    y = VonMises().draw(truth, np.random.default_rng(3))
    fit, eta = fitted(VonMises(), y, [ONE, SPACE], [ONE, SPACE])
    # One direction errs by about 30 degrees, so 30 coefficients from 1,500 err by 30 * sqrt(30 / 1500) = 4.
    assert np.sqrt(np.mean(wrap(eta[0] - mean) ** 2)) < 6
    assert np.sqrt(np.mean((eta[1] - truth[1]) ** 2)) < 0.2
    assert stats.kstest(VonMises().residuals(y, eta), "norm").pvalue > 0.01
    other, turned = fitted(VonMises(), wrap(y + 137), [ONE, SPACE], [ONE, SPACE])
    assert_allclose(wrap(turned[0] - 137 - eta[0]), 0, atol=0.01)
    assert other.aic == pytest.approx(fit.aic, abs=0.01)


def test_directions_without_a_mean_get_little_concentration():
    y = np.random.default_rng(4).uniform(0, 360, N)
    assert np.median(np.exp(fitted(VonMises(), y, [ONE, SPACE], [ONE])[1][1])) < 0.3


def test_the_likelihood_ratio_test_holds_its_size_and_finds_an_effect():
    rng, one, time = np.random.default_rng(5), Term("1", np.ones(200)), term(plate(T[:200], 8))

    def p_value(mean):
        y = rng.lognormal(mean, 1, 200)
        return gam.likelihood_ratio(
            *(gam.fit(LogNormal(), y, terms, [one]) for terms in ([one], [one, time]))
        )[2]

    rejected = sum(p_value(0) < 0.1 for _ in range(100))
    assert stats.binomtest(rejected, 100, 0.1).pvalue > 0.01
    assert p_value(np.sin(T[:200] / 3)) < 1e-6


def test_a_constant_scale_is_the_residual_variance_on_its_degrees_of_freedom():
    y = np.array(MGCV["additive"]["mark"])
    fit, eta = fitted(LogNormal(), y, [ONE, SPACE, TIME], [ONE])
    expected = ((np.log(y) - eta[0]) ** 2).sum() / (N - (fit.edf - 1))
    assert np.exp(2 * eta[1, 0]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("family", "unit", "scale"), [(LogNormal(), 1, -0.5), (VonMises(), 40, 1.5)])
def test_the_scale_does_not_collapse_at_isolated_events(family, unit, scale):
    rng = np.random.default_rng(6)
    xy = np.vstack([rng.normal(size=(400, 2)), [[9, 0], [-9, 5], [0, -10]]])
    truth = np.array([unit * np.sin(2 * xy[:, 0]), scale + 0.6 * np.sin(1.5 * xy[:, 1])])
    terms = [Term("1", np.ones(403)), term(plate(xy, 30))]
    _, eta = fitted(family, family.draw(truth, rng), terms, terms)
    assert np.abs(eta[1] - scale).max() < 5


def test_groups_whose_scales_differ_ten_thousandfold_get_their_own():
    tight, group = X < 20, Term("group", X < 20)
    logs = np.random.default_rng(7).normal(0.7 * tight, np.where(tight, 1e-4, 1))
    _, eta = fitted(LogNormal(), np.exp(logs), [ONE, group], [ONE, group])
    assert_allclose(np.exp(eta[1]), np.where(tight, logs[tight].std(), logs[~tight].std()), rtol=1e-4)


def test_a_group_of_equal_values_with_its_own_scale_is_refused():
    y, group = np.array(MGCV["linear"]["mark"]), Term("group", X < 20)
    y[X < 20] = 2
    with pytest.raises(InputError, match="no maximum"):
        gam.fit(LogNormal(), y, [ONE, group], [ONE, group])


@pytest.mark.parametrize(
    ("y", "extra", "message"),
    [
        (X + 1, [Term("x", X), Term("twice", 2 * X)], "twice in the location is constant or a combination"),
        (X + 1, [Term("gap", np.where(X < 9, np.nan, X))], "gap in the location has missing"),
        (X - 5, [], "must be positive"),
        (0 * X + 3, [], "two different values"),
    ],
)
def test_unusable_input_is_refused(y, extra, message):
    with pytest.raises(InputError, match=message):
        gam.fit(LogNormal(), y, [ONE, *extra], [ONE])
