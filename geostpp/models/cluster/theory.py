"""The pair correlations of the cluster process and of its projections on space and on time.

In space-time, g(r, v) = h_s(r) h_t(v) / exp(β) + G_s(r) G_t(v). Here h is the density of the displacement
between two siblings, normal with variance 2ω² along each axis, and G is the parents' pair correlation
exp(σ² exp(−r / φ)) averaged over that displacement. A projection averages the other factors over all pairs
of places, or of instants, in the study.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc, ndtri

from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.geometry.edges import MAX_WEIGHT, translation_weights
from geostpp.geometry.neighbours import Pairs
from geostpp.models.cluster.process import ClusterProcess
from geostpp.summaries._timeline import Timeline

_RATIO = 1.25
_PARTS = 8
_ANGLES = 36


@dataclass(frozen=True, eq=False)
class Axis:
    """Space or time, of ``size`` km² or days, with bins of separation that cover every pair in it.

    ``share`` is the chance that two uniform points fall in each bin, which is the edge correction. Curves
    use the first ``used`` bins.
    """

    dimensions: int
    size: float
    edges: np.ndarray
    middles: np.ndarray
    share: np.ndarray
    used: int

    @classmethod
    def of_window(cls, window: Window, finest: float, reach: float) -> Self:
        edges, used, r = _bins(finest, reach, window.diameter)
        angles = (np.arange(_ANGLES) + 0.5) * np.pi / _ANGLES
        shifts = (r[..., None, None] * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(-1, 2)
        count = len(shifts)
        pairs = Pairs(np.zeros(count, np.int64), np.arange(count), np.hypot(*shifts.T), np.zeros(count))
        weights = translation_weights(window, np.zeros((1, 2)), shifts, window.diameter)(pairs)
        overlap = np.where(weights < 0.999 * MAX_WEIGHT, 1 / weights, 0.5 / MAX_WEIGHT)
        overlap = overlap.reshape(*r.shape, _ANGLES)
        capped = (overlap < 1 / MAX_WEIGHT).mean(axis=2)
        ring = 2 * np.pi * r * np.diff(edges)[:, None] / _PARTS / window.area
        known = ring * (overlap.mean(axis=2) - 0.5 * capped / MAX_WEIGHT)
        # Weights are capped where next to nothing overlaps. Those shifts share what the others leave of 1.
        unknown = ring * capped
        rest = np.clip((1 - known.sum()) / max(unknown.sum(), 1e-300), 1e-9, 1 / MAX_WEIGHT)
        return cls._of(2, window.area, edges, used, r, known + rest * unknown)

    @classmethod
    def of_period(cls, period: Period, finest: float, reach: float) -> Self:
        edges, used, lags = _bins(finest, reach, period.end - period.start)
        overlap = Timeline(np.empty(0), period, 0.0).overlap(lags) / period.duration
        mass = 2 * overlap.clip(1e-12) * np.diff(edges)[:, None] / _PARTS / period.duration
        return cls._of(1, period.duration, edges, used, lags, mass)

    @classmethod
    def _of(
        cls, dimensions: int, size: float, edges: np.ndarray, used: int, at: np.ndarray, mass: np.ndarray
    ) -> Self:
        share = mass.sum(axis=1)
        return cls(dimensions, size, edges, (mass * at).sum(axis=1) / share, share, used)

    @property
    def name(self) -> str:
        return "space" if self.dimensions == 2 else "time"

    @property
    def unit(self) -> str:
        return "km" if self.dimensions == 2 else "days"

    @property
    def reach(self) -> float:
        return float(self.edges[self.used])

    def bin(self, separation: np.ndarray) -> np.ndarray:
        steps = np.log(separation.clip(self.edges[1] / 1.1) / self.edges[1]) / math.log(_RATIO)
        return (steps + 1).astype(np.int64).clip(0, self.used - 1)

    def siblings(self, omega: ArrayLike) -> np.ndarray:
        """Return ``size`` times the mean of h over each bin, with a row for each ω."""
        scaled = self.edges / (2 * np.asarray(omega)[..., None])
        if self.dimensions == 2:
            return -np.diff(np.exp(-(scaled**2))) * (self.size / np.pi / np.diff(self.edges**2))
        return -np.diff(erfc(scaled)) * (self.size / 2 / np.diff(self.edges))

    def kept(self, omega: float, bins: int | None = None) -> float:
        """Return the share of an event's siblings that lie in the study, and in the first few bins."""
        return float(self.siblings(omega)[:bins] @ self.share[:bins])


