"""Sparse positive definite matrices that are block tridiagonal in some order, solved by dense LAPACK.

With diagonal blocks D and the sparse blocks B below them, elimination keeps W = (D - B W' B^T)^-1 for each
block, where W' belongs to the block before. Solving, sampling and the selected inverse need nothing else.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph

from geostpp.numerics import _blocks
from geostpp.numerics.newton import DenseSolver


def graph_levels(pattern: sparse.csr_array) -> np.ndarray:
    """Number the nodes of a graph in narrow levels, so that no edge skips a level."""
    graph = sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), shape=pattern.shape)
    _, component = csgraph.connected_components(graph, directed=False)
    firsts = np.unique(component, return_index=True)[1]
    sources, candidates = firsts, []
    for _ in range(4):  # start again from the farthest node of each component
        levels = csgraph.dijkstra(graph, indices=sources, unweighted=True, min_only=True).astype(int)
        candidates.append(levels)
        order = np.lexsort((-levels, component))
        sources = order[np.searchsorted(component[order], np.arange(len(firsts)))]
    return min(candidates, key=lambda levels: (np.bincount(levels).astype(float) ** 3).sum())


class BlockPattern:
    """Where a symmetric matrix has entries, both triangles listed, and the block of each row."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, block: np.ndarray) -> None:
        self.rows, self.columns = rows, columns
        self.order = np.argsort(block, kind="stable")
        self.rank = np.argsort(self.order).astype(np.int32)
        self.sizes = np.bincount(block)
        self.starts = np.concatenate([[0], np.cumsum(self.sizes)])
        self.offsets = np.concatenate([[0], np.cumsum(self.sizes**2)])
        entries = (np.arange(len(rows), dtype=np.int32), (self.rank[rows], self.rank[columns]))
        ordered = sparse.coo_array(entries, shape=(len(block), len(block))).tocsr()
        self.indptr, self.indices = ordered.indptr.astype(np.int32), ordered.indices.astype(np.int32)
        self.source = ordered.data


class BlockFactor:
    """The eliminated form of the matrix with these values on a pattern."""

    def __init__(self, pattern: BlockPattern, values: np.ndarray) -> None:
        self.pattern = pattern
        self._matrix = (pattern.indptr, pattern.indices, values[pattern.source])
        self._inverses = np.empty(pattern.offsets[-1])
        self.log_determinant = 0.0
        for index, first in enumerate(pattern.starts[:-1]):
            block = self._block(index)
            coupled = np.ascontiguousarray(self._coupled(index).T) if index else np.empty((0, 0))
            _blocks.complement(self._matrix, first, first - len(coupled), coupled, block)
            _, failed = lapack.dpotrf(block.T, lower=True, clean=False, overwrite_a=True)
            if failed or not np.isfinite(block.diagonal()).all():
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            self.log_determinant += 2 * float(np.log(block.diagonal()).sum())
            lapack.dpotri(block.T, lower=True, overwrite_c=True)
            _blocks.mirror(block)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Solve for one right-hand side, or for each row of a matrix of them."""
        pattern = self.pattern
        sides = np.ascontiguousarray(np.atleast_2d(right)[:, pattern.order])
        _blocks.solve(self._matrix, pattern.starts, pattern.offsets, self._inverses, sides)
        return sides[:, pattern.rank].reshape(right.shape)

    def selected_inverse(self) -> np.ndarray:
        """Return the inverse's entries on the pattern."""
        pattern, starts = self.pattern, self.pattern.starts
        found = (pattern.indptr, pattern.indices, np.empty(len(pattern.source)))
        covariance = self._block(len(pattern.sizes) - 1)
        for index in range(len(pattern.sizes) - 1, -1, -1):
            first, last = starts[index], starts[index + 1]
            _blocks.gather(found, first, last, first, covariance, False)
            if index:
                coupled, before = self._coupled(index), starts[index - 1]
                np.negative(coupled, out=coupled)
                cross = covariance @ coupled
                _blocks.gather(found, first, last, before, cross, False)
                _blocks.gather(found, before, first, first, cross, True)
                covariance = coupled.T @ cross
                covariance += self._block(index - 1)
        values = np.empty(len(pattern.source))
        values[pattern.source] = found[2]
        return values

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw columns from the centred Gaussian whose precision this is."""
        starts = self.pattern.starts
        draws = rng.standard_normal((starts[-1], count))
        for index in range(len(starts) - 2, -1, -1):
            first, last = starts[index], starts[index + 1]
            draws[first:last] = self._roots[index] @ draws[first:last]
            if last < starts[-1]:
                later = _blocks.couple(self._matrix, first, last, last, draws[last : starts[index + 2]])
                draws[first:last] -= self._block(index) @ later
        return draws[self.pattern.rank]

    @cached_property
    def _roots(self) -> list[np.ndarray]:
        return [np.linalg.cholesky(self._block(index)) for index in range(len(self.pattern.sizes))]

    def _block(self, index: int) -> np.ndarray:
        offsets, size = self.pattern.offsets, self.pattern.sizes[index]
        return self._inverses[offsets[index] : offsets[index + 1]].reshape(size, size)

    def _coupled(self, index: int) -> np.ndarray:
        """B W' for a block after the first."""
        before, first, last = self.pattern.starts[index - 1 : index + 2]
        return _blocks.couple(self._matrix, first, last, before, self._block(index - 1))


class BorderedFactor:
    """A block tridiagonal matrix with a few dense rows and columns after it.

    ``border`` (p, n) holds those rows against the blocks, and ``corner`` (p, p) against one another.
    """

    def __init__(self, body: BlockFactor, border: np.ndarray, corner: np.ndarray) -> None:
        self._body = body
        self._gain = body.solve(border)
        self._corner = DenseSolver(corner - border @ self._gain.T)
        self.log_determinant = body.log_determinant + self._corner.log_determinant

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Solve for one right-hand side, or for each row of a matrix of them."""
        head, tail = np.split(right, [self._gain.shape[1]], axis=-1)
        tail = self._corner.solve((tail - head @ self._gain.T).T).T
        return np.concatenate([self._body.solve(head) - tail @ self._gain, tail], axis=-1)

    def selected_inverse(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the inverse on the blocks' pattern, its border (n, p) and its corner."""
        pattern, corner = self._body.pattern, self._corner.inverse()
        border = -corner @ self._gain
        body = self._body.selected_inverse()
        for gain, covariance in zip(self._gain, border, strict=True):
            body -= gain.take(pattern.rows) * covariance.take(pattern.columns)
        return body, border.T, corner

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw columns from the centred Gaussian whose precision this is."""
        tail = np.linalg.solve(self._corner.root.T, rng.standard_normal((len(self._gain), count)))
        return np.concatenate([self._body.sample(count, rng) - self._gain.T @ tail, tail])
