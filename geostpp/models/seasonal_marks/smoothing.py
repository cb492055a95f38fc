"""Gaussian kernel estimates of the yearly cycle and of the density of a mark.

The cycle is circular, and divides the smoothed counts by the smoothed days of observation. The density has a
mass at zero, and is reflected there so that nothing leaks below it (Silverman 1986).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from geostpp.data.period import Period, year_fraction
from geostpp.data.study import Study
from geostpp.models.kernel.fit import UNIFORM
from geostpp.models.simulation import observed_days
from geostpp.records import record
from geostpp.summaries.separability.axes import robust_spread
from geostpp.units import YEAR_DAYS

DATES = 365
COARSEST = 31.5
"""Times that are rounded to more days than this say nothing of the season."""
_POINTS = 200


@record("seasonal_cycle")
@dataclass(frozen=True, eq=False)
class YearlyCycle:
    """The rate on each of 365 dates, and the kernel's standard deviation in days: NaN for a flat rate."""

    rates: np.ndarray
    bandwidth: float

    @classmethod
    def of(cls, study: Study, bandwidth: float | None) -> Self:
        """Smooth a study's events. By default the bandwidth is the best at predicting years left out."""
        events, period = study.events, study.period
        if events.resolution > COARSEST:
            return cls(np.full(DATES, len(events) / period.duration), math.nan)
        starts, ends = observed_days(period).T
        years = period.duration >= 2 * DATES

        def tally(t: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
            """Sum by fold and date. A short record has no years to leave out, so weeks take turns."""
            fold = period.step_index("year", t) if years else period.step_index("week", t) % 5
            folds = len(period.steps("year")) - 1 if years else 5
            return np.bincount(fold * DATES + _day_of_year(t), weights, folds * DATES).reshape(-1, DATES)

        counts, seen = tally(events.t, None), tally(starts, ends - starts)
        if bandwidth is None:
            ladder = np.geomspace(120, finest(study), 25).tolist()
            bandwidth = max(ladder, key=lambda each: _held_out(counts, seen, each))
        rates = _smooth(counts.sum(axis=0), seen.sum(axis=0), bandwidth)
        return cls(rates * len(events) / (rates @ seen.sum(axis=0)), bandwidth)

    def at(self, t: np.ndarray) -> np.ndarray:
        return self.rates[_day_of_year(t)]

    def expected(self, period: Period, edges: np.ndarray | None = None) -> np.ndarray:
        """Return the events expected in a period, or in its parts between edges."""
        starts, ends = observed_days(period).T
        counts = self.at(starts) * (ends - starts)
        return np.histogram(starts, 1 if edges is None else edges, weights=counts)[0]


def finest(study: Study) -> float:
    """Return the least bandwidth that is tried, in days."""
    return max(2.0, study.events.resolution / 2)


def _day_of_year(t: np.ndarray) -> np.ndarray:
    return (DATES * year_fraction(np.floor(t) + 0.5)).astype(int)


def _smooth(counts: np.ndarray, seen: np.ndarray, bandwidth: float) -> np.ndarray:
    """Dates far from any that was observed get the mean rate."""
    apart = np.abs(np.arange(DATES)[:, None] - np.arange(DATES))
    kernel = np.exp(-0.5 * (np.minimum(apart, DATES - apart) * (YEAR_DAYS / DATES) / bandwidth) ** 2)
    mean = counts.sum(axis=-1, keepdims=True) / seen.sum(axis=-1, keepdims=True).clip(1e-9)
    return (1 - UNIFORM) * (counts @ kernel + 0.01 * mean) / (seen @ kernel + 0.01) + UNIFORM * mean


def _held_out(counts: np.ndarray, seen: np.ndarray, bandwidth: float) -> float:
    """Return the log likelihood of each fold's dates under the others' cycle, given the fold's total."""
    rates = _smooth(counts.sum(axis=0) - counts, seen.sum(axis=0) - seen, bandwidth).clip(1e-100)
    totals = (rates * seen).sum(axis=1, keepdims=True).clip(1e-200)
    return float((counts * np.log(rates / totals)).sum())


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
