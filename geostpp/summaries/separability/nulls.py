"""Ways to draw a table of events under separability, and to measure the clusters that they must keep."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import nnls
from scipy.stats import rankdata

from geostpp.data.study import Study
from geostpp.summaries.separability.axes import Bins, KernelAxis
from geostpp.summaries.separability.sample import Sample, tabulate
from geostpp.summaries.separability.variables import Units, shortest_step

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


FEWEST_BLOCKS = 10
_EVIDENT = 3.0
"""Standard errors beyond which likeness or crowding is taken for clustering."""


def time_scales(study: Study) -> list[float]:
    """Return the lengths of block worth trying, in days."""
    step = shortest_step(study)
    return [step * each for each in (1, 4, 16, 64) if step * each <= study.period.duration / 40]


def time_blocks(study: Study, t: np.ndarray, length: float) -> np.ndarray:
    return ((t - math.floor(study.period.start)) // length).astype(np.intp)


def episodes(study: Study, t: np.ndarray, length: float) -> np.ndarray:
    """Number blocks of sorted times that last at most ``length``, and end at a silence of a quarter of it."""
    if length <= shortest_step(study):
        return time_blocks(study, t, length)
    opens = np.diff(t, prepend=-np.inf) > length / 4
    since = t - np.maximum.accumulate(np.where(opens, t, -np.inf))
    return np.cumsum(opens | (np.diff(since // length, prepend=0) != 0))


def alike_within(study: Study, sample: Sample) -> float | None:
    """Return a length of block that holds the events which resemble one another, or None if none do.

    Pairing values anew goes wrong only if neighbours in time are alike in both variables, as they always are
    in a function of time. What the other variable explains is removed first, since that is under test.
    """
    t, scales = study.events.t[sample.kept], time_scales(study)
    blocks = [time_blocks(study, t, length) for length in scales]
    reach = len(scales)
    for own, variable in enumerate(sample.variables):
        if variable.domain == {"time"}:
            continue
        scores = _unexplained(sample, own)
        unit = np.sqrt(((scores.T @ scores / len(t)) ** 2).sum())
        sums, pairs = [float((scores**2).sum())], [float(len(t))]
        for block in blocks:
            sums.append(sum(float((np.bincount(block, each) ** 2).sum()) for each in scores.T))
            pairs.append(float((np.bincount(block) ** 2).sum()))
        evident = np.diff(sums) > _EVIDENT * unit * np.sqrt(2 * np.diff(pairs)) + 1e-9
        reach = min(reach, int(np.flatnonzero(evident).max(initial=-1)))
    if reach < 0 or not scales:
        return None
    # Clusters that outlast a step straddle the ends of blocks, which must be longer to cut few of them.
    return scales[min(reach + (reach > 0), len(scales) - 1)]


def _unexplained(sample: Sample, own: int) -> np.ndarray:
    """Return scores (events, k) of one variable, less their kernel regression on the other."""
    axis, other, bins = sample.axes[own], sample.axes[1 - own], sample.events[1 - own]
    values = sample.variables[own].at_events[sample.kept]
    if axis.labels is None:
        scores = rankdata(values.reshape(len(values), -1), axis=0) / len(values)
    else:
        scores = (values[:, None] == axis.grid).astype(float)
    near = bins.read(other.kernel @ bins.total(len(other)))
    scores = scores - scores.mean(axis=0)
    return np.column_stack(
        [each - bins.read(other.kernel @ bins.total(len(other), each)) / near for each in scores.T]
    )


def crowding(
    study: Study, sample: Sample, units: Units, expected: np.ndarray, block: float | None
) -> tuple[tuple[Frailty, ...], float | None]:
    """Return random factors that make counts as variable as the events' are, and their largest block.

    Blocks are nested, in days, or in km if neither variable changes with time. At each size, the covariance
    of a block's parts is fitted as that of bursts, whose variance grows as the mean, plus that of a random
    rate, whose variance grows as its square. Without ``block``, sizes count up to one past the last evident.
    """
    timed = any("time" in each.domain for each in sample.variables)
    if timed:
        scales = time_scales(study)
    else:
        side = 2 * math.sqrt(np.median(units.weight))
        scales = [side * each for each in (1, 2, 4, 8) if (side * each) ** 2 <= study.window.area / 200]
    if block is not None:
        scales = [each for each in scales if each <= block / 2] + [block]
    events = study.events.select(sample.kept)
    blocks, fitted, evident = [], [], []
    for scale in scales:
        if timed:
            keys = time_blocks(study, np.concatenate([units.t, events.t]), scale)
        else:
            cells = (np.concatenate([units.xy, events.xy]) - study.window.bounds[:2]) // scale
            keys = np.unique(cells @ [2.0**26, 1], return_inverse=True)[1]
        blocks.append((keys[: len(expected)], keys[len(expected) :], int(keys.max()) + 1))
    below: tuple[np.ndarray, ...] | None = None
    for of_unit, of_event, size in blocks:
        mean, count = np.bincount(of_unit, expected, size), np.bincount(of_event, minlength=size)
        squares = np.where(mean > 0, count - mean, 0) ** 2
        if below is None:
            cross, pairs = squares - count * (mean > 0), mean**2
        else:
            parent = np.zeros(len(below[1]), dtype=np.intp)
            parent[below[0]] = of_unit
            cross = squares - np.bincount(parent, below[2], size)
            pairs = np.maximum(mean**2 - np.bincount(parent, below[1] ** 2, size), 0)
        below = of_unit, mean, squares
        floor = mean + 0.1 * np.median(mean[mean > 0])
        design = np.column_stack([pairs / floor, pairs])
        bursts, rate = nnls(design / floor[:, None] ** 0.5, cross / floor**0.5)[0]
        fitted.append(bursts / floor + rate)
        evident.append(cross.sum() > _EVIDENT * math.sqrt(2 * pairs.sum()))
    last = len(scales) - 1 if block is not None else int(np.flatnonzero(evident).max(initial=-1))
    if last < 0:
        return (), None
    last = min(last + (last > 0 or not timed), len(scales) - 1)
    frailties = [Frailty(blocks[last][0], fitted[last] + 1e-9)]
    for fine, coarse in pairwise(range(last + 1)):
        above = np.zeros_like(fitted[fine])
        above[blocks[fine][0]] = fitted[coarse][blocks[coarse][0]]
        frailties.append(Frailty(blocks[fine][0], np.maximum(fitted[fine] - above, 0) / (1 + above) + 1e-9))
    return tuple(frailties), scales[last]
