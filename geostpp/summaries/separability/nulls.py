"""Ways to draw a table of events under separability."""

from dataclasses import dataclass

import numpy as np

from geostpp.summaries.separability.axes import Bins, KernelAxis
from geostpp.summaries.separability.sample import Sample, tabulate

_STRATUM = 8
"""The fewest blocks that change places with one another."""


@dataclass(frozen=True, eq=False)
class Permutation:
    """Pairs the values anew. Each stratum is an array (blocks, events) whose rows change places."""

    events: tuple[Bins, ...]
    shape: tuple[int, ...]
    strata: tuple[np.ndarray, ...]

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        order = np.arange(self.events[0].index.shape[1])
        for rows in self.strata:
            order[rows] = rows[rng.permutation(len(rows))]
        return tabulate([self.events[0], self.events[1].take(order)], self.shape)


@dataclass(frozen=True, eq=False)
class Reordering:
    """Shuffles the blocks of one variable, lays them end to end, and pairs them with the other in order."""

    events: tuple[Bins, ...]
    shape: tuple[int, ...]
    moved: int
    blocks: tuple[np.ndarray, ...]

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        order = np.concatenate([self.blocks[each] for each in rng.permutation(len(self.blocks))])
        events = list(self.events)
        events[self.moved] = events[self.moved].take(order)
        return tabulate(events, self.shape)


def strata(blocks: np.ndarray) -> tuple[np.ndarray, ...]:
    """Group the numbered blocks of events by their size.

    Only blocks of one size can change places whole. If too many would have no partner, rare sizes are pooled,
    and the events that a block has beyond the smallest of its pool stay where they are.
    """
    order = np.argsort(blocks, kind="stable")
    _, starts, sizes = np.unique(blocks[order], return_index=True, return_counts=True)
    by_size = np.argsort(sizes, kind="stable")
    partnered = sizes[np.bincount(sizes)[sizes] >= 3].sum() >= 0.75 * len(blocks)
    cuts = [0]
    for end in np.flatnonzero(np.diff(sizes[by_size])) + 1:
        if partnered or (end - cuts[-1] >= _STRATUM and len(sizes) - end >= _STRATUM // 2):
            cuts.append(int(end))
    pools = np.split(by_size, cuts[1:])
    return tuple(order[starts[pool, None] + np.arange(sizes[pool[0]])] for pool in pools)


@dataclass(frozen=True, eq=False)
class Frailty:
    """A random factor of mean one that the units of each block share: a Poisson number of bursts."""

    block: np.ndarray
    variance: np.ndarray

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        return (rng.poisson(1 / self.variance) * self.variance + 1e-9)[self.block]


@dataclass(frozen=True, eq=False)
class SharedSimulation:
    """Puts events on the days or places that were observed, in proportion to their expected counts."""

    exposed: tuple[Bins, ...]
    shape: tuple[int, ...]
    expected: np.ndarray
    size: int
    frailties: tuple[Frailty, ...] = ()

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        chances = self.expected
        for frailty in self.frailties:
            chances = chances * frailty(rng)
        drawn = _draw(np.cumsum(chances), self.size, rng)
        return tabulate([each.take(drawn) for each in self.exposed], self.shape)


@dataclass(frozen=True, eq=False)
class ProductSimulation:
    """Draws the two values of each event independently, from their estimated distributions."""

    exposed: tuple[Bins, ...]
    shape: tuple[int, ...]
    cumulative: tuple[np.ndarray, ...]
    size: int

    @classmethod
    def of(cls, sample: Sample, factors: tuple[np.ndarray, np.ndarray]) -> "ProductSimulation":
        exposed, cumulative = [], []
        for axis, units, bins, factor in zip(sample.axes, sample.units, sample.exposed, factors, strict=True):
            bins, weight = _between_nodes(axis) if units is None or bins is None else (bins, units.weight)
            exposed.append(bins)
            cumulative.append(np.cumsum(weight * bins.read(factor)))
        return cls(tuple(exposed), sample.shape, tuple(cumulative), sample.used)

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        first, second = (_draw(each, self.size, rng) for each in self.cumulative)
        return tabulate(
            [self.exposed[0].take(first), self.exposed[1].take(rng.permutation(second))], self.shape
        )


def _draw(cumulative: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    return np.searchsorted(cumulative, np.sort(rng.random(size)) * cumulative[-1])


def _between_nodes(axis: KernelAxis) -> tuple[Bins, np.ndarray]:
    """Return evenly spread values of a mark, and the width that each stands for."""
    if axis.bandwidth is None:
        return axis.bins(axis.grid), axis.widths
    nodes = axis.grid[int(axis.zero) :]
    count = 8 * (len(nodes) - 1)
    values = (np.geomspace if axis.log else np.linspace)(nodes[0], nodes[-1], 2 * count + 1)[1::2]
    weight = np.full(count, axis.widths[int(axis.zero) :].sum() / count)
    if axis.zero:
        values, weight = np.append(0.0, values), np.append(1.0, weight)
    return axis.bins(values), weight
