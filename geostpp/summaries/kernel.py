"""Gaussian kernel estimates of the intensity at the events themselves, in space alone or in time alone.

    λ(x_i) = Σ_j k_j(x_i − x_j) / ∫_W k_j(v − x_j) dv

The divisor is Diggle's edge correction. Adaptive bandwidths follow Abramson's (1982) square-root law. The
sums are a fast Gauss transform on a grid, in time linear in the events.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import ndtr
from sklearn.neighbors import KDTree

from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.summaries import _gaussian
from geostpp.summaries.smoothing import ExposureGrid, blur, cell_taps, rasterise

_SPACING = 0.5
"""Bandwidths between nodes. The trapezoidal rule is then right to 1e-8."""
_REACH = 6.0
_UNDERFLOW = 38.0
_LONELY = 1e-3
_CHUNK = 2048


class KernelSums:
    """Sums over a fixed set of points (n, 2).

    A Gaussian is the convolution of two narrower ones, and that integral is taken on a grid: every point
    adds one half to the nodes around it and reads the nodes through the other.
    """

    def __init__(self, points: np.ndarray) -> None:
        self._order = np.argsort(points[:, 1], kind="stable")
        self._points = points[self._order] - points.min(axis=0)

    def of_all(self, bandwidths: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Return, at each point i, the sum over j of ``heights[j] * exp(-d²/(2 bandwidths[j]²))``."""
        bandwidths, heights = bandwidths[self._order], heights[self._order]
        band = (2 * np.log2(bandwidths / bandwidths.min())).astype(int)
        sums = np.zeros(len(band))
        for each in np.flatnonzero(np.bincount(band)):
            members = band == each
            sums[self._order] += self._of_band(members, bandwidths[members], heights[members])
        return sums

    def of_others(self, bandwidths: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Return the same sums, each without the point's own term."""
        sums = self.of_all(bandwidths, heights) - heights
        # What is left at a lonely point would drown in the error of its own term.
        lonely = np.flatnonzero(sums[self._order] < _LONELY * heights[self._order])
        for start in range(0, len(lonely), _CHUNK):
            which = lonely[start : start + _CHUNK]
            sums[self._order[which]] = self._directly(which, bandwidths, heights)
        return sums

    def _of_band(self, members: np.ndarray, bandwidths: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Sum kernels whose bandwidths lie within a factor of √2."""
        spacing = _SPACING * bandwidths.min()
        whole, read = (bandwidths / spacing) ** 2, 0.5 / _SPACING**2
        added = whole - read
        source_nodes, target_nodes = (2 * round(_REACH * math.sqrt(v)) + 1 for v in (added.max(), read))
        points = self._points / spacing + source_nodes
        ring = np.zeros((_gaussian.RING, int(points[:, 0].max()) + source_nodes + 1))
        weights = heights * whole / (2 * math.pi * added * read)
        return _gaussian.sweep(
            points[members], added, weights, source_nodes, points, read, target_nodes, ring
        )

    def _directly(self, which: np.ndarray, bandwidths: np.ndarray, heights: np.ndarray) -> np.ndarray:
        if len(self._points) < 2:
            return np.zeros(len(which))
        points, widest = self._points[which], bandwidths.max()
        gap, nearest = (each[:, 1] for each in self._tree.query(points, k=2))
        # The search goes on until even the widest kernel adds nothing to what the nearest point gives.
        apart = np.minimum(gap / bandwidths[self._order[nearest]], _UNDERFLOW)
        found, distances = self._tree.query_radius(
            points, widest * np.hypot(apart, _REACH), return_distance=True
        )
        owner = np.repeat(np.arange(len(which)), np.fromiter(map(len, found), int))
        neighbour = np.concatenate(found)
        other = self._order[neighbour]
        terms = heights[other] * np.exp(-0.5 * (np.concatenate(distances) / bandwidths[other]) ** 2)
        return np.bincount(owner, terms * (neighbour != which[owner]), len(which))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._points)


_TRIM = 5.0
"""The most by which an adaptive bandwidth may exceed the global one."""
_PIXELS = (32, 1024)


class MarginalPattern(ABC):
    """The events' coordinates (n, dimensions) in a domain of ``size`` km² or days, ``extent`` across.

    ``finest`` is the least bandwidth that a search tries.
    """

    dimensions: ClassVar[int]
    unit: ClassVar[str]
    option: ClassVar[str]

    def __init__(self, coordinates: np.ndarray, size: float, extent: float, finest: float) -> None:
        self.coordinates, self.size, self.extent, self.finest = coordinates, size, extent, finest
        self._sums = KernelSums(np.pad(coordinates, ((0, 0), (2 - self.dimensions, 0))))

    def __len__(self) -> int:
        return len(self.coordinates)

    @abstractmethod
    def kept(self, bandwidths: np.ndarray) -> np.ndarray:
        """Return the share of each event's kernel that lies in the domain."""

    def bandwidths(self, bandwidth: float, adaptive: bool = False) -> np.ndarray:
        """Return each event's bandwidth: the one given, or Abramson's, with that as geometric mean."""
        fixed = np.full(len(self), bandwidth)
        if not adaptive:
            return fixed
        log_pilot = np.log(self._sums.of_all(fixed, self._heights(fixed) / self.kept(fixed)))
        return fixed * np.minimum(np.exp((log_pilot.mean() - log_pilot) / 2), _TRIM)

    def leave_one_out(self, bandwidths: np.ndarray) -> np.ndarray:
        """Return the edge-corrected intensity at each event, from the other events."""
        return self._sums.of_others(bandwidths, self._heights(bandwidths) / self.kept(bandwidths))

    def uncorrected(self, bandwidths: np.ndarray) -> np.ndarray:
        """Return the intensity at each event, from all events and with no edge correction."""
        return self._sums.of_all(bandwidths, self._heights(bandwidths))

    def _heights(self, bandwidths: np.ndarray) -> np.ndarray:
        return (math.sqrt(2 * math.pi) * bandwidths) ** -self.dimensions


class InSpace(MarginalPattern):
    dimensions, unit, option = 2, "km", "bandwidth"

    def __init__(self, study: Study) -> None:
        self._window = window = study.window
        spacing = math.sqrt(window.area / len(study.events))
        finest = max(min(window.diameter / 1000, spacing / 4), window.diameter / 50_000)
        super().__init__(study.events.xy, window.area, window.diameter, finest)

    def kept(self, bandwidths: np.ndarray) -> np.ndarray:
        low, high = bandwidths.min(), bandwidths.max()
        if low == high:
            return self._kept(self.coordinates, low)
        # Bandwidths that differ are interpolated between the rungs of a ladder.
        rung = 4 * np.log2(bandwidths / low)
        shares = np.zeros(len(self))
        for step in range(math.ceil(rung.max()) + 1):
            near = np.flatnonzero(np.abs(rung - step) < 1)
            if len(near):
                share = self._kept(self.coordinates[near], low * 2 ** (step / 4))
                shares[near] += (1 - np.abs(rung[near] - step)) * share
        return shares

    def _kept(self, xy: np.ndarray, bandwidth: float) -> np.ndarray:
        pixels = int(np.clip(2 ** math.ceil(math.log2(4 * self.extent / bandwidth)), *_PIXELS))
        corner, (side, _), covered = _raster(self._window, pixels)
        # Averaging over pixels, twice, and interpolating add a third of a pixel² to the variance.
        sd = math.sqrt(max((bandwidth / side) ** 2 - 1 / 3, 1e-4))
        shares = blur(covered, *(cell_taps(sd, size) for size in covered.shape))
        at = ((xy - corner) / side - 0.5).T[::-1]
        return map_coordinates(shares, at, order=1).clip(1e-12, 1)


class InTime(MarginalPattern):
    dimensions, unit, option = 1, "days", "time_bandwidth"

    def __init__(self, study: Study) -> None:
        self._period = period = study.period
        extent = period.end - period.start
        # Below half the rounding of times, an estimate would only find the rounding.
        finest = min(max(study.events.resolution / 2, extent / 50_000), extent / 4)
        super().__init__(study.events.t[:, None], period.duration, extent, finest)

    def kept(self, bandwidths: np.ndarray) -> np.ndarray:
        return self.within(self._period.start, self._period.end, bandwidths)

    def within(
        self, start: float, end: float, bandwidths: np.ndarray, which: slice = slice(None)
    ) -> np.ndarray:
        """Return the share of each kernel that lies in the observed part of an interval."""
        t, sd = self.coordinates[which, 0], bandwidths[which]
        shares = np.zeros(len(t))
        for low, high in self._period.edges.clip(start, end).reshape(-1, 2):
            if low < high:
                shares += ndtr((high - t) / sd) - ndtr((low - t) / sd)
        return shares


@lru_cache(maxsize=8)
def _raster(window: Window, pixels: int) -> ExposureGrid:
    return rasterise(window, window.diameter / pixels, pad=1)
