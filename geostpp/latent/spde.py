"""The Matérn field as a Gaussian Markov random field (GMRF), by the SPDE approach.

The solution of (κ² - Δ) x = white noise is approximated by linear finite elements on a mesh (Lindgren, Rue
and Lindström, 2011). In time the field is a stationary AR(1), so its precision is Q_time ⊗ Q_space.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from geostpp.errors import InputError
from geostpp.geometry.elements import mass, stiffness
from geostpp.geometry.mesh import Mesh
from geostpp.latent._kernels import MeshBasis
from geostpp.latent.priors import FisherScale, Hyperparameter, pc_autocorrelation, pc_range, pc_sd
from geostpp.numerics.blocks import BlockFactor, BlockPattern, graph_levels

_DENSE_VERTICES = 800
"""Up to this size, one dense eigendecomposition costs less than factorising at every step of a fit."""
_LARGEST_SD = 10.0
"""A field that needs more is fitting piles of events, and its mean intensity soon overflows."""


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


def matern_hyperparameters(
    range_km: float, sd: float, extent: tuple[float, float], start: Sequence[float]
) -> list[Hyperparameter]:
    """Return the range, the sd and, if ``start`` has a third θ, rho, with penalised-complexity priors.

    ``range_km`` and ``sd`` are prior medians; ``extent`` is the shortest and longest sensible range.
    """
    ranges, sds = (math.log(extent[0]), math.log(extent[1])), (math.log(1e-3), math.log(_LARGEST_SD))
    return [
        Hyperparameter("range_km", "field_range", start[0], pc_range(range_km), bounds=ranges),
        Hyperparameter("sd", "field_sd", start[1], pc_sd(sd), bounds=sds, capped=True),
        *(
            Hyperparameter("rho", "field_autocorrelation", each, pc_autocorrelation, FisherScale(), (-6, 6))
            for each in start[2:]
        ),
    ]


class MaternField:
    """An effect at each vertex of a mesh in each step. Its hyperparameters are range, sd and perhaps rho.

    Values at its entries form an array (3 steps - 2, pairs): first each step with itself, then each with the
    next, then each with the one before. A pair is an entry of the spatial precision.
    """

    def __init__(self, mesh: Mesh, steps: int = 1, hyperparameters: Sequence[Hyperparameter] = ()) -> None:
        self.mesh, self.steps, self.matern = mesh, steps, Matern(mesh)
        self.hyperparameters = tuple(hyperparameters)
        self.shape, self.size = (steps, len(mesh)), steps * len(mesh)
        self.rows = np.repeat(np.arange(len(mesh)), np.diff(self.matern.indptr))
        self.columns = self.matern.indices
        self._keys = self.rows * len(mesh) + self.columns
        self.transposed = self._pair(self.columns, self.rows)
        self.diagonal = np.flatnonzero(self.rows == self.columns)

    def precision(self, values: Sequence[float]) -> "KroneckerPrecision":
        return KroneckerPrecision(self, *values)

    def basis(self, xy: np.ndarray) -> MeshBasis:
        """Return each point's corners, their weights, and their pairs 00, 11, 22, 01, 12 and 20."""
        corners, weights = self.mesh.locate(xy)
        if np.isnan(weights).any():
            raise InputError("the mesh does not cover the window; use a larger mesh, or let geostpp make one")
        pairs = np.column_stack([self.diagonal[corners], self._pair(corners, np.roll(corners, -1, axis=1))])
        # Unsigned indices spare the compiled loops a test for negative ones.
        return corners.astype(np.uint32), np.ascontiguousarray(weights), pairs.astype(np.uint32)

    def _pair(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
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
    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        step, vertices = np.arange(self.steps, dtype=np.int32)[:, None], len(self.mesh)
        rows = np.concatenate([step, step[:-1], step[1:]]) * vertices + self.rows.astype(np.int32)
        columns = np.concatenate([step, step[1:], step[:-1]]) * vertices + self.columns.astype(np.int32)
        return rows.ravel(), columns.ravel()

    @cached_property
    def pattern(self) -> BlockPattern:
        return BlockPattern(*self.entries, self.blocks)


class KroneckerPrecision:
    """The :class:`~geostpp.latent.effects.Precision` of a field. Without rho its steps are independent."""

    def __init__(self, field: MaternField, range_km: float, sd: float, rho: float | None = None) -> None:
        self.autoregressive = rho is not None
        self.parameters = (range_km, sd) if rho is None else (range_km, sd, rho)
        rho = rho or 0.0
        self.field, self.range_km, self.sd, self.rho = field, float(range_km), float(sd), float(rho)
        self.space = field.matern.precision(range_km, sd)
        steps, rest = field.steps, 1 - rho**2
        neighbours = np.minimum(np.arange(steps), 1) + np.minimum(np.arange(steps), 1)[::-1]
        links = np.ones(2 * steps - 2)
        self.time = np.concatenate([1 + neighbours * rho**2 / rest, -rho / rest * links])
        self._time_slope = np.concatenate([2 * rho * neighbours, -(1 + rho**2) * links]) / rest**2

    def values(self) -> np.ndarray:
        return np.outer(self.time, self.space.data).ravel()

    def times(self, x: np.ndarray) -> np.ndarray:
        return _kronecker(self.time, self.space, x)

    def solve(self, rows: np.ndarray) -> np.ndarray:
        count, (steps, vertices) = len(rows), self.field.shape
        result = splu(self.space.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(
            rows.reshape(-1, vertices).T
        )
        result = np.ascontiguousarray(result.T).reshape(count, steps, vertices)
        forward, backward = result.copy(), result.copy()
        for step in range(1, steps):
            forward[:, step] += self.rho * forward[:, step - 1]
            backward[:, -1 - step] += self.rho * backward[:, -step]
        return (forward + backward - result).reshape(rows.shape)

    def log_determinant(self) -> tuple[float, np.ndarray]:
        steps, vertices = self.field.shape
        value, slope = self.field.matern.log_determinant(self.range_km, self.sd)
        links = vertices * (steps - 1)
        by_rho = 2 * links * self.rho / (1 - self.rho**2)
        slopes = np.array([steps * slope / self.range_km, -2 * steps * vertices / self.sd, by_rho])
        return steps * value - links * math.log1p(-(self.rho**2)), slopes[: len(self.parameters)]

    def derivatives(self, x: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = [
            (self.time / self.range_km, self.field.matern.range_derivative(self.range_km, self.sd)),
            (-2 * self.time / self.sd, self.space),
            (self._time_slope, self.space),
        ][: len(self.parameters)]
        covariance = covariance.reshape(len(self.time), -1)
        products = np.array([_kronecker(time, space, x) for time, space in parts])
        return products, np.array([time @ (covariance @ space.data) for time, space in parts])

    def covariance(self) -> np.ndarray:
        """Return the covariances at the field's entries."""
        return BlockFactor(self.field.pattern, self.values()).selected_inverse()


def _kronecker(time: np.ndarray, space: sparse.csr_array, x: np.ndarray) -> np.ndarray:
    spatial = (space @ x.reshape(-1, space.shape[0]).T).T
    steps = len(spatial)
    result = time[:steps, None] * spatial
    result[:-1] += time[steps : 2 * steps - 1, None] * spatial[1:]
    result[1:] += time[2 * steps - 1 :, None] * spatial[:-1]
    return result.ravel()
