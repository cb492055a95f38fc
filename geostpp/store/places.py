"""The cells and areas for which events stand, and where a study puts such events."""

import numpy as np
import pandas as pd
import shapely

from geostpp.data.repeats import own_uniforms
from geostpp.geometry.places import in_areas, place_numbers, scatter_inside
from geostpp.store.connection import Connection
from geostpp.store.inputs import Input
from geostpp.store.statements import statement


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
