"""Grids, quadrature, meshes and finite elements."""
