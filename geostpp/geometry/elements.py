"""The mass and stiffness matrices of linear finite elements on a triangular mesh."""

import numpy as np
from scipy import sparse

from geostpp.geometry.mesh import Mesh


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
