"""A surrogate for the posterior of two or three hyperparameters, from some fifteen costly evaluations.

Along each principal axis the negative log density is interpolated from its values and slopes. What the sum
of those profiles misses is fitted by a polynomial in their normal scores, at the corners of a central
composite design. Quasi-random points then integrate this surrogate.

A wide density has plateaus and bent ridges that no axis follows. It gets some sixty evaluations more, placed
where mass lies far from the earlier ones, and a kriging surrogate that interpolates them all.
"""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.distance import cdist

FAR = 8.0
"""The rise beyond which an evaluation shapes the tails but gets no weight of its own."""

_CORNER = 1.2
_TRUSTED = 2.5
"""The normal score beyond which the polynomial is held constant."""
_POINTS = 2**15
_WIDE = 0.35
"""The standard deviation, in any variable, above which a density is explored further."""
_ROUNDS, _BATCH = 5, 12


@dataclass(frozen=True, eq=False)
class Exploration:
    """Weighted ``samples`` of the density, and ``weights`` for the mode and each evaluation in turn.

    Those weights reproduce the density's first two moments, so they integrate smooth functions of it.
    """

    samples: np.ndarray
    sample_weights: np.ndarray
    weights: np.ndarray


class _Profile:
    """A density along one axis, from (position, rise, slope) of its negative logarithm."""

    def __init__(self, known: list[tuple[float, float, float]]) -> None:
        z, rise, slope = np.array(sorted({each[0]: each for each in known}.values())).T
        inner = CubicHermiteSpline(z, rise, slope)
        grid = np.linspace(z[0], z[-1], 400)
        tails = []
        for end, before in ((0, 1), (-1, -2)):
            side = np.sign(z[end])
            outward = max(side * slope[end], 0.5 * max(rise[end], 1) / abs(z[end]))
            bend = np.clip(inner(z[end], 2), 0, max(0, (slope[end] - slope[before]) / (z[end] - z[before])))
            beyond = np.linspace(0, 10 / outward, 200)[1:]
            tails.append((z[end] + side * beyond, rise[end] + outward * beyond + bend * beyond**2 / 2))
        self.z = np.concatenate([tails[0][0][::-1], grid, tails[1][0]])
        self.rise = np.concatenate([tails[0][1][::-1], inner(grid), tails[1][1]])
        density = np.exp(self.rise.min() - self.rise)
        mass = np.concatenate([[0], np.cumsum(np.diff(self.z) * (density[1:] + density[:-1]))])
        self.score = special.ndtri((mass / mass[-1]).clip(1e-12, 1 - 1e-12))

    def at(self, z: np.ndarray) -> np.ndarray:
        """Return the rise, its slope, the normal score and its slope."""
        curves = self.rise, np.gradient(self.rise, self.z), self.score, np.gradient(self.score, self.z)
        return np.array([np.interp(z, self.z, curve) for curve in curves])

    def position(self, score: np.ndarray) -> np.ndarray:
        return np.interp(score, self.score, self.z)


