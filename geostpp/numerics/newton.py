"""Newton's method for smooth convex objectives, and a quasi-Newton one for costly ones of few variables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from scipy import linalg

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""Gives the value and the gradient at a point."""

_CONTRACTION = 0.05
"""A factorisation is reused while each step cuts the Newton decrement to this share or less."""


class Solver(Protocol):
    """A factorised Hessian."""

    def solve(self, right: np.ndarray) -> np.ndarray: ...


class DenseSolver:
    """The Cholesky factor of a small positive definite matrix."""

    def __init__(self, matrix: np.ndarray) -> None:
        if not np.isfinite(matrix).all():
            raise np.linalg.LinAlgError("the matrix is not finite")
        self.root = np.linalg.cholesky(matrix)
        self.log_determinant = 2 * float(np.log(self.root.diagonal()).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        return linalg.cho_solve((self.root, True), right, check_finite=False) if right.size else right

    def inverse(self) -> np.ndarray:
        return self.solve(np.eye(len(self.root)))


@dataclass(frozen=True, eq=False)
class Optimum:
    point: np.ndarray
    value: float
    converged: bool


def minimize(
    objective: Objective,
    factorize: Callable[[np.ndarray], Solver],
    start: np.ndarray,
    *,
    solver: Solver | None = None,
    tolerance: float = 1e-11,
) -> Optimum:
    """Minimise until the Newton decrement, about twice the distance in value to the optimum, is small.

    Factorising costs far more than solving, so a factorisation, even the ``solver`` of a nearby problem,
    serves for as long as it converges quickly.
    """
    point, previous = start, np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        value, gradient = objective(point)
        for _ in range(300):
            if not np.isfinite(value):
                break
            fresh = solver is None
            solver = solver or factorize(point)
            step = solver.solve(gradient)
            decrement = gradient @ step
            if decrement < tolerance:
                return Optimum(point, value, True)
            if not fresh and decrement > _CONTRACTION * previous:
                solver = None
                continue
            for length in 0.5 ** np.arange(50 if fresh else 1):
                trial = objective(point - length * step)
                if trial[0] <= value - 0.1 * length * decrement + 1e-12 * (1 + abs(value)):
                    point, (value, gradient), previous = point - length * step, trial, decrement
                    break
            else:
                if fresh:
                    return Optimum(point, value, bool(decrement < 1e-6))
                solver = None
    return Optimum(point, value, False)


class Evaluation(Protocol):
    @property
    def point(self) -> np.ndarray: ...
    @property
    def value(self) -> float: ...
    @property
    def gradient(self) -> np.ndarray: ...
    @property
    def information(self) -> np.ndarray: ...


E = TypeVar("E", bound=Evaluation)


def descend(
    evaluate: Callable[[np.ndarray, E], E], current: E, tolerance: float = 2e-5
) -> tuple[E, np.ndarray, bool]:
    """Return the optimum, an estimate of its Hessian, and whether it was reached.

    ``evaluate`` gets a point and an evaluation near it, and may raise LinAlgError for a point too far out.
    The rough Hessian is corrected by BFGS updates from the latest steps. No step is longer than 1 in any
    variable, which suits logarithmic ones.
    """
    secants: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(100):
        hessian = positive(current.information)
        for move, change in secants[-len(current.point) :]:
            image = hessian @ move
            if move @ change > 0.05 * (move @ image):
                hessian = hessian + np.outer(change, change) / (move @ change)
                hessian -= np.outer(image, image) / (move @ image)
        step = -np.linalg.solve(hessian, current.gradient)
        decrement = -current.gradient @ step
        if decrement < tolerance:
            return current, hessian, True
        step /= max(1, np.abs(step).max())
        for _ in range(8):
            try:
                trial = evaluate(current.point + step, current)
                if trial.value <= current.value + 1e-4 * current.gradient @ step + 1e-5:
                    break
            except np.linalg.LinAlgError:
                pass
            step /= 3
        else:
            return current, hessian, bool(decrement < 1e-2)
        # Curvature met on a long step says little about the place where it ended.
        short = np.abs(step).max() < 0.5
        secants = [*secants, (step, trial.gradient - current.gradient)] if short else []
        current = trial
    return current, hessian, False


def positive(matrix: np.ndarray, floor: float = 1e-2) -> np.ndarray:
    """Return the nearest symmetric matrix with no eigenvalue below the floor."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors * np.maximum(values, floor) @ vectors.T
