"""Records of the hierarchical cluster process, with parents drawn beyond the window and the period."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geostpp import limits
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.models.cluster.fields import STEPS_PER_RANGE, SpaceField, TimeField, equal_steps
from geostpp.models.cluster.process import ClusterProcess
from geostpp.numerics.replicates import stream

MARGIN = 5.0
"""How many standard deviations beyond the window and the period parents are drawn. Those further out give
under one in a million of the events on the boundary."""
_CELLS = 512
_STEPS = 1_000_000
_BATCH = 500_000
"""Offspring that are drawn and thinned together."""
_RECORDS, _EVENTS = 100, 1000
"""The records, and their mean count, from which the field's height at events is found."""


class Rate(NamedTuple):
    """A mean intensity in events per km² per day, at points and instants, and a bound on it."""

    at: Callable[[np.ndarray, np.ndarray], np.ndarray]
    peak: float


class ProcessSimulator:
    """Draws records in a window and a period.

    Under a ``rate``, offspring are drawn at its peak and thinned, so α is the size of a cluster where the
    rate equals the process's own intensity. ``level_sd`` is the standard deviation of the log of a factor of
    mean one on each record's parents.
    """

    def __init__(
        self,
        process: ClusterProcess,
        window: Window,
        period: Period,
        rate: Rate | None = None,
        level_sd: float = 0,
    ) -> None:
        self._process, self._window, self._period = process, window, period
        self._rate, self._level_sd = rate, level_sd
        box, (start, end) = extended(process, window, period.start, period.end)
        self._space = SpaceField(
            process.sigma2_space, process.phi_km, box, np.ptp(box, axis=0).max() / _CELLS
        )
        step = process.phi_days / STEPS_PER_RANGE if process.sigma2_time else math.inf
        self._time = TimeField(process.sigma2_time, process.phi_days, equal_steps(start, end, step, _STEPS))
        # Cells are cut at the box, which a field of long range would far outgrow.
        self._lines = [
            np.minimum(low + self._space.size * np.arange(count + 1), high)
            for low, high, count in zip(*box, self._space.shape, strict=True)
        ]
        self._areas = np.outer(*map(np.diff, self._lines))
        boost = 1.0 if rate is None else rate.peak / process.intensity
        self._parents = math.exp(process.beta) * (1.0 if process.has_offspring else boost)
        self._size = process.alpha * boost if process.has_offspring else 1.0

    def __call__(self, rng: np.random.Generator) -> Events:
        return self.with_field(rng)[0]

    def with_field(self, rng: np.random.Generator) -> tuple[Events, np.ndarray]:
        """Return a record in order of time, and at its events the field that drove the parents, of mean 0."""
        in_space, in_time = self._space.draw(1, rng)[0], self._time.draw(1, rng)[0]
        ground = np.cumsum(np.exp(in_space - self._space.variance / 2) * self._areas, dtype=float)
        days = np.cumsum(np.exp(in_time - self._time.variance / 2), dtype=float) * self._time.size
        level = rng.lognormal(-(self._level_sd**2) / 2, self._level_sd)
        parents = level * self._parents * ground[-1] * days[-1]
        if not parents * self._size <= limits.SIMULATED_EVENTS:
            raise InputError(
                f"a simulated record would need over {limits.SIMULATED_EVENTS:,} events, before those beyond "
                "the window or the trend are dropped; simulate a shorter period, or use a smoother trend"
            )
        # Parents without offspring are never drawn, so the work does not grow as α shrinks.
        fertile = parents * (-math.expm1(-self._size) if self._process.has_offspring else 1)
        batches = max(math.ceil(parents * self._size / _BATCH), 1)
        parts = [self._batch(rng.poisson(fertile / batches), ground, days, rng) for _ in range(batches)]
        xy, t = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(t)
        xy, t = xy[order], t[order]
        return Events(xy, t), (in_space[self._space.locate(xy)] + in_time[self._time.locate(t)]).astype(float)

    def _batch(
        self, count: int, ground: np.ndarray, days: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        cell, step = (np.searchsorted(sums, rng.uniform(0, sums[-1], count)) for sums in (ground, days))
        where = np.unravel_index(cell, self._areas.shape)
        xy = np.column_stack([rng.uniform(x[i], x[i + 1]) for x, i in zip(self._lines, where, strict=True)])
        t = self._time.edges[step] + self._time.size * rng.random(count)
        if self._process.has_offspring:
            # Given that there is a first offspring, the others follow it as a Poisson process.
            first = -np.log1p(rng.random(count) * math.expm1(-self._size))
            parent = np.repeat(np.arange(count), 1 + rng.poisson((self._size - first).clip(0)))
            xy = xy[parent] + self._process.omega_km * rng.standard_normal((len(parent), 2))
            t = t[parent] + self._process.omega_days * rng.standard_normal(len(parent))
        kept = self._period.contains(t) & self._window.contains(xy)
        xy, t = xy[kept], t[kept]
        if self._rate is None or not len(t):
            return xy, t
        kept = rng.uniform(0, self._rate.peak, len(t)) < self._rate.at(xy, t)
        return xy[kept], t[kept]


def field_height(process: ClusterProcess, window: Window, period: Period) -> tuple[float, float]:
    """Return the mean and standard deviation, over records, of the field's mean at a record's events.

    Events gather where the field is high. The mean nears the field's variance in a study that spans many
    ranges and has small storms, and is 0 in one far smaller than a range. The draws are the same every time.
    """
    factor = _EVENTS / (process.intensity * window.area * period.duration)
    if process.has_offspring:  # thinning keeps the storms, on whose number the height depends
        process = replace(process, alpha=process.alpha * factor)
    else:
        process = replace(process, beta=process.beta + math.log(factor))
    simulator, rng = ProcessSimulator(process, window, period), stream(0)
    heights = [field.mean() for _ in range(_RECORDS) if len(field := simulator.with_field(rng)[1])]
    return (float(np.mean(heights)), float(np.std(heights, ddof=1))) if heights[1:] else (0.0, 0.0)


def extended(
    process: ClusterProcess, window: Window, start: float, end: float
) -> tuple[np.ndarray, tuple[float, float]]:
    """Return the corners (2, 2) of the box, and the interval, in which parents can have offspring seen."""
    km, days = MARGIN * process.omega_km, MARGIN * process.omega_days
    return np.reshape(window.bounds, (2, 2)) + np.array([[-km], [km]]), (start - days, end + days)
