"""Shot-noise records simulated the plain way, from every mother point, with none of geostpp's code."""

import numpy as np
import shapely

import geostpp as gs

START = 5934  # 1 April 1986
PAPER = {"sigma_km": 6.363, "delta": 2672.725, "zeta": 0.00316}
FORMULA = "x + harmonics(1)"
SIDE = 267.0


def linear(zeta, memory):
    tail = zeta * (memory - np.arange(1, memory))
    return np.array([1 - tail.sum(), *tail])


def simulate(seed, sigma=6.363, delta=2672.725, chi=None, days=2796, events=5800, side=SIDE, covariates=None):
    """A square window whose density rises e-fold from west to east, with a summer peak."""
    rng, chi = np.random.default_rng(seed), linear(0.00316, 20) if chi is None else chi
    rate = np.exp(-2 * np.cos(2 * np.pi * (START + np.arange(days) - 30) / 365.25))
    rate *= events / rate.sum()
    peak = 1 / (side**2 * -np.expm1(-1))
    if delta:
        low, high = -5 * sigma, side + 5 * sigma
        count = rng.poisson((high - low) ** 2 * (days + len(chi)) / delta)
        mothers, born = rng.uniform(low, high, (count, 2)), rng.integers(-len(chi), days, count)
        parent = np.repeat(np.arange(count), rng.poisson(delta * peak * rate.max(), count))
        xy = rng.normal(mothers[parent], sigma)
        day = born[parent] + rng.choice(len(chi), len(parent), p=chi)
    else:
        count = rng.poisson(peak * side**2 * rate.max() * days)
        xy, day = rng.uniform(0, side, (count, 2)), rng.integers(days, size=count)
    inside = ((xy > 0) & (xy < side)).all(axis=1) & (day >= 0) & (day < days)
    xy, day = xy[inside], day[inside]
    kept = rng.random(len(day)) < np.exp(xy[:, 0] / side - 1) * rate[day] / rate.max()
    return study_of(xy[kept], day[kept], days, side, covariates)


def study_of(xy, day, days, side=SIDE, covariates=None):
    window = shapely.box(0, 0, side, side)
    return gs.Study.from_frames(
        xy, window, time=START + day + 0.5, start=START, end=START + days, covariates=covariates
    )
