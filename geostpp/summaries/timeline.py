"""Edge corrections in time, for times that are rounded to steps and a period that may have gaps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.geometry.edges import MAX_WEIGHT
from geostpp.geometry.neighbours import TIE

_UNEVEN = 0.15
"""How far, in steps, the turn of a calendar month or year may lie from that of an even one."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """The events' times and their period. Lags are multiples of ``step`` days, unless that is 0."""

    t: np.ndarray
    period: Period
    step: float

    @classmethod
    def of(cls, study: Study, least_step: float = 0.0) -> Self:
        """Months and years are made equally long, so that a lag of one of them is always the same."""
        t, period = np.asarray(study.events.t, float), study.period
        step = float(max(study.events.resolution, least_step))
        if step > 1:
            edges = period.edges / step
            edges[::2], edges[1::2] = np.floor(edges[::2] + _UNEVEN), np.ceil(edges[1::2] - _UNEVEN)
            edges[-1] = max(edges[-1], edges[0] + 1)
            edges *= step
            period = Period(edges[0], edges[-1]).without(zip(edges[1:-1:2], edges[2::2], strict=True))
        if step > 1 or least_step:
            t = (np.floor(t / step) + 0.5) * step
        return cls(t, period, step)

    def span(self, lags: np.ndarray) -> np.ndarray:
        """Return the days that lie within each lag of an event, on both sides."""
        return (2 * np.floor((lags + TIE) / self.step) + 1) * self.step if self.step else 2 * lags

    def margin(self, t: np.ndarray) -> np.ndarray:
        """Return the days from each instant to the nearest unobserved one."""
        edges = self.period.edges
        after = np.clip(np.searchsorted(edges, t, side="right"), 1, len(edges) - 1)
        return np.minimum(t - edges[after - 1], edges[after] - t)

    def overlap(self, lags: np.ndarray) -> np.ndarray:
        """Return the days that are observed both themselves and each lag later."""
        return np.interp(np.abs(lags), *self._overlaps)

    def isotropic_weights(self, t: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Count a pair twice if the same lag on the other side of its centre was not observed."""
        return 2.0 - self.period.contains(t - lags)

    def translation_weights(self, lags: np.ndarray) -> np.ndarray:
        duration = self.period.duration
        return duration / np.maximum(self.overlap(lags), duration / MAX_WEIGHT)

    @cached_property
    def _overlaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The overlap is linear between the lags that bring two ends of stretches together."""
        edges = self.period.edges
        knots = np.unique(np.abs(edges[:, None] - edges))
        return knots, sum(
            (self.period.observed(a + knots, b + knots) for a, b in edges.reshape(-1, 2)), 0 * knots
        )
