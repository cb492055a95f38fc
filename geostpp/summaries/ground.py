"""A window as a raster, for work that needs no outlines of cells."""

from typing import NamedTuple

import numpy as np
import shapely

from geostpp.data.window import Window
from geostpp.geometry.grid import aligned_edges
from geostpp.summaries import _gaussian

_ROUNDING = 1e-13


class Ground(NamedTuple):
    """The south-west corner and the two sides of a grid's cells, and the share of each in the window."""

    corner: np.ndarray
    sides: np.ndarray
    share: np.ndarray


def segments(window: Window) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and ends of the boundary's edges, which have the window on their left."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(window.geometry)))
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[1:] == ring[:-1]
    return xy[:-1][joined], xy[1:][joined]


def rasterise(window: Window, size: float, pad: int = 0) -> Ground:
    """Cover a window with the grid of ``square_cells`` and ``pad`` more cells around. Shares are exact."""
    x, y = aligned_edges(window, size)
    corner = np.array([x[0], y[0]])
    starts, ends = ((each - corner) / size + 1 for each in segments(window))
    share = _gaussian.coverage(starts, ends, len(y) + 1, len(x) + 1).cumsum(axis=1)[1:-1, 1:-2]
    share = np.where(share > _ROUNDING, np.minimum(share, 1), 0)
    return Ground(corner - pad * size, np.full(2, float(size)), np.pad(share, pad))
