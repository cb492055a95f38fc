"""The second-order composite likelihood of σ, δ, ζ and t*, over close pairs of events.

Pairs are counted by ring of distance and by lag in days. The mean of a count is A(ring) B(lag) g(ring, lag),
with g the pair correlation function: (13) and (29) of Møller and Diaz-Avalos (2008).
A is left free, and pairs far apart in time pin it down. It thereby holds the edge correction, and whatever
lasting pattern λ₁ misses. B comes from λ₂, times a free level and bend for what λ₂ misses over months.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from geostpp.data.events import Events
from geostpp.errors import InputError
from geostpp.geometry.neighbours import Pairs, Points, map_pairs
from geostpp.models.shot_noise.process import ShotNoiseProcess, fading_zeta, lagged_products, temporal_kernel

LEAST_GAIN = 6.0
"""The gain in log likelihood over δ = 0 below which clusters are put down to chance."""
NO_DELTA = 1e-6
"""The lower bound of δ, in km² days."""

_RINGS = 48
_SAME_SITE = 1 / 400
"""Pairs nearer than this share of the greatest distance are left out: they are mostly one site repeated."""
_SIGMAS = 5.0
"""How many σ apart pairs may be, once σ is roughly known."""
_DISTANT_PAIRS = 4e6
"""About as many pairs far apart in time as are worth counting."""
_TAIL = 0.01
"""The share of a geometric kernel that its memory may cut off."""


class ShotNoiseEstimate(NamedTuple):
    """Parameters of the residual process. ``limits`` names those that ended at an end of their search."""

    sigma_km: float
    delta: float
    zeta: float
    memory: int
    gain: float = math.nan
    limits: tuple[str, ...] = ()
    converged: bool = True

    def process(self, decay: str) -> ShotNoiseProcess:
        return ShotNoiseProcess(self.sigma_km, self.delta, temporal_kernel(decay, self.zeta, self.memory))


class PairCounts(NamedTuple):
    """Pairs (rings, lags) that are ``near`` in time, those (rings) that are ``distant``, and B by lag."""

    edges: np.ndarray
    near: np.ndarray
    distant: np.ndarray
    exposure: np.ndarray

    def within(self, reach: float) -> "PairCounts":
        """Keep the rings out to a distance, and at least a third of them."""
        rings = max(int(np.searchsorted(self.edges, reach * (1 - 1e-9))), _RINGS // 3)
        return PairCounts(self.edges[: rings + 1], self.near[:rings], self.distant[:rings], self.exposure)


def ring_edges(reach: float) -> np.ndarray:
    return np.geomspace(_SAME_SITE * reach, reach, _RINGS + 1)


def count_pairs(events: Events, daily: np.ndarray, edges: np.ndarray, lags: int, area: float) -> PairCounts:
    """Count the pairs in rings whose edges grow geometrically, at lags 0 to ``lags`` − 1 and beyond."""
    day, rings, step = np.floor(events.t), len(edges) - 1, math.log(edges[1] / edges[0])

    def ring(distance: np.ndarray) -> np.ndarray:
        """Ring 0 holds the pairs to leave out."""
        return (np.log(distance.clip(edges[0] / 2) / edges[0]) / step + 1).astype(int).clip(0, rings)

    def near(pairs: Pairs) -> np.ndarray:
        cell = ring(pairs.distance) * lags + np.abs(pairs.lag).astype(int)
        return np.bincount(cell, minlength=(rings + 1) * lags)

    stride = math.ceil(len(day) * edges[-1] * math.sqrt(np.pi / 2 / area / _DISTANT_PAIRS)) or 1
    some = day[::stride]

    def distant(pairs: Pairs) -> np.ndarray:
        return np.bincount(
            ring(pairs.distance), np.abs(some[pairs.first] - some[pairs.second]) >= lags, rings + 1
        )

    close = map_pairs(near, Points(events.xy, day), edges[-1], lags - 1, once=True)
    apart = map_pairs(distant, Points(events.xy[::stride]), edges[-1], once=True)
    exposure = lagged_products(daily, lags)
    exposure[0] /= 2
    return PairCounts(
        edges,
        sum(close, np.zeros((rings + 1) * lags)).reshape(-1, lags)[1:],
        sum(apart, np.zeros(rings + 1))[1:],
        exposure / exposure.sum(),
    )


class CompositeLikelihood:
    """The likelihood of the pairs' lags given their rings.

    A point holds the level and bend of B, log σ, log(1 + the excess of g at its peak), the share of ζ in
    its range, and log t*, which need not be whole.
    """

    def __init__(self, pairs: PairCounts, decay: str) -> None:
        self.pairs, self._decay, self._lags = pairs, decay, np.arange(len(pairs.exposure))
        self._totals, self._count = pairs.near.sum(axis=1) + pairs.distant, max(pairs.near.sum(), 1.0)
        self._by_lag, self._bend = pairs.near.sum(axis=0), (self._lags / len(self._lags)) ** 2
        self._squares = pairs.edges**2 / 4
        level = math.log(self._count / max(pairs.distant.sum(), 0.5))
        self.flat = self._lbfgs(np.array([level, 0, 0, 0, 0, 0]), [(0, 0)] * 4)

    def maximize(self, memory: int | None, longest: int) -> tuple[ShotNoiseEstimate, np.ndarray]:
        """Return the estimate and its point. With no ``memory``, t* is chosen up to ``longest`` days.

        A linear kernel's t* is the median of its profile likelihood and not the peak.
        """
        edges, linear = self.pairs.edges, self._decay == "linear"
        sigmas = math.log(edges[0]), math.log(edges[-1])
        bounds = [sigmas, (0.0, 20.0), (0.0, 1.0 if linear else 0.999)]
        spans = (
            (math.log(2), math.log(longest)) if linear and not memory else (math.log(memory or longest),) * 2
        )
        point, value, converged = self._lbfgs(self._start(sigmas, spans), [*bounds, spans])
        limits = []
        if memory is None:
            share = point[4]
            if linear and share > 0:
                point = np.append(point[:5], self._median(point, value, bounds, spans))
            memory = round(math.exp(point[5])) if linear else math.ceil(math.log(_TAIL, max(share, 1e-9)))
            memory = min(memory, longest) if share > 0 else 1
            limits += ["memory"] * (memory == longest)
            point, value, converged = self._lbfgs(point, [*bounds, (math.log(memory),) * 2])
        limits += ["narrow"] * bool(point[2] < sigmas[0] + 0.01) + ["wide"] * bool(
            point[2] > sigmas[1] - 0.01
        )
        sigma, zeta = math.exp(point[2]), float(point[4]) * fading_zeta(self._decay, memory)
        chi = temporal_kernel(self._decay, zeta, memory)
        delta = max(math.expm1(point[3]) * 4 * np.pi * sigma**2 / float(chi @ chi), NO_DELTA)
        gain = float((self.flat[1] - value) * self._count)
        return ShotNoiseEstimate(sigma, delta, zeta, memory, gain, tuple(limits), converged), point

    def baseline(self, point: np.ndarray) -> np.ndarray:
        """Return A B, the pairs (rings, lags) to expect without clusters."""
        b = self.pairs.exposure * np.exp(point[0] + point[1] * self._bend)
        g = 1 + math.expm1(point[3]) * np.outer(self._in_space(point[2]), self._in_time(*point[4:]))
        return np.outer(self._totals / (1 + g @ b), b)

    def _median(self, peak: np.ndarray, least: float, bounds: list, spans: tuple[float, float]) -> float:
        """The median of the profile likelihood of log t*, whose peak is ragged and tends to fall short."""
        losses = {float(peak[5]): least}
        for step in (-0.3, 0.3):
            point, loss = peak, least
            while (loss - least) * self._count < 4:
                further = float(np.clip(point[5] + step, *spans))
                if further in losses:
                    break
                point, loss, _ = self._lbfgs(point, [*bounds, (further, further)])
                losses[further] = loss
        tried, values = np.array(sorted(losses.items())).T
        fine = np.linspace(tried[0], tried[-1], 400)
        weights = np.cumsum(np.exp((values.min() - np.interp(fine, tried, values)) * self._count))
        return float(fine[np.searchsorted(weights, weights[-1] / 2)])

    def _in_space(self, log_sigma: float) -> np.ndarray:
        """The mean of exp(−r² / 4σ²) over each ring."""
        scaled = self._squares * math.exp(-2 * log_sigma)
        width = scaled[1:] - scaled[:-1]
        return np.exp(-scaled[:-1]) * -np.expm1(-width) / width

    def _in_time(self, share: float, log_memory: float) -> np.ndarray:
        """χ∗χ̃ over its value at lag 0."""
        left = (math.exp(log_memory) - self._lags).clip(0)
        if self._decay == "linear":
            chi = left * (share / max(left[1:].sum() + left[1], 1e-6))
            chi[0] = 1 - chi[1:].sum()
        else:
            chi = share**self._lags * left.clip(max=1)
        overlap = np.correlate(chi, chi, "full")[len(chi) - 1 :]
        return overlap / max(overlap[0], 1e-300)

    def _loss(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        near, height, tiny = self.pairs.near, math.expm1(point[3]), 1e-7
        space, time = self._in_space(point[2]), self._in_time(point[4], point[5])
        log_b = point[0] + point[1] * self._bend
        b, g = self.pairs.exposure * np.exp(log_b), 1 + height * space[:, None] * time
        odds = g @ b
        value = self._by_lag @ log_b + np.vdot(near, np.log(g)) - self._totals @ np.log1p(odds)
        a = self._totals / (1 + odds)
        by_b, by_g = self._by_lag - a @ g * b, near / g - a[:, None] * b
        by_space, by_time = by_g @ time, space @ by_g
        gradient = [
            by_b.sum(),
            by_b @ self._bend,
            height * by_space @ (self._in_space(point[2] + tiny) - space) / tiny,
            (1 + height) * by_space @ space,
            height * by_time @ (self._in_time(point[4] + tiny, point[5]) - time) / tiny,
            height * by_time @ (self._in_time(point[4], point[5] + tiny) - time) / tiny,
        ]
        return -value / self._count, -np.array(gradient) / self._count

    def _start(self, sigmas: tuple[float, float], spans: tuple[float, float]) -> np.ndarray:
        """Pick from a grid the shape that the pairs' excess over no clustering resembles most."""
        flat, log_sigmas = self.flat[0], np.linspace(*sigmas, 14)[1:-1]
        shapes = list(itertools.product((0.05, 0.3, 0.6, 0.9), np.unique(np.linspace(*spans, 7))))
        space = np.array([self._in_space(each) for each in log_sigmas])
        time = np.array([self._in_time(*each) for each in shapes])
        expected = self.baseline(flat)
        score, information = space @ (self.pairs.near - expected) @ time.T, space**2 @ expected @ time.T**2
        height = (score / information.clip(1e-9)).clip(1e-3, 1e6)
        # The gain of a Poisson count: a score test would favour a few pairs where next to none are expected.
        gain = ((1 + height) * np.log1p(height) - height) / height * score.clip(0)
        i, j = np.unravel_index(np.argmax(gain), gain.shape)
        return np.array([*flat[:2], log_sigmas[i], math.log1p(height[i, j]), *shapes[j]])

    def _lbfgs(self, start: np.ndarray, bounds: list[tuple[float, float]]) -> tuple[np.ndarray, float, bool]:
        box = np.array([(-40, 40), (-20, 20), *bounds], float)
        options = {"ftol": 1e-12, "gtol": 1e-4 / self._count, "maxiter": 500, "maxcor": 20}
        found = minimize(
            self._loss, start.clip(*box.T), jac=True, method="L-BFGS-B", bounds=box, options=options
        )
        # A line search that stalls has met the rounding of the loss, or a kink at a whole t*.
        return found.x, float(found.fun), found.status != 1 and bool(np.isfinite(found.fun))


def fit_pairs(
    pairs: PairCounts, decay: str, memory: int | None, longest: int, *, narrow: bool
) -> tuple[ShotNoiseEstimate, PairCounts, np.ndarray]:
    """Maximise the likelihood. Return the estimate, the pairs it rests on and those expected by chance.

    With ``narrow``, rings far beyond the clusters are dropped: they add only the trend's errors.
    """
    if not pairs.near.any():
        raise InputError(
            f"no two events at different sites lie within {pairs.edges[-1]:.3g} km and "
            f"{len(pairs.exposure) - 1} days of each other, so clusters cannot be measured; "
            "use a study with more events, or fit a Poisson process"
        )
    likelihood = CompositeLikelihood(pairs, decay)
    found, point = likelihood.maximize(memory, longest)
    if narrow and found.gain >= LEAST_GAIN:
        nearer = pairs.within(_SIGMAS * found.sigma_km)
        if len(nearer.edges) < len(pairs.edges):
            likelihood, gain = CompositeLikelihood(nearer, decay), found.gain
            found, point = likelihood.maximize(memory, longest)
            found = found._replace(gain=gain)
    return found, likelihood.pairs, likelihood.baseline(point)
