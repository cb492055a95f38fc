"""Gaussian kernel smoothing on a grid, with Diggle's edge correction.

    λ(u) = Σ_i m_i k(u − x_i) / ∫_W k(v − x_i) dv

Each kernel is scaled by its own mass inside the window W, so the estimate integrates to Σ m_i (Diggle 1985;
Jones 1993). The exposure grid holds the exact share of each cell that lies in W.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.geometry.edges import boundary_edges
from geostpp.geometry.grid import Cells, aligned_edges
from geostpp.summaries import _gaussian
from geostpp.units import kilometres

_ROUNDING = 1e-13


class ExposureGrid(NamedTuple):
    """The south-west corner and the two sides of a grid's cells, and the share of each in the window."""

    corner: np.ndarray
    sides: np.ndarray
    share: np.ndarray


def rasterise(window: Window, size: float, pad: int = 0) -> ExposureGrid:
    """Cover a window with the grid of ``square_cells`` and ``pad`` more cells around. Shares are exact."""
    x, y = aligned_edges(window, size)
    corner = np.array([x[0], y[0]])
    starts, ends = ((each - corner) / size + 1 for each in np.hsplit(boundary_edges(window.geometry), 2))
    share = _gaussian.coverage(starts, ends, len(y) + 1, len(x) + 1).cumsum(axis=1)[1:-1, 1:-2]
    share = np.where(share > _ROUNDING, np.minimum(share, 1), 0)
    return ExposureGrid(corner - pad * size, np.full(2, float(size)), np.pad(share, pad))


_REACH = 9.0
"""Bandwidths beyond which a kernel holds less than the rounding of its sum."""
_BLOCK = 96
_FOOTPRINT = 0.9
"""The narrowest Gaussian, in cells, that a grid samples without showing where between nodes it stands."""


def blur(values: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Convolve a matrix, taken as zero beyond its edges, with a symmetric kernel along each axis.

    Banded products are used, not Fourier transforms, whose rounding would turn empty ground negative.
    """
    for taps in (down, across):
        size, reach = len(values), len(taps) // 2
        padded = np.pad(taps, _BLOCK - 1)
        band = np.lib.stride_tricks.sliding_window_view(padded, _BLOCK + 2 * reach)[::-1].copy()
        result = np.empty(values.shape)
        for start in range(0, size, _BLOCK):
            low, high = max(start - reach, 0), min(start + _BLOCK + reach, size)
            block = band[: size - start, low - start + reach : high - start + reach]
            np.matmul(block, values[low:high], out=result[start : start + _BLOCK])
        values = result.T
    return values


def cell_taps(sd: float, size: int) -> np.ndarray:
    """Return the share of a Gaussian, ``sd`` cells wide and centred on one, in each of the cells around."""
    distance = np.abs(_offsets(sd, size))
    return ndtr((0.5 - distance) / sd) - ndtr((-0.5 - distance) / sd)


def node_taps(sd: float, size: int) -> np.ndarray:
    """Return the density of a Gaussian, ``sd`` cells wide, at the centres of the cells around."""
    return np.exp(-0.5 * (_offsets(sd, size) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))


def _offsets(sd: float, size: int) -> np.ndarray:
    reach = min(math.ceil(_REACH * sd), size - 1)
    return np.arange(-reach, reach + 1)


def density(exposure: ExposureGrid, xy: np.ndarray, bandwidths: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Return the mean over each cell, per km², of kernels that each put all their mass in the window."""
    position, sd = (xy - exposure.corner) / exposure.sides, bandwidths[:, None] / exposure.sides
    share = exposure.share
    if len(xy) and np.ptp(bandwidths) == 0 and sd[0].min() > 2 * _FOOTPRINT:
        # A wide kernel is a narrow one about each point followed by one blur of the whole grid.
        pad = math.ceil(_gaussian.TAIL * _FOOTPRINT) + 1
        padded, rest = np.pad(share, pad), np.sqrt(sd[0, ::-1] ** 2 - _FOOTPRINT**2)
        taps = [node_taps(*each) for each in zip(rest, padded.shape, strict=True)]
        kept = np.ascontiguousarray(blur(padded, *taps))
        grid, lost = _gaussian.deposit(position + pad, np.full_like(sd, _FOOTPRINT), masses, kept)
        grid = blur(grid, *taps)[pad:-pad, pad:-pad]
    else:
        grid, lost = _gaussian.deposit(position, sd, masses, share)
    for index in np.flatnonzero(lost):  # on ground too thin to have been given a cell
        covered = np.argwhere(share)
        nearest = tuple(covered[np.hypot(*(covered + 0.5 - position[index, ::-1]).T).argmin()])
        grid[nearest] += masses[index] / share[nearest]
    return grid / exposure.sides.prod()


class Smoother:
    """Spreads masses over evenly spaced cells, each kernel scaled so that the window receives all of it."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        widths, heights = np.diff(cells.x_edges), np.diff(cells.y_edges)
        if not (np.allclose(widths, widths[0]) and np.allclose(heights, heights[0])):
            raise InputError("smoothing needs cells of one size")
        self._sides = np.array([widths.mean(), heights.mean()])
        self._shape = (len(heights), len(widths))
        self._share = cells.area / self._sides.prod()
        self._kernel = lru_cache(maxsize=32)(self._make_kernel)

    def smooth(self, mass_per_cell: np.ndarray, bandwidth_km: float) -> np.ndarray:
        """Return the mass in each cell after smoothing. Masses may be negative, and their sum is kept."""
        down, across, kept = self._kernel(kilometres(bandwidth_km, "bandwidth"))
        return self._share * self._on_cells(blur(self._on_grid(mass_per_cell / kept), down, across))

    def spread(self, xy: np.ndarray, bandwidths_km: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """Return the mass in each cell of kernels centred on points, each with a bandwidth of its own."""
        corner = np.array([self.cells.x_edges[0], self.cells.y_edges[0]])
        exposure = ExposureGrid(corner, self._sides, self._on_grid(self._share))
        return self.cells.area * self._on_cells(density(exposure, xy, bandwidths_km, masses))

    def _make_kernel(self, bandwidth: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        down, across = map(cell_taps, bandwidth / self._sides[::-1], self._shape)
        return down, across, self._on_cells(blur(self._on_grid(self._share), down, across))

    def _on_grid(self, values: np.ndarray) -> np.ndarray:
        grid = np.zeros(self._shape)
        grid[self.cells.row, self.cells.column] = values
        return grid

    def _on_cells(self, grid: np.ndarray) -> np.ndarray:
        return grid[self.cells.row, self.cells.column]
