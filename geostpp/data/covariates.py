"""Covariates: rasters, which may vary in time, and time series. NaN marks a missing value."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from geostpp.errors import InputError
from geostpp.records import record

_EDGE = 1e-9
"""Share of a cell by which rounding may move a point that lies on the cell's edge."""


@record("raster")
@dataclass(frozen=True, eq=False)
class Raster:
    """Values (layers, rows, columns) on a north-up grid in kilometres.

    ``times`` (layers, 2) holds the sorted, disjoint intervals in which the layers apply; without it the
    single layer always does. ``labels`` names the codes of a categorical raster, keyed by the code as text.
    """

    values: np.ndarray
    west: float
    north: float
    dx: float
    dy: float
    times: np.ndarray | None = None
    categorical: bool = False
    labels: dict[str, str] = field(default_factory=dict)

    @property
    def x_edges(self) -> np.ndarray:
        return self.west + self.dx * np.arange(self.values.shape[2] + 1)

    @property
    def y_edges(self) -> np.ndarray:
        """Edges of the rows, from north to south."""
        return self.north - self.dy * np.arange(self.values.shape[1] + 1)

    def sample(self, xy: np.ndarray, t: np.ndarray | float) -> np.ndarray:
        """Return the values at points. One on a cell's edge belongs to the cell east or south of it."""
        _, rows, columns = self.values.shape
        column = _cell((xy[:, 0] - self.west) / self.dx, columns)
        row = _cell((self.north - xy[:, 1]) / self.dy, rows)
        layer = 0 if self.times is None else interval_index(self.times, t)
        known = (column >= 0) & (row >= 0) & (layer >= 0)
        return np.where(known, self.values[layer, row, column].astype(float), np.nan)


@record("series")
@dataclass(frozen=True, eq=False)
class Series:
    """One value for the whole window in each of the sorted, disjoint intervals ``times`` (n, 2)."""

    values: np.ndarray
    times: np.ndarray
    categorical: bool = False
    labels: dict[str, str] = field(default_factory=dict)

    def sample(self, xy: np.ndarray, t: np.ndarray | float) -> np.ndarray:
        """Return the values at instants; the positions play no part."""
        index = interval_index(self.times, t)
        return np.where(index >= 0, self.values[index], np.nan)


Covariate = Raster | Series


class Fetched(Mapping[str, Covariate]):
    """Covariates away from their database. One that could not be loaded says why only if it is used."""

    def __init__(self, found: dict[str, Covariate | InputError]) -> None:
        self._found = found

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def __contains__(self, name: object) -> bool:
        return name in self._found

    def __getitem__(self, name: str) -> Covariate:
        if isinstance(found := self._found[name], InputError):
            raise found
        return found


def interval_index(intervals: np.ndarray, t: np.ndarray | float) -> np.ndarray:
    """Return the half-open interval that holds each instant, or -1."""
    index = np.searchsorted(intervals[:, 0], t, side="right") - 1
    return np.where((index >= 0) & (t < intervals[index, 1]), index, -1)


def _cell(position: np.ndarray, count: int) -> np.ndarray:
    """The grid's own last edge has no cell beyond it, so it belongs to the last cell."""
    inside = (position >= -_EDGE) & (position <= count + _EDGE)
    return np.where(inside, np.minimum(np.floor(position + _EDGE), count - 1), -1).astype(np.intp)
