"""The sampler of mothers, against the prior that it must keep and against a sum over all partitions."""

from collections import Counter

import numpy as np
import pytest

from geostpp.models.shot_noise.mcmc import (
    KernelLattice,
    MotherChain,
    MotherLaw,
    Mothers,
    ParameterChain,
    UniformPrior,
    join,
    sample_mothers,
)
from geostpp.models.shot_noise.process import temporal_kernel
from geostpp.numerics.chains import effective_size

SIDE, FIRST = 10.0, 100
RATE = np.array([2.0, 1.0, 0.0, 3.0, 1.5])  # the third day went unobserved
CHI = np.array([0.5, 0.3, 0.2])


def law_of(delta, sigma=1.5, chi=CHI):
    """λ₁ rises in proportion to x across a square."""
    lattice, line = KernelLattice.around((0, 0, SIDE, SIDE), 1.5, 3, 1e6), np.arange(0.025, SIDE, 0.05)
    xy = np.array(np.meshgrid(line, line)).reshape(2, -1).T
    return MotherLaw(
        sigma, delta, chi, lattice, lattice.weights(xy).T @ (xy[:, 0] / xy[:, 0].sum()), FIRST, RATE
    )


def from_prior(law, rng):
    count = rng.poisson(law.mean_mothers(law.end - law.origin))
    return Mothers(rng.uniform(*law.lattice.corners, (count, 2)), rng.integers(law.origin, law.end, count))


def given_offspring(law, mothers, rng):
    """Simulate events by thinning, with no use of the lattice, and start a chain at their true mothers."""
    parent = np.repeat(
        np.arange(len(mothers.day)), rng.poisson(law.delta * 3 * 2 / SIDE**2, len(mothers.day))
    )
    xy = mothers.xy[parent] + law.sigma * rng.normal(size=(len(parent), 2))
    day = mothers.day[parent] + rng.choice(len(law.chi), len(parent), p=law.chi)
    chance = np.pad(RATE, 2)[day - FIRST + 2] / 3 * xy[:, 0] / SIDE * ((xy > 0) & (xy < SIDE)).all(axis=1)
    kept = np.flatnonzero(rng.random(len(parent)) < chance)
    kept = kept[np.argsort(day[kept], kind="stable")]
    chain = MotherChain(law, xy[kept], day[kept], rng)
    chain.place(mothers, parent[kept])
    return chain


def all_mothers(chain):
    return join([chain.fertile, chain.law.barren(chain.law.origin, chain.law.end, chain.rng)])


def assert_means(trace, truth):
    for column, expected in zip(np.array(trace, float).T, truth, strict=True):
        error = column.std() / np.sqrt(effective_size(column[None]))
        assert abs(column.mean() - expected) < 4 * error, (column.mean(), expected, error)
        assert error < 0.08 * abs(expected)


@pytest.mark.parametrize("delta", [30.0, 200.0])
@pytest.mark.slow
def test_alternating_data_and_mothers_keeps_the_prior(delta):
    law, rng, trace = law_of(delta), np.random.default_rng(0), []
    mothers = from_prior(law, rng)
    for _ in range(5000):
        chain = given_offspring(law, mothers, rng)
        chain.sweep(5)
        mothers = all_mothers(chain)
        inside = ((mothers.xy > 0) & (mothers.xy < SIDE)).all(axis=1)
        count, east = inside.sum(), inside & (mothers.xy[:, 0] > 5)
        trace.append(
            [count, count * (count - 1), east.sum(), (inside & (mothers.day == 103)).sum(), len(chain.day)]
        )
    mean = 7 * SIDE**2 / delta
    assert_means(trace, [mean, mean**2, mean / 2, mean / 7, RATE.sum()])


@pytest.mark.slow
def test_alternating_keeps_the_prior_on_the_parameters():
    prior = UniformPrior(
        np.array([0.0, np.log(30), 0]), np.array([np.log(1.8), np.log(300), 1 / 3]), "linear"
    )
    point, rng, trace = (prior.low + prior.high) / 2, np.random.default_rng(1), []
    law = law_of(np.exp(point[1]), np.exp(point[0]), temporal_kernel("linear", point[2], 3))
    mothers = from_prior(law, rng)
    for _ in range(3000):
        sampler = ParameterChain(given_offspring(law, mothers, rng), prior, point[2])
        sampler.steps = (prior.high - prior.low) / 2
        sampler.chain.sweep(3)
        sampler.update()
        law, point, mothers = sampler.chain.law, sampler.point, all_mothers(sampler.chain)
        share = (point - prior.low) / (prior.high - prior.low)
        trace.append([*share, *(share - 0.5) ** 2, len(sampler.chain.day)])
    assert_means(trace, [*[1 / 2] * 3, *[1 / 12] * 3, RATE.sum()])


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [(items[0],), *rest]
        for index, block in enumerate(rest):
            yield [*rest[:index], (items[0], *block), *rest[index + 1 :]]


def test_families_have_their_exact_probabilities():
    law, xy = law_of(150.0), np.array([[5.0, 5], [7, 6], [4, 7.5], [8.5, 3.5]])
    day, line = np.array([100, 101, 101, 103]), np.arange(-7, 17, 0.1)
    places = np.array(np.meshgrid(line, line)).reshape(2, -1).T
    kernels = np.exp(-np.square(places - xy[:, None]).sum(axis=2) / 4.5) / (4.5 * np.pi)
    voids = {s: np.exp(-law.expected(Mothers(places, np.full(len(places), s)))) for s in range(98, 104)}

    def weight(block):
        near = np.prod(law.delta * kernels[list(block)], axis=0) * 0.01 / law.delta
        return sum(near @ void * np.pad(CHI, 9)[day[list(block)] - s + 9].prod() for s, void in voids.items())

    exact = {frozenset(each): np.prod([weight(block) for block in each]) for each in partitions([0, 1, 2, 3])}
    chain, seen, draws = MotherChain(law, xy, day, np.random.default_rng(2)), Counter(), 12_000
    for _ in range(draws):
        chain.sweep(8)
        parent = chain.parent.tolist()
        seen[frozenset(tuple(k for k in range(4) if parent[k] == each) for each in set(parent))] += 1
    for clusters, value in exact.items():
        p = value / sum(exact.values())
        assert abs(seen[clusters] / draws - p) <= 4 * np.sqrt(p * (1 - p) / draws)


@pytest.mark.slow
def test_chains_agree_where_families_are_large_and_repeat_with_their_seed():
    law, rng = law_of(3000.0), np.random.default_rng(3)
    mothers = Mothers(np.array([[8.0, 2], [7, 8], [4, 5]]), np.array([103, 103, 104]))
    chain = given_offspring(law, mothers, rng)
    found, again = (sample_mothers(law, chain.xy, chain.day, seed=1) for _ in range(2))
    assert len(chain.day) > 100 and found.r_hat < 1.05 and found.effective > 100
    assert np.mean([len(each.day) for each in found.draws]) == pytest.approx(3, abs=0.8)
    np.testing.assert_array_equal(found.pooled.xy, again.pooled.xy)
