"""The parts of a study from GeoDataFrames, shapely geometry and arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data import assembly
from geostpp.data import crs as systems
from geostpp.data.columns import first_column, refuse_rows
from geostpp.data.covariates import Covariate, Raster, Series
from geostpp.data.events import Events
from geostpp.data.measurements import Cleaner
from geostpp.data.numerals import Notation
from geostpp.data.times import (
    RESOLUTIONS,
    Times,
    distinct_intervals,
    find_time_column,
    looks_like_dates,
    middles,
    parse_times,
)
from geostpp.data.window import Window, dissolved, repaired, valid_polygons
from geostpp.errors import InputError, require_choice, warn
from geostpp.instants import to_datetimes

_EVENTS = "the events"


def study_fields(
    events: Any, window: Any, time: Any, start: Any, end: Any, covariates: Any, crs: Any, unobserved: Any
) -> dict[str, Any]:
    """Return the fields of a Study; ``Study.from_frames`` describes the arguments."""
    given = None if crs is None else systems.parse_crs(crs)
    events_crs, window_crs = (_crs_of(each, given) for each in (events, window))
    if not isinstance(window, _FRAMES):
        window_crs = window_crs or events_crs
    if not isinstance(events, _FRAMES):
        events_crs = events_crs or window_crs
    if (isinstance(events, _FRAMES) and not events_crs) or (isinstance(window, _FRAMES) and not window_crs):
        raise InputError(
            f"{'the window has' if events_crs else 'the events have'} no CRS; use set_crs, or pass crs="
        )
    frame, xy = _positions(events, events_crs)
    outline, notes = _outline(window, window_crs)
    working = None
    if events_crs and window_crs:
        corners = shapely.get_coordinates(outline)
        if systems.not_degrees(xy, events_crs).any() or systems.not_degrees(corners, window_crs).any():
            raise InputError(
                "coordinates said to be in degrees are out of range; check the CRS and the order of x, y"
            )
        working, choice = systems.choose_crs(corners, window_crs)
        notes += [choice] if choice else []
        own, xy = xy, systems.project_xy(xy, events_crs, working)
        outline = systems.project(outline, window_crs, working)
        outline = outline if outline.is_valid else repaired(outline)
        if bent := systems.distortion_note(working, shapely.get_coordinates(outline), "the window"):
            notes.append(bent)
        _refuse_slips(own, events_crs, working, Window(outline))
    notes = [warn(note) for note in notes]
    region = Window(systems.geometry_to_km(outline, working))

    column = _time_column(frame, time)
    frame = frame.drop(columns=[column.name], errors="ignore")
    if _holds_days(column):
        times, t = Times(to_datetimes(column), "exact"), column.to_numpy(float)
        start, end = (float(each) if isinstance(each, int) else each for each in (start, end))
    else:
        times = parse_times(column, _EVENTS)
        t = middles(times)
    ids = frame.pop("event_id").to_numpy() if "event_id" in frame else np.arange(len(t)) + 1
    found = Events(
        systems.to_km(xy, working),
        t,
        ids,
        assembly.marks_of(_cleaned(frame, _EVENTS)),
        RESOLUTIONS[times.resolution],
    )
    period = assembly.study_period(assembly.span_of(times), start, end, unobserved)
    chosen, more = assembly.select_events(found, Window(outline).contains(xy), region, period, "the record")
    return {
        "events": chosen,
        "window": region,
        "period": period,
        "covariates": _covariates(covariates, region, given or window_crs, working),
        "notes": (*notes, *more),
        "crs": working.to_wkt() if working else None,
    }


def area_study_fields(areas: Any, id: str | None, covariates: Any, crs: Any) -> dict[str, Any]:
    """Return the fields of an AreaStudy; ``AreaStudy.from_frame`` describes the arguments."""
    if not isinstance(areas, geopandas.GeoDataFrame) or not len(areas):
        raise InputError("the areas must be a GeoDataFrame with a polygon in each row")
    frame = pd.DataFrame(areas.drop(columns=areas.columns[areas.dtypes == "geometry"]))
    key = require_choice("column", id, frame) if id else first_column(frame, ["area_id"])
    ids = pd.Series(frame.index if key is None else frame[key])
    refuse_rows(ids.isna().to_numpy(), ids, "the areas", "is not an id", "give every area its own")
    refuse_rows(ids.duplicated().to_numpy(), ids, "the areas", "is a repeated id", "give every area its own")
    own, working = _crs_of(areas, None if crs is None else systems.parse_crs(crs)), None
    polygons, notes = valid_polygons(
        np.array(areas.geometry, object), areas.index.to_numpy(), "the areas", own
    )
    if own:
        corners = shapely.get_coordinates(polygons)
        if systems.not_degrees(corners, own).any():
            raise InputError("coordinates said to be in degrees are out of range; check the CRS")
        working, choice = systems.choose_crs(corners, own)
        notes += [choice] if choice else []
        polygons = systems.project(polygons, own, working)
        polygons = np.where(shapely.is_valid(polygons), polygons, repaired(polygons))
    polygons = systems.geometry_to_km(polygons, working)
    extent = Window(shapely.box(*shapely.total_bounds(polygons)))
    return {
        "ids": ids.astype(str).to_numpy(object),
        "geometries": polygons,
        "columns": assembly.marks_of(_cleaned(frame.drop(columns="area_id", errors="ignore"), "the areas")),
        "covariates": _covariates(covariates, extent, own, working),
        "notes": tuple(warn(note) for note in notes),
        "crs": working.to_wkt() if working else None,
    }


_FRAMES = (geopandas.GeoDataFrame, geopandas.GeoSeries)


def _crs_of(source: Any, given: pyproj.CRS | None) -> pyproj.CRS | None:
    own = getattr(source, "crs", None) if isinstance(source, _FRAMES) else None
    return systems.parse_crs(own) if own else given


def _refuse_slips(xy: np.ndarray, crs: pyproj.CRS, working: pyproj.CRS, window: Window) -> None:
    def inside(points: np.ndarray) -> np.ndarray:
        return window.contains(systems.project_xy(points, crs, working))

    sample = xy[:: max(1, len(xy) // 1000)]
    if (
        not inside(sample).any()
        and not inside(xy).any()
        and (slip := systems.misplacement(sample, crs, inside))
    ):
        raise InputError(f"no event lies inside the window: the events, {slip}; correct them")


def _cleaned(frame: pd.DataFrame, label: str, *, series: bool = False) -> pd.DataFrame:
    """Take codes and stray text out of columns of numbers, as an import does."""
    cleaner, result = Cleaner(label, [], series=series), frame.copy(deep=False)
    for i, (_, column) in enumerate(frame.items()):
        result.isetitem(i, cleaner.cleaned(column, Notation(), declared=True).array)
    for note in cleaner.notes:
        warn(note)
    return result


def _positions(events: Any, crs: pyproj.CRS | None) -> tuple[pd.DataFrame, np.ndarray]:
    """The other columns, and the positions."""
    if isinstance(events, geopandas.GeoSeries):
        events = geopandas.GeoDataFrame(geometry=events)
    if isinstance(events, geopandas.GeoDataFrame):
        frame = pd.DataFrame(events.drop(columns=events.columns[events.dtypes == "geometry"]))
        xy = centres(events.geometry, _EVENTS, crs)
    elif isinstance(events, pd.DataFrame):
        names = [first_column(events, [axis]) for axis in "xy"]
        if None in names:
            raise InputError("the events need a geometry, or columns x and y")
        frame, xy = (
            events.drop(columns=names),
            events[names].apply(pd.to_numeric, errors="coerce").to_numpy(float),
        )
    else:
        try:
            array = np.asarray(events)
            xy = (
                centres(pd.Series(array), _EVENTS, crs)
                if array.ndim == 1 and array.dtype == object
                else array.astype(float)
            )
        except (TypeError, ValueError):
            xy = np.empty(0)
        if xy.ndim != 2 or xy.shape[1] != 2:
            raise InputError(
                "the events must be a GeoDataFrame, a table with x and y, or an array of shape (n, 2)"
            )
        frame = pd.DataFrame(index=range(len(xy)))
    if not len(xy):
        raise InputError("there are no events; a study needs at least one")
    if len(bad := np.flatnonzero(~np.isfinite(xy).all(axis=1))):
        raise InputError(
            f"the events, row {frame.index[bad[0]]}, have no position; fill it in or drop the row"
        )
    return frame, xy


def centres(geometry: pd.Series, label: str, crs: pyproj.CRS | None) -> np.ndarray:
    """Return each point, or the centroid of any other geometry."""
    shapes = np.array(geometry, dtype=object)
    missing = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    refuse_rows(missing, geometry, label, "has no position", "give the row a position, or leave it out")
    extended = shapely.get_type_id(shapes) != shapely.GeometryType.POINT
    shapes[extended] = shapely.centroid(shapely.make_valid(systems.unwrapped(shapes[extended], crs)))
    return shapely.get_coordinates(shapes)


def _outline(window: Any, crs: pyproj.CRS | None) -> tuple[shapely.Geometry, list[str]]:
    if isinstance(window, Window):
        window = window.geometry
    if not isinstance(window, (*_FRAMES, shapely.Geometry)) or (
        isinstance(window, _FRAMES) and not len(window)
    ):
        raise InputError("the window must be a shapely polygon, or a GeoDataFrame or GeoSeries of polygons")
    shapes = window.geometry if isinstance(window, _FRAMES) else pd.Series([window])
    polygons, notes = valid_polygons(
        np.array(shapes, dtype=object), shapes.index.to_numpy(), "the window", crs
    )
    return dissolved(polygons), notes


def _time_column(frame: pd.DataFrame, time: Any) -> pd.Series:
    if time is None and "t" in frame:  # days since 1970 may be small numbers
        return frame["t"]
    if time is None or isinstance(time, str):
        return frame[find_time_column(frame, time, _EVENTS)]
    if np.shape(time) != (len(frame),):
        raise InputError(f"time must name a column or hold one time for each of the {len(frame):,} events")
    return pd.Series(time).set_axis(frame.index).rename("time=")


def _holds_days(column: pd.Series) -> bool:
    """Numbers are days since 1970, unless all are years or yyyymmdd."""
    if column.dtype.kind not in "fiu":
        return False
    refuse_rows(
        ~np.isfinite(column.to_numpy(float)), column, _EVENTS, "is not a time", "correct or drop the row"
    )
    if looks_like_dates(column):  # such as 202002 in a column of weeks
        return False
    dated = column.between(1800, 2200).all() or column.between(1e7, 1e8).all()
    return not (dated and (column % 1 == 0).all())


def _covariates(
    sources: Any, window: Window, bare: pyproj.CRS | None, working: pyproj.CRS | None
) -> dict[str, Covariate]:
    if not isinstance(sources or {}, Mapping):
        raise InputError("covariates must map names to rasters and series, as {'elevation': dataset}")
    return {
        name: _covariate(source, f"covariate {name!r}", window, bare, working)
        for name, source in (sources or {}).items()
    }


def _covariate(
    source: Any, label: str, window: Window, bare: pyproj.CRS | None, working: pyproj.CRS | None
) -> Covariate:
    if isinstance(source, Raster | Series):
        return source
    if isinstance(source, pd.Series):
        if source.empty:
            raise InputError(f"{label} is empty; give a Series indexed by dates")
        index = pd.Series(source.index, name="index")
        intervals, _ = distinct_intervals(index, parse_times(index, label), label, None)
        return assembly.series_of(
            _cleaned(source.to_frame(source.name or "value"), label, series=True).iloc[:, 0], intervals
        )
    from geostpp.data import gridded  # rasterio is slow to load

    grid = gridded.as_gridded(source[:2] if _has_times(source) else source, label)
    if grid.crs and not working:
        raise InputError(f"{label} has a CRS but the events have none; pass crs=")
    for note in grid.notes:
        warn(note)
    layers = gridded.layer_intervals(grid, source[2] if _has_times(source) else None, None)
    # Nearest neighbours, because C() in a formula may yet read whole numbers as categories.
    codes = not (grid.values % 1 > 0).any()
    grid, _ = gridded.north_up(replace(grid, crs=grid.crs or bare), working, categorical=codes)
    shape = assembly.grid_in_km(gridded.placement(grid), working)
    part = assembly.cells_near(window, shape, label)
    order = np.argsort(layers[0][:, 0]) if layers else [0]
    values = grid.values[:, part[0], part[1]][order].astype(float)
    return assembly.raster_part(values, shape, part, label, times=layers[0][order] if layers else None)


def _has_times(source: Any) -> bool:
    return isinstance(source, tuple) and len(source) == 3
