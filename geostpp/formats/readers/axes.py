"""A grid's axis given as the centres of its cells, in any order and at any spacing, and its even stand-in."""

import math
from dataclasses import dataclass

import numpy as np

from geostpp.errors import InputError

_EVEN = 0.01
"""Share of a cell by which the centres of an even axis may stray."""
_FINEST = 16
"""The most even cells that stand for an average uneven one."""


@dataclass(frozen=True, eq=False)
class GridAxis:
    """Even cells of size ``step``, rising from the ``edge`` of the first.

    ``order`` lists the file's cells by rising coordinate, and ``places`` gives the centre of each even cell
    as a fractional index into that list.
    """

    edge: float
    step: float
    order: np.ndarray
    places: np.ndarray
    even: bool

    def sources(self, cells: np.ndarray) -> np.ndarray:
        """Return the sorted indices in the file that some even cells draw on."""
        return np.unique(self._neighbours(cells))

    def resample(self, values: np.ndarray, cells: np.ndarray, axis: int) -> np.ndarray:
        """Interpolate the values of ``sources(cells)`` linearly. Beside a gap, the nearer one holds."""
        below, above = np.searchsorted(self.sources(cells), self._neighbours(cells))
        low = values.take(below, axis)
        if (below == above).all():
            return low
        high = values.take(above, axis)
        weight = np.expand_dims(self.places[cells] % 1, [each for each in range(values.ndim) if each != axis])
        blend = low + weight * (high - low)
        return np.where(np.isnan(blend), np.where(weight < 0.5, low, high), blend)

    def _neighbours(self, cells: np.ndarray) -> np.ndarray:
        return self.order[np.array([np.floor(self.places[cells]), np.ceil(self.places[cells])], int)]


def even_axis(centres: np.ndarray, label: str, *, longitude: bool, categorical: bool) -> GridAxis:
    """Return an axis as it is if it is even, or else as cells no larger than its smallest."""
    rounding = 2 * float(np.spacing(np.abs(centres).max(initial=0).astype(np.float32)))
    given = centres.astype(float)
    if longitude:  # such as 179, 180, -179 or 358, 359, 0
        given = np.unwrap(given, period=360)
        given -= 360 * np.floor((given.min() + 181) / 360)
    rising, order = np.unique(given, return_index=True)
    count = len(rising)
    if count < 2 or not np.isfinite(rising).all() or count < len(given) - longitude:
        raise InputError(f"{label} needs two or more distinct coordinates along each axis to place its cells")
    span, gaps, index = rising[-1] - rising[0], np.diff(rising), np.arange(count)
    step = span / (count - 1)
    if np.abs(rising - rising[0] - step * index).max() <= max(_EVEN * step, min(rounding, step / 4)):
        return GridAxis(rising[0] - step / 2, step, order, index, even=True)
    # Classes cannot be interpolated, so smaller cells keep their borders in place.
    step = span / min(math.ceil(span / gaps.min() * (4 if categorical else 1) - 1e-6), _FINEST * count)
    before, after = (max(0, math.ceil((gap / step - 1) / 2 - _EVEN)) for gap in gaps[[0, -1]])
    even = rising[0] + step * np.arange(-before, round(span / step) + after + 1)
    places = np.interp(even, rising, index).round(0 if categorical else 9)
    return GridAxis(even[0] - step / 2, step, order, places, even=False)
