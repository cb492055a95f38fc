"""Simulation as a Poisson cluster process, with mother points on an extended window."""

import math
from collections.abc import Callable

import numpy as np

from geostpp import limits
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.geometry.grid import Cells
from geostpp.models.shot_noise.background import days_of
from geostpp.models.shot_noise.process import ShotProcess

_BATCH = 500_000
"""Offspring that are drawn and thinned together."""
_GRID = 96
"""Cells along the longer side of the grid on which S is drawn."""


class ClusterSimulator:
    """Draws records, given λ₁ on cells and the expected events of each day of a period.

    Clusters are drawn under the greatest λ₁ and thinned. Mother points with no offspring are never drawn,
    so the work does not grow with ω.
    """

    def __init__(
        self,
        process: ShotProcess,
        window: Window,
        cells: Cells,
        density: np.ndarray,
        period: Period,
        daily: np.ndarray,
    ) -> None:
        self._process, self._window, self._period = process, window, period
        self._lines = cells.x_edges, cells.y_edges
        self._kept = np.zeros((len(cells.x_edges) + 1, len(cells.y_edges) + 1))
        self._kept[cells.column + 1, cells.row + 1] = density / density.max()
        self._box = np.reshape(process.extended(window.bounds), (2, 2))
        days, memory = days_of(period), process.memory
        self._first = days[0] - memory + 1
        # A day that was seen in part is simulated whole, and cut afterwards.
        rates = np.pad(daily / period.observed(days, days + 1).clip(1e-9), memory - 1)
        by_lag = np.lib.stride_tricks.sliding_window_view(rates, memory) * process.chi
        nu = by_lag.sum(axis=1)
        self._lags = np.cumsum(by_lag / nu.clip(1e-300)[:, None], axis=1)
        self._sizes = process.delta * density.max() * nu
        area = float(np.diff(self._box, axis=0).prod())
        offspring = area * density.max() * nu.sum()
        if not daily.sum() <= limits.SIMULATED_EVENTS:
            raise InputError(
                f"a simulated record would hold over {limits.SIMULATED_EVENTS:,} events; "
                "simulate a shorter period, or one nearer to the study's"
            )
        if offspring > 10 * limits.SIMULATED_EVENTS:
            raise InputError(
                f"the trend's map peaks at {density.max() * window.area:,.0f} times its mean, which is too "
                "sharp to simulate clusters under; use a smoother trend or a tighter window"
            )
        self._batches = max(math.ceil(offspring / _BATCH), 1)
        self._fertile = -np.expm1(-self._sizes) * process.omega * area / self._batches

    def __call__(self, rng: np.random.Generator) -> Events:
        xy, t = map(np.concatenate, zip(*(self._batch(rng) for _ in range(self._batches)), strict=True))
        order = np.argsort(t)
        return Events(xy[order], t[order])

    def _batch(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        born = np.repeat(np.arange(len(self._sizes)), rng.poisson(self._fertile))
        mean = self._sizes[born]
        # Given that there is a first offspring, the others follow it as a Poisson process.
        first = -np.log1p(rng.random(len(born)) * np.expm1(-mean))
        counts = 1 + rng.poisson((mean - first).clip(0))
        return self._offspring(rng.uniform(self._box[0], self._box[1], (len(born), 2)), born, counts, rng)

    def _offspring(
        self, places: np.ndarray, born: np.ndarray, counts: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        mother = np.repeat(np.arange(len(born)), counts)
        xy = places[mother]
        xy += self._process.sigma_km * rng.standard_normal(xy.shape)
        cell = tuple(np.searchsorted(lines, along) for lines, along in zip(self._lines, xy.T, strict=True))
        kept = rng.random(len(xy)) < self._kept[cell]
        xy, day = xy[kept], born[mother[kept]]
        lag = (self._lags[day, :-1] < rng.random((len(day), 1))).sum(axis=1)
        t = self._first + day + lag + rng.random(len(day))
        kept = self._window.contains(xy) & self._period.contains(t)
        return xy[kept], t[kept]


def residual_draws(
    process: ShotProcess, window: Window, daily: np.ndarray, draws: int, rng: np.random.Generator
) -> Callable[[np.ndarray], np.ndarray]:
    """Draw the mean of S over consecutive days, weighted by λ₂, and return it as a function of points.

    Mother points are counted on a grid and given one weight, which keeps the mean and the covariance.
    """
    west, south, east, north = process.extended(window.bounds)
    size = max(process.sigma_km / 2, max(east - west, north - south) / _GRID)
    shape = math.ceil((east - west) / size), math.ceil((north - south) / size)
    mothers = min(process.omega * size**2 / process.margin_share(daily), 1e12)
    field = (rng.poisson(mothers, (*shape, draws)) / mothers).astype(np.float32)
    for _ in range(2):
        nodes = np.arange(len(field))
        taps = np.exp(-0.5 * ((nodes[:, None] - nodes) * size / process.sigma_km) ** 2)
        field = np.tensordot((taps / taps.sum(axis=1)[:, None]).astype(np.float32), field, 1).swapaxes(0, 1)

    def at(xy: np.ndarray) -> np.ndarray:
        column, row = ((xy - [west, south]) / size).astype(int).clip(0, np.subtract(shape, 1)).T
        return field[column, row]

    return at
