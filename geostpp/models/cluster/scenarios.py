"""Joint draws of the random intensity over periods, as a factor of mean one on the trend."""

import math

import numpy as np
from scipy import ndimage

from geostpp.data.window import Window
from geostpp.models.cluster.fields import STEPS_PER_RANGE, SpaceField, TimeField, equal_steps
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.cluster.simulation import extended
from geostpp.numerics.replicates import stream

_GRID = 96
"""The most cells along the longer side of the grid on which parents are counted."""
_VALUES = 10_000_000
"""Of the field in time, over all draws."""


class Factors:
    """One field in space and one in time for each draw, shared by the periods, and parents for each period.

    Parents are counted on a grid and given one weight for a period, which keeps the mean and the variance.
    """

    def __init__(
        self, process: ClusterProcess, window: Window, start: float, end: float, draws: int, seed: int
    ):
        self._process, self._seed, rng = process, seed, stream(seed)
        box, interval = extended(process, window, start, end)
        least = np.ptp(box, axis=0).max() / _GRID
        self._grid = SpaceField(process.sigma2_space, process.phi_km, box, least, averaged=True)
        self._in_space = np.exp(self._grid.draw(draws, rng) - self._grid.variance / 2).transpose(1, 2, 0)
        wanted = process.phi_days / STEPS_PER_RANGE if process.sigma2_time else math.inf
        wanted = min(wanted, 1, process.omega_days / 2 or 1)
        steps = equal_steps(*interval, wanted, max(_VALUES // draws, 100))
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
        ground = self._in_space[self._grid.locate(centres.reshape(-1, 2))]
        counts = rng.poisson(ground * parents.clip(1e-30, 1e9)).astype(np.float32)
        field = (counts * (first / parents.clip(1e-30, 1e9))).reshape(*self._shape, -1)
        for along in nodes:
            taps = np.exp(-0.5 * ((along[:, None] - along) * self._size / self._process.omega_km) ** 2)
            taps = np.where(taps > 1e-9, taps / taps[len(along) // 2].sum(), 0).astype(np.float32)
            field = np.tensordot(taps, field, 1).swapaxes(0, 1)
        return field
