"""The contrast between the curves of one projection and their theory, and its minima.

A point holds log ω, log α, σ², log φ, and the log of the level of the curve among close pairs.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from geostpp.models.cluster.projections import Curve, Pattern
from geostpp.models.cluster.theory import Axis, field_correlation
from geostpp.numerics.contrast import minimum_contrast

OMEGA, ALPHA, SIGMA2, PHI, LEVEL = range(5)
FREE = {"hierarchical": [OMEGA, ALPHA, SIGMA2, PHI], "neyman-scott": [OMEGA, ALPHA], "lgcp": [SIGMA2, PHI]}
POWER = 0.25
MOST_SIGMA2 = 8.0

_NODES = 16
_CANDIDATES = 7
_STEPS = 12


class Minimum(NamedTuple):
    point: np.ndarray
    value: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """A projection's curve, perhaps followed by that among close pairs, and the structure to fit to them.

    ``siblings`` holds for each curve the share of an event's siblings that it counts, over the share of all
    events that it would count by chance.
    """

    axis: Axis
    count: int
    structure: str
    curves: tuple[Curve, ...]
    siblings: tuple[float, ...]
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, pattern: Pattern, side: int, structure: str, *curves: Curve) -> Self:
        axis, count = pattern.axes[side], len(pattern.t)
        least, most = math.log(axis.edges[1]), math.log(axis.reach)
        lower = np.array([least, math.log(0.01), 0, least, -12])
        upper = np.array([most, math.log(10 * count), MOST_SIGMA2, most, 12])
        return cls(axis, count, structure, curves, (1.0,) * len(curves), lower, upper)

    def given(self, other: Axis, omega: float) -> Self:
        """Allow for the siblings that are lost along the other axis, where they spread by ``omega``."""
        shares = (other.kept(omega, c.within) / other.share[: c.within].sum() for c in self.curves)
        return replace(self, siblings=tuple(shares))

    @property
    def free(self) -> list[int]:
        return FREE[self.structure] + [LEVEL] * (len(self.curves) - 1)

    @property
    def estimate(self) -> np.ndarray:
        return np.concatenate([curve.estimate for curve in self.curves])

    @property
    def precision(self) -> np.ndarray:
        return np.concatenate([curve.precision for curve in self.curves])

    def theory(self, points: np.ndarray) -> np.ndarray:
        """Return the curves, end to end, for a point or for each row of points.

        An estimate divides by the record's own count, so over all pairs it averages 1 whatever the process.
        The field's term is scaled to do the same.
        """
        axis, offspring = self.axis, self.structure != "lgcp"
        omega, alpha = (np.exp(points[..., each]) for each in (OMEGA, ALPHA))
        own = axis.siblings(omega) * (offspring * alpha[..., None] / self.count)
        field = np.ones_like(own)
        if self.structure != "neyman-scott":
            sigma2, phi, nodes = points[..., SIGMA2], np.exp(points[..., PHI]), _NODES if offspring else 2
            field = field_correlation(axis.middles, omega * offspring, sigma2, phi, axis.dimensions, nodes)
        field /= (field @ axis.share)[..., None]
        levels = (1 - self.siblings[0] * own @ axis.share).clip(1e-3), np.exp(points[..., LEVEL])
        parts = zip(self.curves, self.siblings, levels, strict=False)
        return np.concatenate([(own * s + field * b[..., None]) @ c.pool for c, s, b in parts], axis=-1)

    def value(self, point: np.ndarray) -> float:
        return float(np.mean(self.precision * (self.theory(point) ** POWER - self.estimate**POWER) ** 2))

    def minimize(self, starts: ArrayLike, free: list[int] | None = None, beyond: float = 0.0) -> Minimum:
        """Vary the ``free`` parameters from the best start. The others are those of the first start."""
        free, starts = free or self.free, np.atleast_2d(np.asarray(starts, float))
        point = starts[0].clip(self.lower, self.upper)

        def theory(values: np.ndarray) -> np.ndarray:
            point[free] = values
            return self.theory(point)

        at = np.concatenate([curve.at for curve in self.curves])
        estimate = np.where(at >= beyond, self.estimate, np.nan)
        bounds = self.lower[free], self.upper[free]
        found = minimum_contrast(
            estimate, theory, starts[:, free], *bounds, power=POWER, weights=self.precision
        )
        point[free] = found.point
        return Minimum(point, found.value, found.converged)

    def field_starts(self, point: np.ndarray) -> np.ndarray:
        """Return the point with a spread of variances and ranges."""
        ranges = np.linspace(self.lower[PHI], self.upper[PHI], 9)[1:] - 0.2
        return np.array([[*point[:2], v, each, point[LEVEL]] for v in (0.2, 1, 2.5) for each in ranges])

    def offspring_starts(self, point: np.ndarray) -> np.ndarray:
        """Return the point with a spread of cluster sizes."""
        omegas = np.linspace(self.lower[OMEGA], self.upper[OMEGA], 9)[1:] - 0.2
        alphas = np.linspace(0, math.log(self.count / 4), 4)
        return np.array([[omega, alpha, *point[2:]] for omega in omegas for alpha in alphas])

    def two_stages(self, dividing: float | None, least: float) -> tuple[Minimum, np.ndarray]:
        """Fit the field beyond a dividing scale, then the offspring given the field, at the best scale.

        Also return the rows (scale, contrast) of the search, which starts from ``least`` if there is room.
        """
        at = self.curves[0].at
        least = np.clip(least, at[1], at[-4])
        tried = np.geomspace(least, at[-3], _CANDIDATES) if dividing is None else np.array([dividing])
        parents, minima = replace(self, structure="lgcp"), []
        for scale in tried:
            first = parents.minimize(self.field_starts(np.zeros(5)), beyond=min(scale, at[-3]))
            second = self.minimize(self.offspring_starts(first.point), [OMEGA, ALPHA])
            minima.append(second._replace(converged=first.converged and second.converged))
        return min(minima, key=lambda each: each.value), np.column_stack([tried, [m.value for m in minima]])

    def follow(self, estimates: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Return the minimum for each row of nearby estimates, by joint damped Gauss-Newton steps."""
        free, root, target = self.free, np.sqrt(self.precision), estimates**POWER
        lower, upper, nudges = self.lower[free], self.upper[free], 1e-6 * np.eye(5)[free]
        points, damping = np.tile(start, (len(target), 1)), np.full(len(target), 1e-3)
        fitted, active = self.theory(points) ** POWER, np.arange(len(target))
        for _ in range(_STEPS):
            here, residuals = points[active], root * (fitted[active] - target[active])
            slopes = root * (self.theory(here[:, None] + nudges) ** POWER - fitted[active, None]) / 1e-6
            gradient = np.einsum("bpk,bk->bp", slopes, residuals)
            moving = np.where(gradient > 0, here[:, free] > lower + 1e-9, here[:, free] < upper - 1e-9)
            slopes *= moving[..., None]
            normal = slopes @ slopes.transpose(0, 2, 1)
            ridge = damping[active] * np.einsum("bpp->b", normal) / len(free) + 1e-12
            normal += ridge[:, None, None] * np.eye(len(free))
            step = np.linalg.solve(normal, (gradient * moving)[..., None])[..., 0]
            step /= np.abs(step).max(axis=1, keepdims=True).clip(1)
            here[:, free] = (here[:, free] - step).clip(lower, upper)
            trial = self.theory(here) ** POWER
            better = np.square(root * (trial - target[active])).sum(axis=1) < np.square(residuals).sum(axis=1)
            points[active[better]], fitted[active[better]] = here[better], trial[better]
            damping[active] *= np.where(better, 0.1, 30)
            active = active[np.abs(step).max(axis=1) > 3e-3]
            if not len(active):
                break
        return points
