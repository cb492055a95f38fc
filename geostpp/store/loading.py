"""Inputs from their tables, which users may have edited since, as values in kilometres and days."""

import re
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geostpp.data.areas import Areas
from geostpp.data.assembly import marks_of, span_of, study_period
from geostpp.data.crs import geometry_to_km, to_km
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.repeats import own_uniforms
from geostpp.data.times import RESOLUTIONS, Times, middles
from geostpp.data.window import dissolved, valid_polygons
from geostpp.errors import InputError, plural, warn
from geostpp.geometry.mesh import Mesh
from geostpp.geometry.places import in_areas, place_numbers, scatter_inside
from geostpp.instants import Date
from geostpp.store import failures
from geostpp.store.connection import Connection, Store, condition
from geostpp.store.inputs import Input, columns_of, find_input
from geostpp.store.names import quote
from geostpp.store.statements import statement


def load_outline(con: Connection, found: Input) -> tuple[shapely.Geometry, list[str]]:
    """Return the union of a table's polygons in the working CRS, and any warning."""
    polygons, notes = _polygons(con, found)
    return dissolved(polygons), notes


def load_areas(store: Store, name: str) -> Areas:
    with store.reading() as con:
        polygons = load_area_polygons(con, name)
    return Areas(polygons.index.to_numpy(object), geometry_to_km(polygons.to_numpy(), store.crs))


def load_area_polygons(con: Connection, name: str) -> pd.Series:
    """Return polygons in the working CRS, indexed by their ids."""
    found = find_input(con, name, "areas")
    ids = [row[0] for row in con.execute(f"SELECT area_id::VARCHAR FROM {found.table}").fetchall()]
    if None in ids or len(set(ids)) < len(ids):
        raise InputError(f"area_id is missing or repeated in {name!r}; give every row its own")
    return pd.Series(_polygons(con, found)[0], ids, name=found.name)


def _polygons(con: Connection, found: Input) -> tuple[np.ndarray, list[str]]:
    rows = con.execute(f"SELECT ST_AsWKB(geom) FROM {found.table}").fetchall()
    if not rows:
        raise InputError(f"the table {found.name!r} has no rows; import it again with --replace")
    shapes = shapely.from_wkb(np.array([row[0] for row in rows], dtype=object))
    polygons, notes = valid_polygons(shapes, np.arange(len(rows)) + 1, f"the table {found.name!r}")
    return polygons, [warn(note) for note in notes]


def load_mesh(store: Store, name: str) -> Mesh:
    with store.reading() as con:
        vertices, triangles = map(quote, find_input(con, name, "mesh").tables)
        points = con.execute(f"SELECT vertex_id, ST_X(geom) x, ST_Y(geom) y FROM {vertices} ORDER BY 1").df()
        corners = con.execute(f"SELECT a, b, c FROM {triangles} ORDER BY triangle_id").df()
    if not points["vertex_id"].is_unique:
        raise InputError(f"vertex_id is repeated in the mesh {name!r}; give every vertex its own")
    numbers = pd.Index(points["vertex_id"]).get_indexer(corners.to_numpy().ravel()).reshape(-1, 3)
    return Mesh.checked(to_km(points[["x", "y"]].to_numpy(float), store.crs), numbers)


