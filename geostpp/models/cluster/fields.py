"""Gaussian fields with exponential covariance, drawn on grids."""

import math

import numpy as np
from scipy import fft, signal

STEPS_PER_RANGE = 16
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
        self.size = max(range_km / STEPS_PER_RANGE, least) if variance else float(sides.max())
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


def equal_steps(start: float, end: float, wanted: float, most: int) -> np.ndarray:
    """Return the edges of steps no longer than wanted, or of the most steps allowed."""
    return np.linspace(start, end, min(max(math.ceil((end - start) / wanted), 1), most) + 1)


def _mean_over_cell(variance: float, reach: float, dimensions: int) -> float:
    """Return the variance of the log-normal that has the second moment of exp(Z) averaged over a cell."""
    lag = (np.arange(200) + 0.5) / 200
    weight = (1 - lag) / 100
    if dimensions == 2:
        lag, weight = np.hypot(lag[:, None], lag), np.outer(weight, weight)
    return math.log(float((weight * np.exp(variance * np.exp(-lag / reach))).sum()))
