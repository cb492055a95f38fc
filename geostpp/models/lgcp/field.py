"""The prior of the field at every vertex and step: precision Q_time ⊗ Q_space."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from geostpp import limits
from geostpp.geometry.elements import Matern
from geostpp.geometry.mesh import Mesh
from geostpp.numerics.blocks import BlockFactor, BlockPattern, graph_levels


class Field:
    """The sparsity of a field on a mesh over some steps.

    Values on the pattern form an array (3 steps - 2, pairs): first each step with itself, then each with the
    next, then each with the one before. A pair is an entry of the spatial precision.
    """

    def __init__(self, mesh: Mesh, steps: int) -> None:
        self.mesh, self.steps, self.matern = mesh, steps, Matern(mesh)
        self.size = steps * len(mesh)
        self.rows = np.repeat(np.arange(len(mesh)), np.diff(self.matern.indptr))
        self.columns = self.matern.indices
        self._keys = self.rows * len(mesh) + self.columns
        self.transposed = self.pair(self.columns, self.rows)
        self.diagonal = np.flatnonzero(self.rows == self.columns)

    def pair(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the position among the pairs of two vertices that share a triangle."""
        return np.searchsorted(self._keys, first.astype(np.int64) * len(self.mesh) + second)

    @cached_property
    def blocks(self) -> np.ndarray:
        """The block of each unknown: its step, or its band of the mesh if that costs less."""
        bands = np.tile(graph_levels(self.matern.precision(1, 1)), self.steps)
        by_step = np.repeat(np.arange(self.steps), len(self.mesh))
        return min(by_step, bands, key=lambda block: (np.bincount(block).astype(float) ** 3).sum())

    @cached_property
    def factor_bytes(self) -> float:
        return 8.0 * (np.bincount(self.blocks).astype(float) ** 2).sum() + 24.0 * self.steps * len(self.rows)

    @cached_property
    def pattern(self) -> BlockPattern:
        step, vertices = np.arange(self.steps, dtype=np.int32)[:, None], len(self.mesh)
        rows = np.concatenate([step, step[:-1], step[1:]]) * vertices + self.rows.astype(np.int32)
        columns = np.concatenate([step, step[1:], step[:-1]]) * vertices + self.columns.astype(np.int32)
        return BlockPattern(rows.ravel(), columns.ravel(), self.blocks)


def require_room(vertices: int, steps: int, needed: float) -> None:
    """Refuse a field that needs more bytes than there are."""
    limits.require_memory(
        needed,
        f"a field on a mesh of {vertices:,} vertices over {steps:,} steps",
        "use a mesh with fewer vertices or a longer step",
    )


class Precision:
    """The field's precision at given hyperparameters. Fields are arrays (steps, vertices)."""

    def __init__(self, field: Field, range_km: float, sd: float, rho: float = 0.0) -> None:
        self.field, self.range_km, self.sd, self.rho = field, float(range_km), float(sd), float(rho)
        self.space = field.matern.precision(range_km, sd)
        steps, rest = field.steps, 1 - rho**2
        neighbours = np.minimum(np.arange(steps), 1) + np.minimum(np.arange(steps), 1)[::-1]
        links = np.ones(2 * steps - 2)
        self.time = np.concatenate([1 + neighbours * rho**2 / rest, -rho / rest * links])
        self._time_slope = np.concatenate([2 * rho * neighbours, -(1 + rho**2) * links]) / rest**2

    def values(self) -> np.ndarray:
        """Return the entries on the field's pattern."""
        return np.outer(self.time, self.space.data)

    def times(self, values: np.ndarray) -> np.ndarray:
        """Multiply a field."""
        return _kronecker(self.time, self.space, values)

    def solve(self, fields: np.ndarray) -> np.ndarray:
        """Multiply each of several fields by the covariance."""
        count, steps, vertices = fields.shape
        result = splu(self.space.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(
            fields.reshape(-1, vertices).T
        )
        result = np.ascontiguousarray(result.T).reshape(count, steps, vertices)
        forward, backward = result.copy(), result.copy()
        for step in range(1, steps):
            forward[:, step] += self.rho * forward[:, step - 1]
            backward[:, -1 - step] += self.rho * backward[:, -step]
        return forward + backward - result

    def log_determinant(self) -> tuple[float, np.ndarray]:
        """Return log |Q| and its derivatives by log range, log sd and rho."""
        steps, vertices = self.field.steps, len(self.field.mesh)
        value, slope = self.field.matern.log_determinant(self.range_km, self.sd)
        links = vertices * (steps - 1)
        return steps * value - links * math.log1p(-(self.rho**2)), np.array(
            [steps * slope, -2 * steps * vertices, 2 * links * self.rho / (1 - self.rho**2)]
        )

    def derivatives(self, values: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return dQ times a field, and the trace of dQ times a covariance, by log range, log sd and rho."""
        parts = [
            (self.time, self.field.matern.range_derivative(self.range_km, self.sd)),
            (-2 * self.time, self.space),
            (self._time_slope, self.space),
        ]
        products = np.array([_kronecker(time, space, values) for time, space in parts])
        return products, np.array([time @ (covariance @ space.data) for time, space in parts])

    def covariance(self) -> np.ndarray:
        """Return the covariances on the field's pattern, flattened."""
        return BlockFactor(self.field.pattern, self.values().ravel()).selected_inverse()


def _kronecker(time: np.ndarray, space: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    steps = len(values)
    spatial = (space @ values.T).T
    result = time[:steps, None] * spatial
    result[:-1] += time[steps : 2 * steps - 1, None] * spatial[1:]
    result[1:] += time[2 * steps - 1 :, None] * spatial[:-1]
    return result
