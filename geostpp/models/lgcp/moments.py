"""Means and covariances of the field and coefficients: enough for the intensity at any point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geostpp.errors import InputError
from geostpp.models.lgcp import _kernels
from geostpp.models.lgcp._kernels import Basis
from geostpp.models.lgcp.field import Field
from geostpp.records import record


def basis_at(field: Field, xy: np.ndarray) -> Basis:
    """Return each point's corners, their weights, and the pairs 00, 11, 22, 01, 12 and 20 among them."""
    corners, weights = field.mesh.locate(xy)
    if np.isnan(weights).any():
        raise InputError("the mesh does not cover the window; use a larger mesh, or let geostpp make one")
    pairs = np.column_stack([field.diagonal[corners], field.pair(corners, np.roll(corners, -1, axis=1))])
    # Unsigned indices spare the compiled loops a test for negative ones.
    return corners.astype(np.uint32), np.ascontiguousarray(weights), pairs.astype(np.uint32)


@record("field_moments")
@dataclass(frozen=True, eq=False)
class Moments:
    """Means, and the covariances within each step.

    ``field`` is (steps, vertices), ``pairs`` (steps, pairs), ``cross`` (steps, vertices, coefficients), and
    ``own`` the covariance of the coefficients.
    """

    field: np.ndarray
    coefficients: np.ndarray
    pairs: np.ndarray
    cross: np.ndarray
    own: np.ndarray

    def select(self, steps: list[int]) -> "Moments":
        return Moments(self.field[steps], self.coefficients, self.pairs[steps], self.cross[steps], self.own)

    def at(self, basis: Basis, step: int, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the field's mean at points in a step, and the log intensity's variance there."""
        mean, steps = np.zeros((1, len(columns))), np.array([step])
        _kernels.interpolate(basis, steps, self.field, mean)
        cross, columns = self.cross[step : step + 1], np.ascontiguousarray(columns)
        return mean[0], _kernels.variances(basis, steps, columns, self.pairs, cross, self.own[None])[0]


def pool(field: Field, parts: Sequence[Moments], weights: np.ndarray, *, between: bool = True) -> Moments:
    """Return the moments of a mixture, with or without the variance ``between`` its parts."""
    mean = np.tensordot(weights, [part.field for part in parts], 1)
    coefficients = weights @ [part.coefficients for part in parts]
    pairs, cross, own = (np.zeros(each.shape) for each in (parts[0].pairs, parts[0].cross, parts[0].own))
    for weight, part in zip(weights, parts, strict=True):
        apart, off = between * (part.field - mean), between * (part.coefficients - coefficients)
        pairs += weight * (part.pairs + apart[:, field.rows] * apart[:, field.columns])
        cross += weight * (part.cross + apart[:, :, None] * off)
        own += weight * (part.own + np.outer(off, off))
    return Moments(mean, coefficients, pairs, cross, own)
