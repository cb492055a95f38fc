"""Intrinsic conditional autoregressive (ICAR) fields (Besag 1974), whitened for the sampler.

A field has precision Q = D - W and sums to zero on each component of several areas; an island is N(0, 1).
The sampler moves an unconstrained v, and the field is v less its mean on each component. That mean gets a
normal density of its own and touches nothing else, so the constraint is exact. In turn v = R⁻¹z, where R'R is
Q plus a guess at the information in the counts. The guess changes the speed, never the posterior.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu


class LDLFactor(NamedTuple):
    """A matrix as L diag(1 / scale²) L', with L unit lower triangular and stored by columns."""

    starts: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    scale: np.ndarray
    position: np.ndarray
    """Where each row of the matrix stands in L."""


class Whitening(NamedTuple):
    """What turns z into fields (areas, fields)."""

    factor: LDLFactor
    information: np.ndarray
    """(areas, fields, fields), added to Q in the factor."""
    component: np.ndarray
    share: np.ndarray
    """One over the size of each component; zero for an island, which keeps its mean."""
    mean_precision: np.ndarray
    """(components, fields, fields)"""


def precision(weights: sparse.csr_array) -> sparse.csr_array:
    """Return D - W, with a one on the diagonal for each island."""
    total = np.asarray(weights.sum(axis=1), dtype=float).ravel()
    return sparse.csr_array(sparse.diags_array(np.where(total > 0, total, 1.0)) - weights)


def components(weights: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return each area's component, and the weight of an area in the mean that its component gives up."""
    component = connected_components(weights > 0, directed=False)[1].astype(np.uint32)
    size = np.bincount(component)
    return component, np.where(size > 1, 1 / size, 0.0)


def factorize(matrix: sparse.sparray) -> LDLFactor:
    """Factorize a symmetric positive definite matrix in an order that keeps it sparse."""
    if not matrix.shape[0]:
        whole, real = np.zeros(0, np.uint32), np.zeros(0)
        return LDLFactor(np.zeros(1, np.uint32), whole, real, real, whole)
    parts = splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    lower = sparse.tril(parts.L, -1, format="csc")
    return LDLFactor(
        lower.indptr.astype(np.uint32),
        lower.indices.astype(np.uint32),
        lower.data,
        parts.U.diagonal() ** -0.5,
        parts.perm_c.astype(np.uint32),
    )


def whitening(weights: sparse.csr_array, information: np.ndarray) -> Whitening:
    """Build the coordinates for a guess (areas, fields, fields) at the information in the counts."""
    areas, count, _ = information.shape
    prior = precision(weights)
    component, share = components(weights)
    # Q is singular. This ridge is below its other eigenvalues even on a chain of areas. With a much smaller
    # one, a level that the counts do not inform would grow until rounding showed in the density.
    ridge = share[component] ** 2 * prior.diagonal()
    information = information + ridge[:, None, None] * np.eye(count)
    mean_precision = np.zeros((len(share), count, count))
    np.add.at(mean_precision, component, information)
    area, row, column = np.nonzero(information)
    entries = information[area, row, column], (area * count + row, area * count + column)
    whole = sparse.csr_array(entries, shape=(areas * count,) * 2)
    if count:
        whole = whole + sparse.kron(prior, sparse.eye_array(count), format="csr")
    return Whitening(factorize(whole), information, component, share, mean_precision)
