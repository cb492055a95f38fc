"""The posterior precision H of the latent vector: its layout, its factorisation and its selected inverse.

H has a sparse body for the field, if there is one, and a dense border for all other effects. Nothing else
in the package knows how it is factorised.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from geostpp.latent import _kernels
from geostpp.latent._kernels import MeshBasis
from geostpp.latent.effects import Precision
from geostpp.latent.spde import MaternField
from geostpp.numerics.blocks import BlockFactor, BorderedFactor
from geostpp.numerics.newton import DenseSolver
from geostpp.records import record


class Factorization(Protocol):
    log_determinant: float

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Solve for one right-hand side, or for each row of a matrix of them."""

    def selected_inverse(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return H⁻¹ at the field's entries, between field and coefficients, and among the coefficients."""

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw columns from the centred Gaussian whose precision is H."""


class _DenseFactor:
    """The factorisation of a border without a body."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._solver = DenseSolver(matrix)
        self.log_determinant = self._solver.log_determinant

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._solver.solve(right.T).T

    def selected_inverse(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.empty(0), np.empty((0, len(self._solver.root))), self._solver.inverse()

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.linalg.solve(self._solver.root.T, rng.standard_normal((len(self._solver.root), count)))


@record("field_curvature")
@dataclass(frozen=True, eq=False)
class Curvature:
    """A Hessian without the field's prior, laid out as the covariances of :class:`Moments`."""

    pairs: np.ndarray
    cross: np.ndarray
    own: np.ndarray

    @classmethod
    def zeros(cls, field: MaternField | None, coefficients: int) -> "Curvature":
        steps, vertices, pairs = (*field.shape, len(field.rows)) if field else (0, 0, 0)
        cross = np.zeros((steps, vertices, coefficients))
        return cls(np.zeros((steps, pairs)), cross, np.zeros((coefficients, coefficients)))

    def add(self, part: "Curvature", coefficients: np.ndarray) -> None:
        """Add the Hessian of a likelihood that sees some of the coefficients, and perhaps the field."""
        columns, corner = _among(coefficients)
        self.own[corner] += part.own
        if part.pairs.size:
            self.pairs[:] += part.pairs
            self.cross[..., columns] += part.cross

    def factorize(self, field: MaternField | None, prior: Precision | None) -> Factorization:
        """Add the field's prior, and factorise."""
        if field is None or prior is None:
            return _DenseFactor(self.own)
        values = prior.values()
        values[: self.pairs.size] += self.pairs.ravel()
        border = self.cross.reshape(field.size, len(self.own)).T
        return BorderedFactor(BlockFactor(field.pattern, values), border, self.own)


def _among(coefficients: np.ndarray) -> tuple[slice | np.ndarray, tuple]:
    """Index some coefficients and their pairs: if possible by slices, which copy nothing."""
    if len(coefficients) and (np.diff(coefficients) == 1).all():
        run = slice(coefficients[0], coefficients[-1] + 1)
        return run, (run, run)
    return coefficients, np.ix_(coefficients, coefficients)


@record("field_moments")
@dataclass(frozen=True, eq=False)
class Moments:
    """Means, and the covariances within each step: enough for the linear predictor at any point.

    ``field`` is (steps, vertices), ``pairs`` (steps, pairs), ``cross`` (steps, vertices, coefficients), and
    ``own`` the covariance of the coefficients.
    """

    field: np.ndarray
    coefficients: np.ndarray
    pairs: np.ndarray
    cross: np.ndarray
    own: np.ndarray

    @property
    def latent(self) -> np.ndarray:
        return np.append(self.field, self.coefficients)

    def marginal(self, coefficients: np.ndarray, field: bool = True) -> "Moments":
        """Return the moments of some of the coefficients, with or without the field."""
        (columns, corner), steps = _among(coefficients), slice(None if field else 0)
        mean, cross = self.coefficients[columns], self.cross[steps][..., columns]
        return Moments(self.field[steps], mean, self.pairs[steps], cross, self.own[corner])

    def select(self, steps: list[int]) -> "Moments":
        return Moments(self.field[steps], self.coefficients, self.pairs[steps], self.cross[steps], self.own)

    def at(self, basis: MeshBasis, step: int, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the field's mean at points in a step, and the log intensity's variance there."""
        mean, steps = np.zeros((1, len(columns))), np.array([step])
        _kernels.interpolate(basis, steps, self.field, mean)
        cross, columns = self.cross[step : step + 1], np.ascontiguousarray(columns)
        return mean[0], _kernels.variances(basis, steps, columns, self.pairs, cross, self.own[None])[0]


def pool(
    field: MaternField, parts: Sequence[Moments], weights: np.ndarray, *, between: bool = True
) -> Moments:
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
