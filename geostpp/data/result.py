"""What every result offers to the store, the plots and the writers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.errors import require_choice
from geostpp.public import Public

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Public, ABC):
    """An immutable fit, forecast, simulation or other outcome, with the warnings met on the way."""

    _public: ClassVar[tuple[str, ...]] = ("kind", "converged", "notes", "table", "to_xarray", "plot")

    kind: ClassVar[str]

    converged: bool = True
    notes: tuple[str, ...] = ()

    def table(self, view: str | None = None) -> pd.DataFrame:
        """Return the result's rows of a view, by default its main one.

        A table with geometry is a GeoDataFrame in the working CRS.
        """
        tables = self.tables()
        frame = tables[next(iter(tables)) if view is None else require_choice("view", view, tables)]
        return in_working_crs(frame, self.crs_wkt)

    def to_xarray(self, view: str | None = None) -> Any:
        """Return a view, by default the main one, as an ``xarray.Dataset``. This needs the extra ``xarray``.

        Square cells become the dimensions ``y`` and ``x``, at their centres in the working CRS, and periods
        become ``time``. Cells outside the window are NaN. Lines and polygons are left out.
        """
        return _shown().to_xarray(self, view)

    def plot(self, view: str | None = None, *, column: str | None = None) -> "Figure":
        """Draw a view, by default the main picture, as a matplotlib figure. ``column`` picks among maps."""
        return _shown().plot(self, view, column)

    def _repr_html_(self) -> str:
        return _shown().html(self)

    @cached_property
    def stored_as(self) -> dict[str, str]:
        """The ``name`` and ``digest`` that a database fills in when it saves or loads this very object."""
        return {}

    @property
    @abstractmethod
    def crs_wkt(self) -> str | None:
        """The WKT of the working CRS, or None for bare kilometres."""

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the rows of each view, the main one first, less the column that names the result.

        Times are datetime64 and a ``geom`` column holds shapely geometry in kilometres.
        """

    @abstractmethod
    def details(self) -> dict[str, Any]:
        """Return what describes the result, as values that JSON can hold."""


def _shown() -> Any:
    """The one call from this layer to a later one, so that a result can draw itself."""
    return import_module("geostpp.formats.notebook")


def unit_km(crs: str | pyproj.CRS | None) -> float:
    """Return the length of a projected system's unit in kilometres."""
    return 1.0 if crs is None else pyproj.CRS(crs).axis_info[0].unit_conversion_factor / 1000


def in_working_crs(frame: pd.DataFrame, crs: str | None) -> pd.DataFrame:
    """Turn a table whose ``geom`` is in kilometres into a GeoDataFrame; return any other as it is."""
    if "geom" not in frame:
        return frame
    import geopandas  # slow to load, and many commands never need it

    scale = 1 / unit_km(crs)
    geometry = shapely.transform(np.asarray(frame["geom"], dtype=object), lambda xy: xy * scale)
    return geopandas.GeoDataFrame(frame.assign(geom=geometry), geometry="geom", crs=crs)


Columns = dict[str, np.ndarray]


def columns_of(frame: pd.DataFrame) -> Columns:
    """Return a table as the arrays that a record can hold."""
    return {
        str(name): each.to_numpy() if each.dtype.kind in "fiM" else each.to_numpy(object, na_value=None)
        for name, each in frame.items()
    }
