import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

from geostpp.data.events import Events
from geostpp.data.window import Window
from geostpp.geometry.grid import square_cells
from geostpp.geometry.meshing import build_mesh
from geostpp.latent.effects import FixedEffects
from geostpp.latent.laplace import Laplace
from geostpp.latent.likelihoods import LinearPredictor, NegativeBinomial
from geostpp.latent.spde import MaternField, matern_hyperparameters
from geostpp.models.recommended.blend import PRIOR, stack
from geostpp.models.recommended.estimation import burst_weights
from geostpp.models.recommended.fields import Squares
from geostpp.models.recommended.random_effects import HeldOutYear, MapEffect, PeriodEffect

WINDOW = Window(shapely.box(0, 0, 100, 100))
PIXELS = square_cells(WINDOW, 1)


def test_only_events_in_bursts_lose_weight():
    rng = np.random.default_rng(0)
    xy, t = rng.uniform(0, 100, (20_000, 2)), np.sort(rng.uniform(0, 100, 20_000))
    # Each event has about 11 neighbours by chance, so its weight would be 2 / 13 if chance were ignored.
    assert burst_weights(xy, Events(xy, t), 6, PIXELS, PIXELS.locate(xy)).mean() > 0.85
    xy, t = xy[:209], 1000.0 * np.append(np.zeros(9), np.arange(1, 201))
    xy[:9] = 50
    weights = burst_weights(xy, Events(xy, t), 6, PIXELS, PIXELS.locate(xy))
    assert_allclose(weights[:9], 2 / (2 + 8), rtol=0.3)  # chance adds a little to the numerator
    assert_allclose(weights[9:], 1)


@pytest.fixture(scope="module")
def likelihood():
    rng, squares = np.random.default_rng(0), Squares.gather(PIXELS, 10)
    counts, exposure = rng.negative_binomial(2, 0.4, (3, 100)).astype(float), rng.uniform(1, 4, (3, 100))
    columns = np.column_stack([np.ones(100), rng.normal(size=100)])
    field = MaternField(
        build_mesh(WINDOW, vertices=50), 3, matern_hyperparameters(30, 1, (1, 1000), [0, 0, 0])
    )
    predictor = LinearPredictor(
        {FixedEffects(np.zeros(2)): columns}, (field, squares.xy, np.arange(3)[:, None])
    )
    return NegativeBinomial(predictor, counts.ravel(), exposure.ravel(), 1.7)


def test_the_count_likelihood_is_negative_binomial(likelihood):
    def exact(latent):
        mean = likelihood.exposure * np.exp(likelihood.predictor(latent))
        return -stats.nbinom.logpmf(likelihood.counts, 1.7, 1.7 / (1.7 + mean)).sum()

    first, second = np.random.default_rng(1).normal(0, 0.5, (2, likelihood.field.size + 2))
    assert_allclose(likelihood(first)[0] - likelihood(second)[0], exact(first) - exact(second))


def test_the_laplace_gradient_matches_finite_differences(likelihood):
    laplace = Laplace([likelihood])
    theta = np.array([3.5, -0.3, 0.4])
    steps = 1e-3 * np.eye(3)
    numeric = [(laplace.evaluate(theta + h).value - laplace.evaluate(theta - h).value) / 2e-3 for h in steps]
    assert_allclose(laplace.evaluate(theta).gradient, numeric, atol=0.02)  # the inner mode's tolerance


def test_stacking_recovers_the_weights_of_a_mixture():
    rng = np.random.default_rng(0)
    maps = np.kron(np.eye(len(PRIOR)), np.ones(len(PIXELS) // len(PRIOR)))
    maps = np.pad(maps, ((0, 0), (0, len(PIXELS) - maps.shape[1])))
    maps /= maps.sum(axis=1, keepdims=True)
    truth = rng.dirichlet(np.ones(len(PRIOR)))
    counts = rng.multinomial(40_000, truth @ maps).astype(float)
    assert_allclose(stack([maps], [counts], [Squares.gather(PIXELS, 1)]), truth, atol=4 * 0.5 / 200)


@pytest.mark.parametrize(("sd", "walk"), [(0.3, 0.0), (0.1, 0.2)])
def test_intervals_for_the_next_total_hold_their_level(sd, walk):
    rng, runs, inside = np.random.default_rng(0), 300, 0
    for _ in range(runs):
        rate = 200 * np.exp(np.cumsum(rng.normal(0, walk, 16))) * rng.gamma(sd**-2, sd**2, 16)
        *counts, last = rng.poisson(rate)
        levels = PeriodEffect.estimate(np.array(counts), np.full(15, np.mean(counts)))
        low, high = np.quantile(rng.poisson(np.mean(counts) * levels.draw(0, 500, rng)), [0.05, 0.95])
        inside += low <= last <= high
    assert abs(inside / runs - 0.9) < 3.3 * np.sqrt(0.09 / runs)


def test_draws_of_the_level_have_its_mean():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.linspace(50, 300, 12))
    levels = PeriodEffect.estimate(counts, np.full(12, counts.mean()))
    for ahead in (0, 3):
        draws = levels.draw(ahead, 40_000, rng)
        assert abs(draws.mean() - levels.mean(np.array([ahead]))[0]) < 4 * draws.std() / 200


def test_noise_is_recovered_from_held_out_counts():
    rng, share = np.random.default_rng(0), PIXELS.area / WINDOW.area
    truth = MapEffect(WINDOW.bounds, 100 / np.array([6, 18, 54]), np.array([0.4, 0.0, 0.0]))
    basis, steps = truth.basis(PIXELS.xy), []
    for _ in range(25):
        rate = np.exp(basis @ rng.standard_normal(basis.shape[1]))
        steps.append(rng.choice(len(share), 1500, p=rate / rate.sum()))
    found = MapEffect.calibrate(
        WINDOW, PIXELS, [HeldOutYear(share, steps)], Squares.gather(PIXELS, 2), 0 * share
    )
    # 25 surfaces of 49 nodes give the sd to about 2%; a beta differs a little from a log-normal.
    assert_allclose(found.sds[0], 0.4, rtol=0.1)
    assert (found.sds[1:] < 0.15).all()


def test_a_sliver_of_a_step_leaves_the_forecast_as_it_was_without_it():
    counts = np.array([100, 90, 110, 100, 140, 150, 170, 200, 190, 220.0])
    trend = np.full(10, counts.mean())
    sliver = PeriodEffect.estimate(np.append(counts, 0), np.append(trend, 1e-9), last=1e-9)
    assert_allclose(
        sliver.mean(np.array([0])), PeriodEffect.estimate(counts, trend).mean(np.array([1])), rtol=1e-6
    )
