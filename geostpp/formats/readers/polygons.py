"""Windows and areas."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.columns import first_column, refuse_rows, require_column
from geostpp.data.crs import CRSLike, crs_text, distortion_note, geometry_to_km, not_degrees, project
from geostpp.data.polygons import dissolved, repaired, valid_polygons
from geostpp.errors import InputError, plural
from geostpp.formats.readers.prepared import Prepared
from geostpp.formats.readers.raw import RawTable

_Join = Callable[[np.ndarray], shapely.Geometry]


def prepare_window(table: RawTable, into: Prepared, *, crs: CRSLike | None) -> None:
    """Make a table of one row, ``(geom)``: the union of the features."""
    outline = dissolved(_projected_polygons(table, into, crs))
    into.tables[""] = pd.DataFrame({"geom": [outline]})
    assert into.crs is not None
    if note := distortion_note(into.crs, shapely.get_coordinates(outline), table.label):
        into.notes.append(note)
    parts = shapely.get_parts(outline)
    holes = int(shapely.get_num_interior_rings(parts).sum())
    area = geometry_to_km(outline, into.crs).area
    into.detected["area"] = f"{area:,.6g} km² in {plural(len(parts), 'part')} with {plural(holes, 'hole')}"


def prepare_areas(table: RawTable, into: Prepared, *, crs: CRSLike | None, id: str | None) -> None:
    """Make the table ``(area_id, geom, <other columns>)``, with one row for each id."""
    into.tables[""] = identified(table, into, _projected_polygons(table, into, crs), id, "area", dissolved)


def identified(
    table: RawTable, into: Prepared, shapes: np.ndarray, id: str | None, noun: str, join: _Join
) -> pd.DataFrame:
    """Return ``(<noun>_id, geom, <other columns>)``, with the shapes that share an id joined."""
    key = f"{noun}_id"
    column = _usual_id(table.frame, key) if id is None else require_column(table.frame, id, table.label)
    ids = table.frame[column] if column else table.frame.index.to_series()
    refuse_rows(
        ids.isna().to_numpy(), ids, table.label, "", f"give every {noun} an id, or choose another --id"
    )
    if ids.dtype.kind == "f" and (ids % 1 == 0).all():
        ids = ids.astype("int64")
    into.detected["id"] = column or "the row's number"
    others = table.others([column] if column and column.lower() == key else [], [key, "geom"])
    frame = pd.concat([pd.DataFrame({key: ids.astype("string"), "geom": shapes}), others], axis=1)
    if len(others.columns):
        into.detected["columns"] = ", ".join(others.columns)
    if not frame[key].is_unique:
        frame = _merged(frame, key, join)
        into.notes.append(
            f"features of {table.label} that share a value of {column!r} were joined, "
            f"{len(table):,} into {plural(len(frame), noun)}; values on which they differ are left empty"
        )
    return frame


def _usual_id(frame: pd.DataFrame, key: str) -> str | None:
    texts = [str(name).lower() for name in frame.columns if pd.api.types.is_string_dtype(frame[name])]
    for name in (key, "id", "code", "key", *texts):
        column = first_column(frame, [name])
        if column and frame[column].is_unique and frame[column].notna().all():
            return column
    return None


def _merged(frame: pd.DataFrame, key: str, join: _Join) -> pd.DataFrame:
    merged = frame.drop_duplicates(key).set_index(key)
    merged["geom"] = [join(shapes.to_numpy()) for _, shapes in frame.groupby(key, sort=False)["geom"]]
    for name in merged.columns.drop("geom"):
        agreed = frame[name].astype("string").groupby(frame[key]).nunique(dropna=False) == 1
        merged[name] = merged[name].where(agreed)
    return merged.reset_index()


def _projected_polygons(table: RawTable, into: Prepared, crs: CRSLike | None) -> np.ndarray:
    if table.geometry is None:
        raise InputError(f"{table.label} has no geometry; give polygons, as in a GeoPackage or GeoJSON file")
    source = into.source_crs(table.crs, crs)
    polygons, notes = valid_polygons(
        table.geometry.to_numpy(), table.frame.index.to_numpy(), table.label, source
    )
    into.notes += notes
    polygons = placed(polygons, source, into, table.label)
    bent = ~shapely.is_valid(polygons)  # projecting can push a vertex across a side that it touched
    polygons[bent] = repaired(polygons[bent])
    return polygons


def placed(shapes: np.ndarray, source: pyproj.CRS, into: Prepared, label: str) -> np.ndarray:
    """Return shapes in the working CRS, which they settle if the database has none."""
    corners = shapely.get_coordinates(shapes)
    if not_degrees(corners, source).any():
        raise InputError(
            f"{label} is taken to be in {crs_text(source)}, but its coordinates are not degrees; "
            "give its CRS with --crs (crs= in Python)"
        )
    working = into.working_crs(corners, source)
    shapes = project(shapes, source, working)
    if not np.isfinite(shapely.bounds(shapes)).all():
        raise InputError(f"{label} cannot be placed in {crs_text(working)}; check its CRS")
    return shapes
