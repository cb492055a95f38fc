"""Simulation of the hierarchical cluster process: its Gaussian fields, its records and its random intensity.

Parents are drawn beyond the window and the period, from the log-Gaussian intensity (3.1) of Albert-Green
(2016). A trend thins their offspring.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from geostpp import limits
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.design.columns import Trend
from geostpp.errors import InputError
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.loglinear import LogLinearFit
from geostpp.numerics.replicates import stream

_MARGIN = 5.0
"""How many standard deviations beyond the window and the period parents are drawn. Those further out give
under one in a million of the events on the boundary."""
_CELLS = 512
_STEPS = 1_000_000
_BATCH = 500_000
"""Offspring that are drawn and thinned together."""
_RECORDS, _EVENTS = 100, 1000
"""The records, and their mean count, from which the field's height at events is found."""
_GRID = 96
"""The most cells along the longer side of the grid on which parents are counted."""
_VALUES = 10_000_000
"""Of the field in time, over all draws."""
_HEADROOM = 1.1
"""The trend may peak between the nodes of its quadrature."""
_STEPS_PER_RANGE = 16
"""A field is constant over steps of this fraction of its range, unless the grid would be too large."""


class SpaceField:
    """Draws a field of mean zero on the square cells that cover a box, by circulant embedding.

    If ``averaged``, a cell stands for the mean of exp(Z) over its ground rather than for one point, which
    matters only where cells are wide beside the range.
    """

    def __init__(
        self, variance: float, range_km: float, box: np.ndarray, least: float, *, averaged: bool = False
    ) -> None:
        self.origin, sides = box[0], box[1] - box[0]
        self.size = max(range_km / _STEPS_PER_RANGE, least) if variance else float(sides.max())
        self.shape = tuple(np.ceil(sides / self.size).astype(int).clip(1))
        self.variance, self._root = variance, np.zeros((1, 1))
        if not variance:
            return
        # The torus must neither join the box's opposite sides nor cut the covariance short.
        reach = range_km / self.size
        torus = [
            fft.next_fast_len(math.ceil(max(min(2 * n, n + 7 * reach), 8 * reach, n))) for n in self.shape
        ]
        lags = [np.minimum(np.arange(n), n - np.arange(n)) for n in torus]
        covariance = variance * np.exp(-np.hypot(lags[0][:, None], lags[1]) / reach)
        if averaged:
            covariance[0, 0] = _mean_over_cell(variance, reach, 2)
        spectrum = fft.fft2(covariance).real.clip(0)
        self.variance = float(spectrum.mean())
        self._root = np.sqrt(spectrum / spectrum.size).astype(np.float32)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return independent fields (count, columns, rows)."""
        fields = np.zeros((count + count % 2, *self.shape), np.float32)
        for pair in fields.reshape(-1, 2, *self.shape) if self.variance else ():
            noise = rng.standard_normal((*self._root.shape, 2), np.float32).view(np.complex64)[..., 0]
            both = fft.fft(fft.fft(noise * self._root)[:, : self.shape[1]], axis=0)[: self.shape[0]]
            pair[0], pair[1] = both.real, both.imag
        return fields[:count]

    def locate(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the column and row of points of the box."""
        column, row = ((xy - self.origin) / self.size).astype(int).clip(0, np.subtract(self.shape, 1)).T
        return column, row


