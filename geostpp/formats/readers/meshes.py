"""A mesh made elsewhere, from a table of vertices and one of triangles."""

import numpy as np
import pandas as pd
import shapely

from geostpp.data.columns import first_column
from geostpp.data.crs import CRSLike, to_km
from geostpp.errors import InputError
from geostpp.formats.readers.positions import PositionOptions, read_positions
from geostpp.formats.readers.prepared import Prepared
from geostpp.formats.readers.raw import RawTable
from geostpp.geometry.mesh import Mesh

_CORNERS = (("a", "b", "c"), ("v1", "v2", "v3"), ("v0", "v1", "v2"), ("i", "j", "k"))


def prepare_mesh(vertices: RawTable, triangles: RawTable, into: Prepared, *, crs: CRSLike | None) -> None:
    """Make the tables ``_vertices (vertex_id, geom)`` and ``_triangles (triangle_id, a, b, c, geom)``."""
    in_degrees = first_column(vertices.frame, ["longitude", "lon"]) and not first_column(
        vertices.frame, ["x"]
    )
    if crs is None and vertices.crs is None and not in_degrees:
        crs = into.crs
    xy = read_positions(vertices, into, PositionOptions(crs=crs)).xy
    vertices.rejects.require_none(skippable=False)
    corners = np.column_stack([triangles.numbers(name) for name in _corner_columns(triangles)])
    triangles.rejects.require_none(skippable=False)
    from_one = corners.min() == 1 and corners.max() == len(xy)
    mesh = Mesh.checked(to_km(xy, into.crs), corners - from_one)
    into.detected["vertices"] = f"{len(xy):,}, numbered from {int(from_one)} in the source"
    a, b, c = mesh.triangles.T.astype(np.int64)
    outlines = shapely.polygons(xy[mesh.triangles])
    into.tables["_vertices"] = pd.DataFrame({"vertex_id": np.arange(len(xy)), "geom": shapely.points(xy)})
    into.tables["_triangles"] = pd.DataFrame(
        {"triangle_id": np.arange(len(a)), "a": a, "b": b, "c": c, "geom": outlines}
    )
    into.rows_read = into.rows_kept = len(a)


def _corner_columns(table: RawTable) -> list[str]:
    for names in _CORNERS:
        found = [column for name in names if (column := first_column(table.frame, [name]))]
        if len(found) == 3:
            return found
    columns = list(table.frame.columns)
    if len(columns) != 3 or (table.textual and all(name.isdigit() for name in columns)):
        raise InputError(
            f"{table.label} must have the columns a, b and c, which number each triangle's vertices"
        )
    return columns
