"""Linear finite elements, and the Matérn field that they approximate (Lindgren, Rue and Lindström, 2011)."""

import math
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from geostpp.errors import InputError
from geostpp.geometry.mesh import Mesh

_DENSE_VERTICES = 800
"""Up to this size, one dense eigendecomposition costs less than factorising at every step of a fit."""


def mass(mesh: Mesh) -> np.ndarray:
    """Return the diagonal of the lumped mass matrix C: a third of the area around each vertex, in km²."""
    return np.bincount(mesh.triangles.ravel(), np.repeat(np.abs(mesh.areas) / 3, 3), len(mesh))


def stiffness(mesh: Mesh) -> sparse.csr_array:
    """Return G, the integrals of the products of the basis functions' gradients."""
    corners = mesh.vertices[mesh.triangles]
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    local = np.einsum("nid,njd->nij", opposite, opposite) / (4 * np.abs(mesh.areas))[:, None, None]
    rows, columns = np.repeat(mesh.triangles, 3, axis=1), np.tile(mesh.triangles, 3)
    matrix = sparse.coo_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=(len(mesh), len(mesh)))
    return matrix.tocsr()


class Matern:
    """A Matérn field of smoothness 1 at the vertices of a mesh.

    Its precision is Q = (κ⁴C + 2κ²G + G C⁻¹ G) / (4πκ²σ²) with κ = √8 / range, so that the correlation at
    distance h is near (κh) K₁(κh), which is 0.14 at the range. Every matrix returned has the one sorted CSR
    pattern ``indptr``, ``indices``: the pairs of vertices at most two edges apart.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._mass, self._stiffness = mass(mesh), stiffness(mesh)
        # Taken from the edges, not the values: a right angle puts a zero in G that sparse products drop.
        linked = self._stiffness.copy()
        linked.data[:] = 1
        pattern = (linked @ linked).sorted_indices()
        self.indptr, self.indices = pattern.indptr, pattern.indices
        squared = self._stiffness @ sparse.diags_array(1 / self._mass) @ self._stiffness
        keys = _positions(pattern.tocoo())
        self._values = np.zeros((3, len(keys)))
        terms = sparse.diags_array(self._mass), self._stiffness, (squared + squared.T) / 2
        for values, term in zip(self._values, terms, strict=True):
            entries = term.tocoo()
            values[np.searchsorted(keys, _positions(entries))] = entries.data

    def precision(self, range_km: float, sd: float) -> sparse.csr_array:
        """Return Q."""
        kappa2, scale = _constants(range_km, sd)
        return self._combine(scale * kappa2**2, 2 * scale * kappa2, scale)

    def range_derivative(self, range_km: float, sd: float) -> sparse.csr_array:
        """Return the derivative of Q by the log of the range. That by the log of the sd is -2Q."""
        kappa2, scale = _constants(range_km, sd)
        return self._combine(-2 * scale * kappa2**2, 0, 2 * scale)

    def log_determinant(self, range_km: float, sd: float) -> tuple[float, float]:
        """Return log |Q| and its derivative by the log of the range."""
        kappa2, scale = _constants(range_km, sd)
        size = len(self.mesh)
        # Q = scale K C⁻¹ K with K = κ²C + G. `shifted` is log |C⁻¹K|, `slope` its derivative by log κ².
        if size <= _DENSE_VERTICES:
            shifted, slope = np.log(kappa2 + self._spectrum).sum(), (kappa2 / (kappa2 + self._spectrum)).sum()
        else:
            # A tiny imaginary step carries the derivative through the factorisation with no cancellation.
            pivots = self._factor(kappa2 * (1 + 1e-20j)).U.diagonal()
            shifted = np.log(np.abs(pivots.real)).sum() - np.log(self._mass).sum()
            slope = 1e20 * (pivots.imag / pivots.real).sum()
        value = size * math.log(scale) + np.log(self._mass).sum() + 2 * shifted
        return float(value), float(2 * size - 4 * slope)

    def sample(self, range_km: float, sd: float, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return exact draws of the field as the columns of a (vertices, count) array."""
        kappa2, scale = _constants(range_km, sd)
        noise = rng.standard_normal((count, len(self.mesh))) * np.sqrt(self._mass / scale)
        return self._factor(kappa2).solve(noise.T)

    def _combine(self, *weights: float) -> sparse.csr_array:
        size = len(self.mesh)
        # The pattern is copied so that a caller who edits one matrix in place spoils no other.
        parts = np.dot(weights, self._values), self.indices.copy(), self.indptr.copy()
        return sparse.csr_array(parts, shape=(size, size))

    def _factor(self, kappa2: complex) -> SuperLU:
        operator = (sparse.diags_array(kappa2 * self._mass) + self._stiffness).tocsc()
        return splu(
            operator, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )

    @cached_property
    def _spectrum(self) -> np.ndarray:
        root = np.sqrt(self._mass)
        values = linalg.eigvalsh(self._stiffness.toarray() / np.outer(root, root))
        # Each connected piece has a constant mode, whose rounding error would swamp κ² at long ranges.
        values[: connected_components(self._combine(1, 1, 1), return_labels=False)] = 0
        return values


def _positions(entries: sparse.coo_array) -> np.ndarray:
    return entries.row.astype(np.int64) * entries.shape[1] + entries.col


def _constants(range_km: float, sd: float) -> tuple[float, float]:
    """Return κ² and 1 / (4πκ²σ²)."""
    if not (0 < range_km < math.inf and 0 < sd < math.inf):
        raise InputError(
            f"a field's range and sd must be positive and finite, got {range_km:g} km and {sd:g}"
        )
    kappa2 = 8 / range_km**2
    return kappa2, 1 / (4 * math.pi * kappa2 * sd**2)
