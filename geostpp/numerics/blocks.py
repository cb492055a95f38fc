"""Sparse positive definite matrices that are block tridiagonal in some order, solved by dense LAPACK.

With diagonal blocks D and the sparse blocks B between them, elimination keeps W = (D - B W' B^T)^-1 for each
block, where W' belongs to the block before. Solving, sampling and the selected inverse need nothing else.
Elimination runs from both ends towards the middle, which makes two independent arms for two threads.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from geostpp.numerics import _blocks, dense
from geostpp.numerics.newton import DenseSolver
from geostpp.numerics.threads import side_by_side

_PANEL = 112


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
    """Where a symmetric matrix has entries, both triangles listed, and the level of each row.

    Blocks are numbered in order of elimination: one arm, the other, then the ``middle``. Each is coupled to
    its ``parent``, the next block towards the middle.
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, level: np.ndarray) -> None:
        self.rows, self.columns = rows, columns
        work = np.cumsum(np.bincount(level).astype(float) ** 3)
        self.middle, turn = len(work) - 1, int(np.searchsorted(work, work[-1] / 2))
        block = np.where(level < turn, level, turn + self.middle - level)
        self.arms = np.arange(turn), np.arange(turn, self.middle)
        self.parent = np.arange(1, self.middle + 1)
        self.parent[self.arms[0][-1:]] = self.middle
        self.order = np.argsort(block, kind="stable")
        self.rank = np.argsort(self.order).astype(np.int32)
        self.sizes = np.bincount(block)
        self.starts = np.concatenate([[0], np.cumsum(self.sizes)])
        self.offsets = np.concatenate([[0], np.cumsum(self.sizes**2)])
        entries = (np.arange(len(rows), dtype=np.int32), (self.rank[rows], self.rank[columns]))
        ordered = sparse.coo_array(entries, shape=(len(block), len(block))).tocsr()
        self.indptr, self.indices = ordered.indptr.astype(np.uint32), ordered.indices.astype(np.uint32)
        self.source = ordered.data

    def on_arms(self, work: Callable[[np.ndarray], None]) -> None:
        """Work through both arms: at once, if the blocks are large enough to repay a thread."""
        side_by_side(work, self.arms, self.sizes.max() >= 100)


class BlockFactor:
    """The eliminated form of the matrix with these values on a pattern."""

    def __init__(self, pattern: BlockPattern, values: np.ndarray) -> None:
        self.pattern = pattern
        self._matrix = (pattern.indptr, pattern.indices, values.take(pattern.source))
        self._inverses = np.empty(pattern.offsets[-1])
        logs = np.empty(len(pattern.sizes))

        def eliminate(index: int, children: list[int]) -> None:
            block, first = self._block(index), pattern.starts[index]
            _blocks.scatter(self._matrix, first, block)
            for child in children:
                coupled = np.ascontiguousarray(self._coupled(child).T)
                _blocks.subtract(self._matrix, first, pattern.starts[child], coupled, block)
            logs[index] = dense.invert(block)
            _blocks.mirror(block)

        def descend(arm: np.ndarray) -> None:
            for index in arm:
                eliminate(index, [index - 1] if index > arm[0] else [])

        pattern.on_arms(descend)
        eliminate(pattern.middle, [arm[-1] for arm in pattern.arms if len(arm)])
        self.log_determinant = float(logs.sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Solve for one right-hand side, or for each row of a matrix of them."""
        pattern = self.pattern
        sides = np.atleast_2d(right).take(pattern.order, axis=1)

        def sweep(blocks: np.ndarray, down: bool) -> None:
            layout = pattern.starts, pattern.offsets
            _blocks.sweep(self._matrix, layout, self._inverses, np.ascontiguousarray(blocks), sides, down)

        pattern.on_arms(lambda arm: sweep(arm, True))
        sweep(np.array([pattern.middle]), True)
        pattern.on_arms(lambda arm: sweep(arm[::-1], False))
        return sides.take(pattern.rank, axis=1).reshape(right.shape)

    def selected_inverse(self) -> np.ndarray:
        """Return the inverse's entries on the pattern."""
        pattern = self.pattern
        found = (pattern.indptr, pattern.indices, np.empty(len(pattern.source)))

        def ascend(arm: np.ndarray) -> None:
            covariance = self._block(pattern.middle)
            for index in arm[::-1].tolist():
                own, parent = self._span(index), self._span(int(pattern.parent[index]))
                coupled = self._coupled(index)
                np.negative(coupled, out=coupled)
                cross = covariance @ coupled
                _blocks.gather(found, *parent, own[0], cross, False)
                _blocks.gather(found, *own, parent[0], cross, True)
                covariance = self._block(index).copy()
                for top in range(0, len(covariance), _PANEL):  # the upper triangle alone, in strips
                    covariance[top : top + _PANEL, top:] += coupled[:, top : top + _PANEL].T @ cross[:, top:]
                _blocks.mirror(covariance)
                _blocks.gather(found, *own, own[0], covariance, False)

        first, last = self._span(pattern.middle)
        _blocks.gather(found, first, last, first, self._block(pattern.middle), False)
        pattern.on_arms(ascend)
        values = np.empty(len(pattern.source))
        values[pattern.source] = found[2]
        return values

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw columns from the centred Gaussian whose precision this is."""
        pattern = self.pattern
        draws = rng.standard_normal((pattern.starts[-1], count))
        for index in range(pattern.middle, -1, -1):
            first, last = self._span(index)
            draws[first:last] = self._roots[index] @ draws[first:last]
            if index < pattern.middle:
                top, bottom = self._span(pattern.parent[index])
                pull = _blocks.couple(self._matrix, first, last, top, draws[top:bottom])
                draws[first:last] -= self._block(index) @ pull
        return draws[pattern.rank]

    @cached_property
    def _roots(self) -> list[np.ndarray]:
        return [np.linalg.cholesky(self._block(index)) for index in range(len(self.pattern.sizes))]

    def _span(self, index: int) -> tuple[int, int]:
        return self.pattern.starts[index], self.pattern.starts[index + 1]

    def _block(self, index: int) -> np.ndarray:
        offsets, size = self.pattern.offsets, self.pattern.sizes[index]
        return self._inverses[offsets[index] : offsets[index + 1]].reshape(size, size)

    def _coupled(self, index: int) -> np.ndarray:
        """B W, from a block to its parent."""
        parent = self._span(self.pattern.parent[index])
        return _blocks.couple(self._matrix, *parent, self.pattern.starts[index], self._block(index))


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
