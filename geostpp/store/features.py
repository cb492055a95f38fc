"""Imported lines or areas, as the features that tracks may cross."""

import numpy as np
import shapely

from geostpp.data.crs import geometry_to_km
from geostpp.errors import InputError
from geostpp.store.connection import Store
from geostpp.store.inputs import columns_of, find_input
from geostpp.store.loading import load_areas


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
