"""Imports of every kind: read a source, find its positions and times, project it and store it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.assembly import cells_near, grid_in_km
from geostpp.data.crs import CRSLike, geometry_to_km, parse_crs, require_measurable, same_crs
from geostpp.data.window import Window
from geostpp.database import coverage, intake
from geostpp.database.intake import Source, is_query
from geostpp.errors import InputError, require_choice
from geostpp.formats.readers.events import prepare_events, prepare_series
from geostpp.formats.readers.features import attach, prepare_areas, prepare_lines, prepare_window
from geostpp.formats.readers.meshes import prepare_mesh
from geostpp.formats.readers.positions import PositionOptions
from geostpp.formats.readers.prepared import ImportReport, Prepared
from geostpp.formats.readers.raw import TableOptions
from geostpp.formats.readers.tracks import TrackOptions, prepare_tracks
from geostpp.geometry.places import place_numbers
from geostpp.numerics.replicates import resolve_seed
from geostpp.store import inputs, loading
from geostpp.store.connection import Store
from geostpp.store.covariates import FORMULA_NAMES, covariate_origins
from geostpp.store.linking import prepare_link
from geostpp.units import Distance, Duration, days, kilometres, unit_km

if TYPE_CHECKING:
    from geostpp.data.gridded import Region


def init(store: Store, crs: CRSLike) -> pyproj.CRS:
    """Set the working CRS, or see that it is set already."""
    found, wanted = store.crs, parse_crs(crs)
    require_measurable(wanted)
    if found is None:
        with store.writing(crs=wanted):
            pass
    elif not same_crs(found, wanted):
        raise InputError(
            f"{store.label} already works in {found.name}, which cannot become {wanted.name}; "
            "leave the CRS out, or start a new database"
        )
    return wanted


def import_window(
    store: Store,
    source: Source,
    *,
    name: str,
    crs: CRSLike | None = None,
    where: str | None = None,
    layer: str | None = None,
    replace: bool = False,
) -> ImportReport:
    """Import the region in which events were recorded. Its features are joined, and bad rings repaired.

    Parameters
    ----------
    source
        A vector file, a GeoDataFrame, a shapely polygon or a SQL query.
    name
        The name of the new table.
    crs
        The CRS of the source, if it names none or the wrong one.
    where
        A SQL condition that picks rows of the source.
    layer
        The layer, in a file that has several.
    replace
        Replace an import of the same name.
    """
    table, into = intake.begin(store, "window", source, name, replace, where, layer)
    try:
        prepare_window(table, into, crs=crs)
    except InputError as error:  # misplaced events may have set a working CRS that the window is far from
        with store.reading() as con:
            faults = coverage.check_window(con, name, into) if into.tables else []
        raise InputError(". Perhaps the cause: ".join([str(error), *faults[:1]])) from None
    with store.reading() as con:
        into.notes += coverage.check_window(con, name, into)
    return intake.finish(store, name, into, replace)


def import_events(
    store: Store,
    source: Source,
    *,
    name: str,
    crs: CRSLike | None = None,
    x: str | None = None,
    y: str | None = None,
    dfci: str | None = None,
    area: str | None = None,
    areas: str | None = None,
    time: str | None = None,
    time_format: str | None = None,
    where: str | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    nodata: float | str | None = None,
    skip_bad_rows: bool = False,
    duplicates: str = "keep",
    jitter: Distance | None = None,
    seed: int | None = None,
    link: bool = False,
    append: bool = False,
    replace: bool = False,
) -> ImportReport:
    """Import events as the table ``(event_id, t, geom, <the other columns>)``.

    Parameters
    ----------
    source
        A CSV, Parquet or vector file, a (Geo)DataFrame or a SQL query.
    crs
        The CRS of the source. Columns named longitude and latitude need none.
    x, y, time
        The columns of the position and the time. Usual names are found by themselves.
    dfci
        A column of French DFCI codes, which is also found by itself. With ``area``, both are used.
    area, areas
        A column of codes, and the imported areas whose ``area_id`` they are.
    time_format
        A strptime pattern such as ``"%d/%m/%Y"``.
    encoding, separator, decimal, header_row
        How a table is written, if that is not detected. Rows count from 1.
    nodata
        The code for a missing mark, or several with commas between; "none" keeps every number.
    skip_bad_rows
        Put unreadable rows in the view ``rejected_rows`` instead of stopping at them.
    duplicates : {"keep", "drop"}
        What to do with a row that has the place and time of an earlier one.
    jitter
        In a study, move each event that has the place of an earlier one by up to this distance, in
        kilometres or as text with a unit.
    seed
        Settles where studies put events that are jittered, or known to a cell or an area. By default
        that of the import being replaced, or 0.
    link
        Leave the events in their Parquet file, folder or pattern of files, behind a view of this name.
        A study then reads only its own rows.
    append
        Add the events that the table does not have yet. It keeps its jitter and seed.
    name, where, layer, replace
        As in :meth:`import_window`.
    """
    if (area is None) != (areas is None):
        raise InputError("--area and --areas go together: the column of codes, and the imported areas")
    require_choice("choice for duplicates", duplicates, ("keep", "drop"))
    if link:
        asked = {
            "dfci": dfci,
            "area": area,
            "jitter": jitter,
            "append": append,
            "nodata": nodata is not None,
        }
        if given := [key for key, value in (asked | {"duplicates": duplicates == "drop"}).items() if value]:
            raise InputError(
                f"linked events stay as they are in their files, so leave out --{given[0]} or --link"
            )
        intake.require_free(store, name, replace)
        reading: dict[str, Any] = {"time": time, "time_format": time_format, "where": where}
        with store.reading() as con:
            place = PositionOptions(crs=crs, x=x, y=y)
            into = prepare_link(con, source, store.crs, place, skip_bad_rows=skip_bad_rows, **reading)
        return intake.finish(store, name, into, replace)
    radius = None if jitter is None else kilometres(jitter, "jitter")
    old = intake.appended_to(store, name, "events", append, replace)
    if old and (jitter is not None or seed not in (None, old.properties.get("seed", 0))):
        raise InputError(f"{old.name!r} keeps the jitter and seed of its first import; leave them out")
    options = TableOptions(encoding=encoding, separator=separator, decimal=decimal, header_row=header_row)
    table, into = intake.begin(
        store, "events", source, name, replace or append, where, layer, options, nodata=nodata, onto=old
    )
    into.drop_duplicates = duplicates == "drop"
    seed = intake.earlier_seed(store, name) if seed is None else seed
    into.properties |= {"seed": resolve_seed(seed)} | ({"jitter": radius} if radius else {})
    with store.reading() as con:
        outlines = None if areas is None else loading.load_area_polygons(con, areas)
    whole = old is not None and "places" not in old.properties  # or its own rows would seem new
    position = PositionOptions(crs=crs, x=x, y=y, dfci=dfci, area=area, areas=outlines, whole_cells=whole)
    prepare_events(table, into, position, time=time, time_format=time_format, skip_bad_rows=skip_bad_rows)
    assert into.crs is not None and into.xy is not None
    with store.reading() as con:
        if into.places is None and is_query(source) and inputs.list_inputs(con):
            known = loading.load_places(con, None)  # events picked from others are no better located
            which = place_numbers(into.xy, known)
            into.places = known.iloc[np.unique(which[which >= 0])] if (which >= 0).any() else None
        coverage.check_events(con, into)
    if radius:
        into.properties["jitter"] = radius / unit_km(into.crs)
    if radius or into.places is not None:
        how = f"repeats within {radius:g} km" if radius else "within their cells or areas"
        used = (old or into).properties["seed"]
        into.detected["placed at random"] = f"{how}, by each study, from seed {used}"
    return intake.finish(store, name, into, replace, table, append=old is not None)


def import_areas(
    store: Store,
    source: Source,
    *,
    name: str,
    id: str | None = None,
    table: Source | None = None,
    table_id: str | None = None,
    nodata: float | str | None = None,
    crs: CRSLike | None = None,
    where: str | None = None,
    layer: str | None = None,
    replace: bool = False,
) -> ImportReport:
    """Import polygons such as districts as the table ``(area_id, geom, <the other columns>)``.

    Parameters
    ----------
    id
        The column that names each area. Features that share an id are joined.
    table, table_id
        A table of further columns, such as counts, with a row for each area, and its column of ids if
        that has another name. An area with no row gets missing values.
    nodata
        As in :meth:`import_events`.
    source, name, crs, where, layer, replace
        As in :meth:`import_window`.
    """
    if table is None and table_id is not None:
        raise InputError("--table-id names a column of --table; give that too")
    features, into = intake.begin(store, "areas", source, name, replace, where, layer, nodata=nodata)
    prepare_areas(features, into, crs=crs, id=id)
    if table is not None:
        attach(intake.read(store, table, None), into, table_id, nodata)
    return intake.finish(store, name, into, replace)


def import_tracks(
    store: Store,
    source: Source,
    *,
    name: str,
    id: str | None = None,
    end_x: str | None = None,
    end_y: str | None = None,
    end_time: str | None = None,
    max_gap: Duration | None = None,
    crs: CRSLike | None = None,
    x: str | None = None,
    y: str | None = None,
    time: str | None = None,
    time_format: str | None = None,
    where: str | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_bad_rows: bool = False,
    replace: bool = False,
) -> ImportReport:
    """Import things that move as events, each at its first position and time.

    The table gains ``scans, tracked, duration_days, length_km, speed_km_per_day, direction_deg,
    bearing_deg, gap, stationary``, and the lines go into the view ``tracks``.

    Parameters
    ----------
    source
        Rows of scans, rows with a start and an end point, or lines drawn from start to end.
    id
        For scans, the column that tells which track a row belongs to.
    end_x, end_y
        The columns of the end point. One that is empty, zero or equal to the start means no track.
    end_time
        For end points and lines, the column of the last time. Without it there is no duration or speed.
    max_gap
        Flag a track with more than this between two scans, in days or as text with a unit. By default
        1.5 times the usual interval.
    crs, x, y, time, time_format, encoding, separator, decimal, header_row, skip_bad_rows
        As in :meth:`import_events`.
    name, where, layer, replace
        As in :meth:`import_window`.
    """
    limit = None if max_gap is None else days(max_gap, "max_gap")
    given = TrackOptions(id=id, end_x=end_x, end_y=end_y, end_time=end_time, max_gap=limit)
    options = TableOptions(encoding=encoding, separator=separator, decimal=decimal, header_row=header_row)
    shape = "line" if id is None and end_x is None else "point"
    table, into = intake.begin(store, "events", source, name, replace, where, layer, options, shape)
    into.properties["seed"] = resolve_seed(0)
    position = PositionOptions(crs=crs, x=x, y=y)
    prepare_tracks(
        table, into, position, given, time=time, time_format=time_format, skip_bad_rows=skip_bad_rows
    )
    with store.reading() as con:
        coverage.check_events(con, into)
    return intake.finish(store, name, into, replace, table)


def import_lines(
    store: Store,
    source: Source,
    *,
    name: str,
    id: str | None = None,
    crs: CRSLike | None = None,
    where: str | None = None,
    layer: str | None = None,
    replace: bool = False,
) -> ImportReport:
    """Import lines that tracks may cross as the table ``(line_id, geom, <the other columns>)``.

    Parameters
    ----------
    source
        A vector file, a table with a column of WKT, a GeoDataFrame, a shapely line or a SQL query.
    id
        The column that names each line. Features that share an id are joined.
    name, crs, where, layer, replace
        As in :meth:`import_window`.
    """
    table, into = intake.begin(store, "lines", source, name, replace, where, layer, shape="line")
    prepare_lines(table, into, crs=crs, id=id)
    return intake.finish(store, name, into, replace)


def import_raster(
    store: Store,
    source: Any,
    *,
    name: str,
    categorical: bool = False,
    labels: Source | Mapping[int, str] | None = None,
    time: str | int | Sequence[Any] | None = None,
    step: str | None = None,
    band: int | None = None,
    nodata: float | None = None,
    layer: str | None = None,
    window: str | None = None,
    crs: CRSLike | None = None,
    replace: bool = False,
) -> ImportReport:
    """Import a covariate on a grid, as one row for each cell that has a value.

    Parameters
    ----------
    source
        A raster file, a list of them that form a stack in time, an open rasterio dataset, or an
        ``(array, affine transform)`` pair.
    categorical
        The values are codes, which are never interpolated. ``labels`` implies it.
    labels
        Names for the codes: a mapping, or a table with the columns ``code, label``.
    time
        The date, month or year of every band, or of the first. By default the file or the names tell.
    step
        How long each band holds: "year", "month", "week" or "day". By default their spacing tells.
    band
        Import this band alone, counting from 1.
    nodata
        A code for missing cells that the source does not declare.
    layer
        The variable of a NetCDF or GRIB file, the name of a band, or a file in an archive. A level or the
        like follows a comma, as in "t,level=850".
    window
        Read only the part around this imported window. By default a large raster is clipped to them all.
    name, crs, replace
        As in :meth:`import_window`.
    """
    # rasterio is slow to load
    from geostpp.formats.readers.bands import RasterOptions
    from geostpp.formats.readers.grids import read_raster
    from geostpp.formats.readers.rasters import prepare_raster

    with store.reading() as con:
        intake.require_free(store, name, replace)
        holder = covariate_origins(con).get(name)
        region = _region_of(store, window)
    if name in FORMULA_NAMES or (holder and holder.input.lower() != name.lower()):
        meaning = f"a column of the series {holder.input!r}" if holder else "a coordinate"
        raise InputError(f"in a formula, {name!r} already means {meaning}; choose another name")
    reading = RasterOptions(
        band=band,
        nodata=nodata,
        layer=layer,
        crs=None if crs is None else parse_crs(crs),
        region=region,
        dated=time is not None,
        categorical=categorical or labels is not None,
    )
    grid = read_raster(source, reading)
    into = Prepared(kind="raster", source=grid.label, crs=store.crs)
    prepare_raster(grid, into, crs=crs, categorical=categorical, labels=labels, time=time, step=step)
    into.notes += _missed_windows(store, into)
    return intake.finish(store, name, into, replace)


def import_series(
    store: Store,
    source: Source,
    *,
    name: str,
    time: str | None = None,
    time_format: str | None = None,
    step: str | None = None,
    nodata: float | str | None = None,
    where: str | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_bad_rows: bool = False,
    append: bool = False,
    replace: bool = False,
) -> ImportReport:
    """Import covariates that vary in time alone. A formula uses each column by its name.

    Parameters
    ----------
    source
        A table with one row for each time, or a pandas Series indexed by dates.
    step
        How long each row holds: "year", "month", "week" or "day". By default their spacing tells.
    nodata
        The code for a missing value, or several with commas between. By default usual codes such as -999
        are taken as missing where they lie far from a column's values; "none" keeps them.
    append
        Add the times that the table does not have yet.
    encoding, separator, decimal, header_row, skip_bad_rows
        As in :meth:`import_events`.
    name, time, time_format, where, layer, replace
        As in :meth:`import_events`.
    """
    old = intake.appended_to(store, name, "series", append, replace)
    options = TableOptions(encoding=encoding, separator=separator, decimal=decimal, header_row=header_row)
    table, into = intake.begin(
        store, "series", source, name, replace or append, where, layer, options, nodata=nodata, onto=old
    )
    step = step or (old.properties.get("step") if old else None)
    prepare_series(table, into, time=time, time_format=time_format, step=step, skip_bad_rows=skip_bad_rows)
    with store.reading() as con:
        taken = {
            key for key, origin in covariate_origins(con).items() if origin.input.lower() != name.lower()
        }
        new = name.lower() not in inputs.list_inputs(con)
    into.notes += [
        f"in a formula, {column!r} already means something else; write {name}_{column} for this column"
        for column in into.tables[""].columns
        if len(into.tables[""].columns) > 3 and (column in FORMULA_NAMES or (new and column in taken))
    ]
    return intake.finish(store, name, into, replace, table, append=old is not None)


def import_mesh(
    store: Store,
    vertices: Source | np.ndarray,
    triangles: Source | np.ndarray,
    *,
    name: str,
    crs: CRSLike | None = None,
    replace: bool = False,
) -> ImportReport:
    """Import a mesh as the tables ``<name>_vertices`` and ``<name>_triangles``.

    Parameters
    ----------
    vertices
        Points, a table with ``x, y``, or an array (v, 2).
    triangles
        A table with ``a, b, c``, or an array (n, 3), that numbers the vertices from 0 or from 1.
    crs
        The CRS of the vertices; by default their own, else the database's.
    name, replace
        As in :meth:`import_window`.
    """
    points, into = intake.begin(store, "mesh", _framed(vertices, "xy"), name, replace, None, None)
    prepare_mesh(points, intake.read(store, _framed(triangles, "abc"), None), into, crs=crs)
    return intake.finish(store, name, into, replace)


def _missed_windows(store: Store, raster: Prepared) -> list[str]:
    """A raster may be meant for a window yet to come, so missing all of them is only a warning."""
    misses = []
    with store.reading() as con:
        for found in inputs.list_inputs(con).values():
            if found.kind == "window":
                try:
                    window = Window(geometry_to_km(loading.load_outline(con, found)[0], raster.crs))
                    cells_near(window, grid_in_km(raster.properties, raster.crs), raster.source)
                    return []
                except InputError as miss:
                    misses.append(str(miss))
    return misses[:1]


def _region_of(store: Store, window: str | None) -> "Region | None":
    """Return the box around a named window or areas, or else around every imported window."""
    from geostpp.data.gridded import Region  # rasterio is slow to load

    with store.reading() as con:
        if window is None:
            found = [each for each in inputs.list_inputs(con).values() if each.kind == "window"]
        else:
            found = [inputs.find_input(con, window, "window", "areas")]
        if not found or store.crs is None:
            return None
        box = shapely.total_bounds([loading.load_outline(con, each)[0] for each in found])
        return Region(tuple(box.tolist()), store.crs, tuple(each.name for each in found), window is not None)


def _framed(source: Any, columns: str) -> Any:
    if not isinstance(source, np.ndarray | list):
        return source
    if np.ndim(source) != 2 or np.shape(source)[1] != len(columns):
        raise InputError(
            f"a mesh needs an array with the columns {', '.join(columns)}, got {np.shape(source)}"
        )
    return pd.DataFrame(source, columns=list(columns))
