"""Which cells of a large raster a study can need."""

import math
from dataclasses import dataclass

import numpy as np
import pyproj
from rasterio.transform import Affine

from geostpp import limits
from geostpp.data.crs import project_xy
from geostpp.errors import InputError

_MARGIN = 0.1
"""Share of the windows' longer side that is added all round."""
_SPARE_CELLS = 3
"""Cells added all round, for interpolation."""
_SMALL = 1_000_000
"""Cells of a raster that costs too little to clip, and may serve a later window."""
_WIDE = 30
"""Degrees of longitude beyond which a local projection cannot draw a whole raster."""


@dataclass(frozen=True)
class Region:
    """The box around some windows in the working CRS. ``chosen`` says that the user asked for it."""

    box: tuple[float, float, float, float]
    crs: pyproj.CRS
    names: tuple[str, ...]
    chosen: bool = False

    @property
    def bounds(self) -> list[float]:
        """The box with its margin."""
        west, south, east, north = self.box
        margin = _MARGIN * max(east - west, north - south)
        return [west - margin, south - margin, east + margin, north + margin]


def needed_part(
    region: Region | None, shape: tuple[int, int, int], transform: Affine, crs: pyproj.CRS | None, label: str
) -> tuple[range, range] | None:
    """Return the rows and columns to read, or None for all. Columns of a global grid may run off its ends."""
    layers, height, width = shape
    span = abs(transform.a) * width if crs is not None and crs.is_geographic else 0.0
    if region is None or crs is None:
        if 180 < span < 362:
            raise InputError(f"{label} spans {span:.0f}° of longitude; import the window first, to clip it")
        return None
    rows, columns = _cells_under(region, shape, transform, crs)
    cells, needed = layers * height * width, layers * len(rows) * len(columns)
    if not needed:
        if region.chosen or span > 180 or cells > limits.RASTER_CELLS:
            raise InputError(f"{label} misses the window {', '.join(region.names)}; check its CRS")
        return None
    large = cells > limits.RASTER_CELLS or span > _WIDE or cells > max(_SMALL, 4 * needed)
    return (rows, columns) if region.chosen or large else None


def _cells_under(
    region: Region, shape: tuple[int, int, int], transform: Affine, crs: pyproj.CRS
) -> tuple[range, range]:
    _, height, width = shape
    west, south, east, north = region.bounds
    lattice = np.meshgrid(np.linspace(west, east, 41), np.linspace(south, north, 41))
    xy = project_xy(np.reshape(lattice, (2, -1)).T, region.crs, crs)
    x, y = xy[np.isfinite(xy).all(axis=1)].T
    if not len(x):
        return range(0), range(0)
    if crs.is_geographic:
        x = (x - x[0] + 180) % 360 - 180 + x[0]
        middle = transform.c + (transform.a * width + transform.b * height) / 2
        x += 360 * round((middle - x.mean()) / 360)
    a, b, c, d, e, f = (~transform)[:6]
    wraps = crs.is_geographic and columns_round_the_world(transform, width) is not None
    return _span(d * x + e * y + f, height), _span(a * x + b * y + c, None if wraps else width)


def _span(positions: np.ndarray, count: int | None) -> range:
    first, last = math.floor(positions.min()) - _SPARE_CELLS, math.ceil(positions.max()) + _SPARE_CELLS
    return range(first, last) if count is None else range(max(first, 0), min(last, count))


def columns_round_the_world(transform: Affine, width: int) -> int | None:
    """Return the number of columns in 360°, if a grid in degrees has that many."""
    if transform.b or transform.d:
        return None
    turn = 360 / abs(transform.a)
    return round(turn) if abs(turn - round(turn)) < 0.05 and round(turn) <= width else None
