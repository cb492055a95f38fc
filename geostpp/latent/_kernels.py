"""Compiled sums over points. ``basis`` is (corners, weights, pairs), and row e lies in ``step[e]``."""

import numpy as np

from geostpp.numerics.compiled import compiled

MeshBasis = tuple[np.ndarray, np.ndarray, np.ndarray]


@compiled()
def interpolate(basis: MeshBasis, step: np.ndarray, field: np.ndarray, out: np.ndarray) -> None:
    """Add the field at each point to ``out``."""
    corners, weights, _ = basis
    for e in range(len(step)):
        values = field[step[e]]
        for i in range(len(corners)):
            out[e, i] += (
                weights[i, 0] * values[corners[i, 0]]
                + weights[i, 1] * values[corners[i, 1]]
                + weights[i, 2] * values[corners[i, 2]]
            )


@compiled()
def project(basis: MeshBasis, step: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    """Add each point's count to its corners in ``out`` (steps, vertices)."""
    corners, weights, _ = basis
    for e in range(len(step)):
        sums = out[step[e]]
        for i in range(len(corners)):
            count = counts[e, i]
            for k in range(3):
                sums[corners[i, k]] += count * weights[i, k]


@compiled()
def curvature(
    basis: MeshBasis,
    step: np.ndarray,
    counts: np.ndarray,
    maps: np.ndarray,
    half: np.ndarray,
    cross: np.ndarray,
) -> None:
    """Add half the counts' Hessian in the field, and to ``cross`` (rows, vertices, maps) that with maps."""
    corners, weights, pairs = basis
    for e in range(len(step)):
        sums = half[step[e]]
        for i in range(len(corners)):
            for k in range(3):
                share = counts[e, i] * weights[i, k]
                sums[pairs[i, k]] += 0.5 * share * weights[i, k]
                sums[pairs[i, 3 + k]] += share * weights[i, k + 1 if k < 2 else 0]
                corner = corners[i, k]
                for j in range(maps.shape[1]):
                    cross[e, corner, j] += share * maps[i, j]


@compiled(fastmath=True)
def variances(
    basis: MeshBasis,
    step: np.ndarray,
    maps: np.ndarray,
    field: np.ndarray,
    cross: np.ndarray,
    own: np.ndarray,
) -> np.ndarray:
    """Return the variance (rows, points) of the field plus a combination of the maps.

    ``field`` holds the covariance of pairs by step; ``cross`` and ``own`` that of each row's coefficients
    with the vertices and with one another.
    """
    corners, weights, pairs = basis
    out = np.empty((len(step), len(corners)))
    for e in range(len(step)):
        covariance = field[step[e]]
        for i in range(len(corners)):
            a, b, c = weights[i, 0], weights[i, 1], weights[i, 2]
            total = a * (a * covariance[pairs[i, 0]] + 2 * b * covariance[pairs[i, 3]])
            total += b * (b * covariance[pairs[i, 1]] + 2 * c * covariance[pairs[i, 4]])
            total += c * (c * covariance[pairs[i, 2]] + 2 * a * covariance[pairs[i, 5]])
            first, second, third = corners[i, 0], corners[i, 1], corners[i, 2]
            for j in range(maps.shape[1]):
                inner = a * cross[e, first, j] + b * cross[e, second, j] + c * cross[e, third, j]
                for k in range(j):
                    inner += own[e, j, k] * maps[i, k]
                total += maps[i, j] * (2 * inner + own[e, j, j] * maps[i, j])
            out[e, i] = total
    return out
