import numpy as np
import pytest
from scipy.signal import lfilter

from geostpp.numerics.chains import diagnose, effective_size, r_hat


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.9])
def test_an_autoregression_has_its_known_effective_size(rho):
    draws = lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(4, 20_000)))
    time = (1 + rho) / (1 - rho)
    error = np.sqrt(2 * (6 * time + 1) / draws.size)  # of a sum of correlations out to three such times
    assert effective_size(draws) == pytest.approx(draws.size / time, rel=3 * error)
    assert r_hat(draws) < 1.01


def test_chains_that_differ_in_place_spread_or_drift_are_caught():
    noise = np.random.default_rng(1).normal(size=(4, 1000))
    odd = np.array([[0], [0], [0], [1]])
    for draws in (noise + 1.5 * odd, noise * (1 + 4 * odd), noise + np.linspace(0, 3, 1000)):
        assert r_hat(draws) > 1.1
    assert effective_size(noise + 1.5 * odd) < 100


def test_constant_chains_agree_only_on_the_same_value():
    assert diagnose(np.ones((4, 50, 2))) == (1.0, 200.0)
    assert r_hat(np.arange(4)[:, None] * np.ones(50)) == np.inf
