"""Empirical pair correlation functions of the projections on space and on time (Albert-Green, 2016, 3.2.4).

A projection forgets one axis, so its g is that of space-time averaged over all pairs of places, or of
instants, in the study. Each event's contribution to an estimate is kept, as its mark in Loh's bootstrap.
Tied positions and times are jittered first, since they would pass for clusters of no size.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc, xlogy

from geostpp import limits
from geostpp.data.period import Period
from geostpp.data.rounding import Rounding
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.geometry.edges import MAX_WEIGHT, translation_weights
from geostpp.geometry.neighbours import TIE, Pairs, Points, kd_tree, map_pairs
from geostpp.summaries.timeline import Timeline

_RATIO = 1.25
_PARTS = 8
_ANGLES = 36
_PAIRS = 2e6
"""About as many pairs as are worth counting for one curve, or ``_PAIRS_EACH`` for each event if more."""
_PAIRS_EACH = 100
_POOLED = 30
"""Bins are joined until they hold this many pairs."""
_ENOUGH = 300
"""The pairs in a bin beyond which its error comes from the chance layout of clusters, not from counting."""
CHI_SQUARE = 16 * _ENOUGH
"""Times a bin's precision and the squared error of its fourth root, at most χ² for independent events."""


@dataclass(frozen=True, eq=False)
class ProjectionAxis:
    """Space or time, of ``size`` km² or days, with bins of separation that cover every pair in it.

    ``share`` is the chance that two uniform points fall in each bin, which is the edge correction. Curves
    use the first ``used`` bins.
    """

    dimensions: int
    size: float
    edges: np.ndarray
    middles: np.ndarray
    share: np.ndarray
    used: int

    @classmethod
    def of_window(cls, window: Window, finest: float, reach: float) -> Self:
        edges, used, r = _bins(finest, reach, window.diameter)
        angles = (np.arange(_ANGLES) + 0.5) * np.pi / _ANGLES
        shifts = (r[..., None, None] * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(-1, 2)
        count = len(shifts)
        pairs = Pairs(np.zeros(count, np.int64), np.arange(count), np.hypot(*shifts.T), np.zeros(count))
        weights = translation_weights(window, np.zeros((1, 2)), shifts, window.diameter)(pairs)
        overlap = np.where(weights < 0.999 * MAX_WEIGHT, 1 / weights, 0.5 / MAX_WEIGHT)
        overlap = overlap.reshape(*r.shape, _ANGLES)
        capped = (overlap < 1 / MAX_WEIGHT).mean(axis=2)
        ring = 2 * np.pi * r * np.diff(edges)[:, None] / _PARTS / window.area
        known = ring * (overlap.mean(axis=2) - 0.5 * capped / MAX_WEIGHT)
        # Weights are capped where next to nothing overlaps. Those shifts share what the others leave of 1.
        unknown = ring * capped
        rest = np.clip((1 - known.sum()) / max(unknown.sum(), 1e-300), 1e-9, 1 / MAX_WEIGHT)
        return cls._of(2, window.area, edges, used, r, known + rest * unknown)

    @classmethod
    def of_period(cls, period: Period, finest: float, reach: float) -> Self:
        edges, used, lags = _bins(finest, reach, period.end - period.start)
        overlap = Timeline(np.empty(0), period, 0.0).overlap(lags) / period.duration
        mass = 2 * overlap.clip(1e-12) * np.diff(edges)[:, None] / _PARTS / period.duration
        return cls._of(1, period.duration, edges, used, lags, mass)

    @classmethod
    def _of(
        cls, dimensions: int, size: float, edges: np.ndarray, used: int, at: np.ndarray, mass: np.ndarray
    ) -> Self:
        share = mass.sum(axis=1)
        return cls(dimensions, size, edges, (mass * at).sum(axis=1) / share, share, used)

    @property
    def name(self) -> str:
        return "space" if self.dimensions == 2 else "time"

    @property
    def unit(self) -> str:
        return "km" if self.dimensions == 2 else "days"

    @property
    def reach(self) -> float:
        return float(self.edges[self.used])

    def bin(self, separation: np.ndarray) -> np.ndarray:
        steps = np.log(separation.clip(self.edges[1] / 1.1) / self.edges[1]) / math.log(_RATIO)
        return (steps + 1).astype(np.int64).clip(0, self.used - 1)

    def siblings(self, omega: ArrayLike) -> np.ndarray:
        """Return ``size`` times the mean of h over each bin, with a row for each ω."""
        scaled = self.edges / (2 * np.asarray(omega)[..., None])
        if self.dimensions == 2:
            return -np.diff(np.exp(-(scaled**2))) * (self.size / np.pi / np.diff(self.edges**2))
        return -np.diff(erfc(scaled)) * (self.size / 2 / np.diff(self.edges))

    def kept(self, omega: float, bins: int | None = None) -> float:
        """Return the share of an event's siblings that lie in the study, and in the first few bins."""
        return float(self.siblings(omega)[:bins] @ self.share[:bins])


def _bins(finest: float, reach: float, extent: float) -> tuple[np.ndarray, int, np.ndarray]:
    """Return edges that grow geometrically through ``reach``, its place, and points within each bin."""
    below, above = (math.ceil(math.log(ratio, _RATIO) - 1e-9) for ratio in (reach / finest, extent / reach))
    edges = np.append(0, reach * _RATIO ** np.arange(-below, above + 1.0)).clip(max=extent)
    return edges, below + 1, edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(_PARTS) + 0.5) / _PARTS


