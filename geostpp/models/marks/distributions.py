"""Distributions of a mark, each with a location and a scale.

``eta`` holds the two linear predictors, 2 by n. For the log-normal they are the mean and the log standard
deviation of the mark's logarithm. For the von Mises they are the mean direction in degrees, not wrapped, and
the log concentration.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from geostpp.errors import InputError, plural
from geostpp.numerics.gam import AdditivePredictor
from geostpp.records import record

_RADIAN = np.pi / 180
_WIDEST = 0.25
"""The variance of a mean direction, in radians squared, beyond which a quadratic no longer describes it."""
_ANCHORS = 600
"""The number of directions that are unwrapped along a tree; the others follow the nearest of them."""


@record("log_normal_family")
@dataclass(frozen=True)
class LogNormal:
    """A positive mark whose logarithm is normal."""

    def check(self, y: np.ndarray) -> None:
        _require_finite(y)
        if (y <= 0).any():
            raise InputError(
                f"a log-normal mark must be positive, but found {plural(int((y <= 0).sum()), 'value')} "
                "of zero or less; correct them or leave those events out"
            )
        _require_spread(np.log(y))

    def starts(self, y: np.ndarray, location: AdditivePredictor) -> list[np.ndarray]:
        logs = np.log(y)
        return [_with_scale(np.full(len(y), logs.mean()), np.log(logs.std()))]

    def log_density(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return -(self.residuals(y, eta) ** 2 + np.log(2 * np.pi)) / 2 - eta[1] - np.log(y)

    def score(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        z = self.residuals(y, eta)
        return np.array([z * np.exp(-eta[1]), z**2 - 1])

    def curvature(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        z, precision = self.residuals(y, eta), np.exp(-eta[1])
        return np.array([precision**2, 2 * z * precision, 2 * z**2])

    def information(self, eta: np.ndarray) -> np.ndarray:
        return np.array([np.exp(-2 * eta[1]), np.full(eta.shape[1], 2.0)])

    def reml_correction(self, eta: np.ndarray, variances: np.ndarray) -> np.ndarray:
        return np.outer([0.5, -1, 2], variances * np.exp(-2 * eta[1]))

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return special.ndtr(self.residuals(y, eta))

    def residuals(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Return normal quantile residuals."""
        return (np.log(y) - eta[0]) * np.exp(-eta[1])

    def draw(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.lognormal(eta[0], np.exp(eta[1]))


@record("von_mises_family")
@dataclass(frozen=True)
class VonMises:
    """A direction in degrees, with its density per radian.

    The location is the predictor itself, read round the circle. Unlike the link tan(μ/2) this has no pole:
    turning every direction by one angle changes only the intercept, and the mean may turn any amount.
    """

    def check(self, y: np.ndarray) -> None:
        _require_finite(y)
        _require_spread(wrap(y - y[:1]))

    def starts(self, y: np.ndarray, location: AdditivePredictor) -> list[np.ndarray]:
        """Start from local means, unwrapped, if they stray far from the mean direction; then from that."""
        vectors = np.array([np.cos(y * _RADIAN), np.sin(y * _RADIAN)])
        mean = np.arctan2(vectors[1].mean(), vectors[0].mean()) / _RADIAN % 360
        means = [np.full(len(y), mean)]
        local = location.smooth(vectors, vectors.var(axis=1).mean())
        turn = wrap(np.arctan2(local[1], local[0]) / _RADIAN - mean)
        if np.abs(turn).max() > 90:
            means.insert(0, mean + _unwrap(turn, np.hypot(*local), location))
        return [_with_scale(each, _log_concentration(y - each)) for each in means]

    def log_density(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        kappa = np.exp(eta[1])
        return -kappa * _versine(y - eta[0]) - np.log(2 * np.pi * special.i0e(kappa))

    def score(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        kappa, error = np.exp(eta[1]), y - eta[0]
        return kappa * np.array([_RADIAN * np.sin(error * _RADIAN), _shortfall(kappa) - _versine(error)])

    def curvature(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        score = self.score(y, eta)
        location = _RADIAN**2 * np.exp(eta[1]) * np.cos((y - eta[0]) * _RADIAN)
        return np.array([location, -score[0], self.information(eta)[1] - score[1]])

    def information(self, eta: np.ndarray) -> np.ndarray:
        kappa = np.exp(eta[1])
        length = _mean_length(kappa)
        # The exact form cancels at high concentration, where its expansion takes over.
        scale = np.where(kappa < 1e4, kappa**2 * (1 - length**2) - kappa * length, 0.5 + 0.25 / (1 + kappa))
        return np.array([_RADIAN**2 * kappa * length, scale])

    def reml_correction(self, eta: np.ndarray, variances: np.ndarray) -> np.ndarray:
        location, scale = self.information(eta)
        weight = location / _RADIAN**2
        slopes = np.array([weight, weight + scale, 2 * (weight + scale - weight * scale)])
        return slopes * np.minimum(variances * _RADIAN**2, _WIDEST) / 2

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Return the probability clockwise from the direction opposite to the mean."""
        return stats.vonmises.cdf(wrap(y - eta[0]) * _RADIAN, np.exp(eta[1]))

    def residuals(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Return normal quantile residuals, positive clockwise of the mean and at most 7 in size."""
        return special.ndtri(np.clip(self.cdf(y, eta), special.ndtr(-7), special.ndtr(7)))

    def draw(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return (eta[0] + rng.vonmises(0, np.exp(eta[1])) / _RADIAN) % 360


def wrap(degrees: np.ndarray) -> np.ndarray:
    """Return angles between -180 and 180 degrees."""
    return (degrees + 180) % 360 - 180


def _unwrap(angles: np.ndarray, lengths: np.ndarray, location: AdditivePredictor) -> np.ndarray:
    """Add whole turns so that neighbours agree, passing by way of the surest directions."""
    rows = np.unique(np.linspace(0, len(angles) - 1, _ANCHORS).astype(int))
    positions = location.positions(np.arange(len(angles)))
    anchors, own = positions[rows], angles[rows]
    cost = (cdist(anchors, anchors) + 1e-6) * (1 + np.abs(wrap(own[:, None] - own)) / 45)
    cost /= np.minimum.outer(lengths[rows], lengths[rows]) + 0.01
    tree = csgraph.minimum_spanning_tree(cost)
    order, parents = csgraph.breadth_first_order(tree, int(lengths[rows].argmax()), directed=False)
    for node in order[1:]:
        own[node] = own[parents[node]] + wrap(own[node] - own[parents[node]])
    halves = (anchors**2).sum(axis=1) / 2
    blocks = np.array_split(positions, len(positions) // 1000 + 1)
    nearest = own[np.concatenate([(block @ anchors.T - halves).argmax(axis=1) for block in blocks])]
    unwrapped = nearest + wrap(angles - nearest)
    return unwrapped - 360 * np.round(unwrapped.mean() / 360)


def _log_concentration(errors: np.ndarray) -> float:
    """Return a close approximation to the estimate from errors about a known mean."""
    length = np.clip(1 - _versine(errors).mean(), 0.05, 1 - 1e-12)
    return float(np.log(length * (2 - length**2) / (1 - length**2)))


def _versine(degrees: np.ndarray) -> np.ndarray:
    """Return 1 - cos, without its cancellation at small angles."""
    return 2 * np.sin(degrees * (_RADIAN / 2)) ** 2


def _mean_length(kappa: np.ndarray) -> np.ndarray:
    return special.i1e(kappa) / special.i0e(kappa)


def _shortfall(kappa: np.ndarray) -> np.ndarray:
    """Return 1 less the mean resultant length."""
    large = np.maximum(kappa, 1e5)
    return np.where(kappa < 1e5, 1 - _mean_length(kappa), (0.5 + 0.125 / large) / large)


def _with_scale(location: np.ndarray, scale: float) -> np.ndarray:
    return np.array([location, np.full(len(location), scale)])


def _require_finite(y: np.ndarray) -> None:
    if missing := int((~np.isfinite(y)).sum()):
        raise InputError(
            f"the mark has {plural(missing, 'missing or infinite value')}; leave those events out"
        )


def _require_spread(values: np.ndarray) -> None:
    if len(values) < 2 or np.ptp(values) < 1e-9:
        raise InputError("the mark needs at least two different values for its spread to be estimated")
