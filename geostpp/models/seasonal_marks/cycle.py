"""Events per day over the year: a circular kernel estimate, corrected for how often each date was seen."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from geostpp.data.period import Period, year_fraction
from geostpp.data.study import Study
from geostpp.models.kernel import UNIFORM
from geostpp.models.simulation import observed_days
from geostpp.records import record
from geostpp.units import YEAR_DAYS

DATES = 365
COARSEST = 31.5
"""Times that are rounded to more days than this say nothing of the season."""


@record("seasonal_cycle")
@dataclass(frozen=True, eq=False)
class Cycle:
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
            return np.bincount(fold * DATES + date(t), weights, folds * DATES).reshape(-1, DATES)

        counts, seen = tally(events.t, None), tally(starts, ends - starts)
        if bandwidth is None:
            ladder = np.geomspace(120, finest(study), 25).tolist()
            bandwidth = max(ladder, key=lambda each: _held_out(counts, seen, each))
        rates = _smooth(counts.sum(axis=0), seen.sum(axis=0), bandwidth)
        return cls(rates * len(events) / (rates @ seen.sum(axis=0)), bandwidth)

    def at(self, t: np.ndarray) -> np.ndarray:
        return self.rates[date(t)]

    def expected(self, period: Period, edges: np.ndarray | None = None) -> np.ndarray:
        """Return the events expected in a period, or in its parts between edges."""
        starts, ends = observed_days(period).T
        return np.histogram(starts, 1 if edges is None else edges, weights=self.at(starts) * (ends - starts))[
            0
        ]


def finest(study: Study) -> float:
    """Return the least bandwidth that is tried, in days."""
    return max(2.0, study.events.resolution / 2)


def date(t: np.ndarray) -> np.ndarray:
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
