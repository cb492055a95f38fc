"""How far a step's map strays from its forecast, measured on the record's own later years.

The log ratio is a sum of smooth random surfaces at a few scales, each interpolated from independent normals
on a lattice. Their strengths maximise the beta-binomial likelihood of held-out counts in blocks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse, special

from geostpp.data.window import Window
from geostpp.geometry.grid import Cells
from geostpp.models.recommended.counts import Squares
from geostpp.records import record

_SCALES = (6, 18, 54)
"""Lattice spacings, as parts of √area."""
_SD_PRIOR = 0.3
_MOST_STEPS = 60


class Trial(NamedTuple):
    """A forecast of each pixel's share, and the pixels of the events in each step that followed."""

    share: np.ndarray
    steps: list[np.ndarray]


@record("map_noise")
@dataclass(frozen=True, eq=False)
class Noise:
    """Lattices over ``bounds`` with their ``spacings`` in km and the ``sds`` of their surfaces."""

    bounds: tuple[float, float, float, float]
    spacings: np.ndarray
    sds: np.ndarray

    @classmethod
    def calibrate(
        cls, window: Window, pixels: Cells, trials: Sequence[Trial], squares: Squares, variance: np.ndarray
    ) -> "Noise":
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
            variances, ratio = np.exp(2 * log_sds), np.exp(log_sds) / _SD_PRIOR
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

        start = np.full(len(spacings), math.log(_SD_PRIOR))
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
