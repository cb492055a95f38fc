"""Empirical pair correlations of the projections on space and on time, with each event's contribution."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from geostpp import limits
from geostpp.geometry.neighbours import TIE, Pairs, Points, map_pairs
from geostpp.models.cluster.theory import Axis

_PAIRS = 2e6
"""About as many pairs as are worth counting for one curve, or ``_PAIRS_EACH`` for each event if more."""
_PAIRS_EACH = 100
_POOLED = 30
"""Bins are joined until they hold this many pairs."""
_ENOUGH = 300
"""The pairs in a bin beyond which its error comes from the chance layout of clusters, not from counting."""
CHI_SQUARE = 16 * _ENOUGH
"""Times a bin's precision and the squared error of its fourth root, at most χ² for independent events."""


class Curve(NamedTuple):
    """A pair correlation in pooled bins, among the pairs in the first ``within`` bins of the other axis.

    ``pool`` (bins, pooled bins) averages a function over the pooled bins. The estimate is the sum of the
    ``marks`` (events, pooled bins) over the sum of the events' weights.
    """

    at: np.ndarray
    estimate: np.ndarray
    precision: np.ndarray
    pool: np.ndarray
    marks: np.ndarray
    within: int | None


@dataclass(frozen=True, eq=False)
class Pattern:
    """Events with weights of mean one, inverse to the trend, and the axes of space and of time."""

    xy: np.ndarray
    t: np.ndarray
    weights: np.ndarray
    axes: tuple[Axis, Axis]

    def curve(self, side: int, within: int | None = None) -> Curve:
        """Estimate the pair correlation in space (side 0) or in time (side 1)."""
        axis, other, count = self.axes[side], self.axes[1 - side], len(self.t)
        limits.require_memory(
            32.0 * count * axis.used, f"the pair correlations of {count:,} events", "fit a shorter period"
        )
        reach = [math.inf if within is None else float(other.edges[within])] * 2
        reach[side] = axis.reach
        marks, pairs = np.zeros(count * axis.used), np.zeros(axis.used)
        for first, second, apart, weight in self._pairs(*reach):
            bins, weight = axis.bin(apart[side]), weight * (apart[side] > TIE)
            np.add.at(marks, first * axis.used + bins, weight)
            np.add.at(marks, second * axis.used + bins, weight)
            pairs += np.bincount(bins, weight > 0, axis.used)
        member = _pooled(pairs, len(axis.share))
        share = axis.share @ member
        chance = share * (1.0 if within is None else other.share[:within].sum())
        marks = marks.reshape(count, -1) @ (member[: axis.used] / (count * chance))
        estimate, pool = marks.sum(axis=0) / count, member * axis.share[:, None] / share
        # The inverse of the variance of the estimate's fourth root, up to a factor.
        counted = pairs @ member[: axis.used]
        precision = counted / (counted + _ENOUGH) / np.sqrt(estimate.clip(1))
        return Curve(axis.middles @ pool, estimate, precision, pool, marks, within)

    def interaction(self) -> tuple[float, float, float]:
        """Return the distance and lag within which pairs most exceed the product of margins, and the gain.

        The field's pair correlation is a product of space and time, so only siblings make such an excess.
        The gain is a Poisson log likelihood ratio.
        """
        space, time = self.axes
        table = np.zeros(space.used * time.used)
        for _, _, (distance, lag), _ in self._pairs(space.reach, time.reach):
            cells = space.bin(distance) * time.used + time.bin(lag)
            table += np.bincount(cells, (distance > TIE) & (lag > TIE), len(table))
        close = table.reshape(space.used, -1).cumsum(axis=0).cumsum(axis=1)
        chance = np.outer(close[:, -1], close[-1]).clip(1e-9) / max(close[-1, -1], 1)
        gain = np.where(close > chance, xlogy(close, close / chance) - close + chance, 0) * (close >= 5)
        i, j = np.unravel_index(np.argmax(gain), gain.shape)
        return float(space.edges[i + 1]), float(time.edges[j + 1]), float(gain[i, j])

    def _pairs(
        self, radius: float, lag: float
    ) -> Iterator[tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray], np.ndarray]]:
        """Yield the events, separations and weights of pairs, each once.

        If they are too many, the events are dealt into groups and paired within those, which samples pairs
        evenly and leaves no event out. The dealing is the same every time.
        """
        count, rng = len(self.t), np.random.default_rng(0)
        i, j = rng.integers(count, size=(2, 20_000))
        near = (np.hypot(*(self.xy[i] - self.xy[j]).T) <= radius) & (np.abs(self.t[i] - self.t[j]) <= lag)
        groups = max(math.ceil(near.mean() * count**2 / 2 / max(_PAIRS, _PAIRS_EACH * count)), 1)
        dealt = np.array_split(rng.permutation(count), groups)
        scale = count * (count - 1) / sum(len(each) * (len(each) - 1) for each in dealt)
        for members in dealt:
            xy, t = self.xy[members], self.t[members]
            if math.isinf(radius):
                found = map_pairs(_as_lags, Points(np.column_stack([t, 0 * t])), lag, once=True)
            else:
                found = map_pairs(
                    Pairs.copy, Points(xy, t), radius, None if math.isinf(lag) else lag, once=True
                )
            for pairs in found:
                first, second = members[pairs.first], members[pairs.second]
                weight = scale * self.weights[first] * self.weights[second]
                yield first, second, (pairs.distance, np.abs(pairs.lag)), weight


def _as_lags(pairs: Pairs) -> Pairs:
    return pairs._replace(distance=pairs.lag, lag=pairs.distance).copy()


def _pooled(pairs: np.ndarray, bins: int) -> np.ndarray:
    """Return which pooled bin (column) each bin (row) belongs to. Bins beyond the reach belong to none."""
    least = np.clip(pairs.sum() / 12, 1, _POOLED)
    group, current, held = np.zeros(len(pairs), int), 0, 0.0
    for index, count in enumerate(pairs):
        if held >= least:
            current, held = current + 1, 0.0
        group[index], held = current, held + count
    return (
        np.eye(current + 1)[np.pad(group, (0, bins - len(pairs)))] * (np.arange(bins) < len(pairs))[:, None]
    )
