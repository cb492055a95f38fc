"""Windows, areas and lines, and the tables of counts or neighbours that refer to areas by id."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.columns import first_column, match_ids, refuse_rows, require_column
from geostpp.data.crs import CRSLike, crs_text, distortion_note, geometry_to_km, not_degrees, project
from geostpp.data.measurements import split_codes
from geostpp.data.window import dissolved, repaired, valid_polygons
from geostpp.errors import InputError, plural, suggestion
from geostpp.formats.readers import notations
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


_UNKNOWN = "is not the id of an area"


def attach(table: RawTable, into: Prepared, key: str | None, nodata: float | str | None) -> None:
    """Add a table's columns to the prepared areas. An area with no row gets missing values."""
    table = replace(table, nodata=split_codes(nodata, table.notation))
    table.rejects.require_none(skippable=False)
    areas = into.tables[""].reset_index(drop=True)
    ids, usual = areas["area_id"].to_numpy(object), [into.detected["id"].lower(), "area_id"]
    key = first_column(table.frame, usual) if key is None else require_column(table.frame, key, table.label)
    if key is None:
        raise InputError(
            f"say which column of {table.label} holds the areas' ids with --table-id (table_id= in Python); "
            f"{suggestion(usual[0], table.frame.columns)}"
        )
    column = table.frame[key]
    area = match_ids(column, ids)
    matched = area >= 0
    if "where" not in into.detected or not matched.any():
        remedy = f"the ids come from {into.detected['id']}, as {ids[0]!r}; correct or delete the row"
        refuse_rows(~matched, column, table.label, _UNKNOWN, remedy + ", or check --id and --table-id")
    elif not matched.all():
        into.notes.append(
            f"left out {plural(int((~matched).sum()), 'row')} of {table.label} for areas that --where did "
            f"not keep or that do not exist, such as {str(column[~matched].iloc[0])!r}"
        )
    repeated = pd.Series(area).duplicated().to_numpy() & matched
    remedy = "give each area one row, with a column for each type or year"
    refuse_rows(repeated, column, table.label, "names an area that an earlier row has", remedy)
    columns = table.others([key], [name.lower() for name in areas]).loc[matched]
    own = [str(name).strip() for name in table.frame.columns.drop(key)]
    if renamed := [f"{old} as {new}" for old, new in zip(own, columns, strict=True) if old != new]:
        into.notes.append(f"the areas have some columns of {table.label} already; kept {', '.join(renamed)}")
    if len(absent := np.delete(ids, area[matched])):
        into.notes.append(
            f"{table.label} has no row for {plural(len(absent), 'area')}, such as {absent[0]!r}; their "
            "counts are missing, not 0, so add rows if nothing happened there"
        )
    whole = {name: "Int64" for name, each in columns.items() if each.dtype == np.int64}
    into.tables[""] = areas.join(columns.astype(whole).set_axis(area[matched]))
    into.notes += table.notes
    into.detected["table"] = f"{', '.join(columns.columns)} from {table.label}, matched by {key}"


def read_pairs(table: RawTable, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the positions of both areas and the weight of each pair, which may be listed either way."""
    frame, label = table.frame, table.label
    ends = [first_column(frame, ["area_id"]), first_column(frame, ["neighbour_id", "neighbor_id"])]
    weight = first_column(frame, ["weight"])
    if None in ends:
        ends = [name for name in frame if name != weight]
    if len(ends) != 2:
        raise InputError(
            f"{label} needs the columns area_id and neighbour_id, and may have weight; "
            f"it has {', '.join(frame.columns)}"
        )
    first, second = found = [match_ids(frame[name], ids) for name in ends]
    for name, area in zip(ends, found, strict=True):
        refuse_rows(
            area < 0, frame[name], label, _UNKNOWN, f"the ids are such as {ids[0]!r}; correct the row"
        )
    refuse_rows(first == second, frame[ends[1]], label, "is paired with itself", "delete the row")
    weights = np.ones(len(frame)) if weight is None else table.numbers(weight)
    table.rejects.require_none(skippable=False)
    keys = np.minimum(first, second) * len(ids) + np.maximum(first, second)
    _, once, pair = np.unique(keys, return_index=True, return_inverse=True)
    if weight is not None:
        refuse_rows(weights <= 0, frame[weight], label, "is not positive", "correct or delete the row")
        uneven = ~np.isclose(weights, weights[once][pair], rtol=1e-9, atol=0)
        remedy = "weights must be the same both ways, so do not standardize them by row"
        refuse_rows(uneven, frame[weight], label, "differs from this pair's earlier weight", remedy)
    return first[once], second[once], weights[once]
