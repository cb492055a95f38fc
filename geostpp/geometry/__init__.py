"""Grids, quadrature, meshes and finite elements."""

RULES = ("queen", "rook", "distance", "inverse-distance")
"""The rules that make areas neighbours. Options name them, so they are here, where no NumPy is loaded."""
