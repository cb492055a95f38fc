"""Lines: features such as power lines, and the geometry of tracks."""

from dataclasses import replace

import numpy as np
import shapely

from geostpp.data.columns import refuse_rows
from geostpp.data.crs import CRSLike, geometry_to_km
from geostpp.errors import InputError, plural
from geostpp.formats.readers import notations
from geostpp.formats.readers.polygons import identified, placed
from geostpp.formats.readers.prepared import Prepared
from geostpp.formats.readers.raw import RawTable


def with_geometry(table: RawTable) -> RawTable:
    """Return the table with its one column of WKT as its geometry, if it has no other."""
    found = [name for name in table.frame.columns if notations.holds_wkt(table.frame[name])]
    if table.geometry is not None or len(found) != 1:
        return table
    shapes, crs = notations.read_wkt(table.frame[found[0]], table.rejects)
    return replace(table, frame=table.frame.drop(columns=found), geometry=shapes, crs=crs)


def prepare_lines(table: RawTable, into: Prepared, *, crs: CRSLike | None, id: str | None) -> None:
    """Make the table ``(line_id, geom, <other columns>)``, with one row for each id."""
    table = with_geometry(table)
    table.rejects.require_none(skippable=False)
    if table.geometry is None:
        raise InputError(
            f"{table.label} has no geometry; give lines, as in a GeoPackage, GeoJSON or a column of WKT"
        )
    shapes = table.geometry.to_numpy()
    refuse_rows(
        (shapely.get_dimensions(shapes) != 1) | ~(shapely.length(shapes) > 0),
        table.geometry,
        table.label,
        "is not a line of some length",
        "leave it out with --where, or import polygons with `geostpp import areas`",
    )
    source = into.source_crs(table.crs, crs)
    lines = placed(shapely.force_2d(shapes), source, into, table.label)
    into.tables[""] = frame = identified(table, into, lines, id, "line", _joined)
    km = shapely.length(geometry_to_km(frame["geom"].to_numpy(), into.crs)).sum()
    into.detected["length"] = f"{km:,.6g} km in {plural(len(frame), 'line')}"


def _joined(lines: np.ndarray) -> shapely.Geometry:
    return shapely.line_merge(shapely.multilinestrings(shapely.get_parts(lines)))
