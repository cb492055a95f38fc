"""What every result offers to the store, the plots and the writers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.events import Events
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.errors import require_choice
from geostpp.instants import to_datetimes
from geostpp.plots.bundle import Bundle
from geostpp.public import Public
from geostpp.records import Fields, renamed
from geostpp.tables.arrays import dataset
from geostpp.units import unit_km
from geostpp.wording import Captions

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
        bundle = self._as_bundle(view)
        return dataset(bundle, view or next(iter(bundle.tables)))

    def plot(self, view: str | None = None, *, column: str | None = None) -> "Figure":
        """Draw a view, by default the main picture, as a matplotlib figure. ``column`` picks among maps."""
        from geostpp.tables.figures import figure  # matplotlib is slow to load

        return figure(self._as_bundle(view), view, column)

    def _repr_html_(self) -> str:
        from geostpp.tables.figures import notebook_html

        return notebook_html(self._as_bundle(None), repr(self))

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

    def backdrop(self) -> Study | Window | None:
        """Return the study or the window over which its maps are drawn, if it keeps one."""
        return None

    def captions(self) -> Captions:
        """Return what pictures say of its model."""
        return Captions()

    def backdrop_tables(self, details: dict[str, Any]) -> dict[str, pd.DataFrame]:
        """Return the window of its backdrop, and those of the events that ``details`` are about."""
        tables, window = {}, self.backdrop()
        if isinstance(study := window, Study):
            tables["events"], window = _event_table(study.events, details), study.window
        if isinstance(window, Window):
            tables["window"] = pd.DataFrame({"geom": [window.geometry]})
        return {name: in_working_crs(frame, self.crs_wkt) for name, frame in tables.items()}

    def _as_bundle(self, view: str | None) -> Bundle:
        tables = {name: in_working_crs(frame, self.crs_wkt) for name, frame in self.tables().items()}
        if view is not None:
            require_choice("view", view, tables)
        details = self.details()
        return Bundle(
            name="",
            kind=self.kind,
            crs=cast(pyproj.CRS, self.crs_wkt and pyproj.CRS(self.crs_wkt)),
            tables=tables | self.backdrop_tables(details),
            details=details,
            converged=self.converged,
            notes=self.notes,
            captions=self.captions(),
        )


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ResultInCRS(Result):
    """A result that keeps no study, and so keeps the working CRS itself."""

    wkt: str | None

    @property
    def crs_wkt(self) -> str | None:
        return self.wkt


def name_the_crs(fields: Fields) -> Fields:
    """The first upgrade of a stored :class:`ResultInCRS`, with or without a window."""
    return renamed(fields, _wkt="wkt", _window="window")


def _event_table(events: Events, details: dict[str, Any]) -> pd.DataFrame:
    """Return the events, or only those above the threshold on a mark if ``details`` have one."""
    marks = {name.lower(): values for name, values in events.marks.items() if values.dtype.kind == "f"}
    if "above" in details and (mark := str(details.get("mark")).lower()) in marks:
        events = events.select(marks[mark] > details["above"])
    columns = {
        "event_id": np.arange(1, len(events) + 1) if events.ids is None else events.ids,
        "t": to_datetimes(events.t),
        "geom": shapely.points(events.xy),
    }
    return pd.DataFrame(columns | {name: each for name, each in events.marks.items() if name not in columns})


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
