"""The areal model's density, sampler and generator, against a dense twin, closed forms and JAGS."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse, stats

from geostpp.errors import InputError
from geostpp.models.areal import _kernels
from geostpp.models.areal.likelihood import ArealProblem, draw_counts, loading_matrix, log_likelihood, moments
from geostpp.models.areal.sampling import LogPosterior, first_guess, information, sample
from geostpp.models.areal.structure import LIKELIHOODS, LOADING_PRIORS, STRUCTURES, ArealPriors, Structure
from tests.models.areal_prior import draw_fields, draw_parameters

JAGS = json.loads((Path(__file__).parents[1] / "reference" / "areal.json").read_text())
WEIGHTS = np.array(JAGS["weights"], dtype=float)
"""A grid of 12 areas, a pair joined by a weight of a half, and an island."""
PRECISION = np.diag(WEIGHTS.sum(axis=1) + (np.arange(15) == 14)) - WEIGHTS
CASES = [(structure, likelihood) for structure in STRUCTURES for likelihood in LIKELIHOODS]


def small(structure="J2", likelihood="zip", priors=None):
    """The record that JAGS was given. Three of its counts are missing."""
    return ArealProblem(
        counts=np.array(JAGS["counts"], dtype=float),
        log_offset=np.log(JAGS["expected"]),
        presence_design=np.array(JAGS["presence"])[:, None],
        count_design=np.array(JAGS["count"])[:, None],
        weights=sparse.csr_array(WEIGHTS),
        structure=Structure.of(structure, ["a", "b"], likelihood),
        likelihood=likelihood,
        priors=priors or ArealPriors(),
    )


def unusual(family):
    return ArealPriors(
        loading=family,
        loading_scale=0.7,
        loading_shape=2.5,
        coefficient_sd=1.7,
        precision_shape=2.2,
        precision_rate=0.4,
    )


def slow_log_probability(likelihood, count, probit, log_mean):
    poisson = stats.poisson.logpmf(count, np.exp(log_mean))
    present, absent = stats.norm.logcdf(probit), stats.norm.logsf(probit)
    if likelihood == "poisson":
        return poisson
    if likelihood == "zip":
        return present + poisson if count else np.logaddexp(absent, present + poisson)
    return present + poisson - stats.poisson.logsf(0, np.exp(log_mean)) if count else absent


def slow_log_posterior(problem, values):
    """Equations (5.2) to (5.4) and the priors, as a density of log loadings and log standard deviations."""
    priors, zeros = problem.priors, problem.likelihood != "poisson"
    probit = problem.presence_design @ values.presence_coef.T - values.threshold
    log_mean = problem.count_design @ values.count_coef.T + values.intercept + values.unstructured
    for field, part, outcome, loading in problem.structure.links:
        (probit, log_mean)[part][:, outcome] += values.loading[loading] * values.field[:, field]
    total = sum(
        slow_log_probability(problem.likelihood, count, probit[at], log_mean[at] + problem.log_offset[at])
        for at, count in np.ndenumerate(problem.counts)
        if not np.isnan(count)
    )
    coefficients = [values.intercept, values.count_coef] + zeros * [values.threshold, values.presence_coef]
    total += stats.norm.logpdf(np.concatenate(coefficients, axis=None), scale=priors.coefficient_sd).sum()
    family, shape = {
        "lognormal": (stats.lognorm, [1]),
        "halfnormal": (stats.halfnorm, []),
        "gamma": (stats.gamma, [priors.loading_shape]),
    }[priors.loading]
    total += (
        family.logpdf(values.loading, *shape, scale=priors.loading_scale) + np.log(values.loading)
    ).sum()
    tau = values.sd**-2
    total += (
        stats.gamma.logpdf(tau, priors.precision_shape, scale=1 / priors.precision_rate) + np.log(tau)
    ).sum()
    total += stats.norm.logpdf(values.unstructured, scale=values.sd).sum()
    return total - 0.5 * np.trace(values.field.T @ PRECISION @ values.field)


def implied_log_posterior(density, x):
    """Return the density of the parameters that the sampler's implies, without knowing its coordinates.

    The fields are linear in their coordinates. Directions that do not move them are normal, and are
    integrated out. Each unstructured effect is linear in its own coordinate, which gives the Jacobian.
    """
    at = density.parameters(x)
    latent = np.eye(density.size)[density.scalars :]
    of_fields, of_effects = latent[: at.field.size], latent[at.field.size :]
    moves = [(density.parameters(x + step).field - at.field).ravel() for step in of_fields]
    idle = linalg.null_space(np.transpose(moves), 1e-9).T @ of_fields
    assert len(idle) == 2 * at.field.shape[1]  # the levels of the grid and of the pair
    value, gradient = density(x)
    curvature = np.array([idle @ (gradient - density(x + step)[1]) for step in idle])
    value += 0.5 * (idle @ gradient) @ np.linalg.solve(curvature, idle @ gradient)
    value -= 0.5 * np.linalg.slogdet(curvature)[1]
    return value - np.log(density.parameters(x + of_effects.sum(axis=0)).unstructured - at.unstructured).sum()


def require_right_gradient(problem):
    density = LogPosterior(problem, first_guess(problem))
    x = density.start(np.random.default_rng(0))
    differences = [(density(x + h)[0] - density(x - h)[0]) / 2e-5 for h in 1e-5 * np.eye(density.size)]
    assert_allclose(density(x)[1], differences, rtol=1e-6, atol=1e-6)


def require_right_density(problem):
    density, rng = LogPosterior(problem, first_guess(problem)), np.random.default_rng(1)
    points = [density.start(rng) for _ in range(3)]
    gaps = [
        implied_log_posterior(density, x) - slow_log_posterior(problem, density.parameters(x)) for x in points
    ]
    assert np.ptp(gaps) < 1e-8
    field = density.parameters(points[0]).field
    assert_allclose([field[:12].sum(axis=0), field[12:14].sum(axis=0)], 0, atol=1e-9)


@pytest.mark.parametrize(("structure", "likelihood"), CASES)
def test_the_gradient_matches_finite_differences(structure, likelihood):
    require_right_gradient(small(structure, likelihood))


@pytest.mark.parametrize(("structure", "likelihood"), CASES)
def test_the_density_matches_its_dense_twin(structure, likelihood):
    require_right_density(small(structure, likelihood))


@pytest.mark.parametrize("family", LOADING_PRIORS)
def test_other_priors_have_the_right_density_and_gradient(family):
    require_right_gradient(small(priors=unusual(family)))
    require_right_density(small(priors=unusual(family)))


def test_three_outcomes_with_large_counts_have_the_right_density_and_gradient():
    rng = np.random.default_rng(2)
    problem = replace(
        small(),
        counts=rng.poisson(400, (15, 3)) * (rng.random((15, 3)) < 0.7).astype(float),
        log_offset=rng.normal(size=(15, 3)),
        count_design=rng.normal(size=(15, 2)),
        structure=Structure.of("J1B", "abc"),
    )
    require_right_gradient(problem)
    require_right_density(problem)


def test_a_model_without_fields_has_the_right_gradient():
    require_right_gradient(small({}))


@pytest.mark.parametrize(
    ("name", "fields", "loadings"),
    [("J1A", 4, 8), ("J1B", 4, 6), ("J2", 1, 4), ("J3", 2, 4), ("J4", 3, 8), ("S1", 2, 4), ("S2", 4, 4)],
)
def test_structures_have_the_terms_of_the_thesis(name, fields, loadings):
    structure = Structure.of(name, "ab")
    assert (len(structure.fields), len(structure.loadings)) == (fields, loadings)
    matrix = loading_matrix(structure, np.ones(loadings))
    assert (matrix[:, 0].sum(axis=0) @ matrix[:, 1].sum(axis=0) > 0) == name.startswith("J")
    assert (np.vdot(matrix[0], matrix[1]) > 0) == (name not in ("J3", "S2"))


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("count", [0.0, 3.0])
def test_a_count_keeps_its_likelihood_far_in_the_tails(likelihood, count):
    for probit, log_mean in [(-60, 1), (-19.9, 1), (-20.1, -35), (19.9, 6), (20.1, 6), (45, -3), (0.3, -35)]:
        at = np.array([probit, log_mean], dtype=float)
        factor, value, *slopes = _kernels.cell(LIKELIHOODS.index(likelihood), count, *at)
        expected = slow_log_probability(likelihood, count, *at)
        assert_allclose(
            np.log(factor) + value - (np.log(6) if count else 0), expected, rtol=1e-10, atol=1e-12
        )
        if likelihood != "poisson":
            assert_allclose(
                log_likelihood(likelihood, np.array(count), *at), expected, rtol=1e-10, atol=1e-12
            )
        above, below = (
            np.array([slow_log_probability(likelihood, count, *(at + h)) for h in step * np.eye(2)])
            for step in (1e-5, -1e-5)
        )
        assert_allclose(slopes, (above - below) / 2e-5, rtol=1e-6, atol=1e-6)


def test_new_coordinates_keep_the_parameters():
    problem = small("J4")
    rough = LogPosterior(problem, first_guess(problem))
    x = rough.start(np.random.default_rng(3))
    before = rough.parameters(x)
    fitted = LogPosterior(problem, information(problem, before))
    after = fitted.parameters(fitted.carried(x, rough))
    assert_allclose(after.field, before.field, atol=1e-9)
    assert_allclose(after.unstructured, before.unstructured, atol=1e-9)


def test_drawn_fields_have_the_pseudo_inverse_as_covariance():
    drawn = draw_fields(sparse.csr_array(WEIGHTS), 10_000, np.random.default_rng(4))
    expected = np.linalg.pinv(PRECISION, hermitian=True, rcond=1e-9)
    error = np.sqrt((np.outer(expected.diagonal(), expected.diagonal()) + expected**2) / 10_000)
    assert (np.abs(drawn @ drawn.T / 10_000 - expected) < 4 * error).all()


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_drawn_counts_and_moments_follow_the_likelihood(likelihood):
    probit, log_mean, size = np.array(np.inf if likelihood == "poisson" else 0.4), np.array(0.2), 50_000
    counts = np.arange(30)
    chance = np.exp([slow_log_probability(likelihood, count, probit, log_mean) for count in counts])
    mean = chance @ counts
    assert_allclose(moments(likelihood, probit, log_mean), [mean, chance @ (counts - mean) ** 2, chance[0]])
    drawn = draw_counts(likelihood, probit, np.full(size, log_mean), np.random.default_rng(5))
    tally = np.bincount(drawn.astype(int), minlength=30)
    assert (np.abs(tally - size * chance) < 4 * np.sqrt(size * chance) + 1).all()


def test_parameters_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match=r"loading must be one number or an array of shape \(4,\)"):
        draw_parameters(small(), np.random.default_rng(0), loading=[1, 2, 3])


def test_the_posterior_matches_jags():
    """Compare the share of draws below each of JAGS's quartiles, for all 59 quantities."""
    pytest.importorskip("nutpie")
    draws = sample(small(), chains=2, draws=4000, seed=1, target_accept=0.9)
    scores = []
    for name, peer in JAGS["posterior"].items():
        values = getattr(draws.kept, name)
        values = values.reshape(2, 4000, -1, order="F").reshape(40, 200, 1, -1)  # R stores by column
        batches = (values < np.reshape(peer["quartiles"], (3, -1))).mean(axis=1)
        error = np.hypot(batches.std(axis=0, ddof=1) / np.sqrt(40), np.reshape(peer["errors"], (3, -1)))
        assert error.max() < 0.02
        scores.extend(((batches.mean(axis=0) - [[0.25], [0.5], [0.75]]) / error).ravel())
    assert len(scores) == 3 * 59
    assert np.abs(scores).max() < 4
    assert np.std(scores) < 1.3


def test_a_chain_depends_on_the_seed_and_its_number_alone():
    pytest.importorskip("nutpie")
    two, one = sample(small(), 2, 20, 100, 7), sample(small(), 1, 20, 100, 7, keep=5)
    assert_array_equal(one.scalars["loading"][0], two.scalars["loading"][0])
    assert_array_equal(one.kept.field[0], two.kept.field[0, ::4])
    assert_array_equal(one.kept.sd[0], two.scalars["sd"][0, ::4])
    assert not np.allclose(*two.scalars["loading"])