def load_events(
    store: Store,
    found: Input,
    outline: shapely.Geometry,
    where: str | None,
    period: Period | None = None,
) -> tuple[Events, np.ndarray]:
    """Return the events that meet a condition, and which of them lie in or on an outline.

    Of linked files, only events in the outline are read, and only those near a ``period``.
    """
    with store.reading() as con:
        columns = _event_columns(con, found)
        marks = [name for name, kind in columns.items() if name not in ("event_id", "t") and is_plain(kind)]
        # Bound as a parameter, one detailed polygon is tested far faster than in a join of two tables.
        within = f"ST_Intersects(ST_GeomFromWKB($outline)::{store.geometry_type}, geom)"
        during = None if period is None else (period.start, period.end)
        query = f"""
            SELECT event_id, t::TIMESTAMP, ST_X(geom), ST_Y(geom),
                   {"true, 0" if found.linked else f"{within}, rowid"}, {", ".join(map(quote, marks))}
            FROM {found.rows(con, outline.bounds, during)}
            WHERE {condition(con, where or "true")} AND {within if found.linked else "true"}
            ORDER BY event_id"""
        with failures.blaming(where) if where else nullcontext():
            frame = con.execute(query, {"outline": outline.wkb}).df()
        placed = random_positions(con, found, outline)
    if frame.empty and found.linked:
        wanted = f" in {period}" * bool(period) + f" and meets the condition {where!r}" * bool(where)
        raise InputError(
            f"no event of {found.name!r} lies inside the window{wanted}; "
            "check those, the CRS of the files, and that x and y are not swapped"
        )
    if frame.empty:
        raise _none_left(found, where)
    if (blank := frame.iloc[:, 1:4].isna().any(axis=1)).any():
        raise InputError(
            f"{found.name!r} has {plural(int(blank.sum()), 'row')} with no t or no geom, the first being "
            f"event_id {frame.iloc[blank.argmax(), 0]}; fill them in or delete them"
        )
    times = Times(frame.iloc[:, 1].to_numpy("datetime64[us]"), found.properties["resolution"])
    xy, inside = np.array(frame.iloc[:, 2:4], dtype=float, order="C"), np.array(frame.iloc[:, 4], dtype=bool)
    widths = None
    if placed is not None:
        which = pd.Index(placed[0]).get_indexer(frame.iloc[:, 5])
        moved, points = np.flatnonzero(which >= 0), placed[1][which[which >= 0]]
        inside[moved] = reached = np.isfinite(points[:, 0])
        xy[moved[reached]] = points[reached]
        widths = to_km(np.append(placed[2], 0)[which], store.crs)
    events = Events(
        xy=to_km(xy, store.crs),
        t=middles(times),
        ids=frame.iloc[:, 0].to_numpy(),
        marks=marks_of(frame.iloc[:, 6:].set_axis(marks, axis=1)),
        resolution=RESOLUTIONS[times.resolution],
        place_km=widths,
    )
    return events, inside


def load_period(
    con: Connection, found: Input, where: str | None, start: Date | None, end: Date | None, gaps: Any = ()
) -> Period:
    """Return the period between two dates. Only if one is missing is the record searched for its ends."""
    span = Period(-np.inf, np.inf)
    if start is None or end is None:
        _event_columns(con, found)
        with failures.blaming(where) if where else nullcontext():
            dates = record_dates(con, found, where)
        if not len(dates.starts):
            raise _none_left(found, where)
        span = span_of(dates)
    return study_period(span, start, end, gaps)


def _event_columns(con: Connection, found: Input) -> dict[str, str]:
    columns = columns_of(con, found.name)
    if missing := [name for name in ("event_id", "t", "geom") if name not in columns]:
        raise InputError(f"the table {found.name!r} has lost its column {missing[0]!r}; import it again")
    return columns


def _none_left(found: Input, where: str | None) -> InputError:
    reason = f"meets the condition {where!r}; loosen it" if where else "is left; import them again"
    return InputError(f"no event of {found.name!r} {reason}")


def record_dates(con: Connection, found: Input, where: str | None) -> Times:
    """Return the day of each event of the record, but of no more than 20 on one day.

    A cause or a region that is quiet for a while was still being watched, so a condition narrows the record
    only if it is about time.
    """
    about_time = where and re.search(r"\bt\b", re.sub("'[^']*'", "", where), re.IGNORECASE)
    rule = condition(con, where) if where and about_time else "true"
    query = f"SELECT t::DATE, count(*) FROM {found.rows(con)} WHERE t IS NOT NULL AND {rule} GROUP BY 1"
    dates, counts = con.execute(query).fetchnumpy().values()
    days = np.repeat(np.asarray(dates, dtype="datetime64[us]"), np.minimum(counts, 20))
    return Times(days, found.properties["resolution"])


