"""The shot noise S(u, t) = δ Σ φ(u − y) χ(t − s) over mother points (y, s): its moments and its simulation.

The mother points are a Poisson process, φ is a Gaussian density and χ a distribution of lags, so the events
are a Poisson cluster process like Thomas's. Numbers of equations are those of Møller and Diaz-Avalos (2008),
where this is (2) and (27). Time is counted in whole days: day n is [n, n + 1) in days since 1970.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from geostpp import limits
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.geometry.grid import Cells
from geostpp.records import record

_MARGIN = 4.0
"""How many σ the extended window reaches beyond the bounding box of the window."""

Box = tuple[float, float, float, float]
"""Left, bottom, right and top, in kilometres."""


def largest_zeta(decay: str, memory: int) -> float:
    """Return the upper bound of ζ, whose lower bound is zero."""
    if memory == 1:
        return 0.0
    return 2 / (memory * (memory - 1)) if decay == "linear" else 1.0


def fading_zeta(decay: str, memory: int) -> float:
    """Return the largest ζ at which χ never rises.

    χ∗χ̃ is the same for χ run backwards, so estimates from pairs are held to clusters that fade.
    """
    return largest_zeta(decay, memory) * (memory / (memory + 2) if decay == "linear" else 1)


def temporal_kernel(decay: str, zeta: float, memory: int) -> np.ndarray:
    """Return χ at lags 0 to t* − 1, where t* is the memory in days.

    Linear (28): χ(t) = ζ (t* − t) from lag 1, and the rest at lag 0. Geometric: χ(t) is proportional to ζ^t.
    """
    lags = np.arange(memory)
    if decay == "geometric":
        chi = float(zeta) ** lags
        return chi / chi.sum()
    chi = float(zeta) * (memory - lags)
    chi[0] = max(1 - chi[1:].sum(), 0.0)
    return chi


def lagged_products(values: np.ndarray, lags: int) -> np.ndarray:
    """Return Σ v(t) v(t + k) for k from 0 to ``lags`` − 1."""
    return np.array([values[k:] @ values[: max(len(values) - k, 0)] for k in range(lags)], dtype=float)


@record("shot_process")
@dataclass(frozen=True, eq=False)
class ShotNoiseProcess:
    """Mother points, ω = 1 / δ per km² per day, that each raise the intensity nearby for some days."""

    sigma_km: float
    """The standard deviation of the Gaussian kernel φ along each axis."""
    delta: float
    """In km² days per mother point."""
    chi: np.ndarray
    """The temporal kernel's probabilities at lags 0 to t* − 1."""

    @property
    def omega(self) -> float:
        """Mother points per km² per day."""
        return 1 / self.delta

    @property
    def memory(self) -> int:
        """t*: the number of days on which a mother point acts, its own included."""
        return len(self.chi)

    def overlap(self, lags: ArrayLike) -> np.ndarray:
        """Return χ∗χ̃ at whole lags of either sign: the chance that two siblings are so many days apart."""
        table = np.append(lagged_products(self.chi, self.memory), 0.0)
        return table[np.minimum(np.abs(np.asarray(lags)).astype(int), self.memory)]

    def within(self, r: ArrayLike) -> np.ndarray:
        """Return the chance that two siblings lie within r km of each other."""
        return -np.expm1(-np.square(r) / (4 * self.sigma_km**2))

    def k(self, r: ArrayLike, lags: ArrayLike) -> np.ndarray:
        """Return K(r, t) in km² between the patterns of two days that are exactly t days apart (31)."""
        return np.pi * np.square(r) + self.delta * self.within(r) * self.overlap(lags)

    def margin_share(self, daily: np.ndarray) -> float:
        """Return δ′ / δ: the mean of χ∗χ̃ over pairs of days weighted by λ₂, given on consecutive days."""
        terms = lagged_products(daily, self.memory) * self.overlap(np.arange(self.memory))
        return float((2 * terms.sum() - terms[0]) / daily.sum() ** 2)

    def margin_k(self, r: ArrayLike, daily: np.ndarray) -> np.ndarray:
        """Return K in km² of the events of all days together, given λ₂ on consecutive days (32)."""
        return np.pi * np.square(r) + self.delta * self.margin_share(daily) * self.within(r)

    def autocorrelation(self, lags: ArrayLike) -> np.ndarray:
        """Return the autocorrelation of the daily counts over λ₂, less their Poisson noise (23)."""
        return self.overlap(lags) / self.overlap(0)

    def extended(self, bounds: Box) -> Box:
        """Return the rectangle of the mother points that matter to a window with the given bounds."""
        reach = _MARGIN * self.sigma_km
        return bounds[0] - reach, bounds[1] - reach, bounds[2] + reach, bounds[3] + reach

    def missing(self, box: Box, xy: np.ndarray, expected: np.ndarray) -> float:
        """Return M_T, the mean number of events whose mothers lie outside a rectangle (8).

        ``expected`` holds the mean number of events, over all days, in small cells at the points ``xy``.
        """
        beyond = special.ndtr((box[:2] - xy) / self.sigma_km) + special.ndtr((xy - box[2:]) / self.sigma_km)
        return float(expected @ (beyond.sum(axis=1) - beyond.prod(axis=1)))


def days_of(period: Period) -> np.ndarray:
    """Return the consecutive days that a period touches."""
    return np.arange(math.floor(period.start), math.ceil(period.end))


def daily_counts(t: np.ndarray, period: Period) -> np.ndarray:
    """Return the number of events on each of :func:`days_of`."""
    days = days_of(period)
    return np.bincount(np.floor(t).astype(int) - days[0], minlength=len(days)).astype(float)


_BATCH = 500_000
"""Offspring that are drawn and thinned together."""
_GRID = 96
"""Cells along the longer side of the grid on which S is drawn."""


class ShotNoiseSimulator:
    """Draws records, given λ₁ on cells and the expected events of each day of a period.

    Clusters are drawn under the greatest λ₁ and thinned (section 3.2). Mother points with no offspring are
    never drawn, so the work does not grow with ω.
    """

    def __init__(
        self,
        process: ShotNoiseProcess,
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
    process: ShotNoiseProcess, window: Window, daily: np.ndarray, draws: int, rng: np.random.Generator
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
