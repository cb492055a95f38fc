"""Events seen in space alone or in time alone, with what a Gaussian kernel estimate needs of each."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import ndtr

from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.summaries.smoothing import ExposureGrid, blur, cell_taps, rasterise
from geostpp.summaries.transform import KernelSums

_TRIM = 5.0
"""The most by which an adaptive bandwidth may exceed the global one."""
_PIXELS = (32, 1024)


class Projection(ABC):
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


class InSpace(Projection):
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


class InTime(Projection):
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
