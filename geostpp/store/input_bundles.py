"""Imported events, tracks, windows, areas and lines, gathered for a map or an export."""

from geostpp.errors import InputError
from geostpp.plots.bundle import IMPORTS, Bundle
from geostpp.store import frames
from geostpp.store.connection import Store
from geostpp.store.inputs import list_inputs


def input_bundle(store: Store, name: str) -> Bundle | None:
    """Return an import as its table is now, if there is one of that name. Tracks come with their lines."""
    with store.reading() as con:
        found = list_inputs(con).get(name.lower())
        if found is None:
            return None
        if found.kind not in IMPORTS or found.linked:
            raise InputError(
                f"{found.name!r} is an import ({'linked ' * found.linked}{found.kind}), which cannot be "
                "exported or drawn; use its own file, or query it with `geostpp sql`"
            )
        tables = {}
        if found.properties.get("tracks"):
            lines = f"""
                SELECT e.* REPLACE (k.geom AS geom)
                FROM {found.table} AS e JOIN _geostpp.tracks AS k USING (event_id)
                WHERE k.name = ? ORDER BY event_id"""
            tables["tracks"] = frames.fetch(con.execute(lines, [found.name]), store.crs)
        order = " ORDER BY event_id" * (found.kind == "events")
        tables[found.kind] = frames.fetch(con.execute(f"FROM {found.table}{order}"), store.crs)
    assert store.crs is not None
    return Bundle(name=found.name, kind=next(iter(tables)), crs=store.crs, tables=tables)
