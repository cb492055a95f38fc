"""Minimum contrast: the one routine that fits a theoretical curve to an estimated one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from geostpp.errors import InputError


class ContrastMinimum(NamedTuple):
    """The best parameters, their contrast, and for each -1 or 1 if it is at its lower or upper bound."""

    point: np.ndarray
    value: float
    at_bound: np.ndarray
    converged: bool


def minimum_contrast(
    estimate: np.ndarray,
    theory: Callable[[np.ndarray], np.ndarray],
    starts: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    power: float = 1.0,
    weights: ArrayLike = 1.0,
) -> ContrastMinimum:
    """Minimise the mean of weights × (theory^power − estimate^power)² where the estimate is finite.

    ``starts`` holds candidate parameters, one set to a row, and the search sets out from the best of them.
    Pass scales as logarithms. Powers keep the sign, so a curve may be negative.
    """
    known = np.isfinite(estimate)
    lower, upper = np.atleast_1d(np.asarray(lower, float), np.asarray(upper, float))
    if known.sum() < len(lower):
        raise InputError("the summary has too few values to fit a curve to; use a study with more events")
    root = np.sqrt(np.broadcast_to(weights, known.shape)[known] / known.sum())

    def powered(values: np.ndarray) -> np.ndarray:
        return root * np.sign(values[known]) * np.abs(values[known]) ** power

    target = powered(estimate)
    scale = float(np.linalg.norm(target)) or 1.0  # so that tolerances do not depend on units

    def residuals(point: np.ndarray) -> np.ndarray:
        return (powered(theory(point)) - target) / scale

    candidates = np.reshape(starts, (-1, len(lower))).clip(lower, upper)
    start = min(candidates, key=lambda point: float(np.square(residuals(point)).sum()))
    found = least_squares(residuals, start, bounds=(lower, upper), xtol=1e-10, ftol=1e-12, gtol=1e-14)
    near = 1e-4 * np.where(np.isfinite(upper - lower), upper - lower, 1.0)
    at_bound = (found.x > upper - near).astype(int) - (found.x < lower + near)
    return ContrastMinimum(found.x, 2 * found.cost * scale**2, at_bound, found.status > 0)
