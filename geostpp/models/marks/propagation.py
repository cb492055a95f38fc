"""The likelihood of a probit with a Gaussian field, by expectation propagation.

Each outcome's factor Φ(±f) is replaced by exp(shift f - precision f² / 2), chosen so that the mean and
variance of f agree with those under the true factor. The coefficients are then generalised least squares on
those factors. Without a field the same steps are Newton's method for the plain probit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from geostpp.models.marks.knots import KnotField
from geostpp.numerics.dense import invert
from geostpp.numerics.newton import DenseSolver

_SWEEPS = 100


@dataclass(frozen=True, eq=False)
class Solution:
    """The best coefficients for one strength of the field, with the field's posterior at each event.

    ``held_out`` is the probit of an outcome's probability given all the others. ``covariance`` is that of the
    coefficients and, last, of the field's mean over the events.
    """

    strength: float
    coefficients: np.ndarray
    covariance: np.ndarray
    log_likelihood: float
    field: np.ndarray
    field_variance: np.ndarray
    held_out: np.ndarray
    sites: tuple[np.ndarray, np.ndarray]
    converged: bool


def propagate(
    design: np.ndarray, outcome: np.ndarray, field: KnotField, strength: float, start: Solution | None = None
) -> Solution:
    """Fit P(outcome | field) = Φ(design @ coefficients + strength * field)."""
    sign, noise = np.where(outcome, 1.0, -1.0), 1 + strength**2 * field.rest
    if strength == 0:
        field = KnotField.absent(len(sign))
    count, width = field.columns.shape
    size, weights = len(field.precision), strength * field.weights
    rows = np.arange(count + 1) * width
    basis = sparse.csr_array((weights.ravel(), field.columns.ravel(), rows), shape=(count, size))
    one, other = np.triu_indices(width)
    first, second = field.columns[:, one], field.columns[:, other]
    upper = np.minimum(first, second) * size + np.maximum(first, second)
    products = weights[:, one] * weights[:, other]
    doubled = products * np.where(one == other, 1, 2)
    precision, shift = start.sites if start else (np.full(count, 2 / np.pi), sign * np.sqrt(2 / np.pi))
    previous, tolerance = np.full(count, np.inf), 2e-3 if size else 1e-9
    for _ in range(_SWEEPS):
        weighted = design * precision[:, None]
        cross = basis.T @ np.column_stack([weighted, shift])
        inverse, log_determinant, solved = field.precision.copy(), 0.0, cross
        if size:
            inverse += np.bincount(upper.ravel(), (products * precision[:, None]).ravel(), size**2).reshape(
                size, size
            )
            log_determinant = invert(inverse)
            inverse = np.triu(inverse)
            solved = inverse @ cross + inverse.T @ cross - inverse.diagonal()[:, None] * cross
        reduced = cross[:, :-1].T @ solved
        solver = DenseSolver(design.T @ weighted - reduced[:, :-1])
        coefficients = solver.solve(design.T @ shift - reduced[:, -1])
        latent = basis @ (solved[:, -1] - solved[:, :-1] @ coefficients)
        mean, variance = design @ coefficients + latent, (inverse.ravel()[upper] * doubled).sum(axis=1)

        kept = 1 - precision * variance
        centre, spread = (mean - variance * shift) / kept, variance / kept  # given the other outcomes
        scale = np.sqrt(noise + spread)
        score = sign * centre / scale
        log_chance = special.log_ndtr(score)
        if converged := bool(np.abs(score - previous).max() < tolerance):
            break
        previous = score
        mills = np.exp(-0.5 * score**2 - log_chance) / np.sqrt(2 * np.pi)
        slope, curvature = sign * mills / scale, mills * (mills + score) / scale**2
        step, left = 0.85 if size else 1.0, 1 - curvature * spread  # all factors move at once, so damp them
        precision = precision + step * (curvature / left - precision)
        shift = shift + step * ((slope + curvature * centre) / left - shift)

    grown = 1 + spread * precision
    masses = (shift**2 * spread + 2 * shift * centre - precision * centre**2) / grown - np.log(grown)
    gaussian = shift @ mean + field.log_determinant - log_determinant
    average = basis.sum(axis=0) / count
    with_level = np.vstack([np.eye(len(coefficients)), -average @ solved[:, :-1]])
    covariance = with_level @ solver.inverse() @ with_level.T
    covariance[-1, -1] += 2 * average @ inverse @ average - average**2 @ inverse.diagonal()
    return Solution(
        strength=strength,
        coefficients=coefficients,
        covariance=covariance,
        log_likelihood=float(log_chance.sum() + (gaussian - masses.sum()) / 2),
        field=latent,
        field_variance=variance + noise - 1,
        held_out=centre / scale,
        sites=(precision, shift),
        converged=converged,
    )
