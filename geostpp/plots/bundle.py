"""A result as plain tables and details, with the words, periods and grids that all its exports share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.units import unit_km
from geostpp.wording import MONTHS, Captions, number, printable, threshold_text


@dataclass(frozen=True, eq=False, kw_only=True)
class Bundle:
    """Everything needed to draw or export one result.

    ``tables`` maps the name of a view to the result's rows in it, less the column that names the result.
    A table with geometry is a GeoDataFrame in ``crs`` whose geometry column is ``geom``. The result's own
    table comes first. ``events``, ``window`` and ``mesh`` are context, present where they apply, and a
    forecast or simulation also carries the ``parameters`` and ``fit_statistics`` of its fit. A map of areas
    has ``area_name`` if the imported areas have names.

    ``details`` holds, where they apply: ``formula``, ``step``, ``fit``, ``start`` and ``end``
    (ISO text) of the study, ``events``, ``area_km2``, ``cell_km``, ``threshold``, ``seed``, ``version``,
    and ``covariates``, which maps a covariate's name to its ``sd`` over the study or its class ``labels``.
    """

    name: str
    kind: str
    crs: pyproj.CRS
    tables: dict[str, pd.DataFrame]
    details: dict[str, Any] = field(default_factory=dict)
    converged: bool = True
    notes: tuple[str, ...] = ()
    readings: tuple[tuple[str, str], ...] = ()
    """The parameters of its fit in plain words, each a subject and a sentence."""
    captions: Captions = field(default_factory=Captions)
    backtest: "Bundle | None" = None
    """For a forecast, the latest back-test that was made from its fit."""


NOT_CONVERGED = "The fit did not converge: do not rely on these figures."

IMPORTS = ("events", "window", "areas", "lines")
"""The kinds of import that are exported as one table of the same name."""


def period_text(start: Any, end: Any) -> str:
    """Name a half-open period by its first and last year, month or day."""
    start, end = pd.Timestamp(start), pd.Timestamp(end)
    if start != start.normalize() or end != end.normalize():
        return f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
    ends = (start, end - pd.Timedelta(days=1))
    if start.day_of_year == end.day_of_year == 1:
        names = [str(each.year) for each in ends]
    else:
        whole_months = start.day == end.day == 1
        names = [f"{'' if whole_months else f'{d.day} '}{MONTHS[d.month - 1]} {d.year}" for d in ends]
    return " to ".join(dict.fromkeys(names))


def span_text(periods: pd.DataFrame | Mapping[str, Any]) -> str:
    """Name the whole of a table's periods, or the one in a result's details."""
    return period_text(pd.Series(periods["period_start"]).min(), pd.Series(periods["period_end"]).max())


def stacked_by(frame: pd.DataFrame) -> str | None:
    """Return the column that tells apart the maps in a table of areas by outcome or by field."""
    if "area_id" not in frame or "event_id" in frame:  # events may have marks of any name
        return None
    return next((each for each in ("outcome", "field") if each in frame), None)


def area_label(row: Mapping[Any, Any], with_id: bool = True) -> str:
    """Name the area of a row as 'Kiel (01002)', or by its id if it has no name."""
    name = row.get("area_name")
    if name is None or pd.isna(name) or not name.strip():
        return printable(row["area_id"])
    return printable(f"{name} ({row['area_id']})" if with_id else name)


def area_labels(frame: pd.DataFrame, with_id: bool = True) -> list[str]:
    return [area_label(row, with_id) for row in frame.filter(["area_id", "area_name"]).to_dict("records")]


def by_period(frame: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Split a table into its named periods, slices, outcomes or fields, or else one part with no name."""
    if (key := stacked_by(frame)) and not frame.empty:
        return [(printable(name), part) for name, part in frame.groupby(key, sort=False)]
    if "slice" in frame and not frame.empty:
        return [(printable(part["label"].iloc[0]), part) for _, part in frame.groupby("slice")]
    if "period_start" not in frame or frame.empty or frame["period_start"].isna().any():
        return [("", frame)]
    return [(period_text(*ends), part) for ends, part in frame.groupby(["period_start", "period_end"])]


def study_text(details: Mapping[str, Any]) -> str:
    """Name the period that was fitted, if there is one."""
    return period_text(details["start"], details["end"]) if {"start", "end"} <= details.keys() else ""


def provenance(result: Bundle) -> str:
    """Say which model and record a result rests on."""
    details, period = result.details, study_text(result.details)
    record = f"{number(details['events'])} events of {period}" if "events" in details and period else ""
    text = " fitted to ".join(filter(None, [result.captions.title, record]))
    return text[:1].upper() + text[1:]


def origin(result: Bundle) -> str:
    """Name a result and what it rests on."""
    name = result.kind.capitalize() + (f" “{printable(result.name)}”" if result.name else "")
    return ". ".join(filter(None, [name, provenance(result)]))


def description(result: Bundle) -> str:
    """Describe a result for a file's metadata."""
    which = threshold_text(result.details, ", for ")
    return f"{origin(result)}{which}." + ("" if result.converged else f" {NOT_CONVERGED}")


@dataclass(frozen=True, eq=False)
class CellGrid:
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


def is_gridded(result: Bundle, frame: pd.DataFrame) -> bool:
    """Tell whether a table holds the result's square cells."""
    return bool(result.details.get("cell_km")) and {"cell_id", "geom"} <= set(frame) and not frame.empty


def grid_of(result: Bundle, frame: pd.DataFrame) -> CellGrid:
    """Place cells that are aligned to multiples of their size, however the window has clipped them."""
    size = result.details["cell_km"] / unit_km(result.crs)
    bounds = shapely.bounds(np.asarray(frame["geom"]))
    east, north = np.floor((bounds[:, :2] + bounds[:, 2:]) / (2 * size)).astype(np.int64).T
    return CellGrid(east.min() * size, (north.max() + 1) * size, size, north.max() - north, east - east.min())


def positions(geometry: np.ndarray, crs: pyproj.CRS) -> dict[str, np.ndarray]:
    """Return a point within each geometry, in the working CRS and in WGS 84."""
    points = shapely.point_on_surface(geometry)
    x, y = shapely.get_x(points), shapely.get_y(points)
    longitude, latitude = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    return {"x": x.round(3), "y": y.round(3), "longitude": longitude.round(6), "latitude": latitude.round(6)}


def portable_crs(crs: pyproj.CRS) -> pyproj.CRS:
    """Return the CRS with its authority's code if it has one, since many readers look for nothing else."""
    code = crs.to_authority(min_confidence=90)
    return pyproj.CRS.from_authority(*code) if code else crs
