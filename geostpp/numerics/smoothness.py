"""The choice of smoothing parameters for a log-likelihood that is taken to be quadratic.

Penalties are diagonal: ``penalties`` has a row for each smoothing parameter and a column for each
coefficient. The criterion is minus twice the log marginal likelihood, which is REML.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

_LONGEST_STEP = 4.0
_FLAT, _FREE = 1e5, 1e-5
"""Ratios of penalty to information beyond which a fit no longer changes."""


class Posterior:
    """The factor of the information plus a diagonal penalty."""

    def __init__(self, information: np.ndarray, ridge: np.ndarray) -> None:
        self.root, failed = lapack.dpotrf(information + np.diag(ridge), lower=True)
        if failed or not np.isfinite(self.root.diagonal()).all():
            raise np.linalg.LinAlgError("the penalised information is not positive definite")
        self.log_determinant = 2 * float(np.log(self.root.diagonal()).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        return lapack.dpotrs(self.root, right, lower=True)[0]

    def covariance(self) -> np.ndarray:
        lower = lapack.dpotri(self.root, lower=True)[0]
        return lower + np.tril(lower, -1).T


@dataclass(frozen=True, eq=False)
class Choice:
    """Log smoothing parameters, and the coefficients and criterion that go with them."""

    logs: np.ndarray
    coefficients: np.ndarray
    posterior: Posterior
    criterion: float


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A log-likelihood, by its information and score at some coefficients, and the penalties on those."""

    information: np.ndarray
    score: np.ndarray
    coefficients: np.ndarray
    penalties: np.ndarray

    def at(self, logs: np.ndarray) -> Choice:
        ridge = np.exp(logs) @ self.penalties
        posterior = Posterior(self.information, ridge)
        slope = self.score - ridge * self.coefficients
        step = posterior.solve(slope)
        misfit = ridge @ self.coefficients**2 - slope @ step
        criterion = misfit + posterior.log_determinant - np.log(ridge[ridge > 0]).sum()
        return Choice(logs, self.coefficients + step, posterior, float(criterion))

    def derivatives(self, choice: Choice) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and Hessian of the criterion in the log smoothing parameters."""
        parts = np.exp(choice.logs)[:, None] * self.penalties
        shares = parts / np.maximum(parts.sum(axis=0), 1e-300)
        covariance, pulls = choice.posterior.covariance(), parts * choice.coefficients
        gradient = pulls @ choice.coefficients + parts @ covariance.diagonal() - shares.sum(axis=1)
        hessian = shares @ shares.T - 2 * pulls @ covariance @ pulls.T - parts @ covariance**2 @ parts.T
        return gradient, hessian + np.diag(gradient)

    def limits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the least, a middling and the greatest useful value of each log smoothing parameter."""
        diagonal = np.maximum(self.information.diagonal(), 1e-100)
        balances = [np.log(diagonal[row > 0] / row[row > 0]) for row in self.penalties]
        return (
            np.array([each.min() + np.log(_FREE) for each in balances]),
            np.array([np.median(each) for each in balances]),
            np.array([each.max() + np.log(_FLAT) for each in balances]),
        )

    def choose(self, logs: np.ndarray | None = None, *, tolerance: float = 1e-6) -> tuple[Choice, float]:
        """Minimise the criterion by Newton's method. Also return by how much it fell."""
        low, middle, high = self.limits()
        choice = first = self.at(middle if logs is None else np.clip(logs, low, high))
        for _ in range(60 if len(low) else 0):
            gradient, hessian = self.derivatives(choice)
            free = np.where(gradient > 0, choice.logs > low, choice.logs < high)
            values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)])
            lengths = vectors.T @ gradient[free] / np.maximum(np.abs(values), 1e-9)
            step = np.zeros(len(low))
            step[free] = vectors @ np.clip(lengths, -_LONGEST_STEP, _LONGEST_STEP)
            if gradient @ step < tolerance:
                break
            # Towards a flat fit the criterion levels off exponentially, and Newton's steps stay at 1.
            step[(np.abs(step + 1) < 0.1) & (np.abs(gradient) < 0.1)] = -_LONGEST_STEP
            for length in 0.4 ** np.arange(10):
                trial = self.at(np.clip(choice.logs - length * step, low, high))
                if trial.criterion < choice.criterion:
                    choice = trial
                    break
            else:
                break
        return choice, first.criterion - choice.criterion

    def selection_edf(self, choice: Choice) -> float:
        """Return the degrees of freedom spent on the choice itself (Wood, Pya and Säfken 2016)."""
        if not len(choice.logs):
            return 0.0
        values, vectors = np.linalg.eigh(self.derivatives(choice)[1] / 2)
        pulls = np.exp(choice.logs)[:, None] * self.penalties * choice.coefficients
        moves = choice.posterior.solve(pulls.T) @ vectors
        # The floor is a vague prior, for a smoothing parameter about which the data say nothing.
        return float((moves * (self.information @ moves)).sum(axis=0) @ (1 / (np.maximum(values, 0) + 0.1)))
