"""The effects of season, year and place on the log odds, and how strong the record says each is."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from geostpp.data.parameters import Z_95, Parameter
from geostpp.data.period import year_fraction
from geostpp.geometry.elements import mass, stiffness
from geostpp.geometry.mesh import Mesh
from geostpp.models.exceedance.logistic import Approximation, Logistic
from geostpp.numerics.quasi_newton import positive

_ORDERS = np.arange(1, 5)
_SD_RATE = 2.0
"""Of the exponential prior on each effect's standard deviation: a 5% chance that it exceeds 1.5."""
_SD_BOUNDS = (math.log(0.01), math.log(5))
_EVIDENCE = 1.0
"""The gain in log evidence for which an optional effect is kept."""


@dataclass(frozen=True, eq=False)
class Effect:
    """Columns at the events. ``shape`` gives the coefficients' log variances at unit sd, from the log range.

    ``names`` are those of its log sd and, if it has one, its log range, whose prior median is ``reach``.
    """

    names: tuple[str, ...]
    columns: sparse.csr_array
    rotation: np.ndarray
    shape: Callable[[np.ndarray], np.ndarray]
    optional: bool = True
    reach: float = 1.0

    def log_variances(self, theta: np.ndarray) -> np.ndarray:
        return 2 * theta[0] + self.shape(theta[1:])

    def penalty(self, theta: np.ndarray) -> float:
        """Minus the log of penalised-complexity priors. An optional effect's is least where it vanishes."""
        log_range = theta[1:] - math.log(self.reach)
        of_range = (log_range + math.log(2) * (np.exp(-log_range) - 1)).sum()
        return float(_SD_RATE * math.exp(theta[0]) - (0 if self.optional else theta[0]) + of_range)


def waves(t: np.ndarray) -> np.ndarray:
    """Return the season's columns at instants."""
    angle = 2 * np.pi * year_fraction(t)[:, None] * _ORDERS
    return np.hstack([np.sin(angle), np.cos(angle)])


def season_effect(t: np.ndarray) -> Effect:
    shares = np.tile(_ORDERS**-2.0 / (_ORDERS**-2.0).sum(), 2)
    return Effect(("season_sd",), sparse.csr_array(waves(t)), np.eye(len(shares)), lambda _: np.log(shares))


def year_effect(year: np.ndarray, count: int) -> Effect:
    """It never vanishes: a few years cannot show that the next will be like them."""
    columns = sparse.csr_array((np.ones(len(year)), (np.arange(len(year)), year)), shape=(len(year), count))
    return Effect(("year_sd",), columns, np.eye(count), lambda _: np.zeros(count), optional=False)


def field_effect(mesh: Mesh, xy: np.ndarray, reach: float) -> Effect:
    """A Matérn field in the eigenvectors of the mesh's Laplacian, whose coefficients are independent."""
    values, vectors = linalg.eigh(stiffness(mesh).toarray(), np.diag(mass(mesh)))

    def shape(log_range: np.ndarray) -> np.ndarray:
        kappa2 = 8 * math.exp(-2 * log_range[0])
        return np.log(4 * np.pi * kappa2) - 2 * np.log(kappa2 + values.clip(0))

    return Effect(("sd", "range_km"), mesh.basis(xy), vectors, shape, reach=reach)


class Search:
    """The most probable strengths of some effects, beside a trend whose prior ``variances`` are given."""

    def __init__(self, trend: Logistic, variances: np.ndarray, effects: list[Effect]) -> None:
        self.effects, self._given = effects, variances
        self.logistic = Logistic(
            sparse.hstack([trend.columns, *(each.columns for each in effects)], format="csr"),
            linalg.block_diag(trend.rotation, *(each.rotation for each in effects)),
            trend.offset,
            trend.outcome,
        )
        self._mode = np.zeros(len(self.logistic.rotation))
        start, bounds = [], []
        for each in effects:
            log_reach = math.log(each.reach)
            start += [-1.0, log_reach][: len(each.names)]
            bounds += [_SD_BOUNDS, (log_reach - 2, log_reach + 3)][: len(each.names)]
        self.theta, self.converged = np.array(start), True
        if effects:
            found = optimize.minimize(
                self._objective,
                self.theta,
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options={"gtol": 0.02},
            )
            self.theta, self.converged = found.x, bool(found.success or np.abs(found.jac).max() < 0.2)
        self.variances = self._variances(self.theta)
        self.posterior = self._approximate(self.variances)

    def idle(self) -> list[Effect]:
        """Return the optional effects that the record does nearly as well without."""
        full, idle = self.posterior.value + self._penalty(self.theta), []
        for position, effect in enumerate(self.effects):
            if effect.optional:
                parts = self._split(self.theta.copy())
                parts[position][:] = [-12.0, math.log(effect.reach)][: len(effect.names)]
                theta = np.concatenate(parts)
                without = self.logistic.approximate(self._variances(theta), np.zeros(len(self._mode)))
                if without.value + self._penalty(theta) - full < _EVIDENCE:
                    idle.append(effect)
        return idle

    def parameters(self) -> list[Parameter]:
        """Return the strengths, with intervals that are normal on the log scale."""
        if not self.effects:
            return []
        slope = self._objective(self.theta)[1]
        moves = 0.01 * np.eye(len(slope))
        hessian = np.array([self._objective(self.theta + move)[1] - slope for move in moves]) / 0.01
        errors = np.sqrt(np.linalg.inv(positive(hessian, 0.25)).diagonal()).tolist()
        names = [name for each in self.effects for name in each.names]
        return [
            Parameter(name, value, value * sd, value * math.exp(-Z_95 * sd), value * math.exp(Z_95 * sd))
            for name, value, sd in zip(names, np.exp(self.theta).tolist(), errors, strict=True)
        ]

    def _objective(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        posterior = self._approximate(self._variances(theta))

        def linearised(at: np.ndarray) -> float:
            return float(posterior.slopes @ np.log(self._variances(at))) + self._penalty(at)

        gradient = [linearised(theta + h) - linearised(theta - h) for h in 1e-4 * np.eye(len(theta))]
        return posterior.value + self._penalty(theta), np.array(gradient) / 2e-4

    def _approximate(self, variances: np.ndarray) -> Approximation:
        posterior = self.logistic.approximate(variances, self._mode)
        self._mode = posterior.mode
        return posterior

    def _split(self, theta: np.ndarray) -> list[np.ndarray]:
        return np.split(theta, np.cumsum([len(each.names) for each in self.effects], dtype=int))[:-1]

    def _variances(self, theta: np.ndarray) -> np.ndarray:
        parts = zip(self.effects, self._split(theta), strict=True)
        return np.concatenate([self._given, *(np.exp(each.log_variances(own)) for each, own in parts)])

    def _penalty(self, theta: np.ndarray) -> float:
        return sum(each.penalty(own) for each, own in zip(self.effects, self._split(theta), strict=True))