def is_plain(kind: str) -> bool:
    return not kind.startswith(("GEOMETRY", "BLOB", "STRUCT", "MAP", "UNION")) and not kind.endswith("]")


def load_features(store: Store, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the ids, as text, and the shapes in kilometres."""
    with store.reading() as con:
        found = find_input(con, name, "lines", "areas")
        if found.kind == "areas":
            areas = load_areas(store, name)
            return areas.ids, areas.geometries
        if lost := {"line_id", "geom"} - set(columns_of(con, found.name)):
            raise InputError(f"the table {found.name!r} has lost its column {min(lost)!r}; import it again")
        rows = con.execute(f"SELECT line_id::VARCHAR, ST_AsWKB(geom) FROM {found.table}").fetchall()
    if not rows:
        raise InputError(f"the table {found.name!r} has no rows; import it again with --replace")
    ids, shapes = np.array(rows, dtype=object).T
    if None in ids.tolist() or len(set(ids)) < len(ids):
        raise InputError(f"line_id is missing or repeated in {name!r}; give every row its own")
    shapes = shapely.from_wkb(shapes)
    if (wrong := (shapely.get_dimensions(shapes) != 1) | shapely.is_empty(shapes)).any():
        raise InputError(f"line_id {ids[wrong][0]} of {name!r} has no line for a geom; mend or delete it")
    return ids, geometry_to_km(shapes, store.crs)


def load_places(con: Connection, name: str | None) -> pd.DataFrame:
    """Return ``(x, y, geom)`` for one import of events, or for all."""
    frame = con.execute(statement("list_places"), {"name": name}).df()
    return frame.assign(geom=shapely.from_wkb(np.array([bytes(each) for each in frame["geom"]], object)))


def load_points(con: Connection, found: Input) -> np.ndarray:
    """Return the stored points (n, 2) of events."""
    query = f"SELECT ST_X(geom), ST_Y(geom) FROM {found.table} WHERE geom IS NOT NULL"
    return con.execute(query).df().to_numpy(float)


def random_positions(
    con: Connection, found: Input, outline: shapely.Geometry
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Return the row ids of the events that are placed at random inside an outline, their points, and
    the widths of their cells or areas.

    NaN marks an event whose place lies outside. The whole table is read, so that no filter moves an event.
    """
    places, radius = load_places(con, found.name), found.properties.get("jitter")
    if not len(places) and not radius:
        return None
    rows = con.execute(
        f"""SELECT rowid AS id, ST_X(geom) AS x, ST_Y(geom) AS y, epoch(t::TIMESTAMP) AS seconds
            FROM {found.table} WHERE geom IS NOT NULL AND t IS NOT NULL ORDER BY event_id, rowid"""
    ).df()
    xy, polygons = rows[["x", "y"]].to_numpy(float), places["geom"].to_numpy()
    which = place_numbers(xy, places)
    widths = np.append(np.sqrt(shapely.area(polygons)), 0)[which]
    if radius:
        later = (which < 0) & rows.duplicated(["x", "y"]).to_numpy() & shapely.intersects_xy(outline, *xy.T)
        sites, site = np.unique(xy[later], axis=0, return_inverse=True)
        which[later] = len(polygons) + site.ravel()
        polygons = np.concatenate([polygons, shapely.buffer(shapely.points(sites), radius)])
    copy = rows.groupby(["x", "y", "seconds"]).cumcount().to_numpy()
    uniforms = own_uniforms(found.properties["seed"], 4, *xy.round(2).T, rows["seconds"].to_numpy(), copy)
    moved = which >= 0
    points = scatter_inside(polygons, which[moved], outline, uniforms[moved], in_areas(found.properties))
    return rows["id"].to_numpy()[moved], points, widths[moved]
