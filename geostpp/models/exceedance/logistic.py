"""Logistic regression with independent normal priors, whose variances are chosen by the Laplace evidence."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import expit

from geostpp.numerics.newton import DenseSolver, minimize

NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
"""With ``NODES``, the Gauss-Hermite rule for a standard normal."""
_CHUNK = 5000


def mean_chance(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the mean probability under normal log odds."""
    sd = np.sqrt(variance)
    return sum((w * expit(mean + z * sd) for z, w in zip(NODES, WEIGHTS, strict=True)), np.zeros(len(mean)))


@dataclass(frozen=True, eq=False)
class Approximation:
    """A normal posterior. ``value`` is minus the log evidence and ``slopes`` its gradient by log variances.

    ``spread`` is the variance of each event's log odds.
    """

    mode: np.ndarray
    covariance: np.ndarray
    value: float
    slopes: np.ndarray
    spread: np.ndarray


@dataclass(frozen=True, eq=False)
class Logistic:
    """Log odds ``offset + columns @ rotation @ u``. The rotation makes the prior of u independent."""

    columns: sparse.csr_array
    rotation: np.ndarray
    offset: np.ndarray
    outcome: np.ndarray

    def log_odds(self, u: np.ndarray) -> np.ndarray:
        return self.offset + self.columns @ (self.rotation @ u)

    def loss(self, log_odds: np.ndarray) -> float:
        """Return minus the log likelihood."""
        return float(np.logaddexp(0, log_odds).sum() - self.outcome @ log_odds)

    def solve(self, variances: np.ndarray, start: np.ndarray, spread: np.ndarray | None = None) -> np.ndarray:
        """Return the posterior mode or, given the ``spread``, the mean that is best by the variational bound.

        With rare outcomes a normal at the mode predicts too many; at that mean it predicts those observed.
        """
        rule = [(0, 1.0)] if spread is None else list(zip(np.outer(NODES, spread**0.5), WEIGHTS, strict=True))

        def objective(u: np.ndarray) -> tuple[float, np.ndarray]:
            centre = self.log_odds(u)
            value = sum(weight * self.loss(centre + shift) for shift, weight in rule)
            chance = sum(weight * expit(centre + shift) for shift, weight in rule)
            gradient = self.rotation.T @ (self.columns.T @ (chance - self.outcome))
            return value + float(u @ (u / variances)) / 2, gradient + u / variances

        def factorize(u: np.ndarray) -> DenseSolver:
            centre = self.log_odds(u)
            slopes = [weight * _slope(centre + shift) for shift, weight in rule]
            return self._hessian(np.sum(slopes, axis=0), variances)

        optimum = minimize(objective, factorize, start, tolerance=1e-10)
        if not optimum.converged:
            raise np.linalg.LinAlgError("the coefficients did not settle")
        return optimum.point

    def approximate(self, variances: np.ndarray, start: np.ndarray) -> Approximation:
        mode = self.solve(variances, start)
        log_odds = self.log_odds(mode)
        solver = self._hessian(_slope(log_odds), variances)
        covariance = solver.inverse()
        turned = self.rotation @ covariance @ self.rotation.T
        chunks = (self.columns[first : first + _CHUNK] for first in range(0, len(log_odds), _CHUNK))
        spread = np.concatenate([rows.multiply(rows @ turned).sum(axis=1) for rows in chunks]).clip(0)
        # The determinant also changes because the mode moves.
        skew = self.rotation.T @ (self.columns.T @ (_slope(log_odds) * np.tanh(-log_odds / 2) * spread))
        slopes = (1 - (mode**2 + covariance.diagonal() - mode * (covariance @ skew)) / variances) / 2
        penalty = mode @ (mode / variances) + np.log(variances).sum() + solver.log_determinant
        return Approximation(mode, covariance, self.loss(log_odds) + float(penalty) / 2, slopes, spread)

    def _hessian(self, weights: np.ndarray, variances: np.ndarray) -> DenseSolver:
        gram = (self.columns.T @ (sparse.diags_array(weights) @ self.columns)).toarray()
        return DenseSolver(self.rotation.T @ gram @ self.rotation + np.diag(1 / variances))


def _slope(log_odds: np.ndarray) -> np.ndarray:
    return expit(log_odds) * expit(-log_odds)
