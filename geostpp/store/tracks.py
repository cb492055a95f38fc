"""Imported tracks, gathered for a map or an export."""

from geostpp.formats.bundle import Bundle
from geostpp.store import frames
from geostpp.store.connection import Store
from geostpp.store.inputs import list_inputs


def tracks_bundle(store: Store, name: str) -> Bundle | None:
    """Return the lines of an import of tracks with its events' columns as they are now, if it is one."""
    with store.reading() as con:
        found = list_inputs(con).get(name.lower())
        if found is None or not found.properties.get("tracks"):
            return None
        lines = f"""
            SELECT e.* REPLACE (k.geom AS geom)
            FROM {found.table} AS e JOIN _geostpp.tracks AS k USING (event_id)
            WHERE k.name = ? ORDER BY event_id"""
        tables = {
            "tracks": frames.fetch(con.execute(lines, [found.name]), store.crs),
            "events": frames.fetch(con.execute(f"FROM {found.table} ORDER BY event_id"), store.crs),
        }
    assert store.crs is not None
    return Bundle(name=found.name, kind="tracks", crs=store.crs, tables=tables)
