"""Tables of square cells as arrays, for images and rasters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from geostpp.data.result import unit_km
from geostpp.plots.wording import Shown


@dataclass(frozen=True, eq=False)
class Grid:
    """A north-up grid in the working CRS, with the row and column of each line of a table."""

    west: float
    north: float
    size: float
    row: np.ndarray
    column: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.row.max()) + 1, int(self.column.max()) + 1

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """West, east, south and north."""
        rows, columns = self.shape
        return self.west, self.west + columns * self.size, self.north - rows * self.size, self.north

    def spread(self, values: np.ndarray, lines: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Lay out the values of some lines of the table. Other cells are NaN."""
        array = np.full(self.shape, np.nan, dtype=np.float32)
        array[self.row[lines], self.column[lines]] = values
        return array


def is_gridded(result: Shown, frame: pd.DataFrame) -> bool:
    """Tell whether a table holds the result's square cells."""
    return bool(result.details.get("cell_km")) and {"cell_id", "geom"} <= set(frame) and not frame.empty


def grid_of(result: Shown, frame: pd.DataFrame) -> Grid:
    """Place cells that are aligned to multiples of their size, however the window has clipped them."""
    size = result.details["cell_km"] / unit_km(result.crs)
    bounds = shapely.bounds(np.asarray(frame["geom"]))
    east, north = np.floor((bounds[:, :2] + bounds[:, 2:]) / (2 * size)).astype(np.int64).T
    return Grid(east.min() * size, (north.max() + 1) * size, size, north.max() - north, east - east.min())