class TimeField:
    """Draws a field of mean zero on equal steps that cover an interval, as an autoregression."""

    def __init__(
        self, variance: float, range_days: float, edges: np.ndarray, *, averaged: bool = False
    ) -> None:
        self.edges, self.size = edges, float(edges[1] - edges[0])
        reach = range_days / self.size if variance else 1.0
        self._memory = math.exp(-1 / reach)
        self.variance = _mean_over_cell(variance, reach, 1) if averaged and reach < 2 else variance

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return independent fields (count, steps)."""
        if not self.variance:
            return np.zeros((count, len(self.edges) - 1), np.float32)
        noise = math.sqrt(self.variance) * rng.standard_normal((count, len(self.edges) - 1), np.float32)
        noise[:, 1:] *= math.sqrt(1 - self._memory**2)
        return signal.lfilter([1], [1, -self._memory], noise).astype(np.float32)

    def locate(self, t: np.ndarray) -> np.ndarray:
        return ((t - self.edges[0]) / self.size).astype(int).clip(0, len(self.edges) - 2)


def _equal_steps(start: float, end: float, wanted: float, most: int) -> np.ndarray:
    """Return the edges of steps no longer than wanted, or of the most steps allowed."""
    return np.linspace(start, end, min(max(math.ceil((end - start) / wanted), 1), most) + 1)


def _mean_over_cell(variance: float, reach: float, dimensions: int) -> float:
    """Return the variance of the log-normal that has the second moment of exp(Z) averaged over a cell."""
    lag = (np.arange(200) + 0.5) / 200
    weight = (1 - lag) / 100
    if dimensions == 2:
        lag, weight = np.hypot(lag[:, None], lag), np.outer(weight, weight)
    return math.log(float((weight * np.exp(variance * np.exp(-lag / reach))).sum()))


class MeanIntensity(NamedTuple):
    """A mean intensity in events per km² per day, at points and instants, and a bound on it."""

    at: Callable[[np.ndarray, np.ndarray], np.ndarray]
    peak: float


class ClusterSimulator:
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
        rate: MeanIntensity | None = None,
        level_sd: float = 0,
    ) -> None:
        self._process, self._window, self._period = process, window, period
        self._rate, self._level_sd = rate, level_sd
        box, (start, end) = _extended(process, window, period.start, period.end)
        self._space = SpaceField(
            process.sigma2_space, process.phi_km, box, np.ptp(box, axis=0).max() / _CELLS
        )
        step = process.phi_days / _STEPS_PER_RANGE if process.sigma2_time else math.inf
        self._time = TimeField(process.sigma2_time, process.phi_days, _equal_steps(start, end, step, _STEPS))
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
        by_cell = np.cumsum(np.exp(in_space - self._space.variance / 2) * self._areas, dtype=float)
        by_step = np.cumsum(np.exp(in_time - self._time.variance / 2), dtype=float) * self._time.size
        level = rng.lognormal(-(self._level_sd**2) / 2, self._level_sd)
        parents = level * self._parents * by_cell[-1] * by_step[-1]
        if not parents * self._size <= limits.SIMULATED_EVENTS:
            raise InputError(
                f"a simulated record would need over {limits.SIMULATED_EVENTS:,} events, before those beyond "
                "the window or the trend are dropped; simulate a shorter period, or use a smoother trend"
            )
        # Parents without offspring are never drawn, so the work does not grow as α shrinks.
        fertile = parents * (-math.expm1(-self._size) if self._process.has_offspring else 1)
        batches = max(math.ceil(parents * self._size / _BATCH), 1)
        parts = [self._batch(rng.poisson(fertile / batches), by_cell, by_step, rng) for _ in range(batches)]
        xy, t = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(t)
        xy, t = xy[order], t[order]
        return Events(xy, t), (in_space[self._space.locate(xy)] + in_time[self._time.locate(t)]).astype(float)

    def _batch(
        self, count: int, by_cell: np.ndarray, by_step: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        cell, step = (np.searchsorted(sums, rng.uniform(0, sums[-1], count)) for sums in (by_cell, by_step))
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
    simulator, rng = ClusterSimulator(process, window, period), stream(0)
    heights = [field.mean() for _ in range(_RECORDS) if len(field := simulator.with_field(rng)[1])]
    return (float(np.mean(heights)), float(np.std(heights, ddof=1))) if heights[1:] else (0.0, 0.0)


def _extended(
    process: ClusterProcess, window: Window, start: float, end: float
) -> tuple[np.ndarray, tuple[float, float]]:
    """Return the corners (2, 2) of the box, and the interval, in which parents can have offspring seen."""
    km, days = _MARGIN * process.omega_km, _MARGIN * process.omega_days
    return np.reshape(window.bounds, (2, 2)) + np.array([[-km], [km]]), (start - days, end + days)


class IntensityFactors:
    """Joint draws of the random intensity over periods, as factors of mean one on the trend.

    Each draw has one field in space and one in time, which the periods share. A period's parents are counted
    on a grid and given one weight, which keeps the mean and the variance.
    """

    def __init__(
        self, process: ClusterProcess, window: Window, start: float, end: float, draws: int, seed: int
    ):
        self._process, self._seed, rng = process, seed, stream(seed)
        box, interval = _extended(process, window, start, end)
        least = np.ptp(box, axis=0).max() / _GRID
        self._grid = SpaceField(process.sigma2_space, process.phi_km, box, least, averaged=True)
        self._in_space = np.exp(self._grid.draw(draws, rng) - self._grid.variance / 2).transpose(1, 2, 0)
        wanted = process.phi_days / _STEPS_PER_RANGE if process.sigma2_time else math.inf
        wanted = min(wanted, 1, process.omega_days / 2 or 1)
        steps = _equal_steps(*interval, wanted, max(_VALUES // draws, 100))
        self._time = TimeField(process.sigma2_time, process.phi_days, steps, averaged=True)
        self._in_time = np.exp(self._time.draw(draws, rng) - self._time.variance / 2)
        self._size = max(min(process.omega_km / 2, self._grid.size), least)
        self._origin, self._shape = box[0], np.ceil((box[1] - box[0]) / self._size).astype(int)
        self._last: tuple[int, np.ndarray] | None = None

    def __call__(self, xy: np.ndarray, index: int, slots: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Return the factors (points, draws) of a numbered period, whose slots (n, 2) expect some events."""
        if not self._process.has_offspring:
            mean = self._in_time @ self._shares(slots, expected)
            return self._in_space[self._grid.locate(xy)] * mean
        if self._last is None or self._last[0] != index:
            self._last = index, self._offspring(self._shares(slots, expected), stream(self._seed, index))
        column, row = ((xy - self._origin) / self._size).astype(int).clip(0, self._shape - 1).T
        return self._last[1][column, row]

    def _shares(self, slots: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Return the share of the period's events whose parents come in each step of the field."""
        totals = np.repeat(np.append(0, np.cumsum(expected)), 2)[1:-1]
        shares = np.diff(np.interp(self._time.edges, slots.ravel(), totals / totals[-1]))
        if self._process.omega_days:
            shares = ndimage.gaussian_filter1d(shares, self._process.omega_days / self._time.size)
        return shares.astype(np.float32)

    def _offspring(self, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        first, second = self._in_time @ shares, self._in_time @ shares**2
        parents = (math.exp(self._process.beta) * self._size**2 * self._time.size) * first**2 / second
        nodes = [np.arange(count) for count in self._shape]
        centres = self._origin + self._size * (np.stack(np.meshgrid(*nodes, indexing="ij"), -1) + 0.5)
        in_space = self._in_space[self._grid.locate(centres.reshape(-1, 2))]
        counts = rng.poisson(in_space * parents.clip(1e-30, 1e9)).astype(np.float32)
        field = (counts * (first / parents.clip(1e-30, 1e9))).reshape(*self._shape, -1)
        for along in nodes:
            taps = np.exp(-0.5 * ((along[:, None] - along) * self._size / self._process.omega_km) ** 2)
            taps = np.where(taps > 1e-9, taps / taps[len(along) // 2].sum(), 0).astype(np.float32)
            field = np.tensordot(taps, field, 1).swapaxes(0, 1)
        return field


def is_flat(trend: Trend) -> bool:
    return trend.columns == ((),)


def trend_simulator(
    fit: LogLinearFit, process: ClusterProcess, period: Period, level_sd: float = 0
) -> ClusterSimulator:
    """Prepare to simulate a process whose mean intensity is a fitted trend."""
    study, trend = fit.study, fit.trend
    if is_flat(trend):
        level = math.log(len(study.events) / study.window.area / study.period.duration / process.intensity)
        return ClusterSimulator(
            replace(process, beta=process.beta + level), study.window, period, None, level_sd
        )
    design = fit.design_at(fit.cells.xy, period)
    course = design.temporal_weights(fit.coefficients)
    highest = np.concatenate([values.max(axis=1) for _, _, values in design.chunks(course)])
    peak = (np.exp(highest[design.stratum]) * course.share / design.layout.days).max()
    covariates, coefficients = study.covariates, trend.complete(fit.coefficients)

    def at(xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Unlike the fit's own method, this takes no events along to another process."""
        return np.exp(trend.matrix(covariates, xy, t) @ coefficients)

    return ClusterSimulator(
        process, study.window, period, MeanIntensity(at, _HEADROOM * float(peak)), level_sd
    )