def _bins(finest: float, reach: float, extent: float) -> tuple[np.ndarray, int, np.ndarray]:
    """Return edges that grow geometrically through ``reach``, its place, and points within each bin."""
    below, above = (math.ceil(math.log(ratio, _RATIO) - 1e-9) for ratio in (reach / finest, extent / reach))
    edges = np.append(0, reach * _RATIO ** np.arange(-below, above + 1.0)).clip(max=extent)
    return edges, below + 1, edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(_PARTS) + 0.5) / _PARTS


def sibling_density(r: ArrayLike, omega: float, dimensions: int) -> np.ndarray:
    """Return h at distances or lags."""
    return np.exp(-np.square(r) / (4 * omega**2)) / (4 * np.pi * omega**2) ** (dimensions / 2)


def field_correlation(
    r: ArrayLike, omega: ArrayLike, sigma2: ArrayLike, phi: ArrayLike, dimensions: int, nodes: int = 2500
) -> np.ndarray:
    """Return G at distances or lags, with a row for each set of parameters."""
    along, across = _displacements(dimensions, nodes)
    omega, sigma2, phi = (np.asarray(each)[..., None, None] for each in (omega, sigma2, phi))
    apart = np.sqrt((np.asarray(r)[:, None] + omega * along) ** 2 + (omega * across) ** 2)
    return np.exp(sigma2 * np.exp(apart / -phi)).mean(axis=-1)


@cache
def _displacements(dimensions: int, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Equally likely displacements between siblings at ω = 1, along and across the line between parents."""
    count = nodes if dimensions == 1 else math.isqrt(nodes)
    chance = (np.arange(64 * count) + 0.5) / (64 * count)
    # G has a cusp, so each node is the mean of its slice of the distribution, which keeps the mean length.
    fine = math.sqrt(2) * ndtri(chance) if dimensions == 1 else 2 * np.sqrt(-np.log1p(-chance))
    lengths = fine.reshape(count, -1).mean(axis=1)
    if dimensions == 1:
        return lengths, np.zeros(count)
    angles = np.pi * (np.arange(count) + 0.5) / count
    return np.outer(lengths, np.cos(angles)).ravel(), np.outer(lengths, np.sin(angles)).ravel()


def _factors(process: ClusterProcess, r: ArrayLike, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    r = np.atleast_1d(np.asarray(r, float))
    omega, sigma2, phi = (
        (process.omega_km, process.sigma2_space, process.phi_km)
        if dimensions == 2
        else (process.omega_days, process.sigma2_time, process.phi_days)
    )
    h = sibling_density(r, omega, dimensions) if process.has_offspring else np.zeros(len(r))
    return h, field_correlation(r, omega, sigma2, phi, dimensions)


def pair_correlation(process: ClusterProcess, r: ArrayLike, lags: ArrayLike) -> np.ndarray:
    """Return g (distances, lags) in space-time."""
    (h_s, g_s), (h_t, g_t) = _factors(process, r, 2), _factors(process, lags, 1)
    return np.outer(h_s, h_t) * math.exp(-process.beta) + np.outer(g_s, g_t)


def projected_correlation(process: ClusterProcess, r: ArrayLike, over: Axis) -> np.ndarray:
    """Return the pair correlation, at distances or lags, that is left when ``over`` is projected out."""
    h, g = _factors(process, r, 3 - over.dimensions)
    omega = process.omega_km if over.dimensions == 2 else process.omega_days
    mean_h = over.kept(omega) / over.size if process.has_offspring else 0.0
    mean_g = _factors(process, over.middles, over.dimensions)[1] @ over.share / over.share.sum()
    return h * mean_h * math.exp(-process.beta) + g * mean_g
