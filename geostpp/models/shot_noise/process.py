"""The residual process S(u, t) = δ Σ φ(u − y) χ(t − s) over mother points (y, s), and its moments.

Time is counted in whole days: day n is [n, n + 1) in days since 1970.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from geostpp.records import record

DECAYS = ("linear", "geometric")
MARGIN = 4.0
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

    Linear: χ(t) = ζ (t* − t) from lag 1, and the rest at lag 0. Geometric: χ(t) is proportional to ζ^t.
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
class ShotProcess:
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

    def pair_correlation(self, r: ArrayLike, lags: ArrayLike) -> np.ndarray:
        """Return g at distances in km and whole lags, which broadcast."""
        spread = 4 * self.sigma_km**2
        return 1 + self.delta * np.exp(-np.square(r) / spread) / (np.pi * spread) * self.overlap(lags)

    def k(self, r: ArrayLike, lags: ArrayLike) -> np.ndarray:
        """Return K(r, t) in km² between the patterns of two days that are exactly t days apart."""
        return np.pi * np.square(r) + self.delta * self.within(r) * self.overlap(lags)

    def margin_share(self, daily: np.ndarray) -> float:
        """Return δ′ / δ: the mean of χ∗χ̃ over pairs of days weighted by λ₂, given on consecutive days."""
        terms = lagged_products(daily, self.memory) * self.overlap(np.arange(self.memory))
        return float((2 * terms.sum() - terms[0]) / daily.sum() ** 2)

    def margin_k(self, r: ArrayLike, daily: np.ndarray) -> np.ndarray:
        """Return K in km² of the events of all days together, given λ₂ on consecutive days."""
        return np.pi * np.square(r) + self.delta * self.margin_share(daily) * self.within(r)

    def autocorrelation(self, lags: ArrayLike) -> np.ndarray:
        """Return the autocorrelation of the daily counts over λ₂, less their Poisson noise."""
        return self.overlap(lags) / self.overlap(0)

    def extended(self, bounds: Box, margin: float = MARGIN) -> Box:
        """Return the rectangle of the mother points that matter to a window with the given bounds."""
        reach = margin * self.sigma_km
        return bounds[0] - reach, bounds[1] - reach, bounds[2] + reach, bounds[3] + reach

    def missing(self, box: Box, xy: np.ndarray, expected: np.ndarray) -> float:
        """Return M_T, the mean number of events whose mothers lie outside a rectangle.

        ``expected`` holds the mean number of events, over all days, in small cells at the points ``xy``.
        """
        beyond = special.ndtr((box[:2] - xy) / self.sigma_km) + special.ndtr((xy - box[2:]) / self.sigma_km)
        return float(expected @ (beyond.sum(axis=1) - beyond.prod(axis=1)))