class EmpiricalPCF(NamedTuple):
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
class WeightedPattern:
    """Events with weights of mean one, inverse to the trend, and the axes of space and of time."""

    xy: np.ndarray
    t: np.ndarray
    weights: np.ndarray
    axes: tuple[ProjectionAxis, ProjectionAxis]

    def curve(self, side: int, within: int | None = None) -> EmpiricalPCF:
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
        return EmpiricalPCF(axis.middles @ pool, estimate, precision, pool, marks, within)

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


def study_axes(
    study: Study, distance: float | None = None, lag: float | None = None
) -> tuple[ProjectionAxis, ProjectionAxis]:
    """Return bins of distance and of lag, from well below the spacing of events."""
    window, period, count = study.window, study.period, max(len(study.events), 1)
    km = _reach("max_distance", distance, window.diameter, "km")
    days = _reach("max_lag", lag, period.end - period.start, "days")
    return (
        ProjectionAxis.of_window(window, min(km / 300, math.sqrt(window.area / count) / 100), km),
        ProjectionAxis.of_period(period, min(days / 300, period.duration / count / 100), days),
    )


def _reach(name: str, value: float | None, extent: float, unit: str) -> float:
    if value is not None and not 0 < value <= extent:
        raise InputError(f"{name} must lie between 0 and the study's {extent:.4g} {unit}, got {value!r}")
    return extent / 3 if value is None else float(value)


_LEAST_DISTINCT = 8
_ROUNDING = 8
"""Decimals of a kilometre or a day beyond which values differ by rounding alone."""


class Untied(NamedTuple):
    """Positions and times, and the widths in km and days within which they were moved."""

    xy: np.ndarray
    t: np.ndarray
    steps: tuple[float, float]
    notes: list[str]


def untie(study: Study, rng: np.random.Generator) -> Untied:
    """Jitter tied values within their resolution, as recorded or as the values show it.

    The study has scattered positions that lie on a grid, so the ties left are too fine or irregular for it.
    """
    events, rounding = study.events, study.rounding or Rounding()
    xy, km, said = events.xy, 0.0, list[str]()
    if not rounding.declined:
        xy, km, said = _jitter(events.xy, 0.0, "position", "km", rng)
    t, days, more = _jitter(events.t[:, None], events.resolution, "time", "days", rng)
    return Untied(xy, t[:, 0], (max(km, rounding.km), days), said + more)


def _jitter(
    values: np.ndarray, resolution: float, what: str, unit: str, rng: np.random.Generator
) -> tuple[np.ndarray, float, list[str]]:
    distinct, counts = np.unique(values.round(_ROUNDING), axis=0, return_counts=True)
    if len(distinct) < _LEAST_DISTINCT:
        raise InputError(
            f"the {len(values):,} events are tied at only {len(distinct)} distinct {what}s, so the size of "
            f"clusters cannot be measured; use a record with finer {what}s, or fit a Poisson process"
        )
    tied = int(counts[counts > 1].sum())
    if not tied:
        return values, 0.0, []
    step, source = resolution, "their recorded resolution"
    if not step:
        spacings = kd_tree(distinct).query(distinct, 2)[0][:, 1]
        # A grid turned a little, as by a projection, shows a far finer step along the axes than its own.
        if (lattice := _lattice(distinct)) > spacings.min() / 2:
            step, source = lattice, "the step to which they appear to be rounded"
        elif tied > len(values) / 2:
            step, source = float(np.median(spacings)), f"the usual spacing of distinct {what}s"
    found = f"{tied:,} of {len(values):,} events have tied {what}s"
    if not step:
        return values, 0.0, [f"{found} of no known resolution; pairs at the same {what} were left out"]
    note = f"{found}, so all {what}s were jittered within {step:.3g} {unit}, {source}"
    return values + rng.uniform(-step / 2, step / 2, values.shape), step, [note]


def _lattice(distinct: np.ndarray) -> float:
    """Return the step of which all differences along each axis are multiples, or 0."""
    gaps = np.concatenate([np.diff(np.unique(column)) for column in distinct.T])
    multiples = np.sort(gaps)[: max(len(gaps) // 2, _LEAST_DISTINCT)] / gaps.min()
    regular = gaps.min() > 100 * 10.0**-_ROUNDING and np.abs(multiples - multiples.round()).max() < 0.05
    return float(gaps.min()) if regular else 0.0
