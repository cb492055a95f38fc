"""Minimise a costly function of a few variables that comes with a gradient and a rough Hessian."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np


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
