"""A negative log density of a few variables, interpolated from its values and gradients."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

_DECAY = 0.6
"""The inverse length of the Matérn 5/2 kernel, per standard deviation of the density."""
_SOFT = 4.0
"""Rises beyond this are compressed, so that a cliff does not make the interpolant ring."""
_STEEPEST = 50.0
"""The bound on a compressed rise. Next to a cliff the interpolant can overshoot until sinh overflows, and
long before this bound a sample has no weight."""
_TAIL = 3.0
_SPREAD = 1.1
"""The scale of the logistic proposal, whose tails must be heavier than the density's."""


class Kriging:
    """Models the departure from a bell with the centre and shape of some weighted ``samples``."""

    def __init__(
        self,
        points: np.ndarray,
        rises: np.ndarray,
        slopes: np.ndarray,
        samples: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self._centre, self._root = weights @ samples, np.linalg.cholesky(np.cov(samples.T, aweights=weights))
        self._known = known = self.whiten(points)
        self._least, (count, size) = rises.min(), known.shape
        plain = _plain(known)
        values = np.arcsinh(rises / _SOFT) - np.arcsinh(plain / _SOFT)
        gradients = slopes @ self._root / np.hypot(_SOFT, rises)[:, None]
        gradients -= known / ((1 + plain / _TAIL) * np.hypot(_SOFT, plain))[:, None]

        apart, distance = _DECAY * (known[:, None] - known), _DECAY * cdist(known, known)
        value, slope = _kernel(distance)
        mixed = (slope[..., None] * apart).reshape(count, -1)
        second = np.einsum("ab,ij->aibj", slope, np.eye(size))
        second -= np.einsum("ab,abi,abj->aibj", np.exp(-distance) / 3, apart, apart)
        matrix = np.block([[value, mixed], [mixed.T, second.reshape(count * size, -1)]])
        matrix += 1e-5 * np.eye(len(matrix))
        found = linalg.cho_solve(linalg.cho_factor(matrix), np.append(values, gradients / _DECAY))
        self._by_value, self._by_slope = found[:count], _DECAY * found[count:].reshape(count, size)

    def whiten(self, points: np.ndarray) -> np.ndarray:
        return (points - self._centre) @ np.linalg.inv(self._root).T

    def sample(
        self, uniform: np.ndarray, supported: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Turn points of the unit cube into samples, with their rises and importance weights.

        Samples that are not ``supported`` are left out. No evaluation could correct the interpolant there,
        so its mass would run further off in each round.
        """
        white = _SPREAD * special.logit(uniform)
        kept = supported(self._centre + white @ self._root.T)
        uniform, white = uniform[kept], white[kept]
        value, slope = _kernel(_DECAY * cdist(white, self._known))
        departure = value @ self._by_value + ((slope @ self._by_slope) * white).sum(axis=1)
        departure -= slope @ (self._by_slope * self._known).sum(axis=1)
        compressed = departure + np.arcsinh(_plain(white) / _SOFT)
        rise = _SOFT * np.sinh(compressed.clip(-_STEEPEST, _STEEPEST))
        # An overshoot of the interpolant must not take all the mass.
        rise = np.maximum(rise, self._least - 0.5 + _plain(white) / 4)
        weights = special.softmax(-rise - np.log(uniform * (1 - uniform)).sum(axis=1))
        return self._centre + white @ self._root.T, rise, weights

    def gaps(self, samples: np.ndarray, rise: np.ndarray, count: int) -> np.ndarray:
        """Pick the samples most worth evaluating: probable, and far from what is known."""
        white, worth, picks = self.whiten(samples), np.exp((rise.min() - rise) / 4), []
        distance = cdist(white, self._known).min(axis=1)
        for _ in range(count):
            picks.append(int(np.argmax(worth * distance)))
            distance = np.minimum(distance, np.linalg.norm(white - white[picks[-1]], axis=1))
        return samples[picks]


def _plain(white: np.ndarray) -> np.ndarray:
    """Return the rise of a bell with exponential tails, so that what is unexplored seems worth a look."""
    return _TAIL * (np.sqrt(1 + (white**2).sum(axis=1) / _TAIL) - 1)


def _kernel(distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Matérn 5/2 correlation, and minus its slope over the distance."""
    decay = np.exp(-distance)
    return (1 + distance + distance**2 / 3) * decay, (1 + distance) * decay / 3
