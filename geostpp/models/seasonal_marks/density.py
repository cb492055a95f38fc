"""The kernel density of a mark, with a mass at zero and no leak below it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from geostpp.records import record
from geostpp.summaries.separability.axes import robust_spread

_POINTS = 200


@record("mark_density")
@dataclass(frozen=True, eq=False)
class MarkDensity:
    """Gaussian kernels on the sorted ``marks`` or, if ``log``, on their logarithms.

    ``zeros`` of the marks are a mass of their own. If ``reflect``, kernels fold back at zero.
    """

    marks: np.ndarray
    bandwidth: float
    log: bool
    zeros: int
    reflect: bool

    @classmethod
    def of(cls, marks: np.ndarray, *, log: bool, zero: bool, signed: bool) -> Self:
        """Smooth by Silverman's rule. Marks that are all alike keep a width of one part in a thousand."""
        marks, zeros = np.sort(marks), int(np.sum(marks == 0)) * zero
        centres = np.log(marks[zeros:]) if log else marks[zeros:]
        least = 1e-3 if log else 1e-3 * (float(np.abs(marks).max()) or 1)
        bandwidth = 0.9 * robust_spread(centres) * max(len(centres), 1) ** -0.2 or least
        return cls(marks, bandwidth, log, zeros, not (log or signed))

    def grid(self) -> np.ndarray:
        """Return values that span the density, apart from the mass at zero."""
        if not len(self._centres):
            return np.empty(0)
        low, high = self._centres[[0, -1]] + np.array([-3, 3]) * self.bandwidth
        points = np.linspace(max(low, 0) if self.reflect else low, high, _POINTS)
        return np.exp(points) if self.log else points

    def at(self, values: np.ndarray) -> np.ndarray:
        """Return the density per unit of the mark. It integrates to the share that is not at zero."""
        total = sum(np.exp(-0.5 * each**2) @ counts for each, counts in self._scores(values))
        return total / (np.sqrt(2 * np.pi) * self.bandwidth * len(self.marks) * (values if self.log else 1))

    def above(self, values: np.ndarray) -> np.ndarray:
        """Return the chance of a mark above each value of the grid's range."""
        return sum(ndtr(-each) @ counts for each, counts in self._scores(values)) / np.array(len(self.marks))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        which, noise = rng.integers(len(self.marks), size=count), rng.normal(0, self.bandwidth, count)
        values = self.marks[which] * np.exp(noise) if self.log else self.marks[which] + noise
        return np.where(which < self.zeros, 0, np.abs(values) if self.reflect else values)

    @cached_property
    def _centres(self) -> np.ndarray:
        return np.log(self.marks[self.zeros :]) if self.log else self.marks[self.zeros :]

    def _scores(self, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the distances (values, kernels) in bandwidths, and the number of marks at each kernel."""
        centres, counts = np.unique(self._centres, return_counts=True)
        if len(centres) > 20_000:  # rounding to a hundredth of the bandwidth bounds the memory
            steps, counts = np.unique(np.round(100 * self._centres / self.bandwidth), return_counts=True)
            centres = steps * self.bandwidth / 100
        points = (np.log(values) if self.log else values)[:, None]
        return [((points - sign * centres) / self.bandwidth, counts) for sign in (1, -1)[: 1 + self.reflect]]
