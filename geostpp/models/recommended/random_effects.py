"""The random effects that widen the recommended model's forecasts: one of each period, one of its map.

A step's count is negative binomial about the trend times a level, which is a fading average of earlier
steps. How fast it fades and how much steps vary are weighed by how well each pair foretold the record.

The log ratio of a step's map to its forecast is a sum of smooth random surfaces at a few scales, each
interpolated from independent normals on a lattice. Their strengths maximise the beta-binomial likelihood of
held-out counts in blocks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal, sparse, special

from geostpp.data.parameters import Parameter
from geostpp.data.window import Window
from geostpp.geometry.grid import Cells
from geostpp.latent.surrogate import weighted_quantiles
from geostpp.models.recommended.fields import Squares
from geostpp.records import record

_SDS = np.geomspace(0.02, 3, 48)
_PERIOD_SD_PRIOR = 0.35
"""The prior median of the period effect's standard deviation."""


@record("period_levels")
@dataclass(frozen=True, eq=False)
class PeriodEffect:
    """``past`` is each fitted step's multiple of the trend; ``weights`` is (memories, sds).

    ``memory`` is the weight of a step against the next, ending with 1, and ``latest`` the level that each
    memory gives at the end of the record. ``settled`` weighs the sds about the long-run level.
    """

    past: np.ndarray
    memory: np.ndarray
    latest: np.ndarray
    sds: np.ndarray
    weights: np.ndarray
    settled: np.ndarray

    @classmethod
    def estimate(cls, counts: np.ndarray, trend: np.ndarray, last: float = 1.0) -> "PeriodEffect":
        """``trend`` sums to the counts' total, and is zero in a step that was not observed.

        ``last`` is the share of the last step that the record reaches. That step fades the earlier ones, and
        is evidence, by this share alone; and the rest of it passes before the next step starts.
        """
        half_lives = 0.5 * 2.0 ** np.arange(max(1, int(np.log2(len(counts))) + 2))
        memory = np.append(0.5 ** (1 / half_lives), 1)
        sums = np.array([signal.lfilter([1], [1, -each], [counts, trend]) for each in memory])
        if last < 1 and len(counts) > 1:
            sums[..., -1] += (memory**last - memory)[:, None] * sums[..., -2]
        overall = (sums[-1, 0] + 0.5) / (sums[-1, 1] + 0.5)
        level = (sums[:, 0] + overall) / (sums[:, 1] + 1)  # one event's worth of the long run steadies it
        scored = np.flatnonzero((trend[1:] > 0) & (sums[-1, 1, :-1] > 0)) + 1
        mean, seen = level[:, scored - 1] * trend[scored], counts[scored]
        share = np.where(scored == len(counts) - 1, last, 1)
        evidence = np.empty((len(memory), len(_SDS)))
        for column, sd in enumerate(_SDS):
            shape = sd**-2
            terms = seen * np.log(mean / (shape + mean)) - shape * np.log1p(mean / shape)
            ways = ((special.gammaln(seen + shape) - special.gammaln(shape)) * share).sum()
            evidence[:, column] = (
                (terms * share).sum(axis=1) + ways + np.log(sd) - np.log(2) * sd / _PERIOD_SD_PRIOR
            )
        weights = special.softmax(evidence)
        shape = (weights.sum(axis=0) @ _SDS) ** -2
        before = np.append(1.0, weights.sum(axis=1) @ level[:, :-1])
        past = (counts + shape) / (trend + shape / before)
        past *= counts.sum() / (past @ trend)
        latest = level[:, -1] + (1 - memory ** (1 - last)) * (level[-1, -1] - level[:, -1])
        return cls(past, memory, latest, _SDS, weights, special.softmax(evidence[-1]))

    def parameter(self) -> Parameter:
        weights = self.weights.sum(axis=0)
        lower, median, upper = weighted_quantiles(self.sds, weights, [0.025, 0.5, 0.975]).tolist()
        return Parameter(
            "period_sd",
            median,
            float(np.sqrt(np.cov(self.sds, aweights=weights, ddof=0))),
            lower,
            upper,
            role="period_sd",
        )

    def mean(self, ahead: np.ndarray) -> np.ndarray:
        """Return the expected level so many steps after the next. What was recent fades as it did before."""
        kept = self.memory ** ahead[:, None]
        return (kept * self.latest + (1 - kept) * self.latest[-1]) @ self.weights.sum(axis=1)

    def draw(self, ahead: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw that level, with the step's own gamma effect."""
        memory, sd = np.divmod(rng.choice(self.weights.size, count, p=self.weights.ravel()), len(self.sds))
        faded = rng.random(count) > self.memory[memory] ** ahead
        shape = np.where(faded, rng.choice(self.sds, count, p=self.settled), self.sds[sd]) ** -2
        return self.latest[np.where(faded, -1, memory)] * rng.gamma(shape, 1 / shape)


_SCALES = (6, 18, 54)
"""Lattice spacings, as parts of √area."""
_MAP_SD_PRIOR = 0.3
_MOST_STEPS = 60


class HeldOutYear(NamedTuple):
    """A forecast of each pixel's share, and the pixels of the events in each step that followed."""

    share: np.ndarray
    steps: list[np.ndarray]


@record("map_noise")
@dataclass(frozen=True, eq=False)
class MapEffect:
    """Lattices over ``bounds`` with their ``spacings`` in km and the ``sds`` of their surfaces."""

    bounds: tuple[float, float, float, float]
    spacings: np.ndarray
    sds: np.ndarray

    @classmethod
    def calibrate(
        cls,
        window: Window,
        pixels: Cells,
        trials: Sequence[HeldOutYear],
        squares: Squares,
        variance: np.ndarray,
    ) -> "MapEffect":
        """``variance`` is what is already known to be uncertain in each pixel, shared within ``squares``."""
        spacings = math.sqrt(window.area) / np.array(_SCALES)
        unit = cls(window.bounds, spacings, np.ones(len(spacings)))
        surfaces = [unit._surface(pixels.xy, spacing) for spacing in spacings]
        own = sparse.csr_array((np.sqrt(variance), squares.of, np.arange(len(pixels) + 1)))
        rows = [np.empty((0, len(surfaces) + 4))]
        for blocks in (
            Squares.gather(pixels, 1.1 * spacing) for spacing in spacings
        ):  # out of step with lattices
            for share, steps in trials:
                chance = blocks.sum(share)
                mean = sparse.csr_array((share / chance[blocks.of], (blocks.of, np.arange(len(share)))))
                spreads = [_spread(mean @ surface, chance) for surface in (own, *surfaces)]
                busy = [step for step in steps if len(step) > 1]
                for step in busy[:: 1 + len(busy) * len(trials) // _MOST_STEPS]:
                    seen = np.bincount(blocks.of[step], minlength=len(chance))
                    rows.append(np.column_stack([seen, np.full(len(seen), len(step)), chance, *spreads]))
        table = np.concatenate(rows)
        seen, total, chance, known = table[table[:, 2] < 0.999, :4].T
        parts = table[table[:, 2] < 0.999, 4:]

        def objective(log_sds: np.ndarray) -> tuple[float, np.ndarray]:
            variances, ratio = np.exp(2 * log_sds), np.exp(log_sds) / _MAP_SD_PRIOR
            spread = known + parts @ variances + 1e-6
            size = (1 - chance) / (chance * spread)
            a, b = chance * size, (1 - chance) * size
            value = special.betaln(a, b) - special.betaln(a + seen, b + total - seen)
            slope = a * (special.psi(a + seen) - special.psi(a)) - size * special.psi(size + total)
            slope += b * (special.psi(b + total - seen) - special.psi(b)) + size * special.psi(size)
            penalty = math.log(2) * ratio
            return float(value.sum() + (penalty - log_sds).sum()), 2 * variances * (
                slope / spread @ parts
            ) + penalty - 1

        start = np.full(len(spacings), math.log(_MAP_SD_PRIOR))
        best = optimize.minimize(objective, start, jac=True, bounds=[(-5, 1)] * len(start), tol=1e-6).x
        # A log-normal with the same relative variance.
        return cls(window.bounds, spacings, np.sqrt(np.log1p(np.exp(2 * best))))

    def basis(self, xy: np.ndarray) -> sparse.csr_array:
        """Return the matrix that turns independent normals into the log ratio at points."""
        surfaces = [
            sd * self._surface(xy, spacing) for sd, spacing in zip(self.sds, self.spacings, strict=True)
        ]
        return sparse.hstack(surfaces, format="csr").astype(np.float32)

    def _surface(self, xy: np.ndarray, spacing: float) -> sparse.csr_array:
        low, high = np.reshape(self.bounds, (2, 2))
        columns, rows = ((high - low) // spacing).astype(int) + 2
        corner, part = np.divmod((xy.clip(low, high) - low) / spacing, 1)
        x, y = part.T
        weights = np.column_stack([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y])
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        nodes = (corner.astype(int) @ [1, columns])[:, None] + [0, 1, columns, columns + 1]
        starts = 4 * np.arange(len(xy) + 1)
        return sparse.csr_array(
            (weights.ravel(), nodes.ravel(), starts), shape=(len(xy), (rows + 1) * columns + 1)
        )


def _spread(means: sparse.csr_array, chance: np.ndarray) -> np.ndarray:
    """Return the variance of each block's mean of a surface, less the mean over all blocks."""
    overall = chance @ means
    return (means.multiply(means).sum(axis=1) - 2 * (means @ overall) + overall @ overall).clip(0)
