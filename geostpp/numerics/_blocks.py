"""Compiled loops of block elimination. ``matrix`` is (indptr, indices, values) in the blocks' order."""

import numpy as np

from geostpp.numerics.compiled import compiled

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]
Layout = tuple[np.ndarray, np.ndarray]
"""Where each block starts among the rows, and among the values of the inverses."""


@compiled(fastmath=True)
def couple(matrix: Csr, first: int, last: int, offset: int, dense: np.ndarray) -> np.ndarray:
    """Multiply ``dense`` by the rows first:last of the matrix, in its columns from ``offset`` on."""
    indptr, indices, values = matrix
    product = np.zeros((last - first, dense.shape[1]))
    for row in range(first, last):
        target = product[row - first]
        for entry in range(indptr[row], indptr[row + 1]):
            column = indices[entry] - offset
            if 0 <= column < len(dense):
                value, source = values[entry], dense[column]
                for k in range(len(target)):
                    target[k] += value * source[k]
    return product


@compiled()
def scatter(matrix: Csr, first: int, block: np.ndarray) -> None:
    """Fill the upper triangle of a diagonal block with the matrix's entries."""
    indptr, indices, values = matrix
    for row in range(len(block)):
        for column in range(row, len(block)):
            block[row, column] = 0.0
        for entry in range(indptr[first + row], indptr[first + row + 1]):
            if row <= indices[entry] - first < len(block):
                block[row, indices[entry] - first] = values[entry]


@compiled(fastmath=True)
def subtract(matrix: Csr, first: int, offset: int, coupled: np.ndarray, block: np.ndarray) -> None:
    """Take B W B' from the upper triangle of a block, given ``coupled`` = W B'."""
    indptr, indices, values = matrix
    for row in range(len(block)):
        target = block[row, row:]
        for entry in range(indptr[first + row], indptr[first + row + 1]):
            column = indices[entry] - offset
            if 0 <= column < len(coupled):
                value, source = values[entry], coupled[column, row:]
                for k in range(len(target)):
                    target[k] -= value * source[k]


@compiled()
def mirror(block: np.ndarray) -> None:
    """Copy the upper triangle to the lower, in tiles that stay in cache."""
    size = len(block)
    for tile in range(0, size, 16):
        for row in range(tile, size):
            for column in range(tile, min(tile + 16, row)):
                block[row, column] = block[column, row]


@compiled()
def gather(matrix: Csr, first: int, last: int, top: int, dense: np.ndarray, flip: bool) -> None:
    """Copy a dense block, or its transpose, to the pattern's rows first:last and columns from ``top``."""
    indptr, indices, values = matrix
    width = dense.shape[0] if flip else dense.shape[1]
    for row in range(first, last):
        for entry in range(indptr[row], indptr[row + 1]):
            column = indices[entry] - top
            if 0 <= column < width:
                values[entry] = dense[column, row - first] if flip else dense[row - first, column]


@compiled(fastmath=True)
def sweep(
    matrix: Csr, layout: Layout, inverses: np.ndarray, blocks: np.ndarray, sides: np.ndarray, down: bool
) -> None:
    """Substitute in each row of ``sides``, block by block: down the order of elimination, or back up it."""
    (indptr, indices, values), (starts, offsets) = matrix, layout
    for block in blocks:
        first, last = starts[block], starts[block + 1]
        size = last - first
        work = np.empty(size)
        for side in sides:
            for row in range(first, last):
                total = side[row] if down else 0.0
                for entry in range(indptr[row], indptr[row + 1]):
                    column = indices[entry]
                    if (down and column < first) or (not down and column >= last):
                        total -= values[entry] * side[column]
                work[row - first] = total
            for row in range(size):
                line = inverses[offsets[block] + row * size : offsets[block] + (row + 1) * size]
                total = 0.0 if down else side[first + row]
                for k in range(size):
                    total += line[k] * work[k]
                side[first + row] = total