def explore(
    evaluate: Callable[[np.ndarray], tuple[float, np.ndarray]],
    mode: np.ndarray,
    hessian: np.ndarray,
    *,
    refine: bool = True,
    supported: Callable[[np.ndarray], np.ndarray] = lambda points: np.ones(len(points), dtype=bool),
) -> Exploration:
    """``evaluate`` gives the negative log density above its value at the mode, and its gradient.

    It may raise LinAlgError for a point too far out, which is then moved nearer. ``supported`` tells which
    of some points lie in a convex region outside which the density vanishes.
    """
    curvature, axes = np.linalg.eigh(hessian)
    axes = axes / np.sqrt(np.maximum(curvature, 1))
    size = len(mode)
    points, rises, slopes = [np.zeros(size)], [0.0], [np.zeros(size)]

    def probe(z: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        for nearer in np.outer(0.7 ** np.arange(6), z):
            with contextlib.suppress(np.linalg.LinAlgError):
                rise, gradient = evaluate(mode + axes @ nearer)
                points.append(nearer)
                rises.append(rise)
                slopes.append(gradient @ axes)
                return nearer, rise, slopes[-1]
        raise np.linalg.LinAlgError("the density has no value around its mode")

    profiles = [_Profile(_walk(probe, direction)) for direction in np.eye(size)]
    for corner in itertools.product((-_CORNER, _CORNER), repeat=size):
        probe(np.array([profile.position(np.array(u)) for profile, u in zip(profiles, corner, strict=True)]))

    z = np.array(points)
    rise, slope, score, stretch = np.stack([each.at(z[:, k]) for k, each in enumerate(profiles)], axis=2)
    powers = np.array(
        [
            each
            for each in itertools.product(range(3), repeat=size)
            if np.count_nonzero(each) > 1 and (sum(each) <= 3 or set(each) <= {0, 2}) and sum(each) <= 4
        ]
    )
    origin = score[0]
    rows, targets = [_monomials(score - origin, powers)], [np.array(rises) - rise.sum(axis=1)]
    for k in range(size):
        lowered = np.maximum(powers - np.eye(size, dtype=int)[k], 0)
        rows.append(_monomials(score - origin, lowered) * powers[:, k])
        targets.append((np.array(slopes)[:, k] - slope[:, k]) / np.maximum(stretch[:, k], 1e-3))
    trust = np.tile(np.exp(-np.maximum(np.array(rises) - 3, 0) / 2), size + 1)  # far points matter little
    coefficients = np.linalg.lstsq(np.vstack(rows) * trust[:, None], np.concatenate(targets) * trust)[0]

    drawn = special.ndtri(_lattice(size, _POINTS))
    excess = _monomials(drawn.clip(-_TRUSTED, _TRUSTED) - origin, powers) @ coefficients
    samples = np.column_stack([each.position(drawn[:, k]) for k, each in enumerate(profiles)])

    def inside(z: np.ndarray) -> np.ndarray:
        return supported(mode + z @ axes.T)

    kept = inside(samples)
    samples, drawn, sample_weights = samples[kept], drawn[kept], special.softmax(-excess[kept])
    if refine and np.cov(axes @ samples.T, aweights=sample_weights).diagonal().max() > _WIDE**2:
        for turn in range(_ROUNDS + 1):
            surrogate = Kriging(np.array(points), np.array(rises), np.array(slopes), samples, sample_weights)
            samples, rise, sample_weights = surrogate.sample(
                _lattice(size, _POINTS // (2 if turn == _ROUNDS else 8)), inside
            )
            for point in surrogate.gaps(samples, rise, _BATCH) if turn < _ROUNDS else ():
                with contextlib.suppress(np.linalg.LinAlgError):  # the surrogate serves without it
                    probe(point)
        score, drawn = surrogate.whiten(np.array(points)), surrogate.whiten(samples)
    near, weights = np.array(rises) < FAR, np.zeros(len(rises))
    weights[near] = _matching(score[near], drawn, sample_weights)
    return Exploration(mode + samples @ axes.T, sample_weights, weights)


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, levels: list[float]) -> np.ndarray:
    order = np.argsort(values)
    return np.interp(levels, np.cumsum(weights[order]) - weights[order] / 2, values[order])


def _walk(
    probe: Callable[[np.ndarray], tuple[np.ndarray, float, np.ndarray]], direction: np.ndarray
) -> list[tuple[float, float, float]]:
    """Go out both ways until the density has fallen well, and look nearer in if it fell off a cliff."""
    known = [(0.0, 0.0, 0.0)]
    for z in (-2.0, 2.0):
        for turn in range(4):
            reached, rise, gradient = probe(z * direction)
            known.append((float(reached @ direction), rise, float(gradient @ direction)))
            if known[-1][0] != z:
                break
            if rise < 1.6 and abs(z) >= 2:
                z += np.sign(z) * min(0.8 * abs(z), 2.5)
            elif rise > 5 and (turn == 0 or abs(z) < 2):
                z /= 2
            else:
                break
    return known


def _monomials(x: np.ndarray, powers: np.ndarray) -> np.ndarray:
    table = np.stack([np.ones_like(x), x, x * x])
    return np.prod([table[powers[:, k], :, k] for k in range(x.shape[1])], axis=0).T


def _lattice(size: int, count: int) -> np.ndarray:
    """Points that fill the unit cube evenly: a regular first coordinate, and irrational rotations."""
    index = np.arange(count) + 0.5
    return np.outer(index, [1 / count, (5**0.5 - 1) / 2, 2**0.5 - 1][:size]) % 1


def _matching(scores: np.ndarray, drawn: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return weights that give the scores the draws' moments, each near the mass of the draws around it."""
    size = scores.shape[1]
    powers = np.array([each for each in itertools.product(range(3), repeat=size) if sum(each) <= 2])
    around = np.bincount(cdist(drawn, scores).argmin(axis=1), weights, len(scores))
    even = np.diag(0.01 / np.sqrt(around + 1e-6))
    matrix = np.vstack([_monomials(scores, powers).T, even])
    target = np.concatenate([weights @ _monomials(drawn, powers), even @ around])
    found = optimize.nnls(matrix, target)[0]
    return found / found.sum()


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
    """A negative log density, interpolated from its values and gradients.

    It models the departure from a bell with the centre and shape of some weighted ``samples``.
    """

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
