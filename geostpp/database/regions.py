"""The ground that a raster must cover."""

import shapely

from geostpp.data.clipping import Region
from geostpp.store import inputs, loading
from geostpp.store.connection import Store


def region_of(store: Store, window: str | None) -> Region | None:
    """Return the box around a named window or areas, or else around every imported window."""
    with store.reading() as con:
        if window is None:
            found = [each for each in inputs.list_inputs(con).values() if each.kind == "window"]
        else:
            found = [inputs.find_input(con, window, "window", "areas")]
        if not found or store.crs is None:
            return None
        box = shapely.total_bounds([loading.load_outline(con, each)[0] for each in found])
        return Region(tuple(box.tolist()), store.crs, tuple(each.name for each in found), window is not None)
