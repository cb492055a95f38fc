"""Where the rows of a raw table lie: by a pair of columns of coordinates, geometry, a cell or an area."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.columns import match_ids, require_column
from geostpp.data.crs import CRSLike, crs_text, not_degrees, parse_crs, project, project_xy
from geostpp.data.frames import centres
from geostpp.data.rounding import widen_slivers
from geostpp.data.times import mostly, time_text
from geostpp.data.window import polygons_of
from geostpp.errors import InputError, plural
from geostpp.formats.readers import notations
from geostpp.formats.readers.prepared import Prepared
from geostpp.formats.readers.raw import RawTable, Rejects
from geostpp.geometry.places import place_numbers
from geostpp.units import unit_km

_CHECK = "check the CRS (--crs), and that x and y are not swapped (--x, --y)"
_SIGNS = ", and that west and south have their minus sign"


@dataclass(frozen=True, kw_only=True)
class PositionOptions:
    """What the user says about positions. ``areas`` holds polygons in the working CRS, indexed by id."""

    crs: CRSLike | None = None
    x: str | None = None
    y: str | None = None
    dfci: str | None = None
    area: str | None = None
    areas: pd.Series | None = None
    whole_cells: bool = False
    """Whether to ignore the seventh character of DFCI codes."""


@dataclass(frozen=True, eq=False)
class Positions:
    """Points (n, 2) in the working CRS, and the columns that they replace.

    ``places`` is ``(x, y, geom)``: the cell or area for which a point stands. The points of rows that were
    added to the table's rejects mean nothing.
    """

    xy: np.ndarray
    columns: tuple[str, ...] = ()
    places: pd.DataFrame | None = None


def read_positions(table: RawTable, into: Prepared, given: PositionOptions) -> Positions:
    """Find the positions in the named columns, the geometry or the usual columns, and project them."""
    frame, label = table.frame, table.label
    if (given.x is None) != (given.y is None):
        raise InputError("--x and --y go together; name both columns, or neither")
    if given.x is not None and (given.dfci is not None or given.area is not None):
        raise InputError("give the position in one way: --x and --y, or codes with --dfci, --area or both")
    if given.area is not None and given.areas is not None:
        area = require_column(frame, given.area, label)
        if given.dfci is None:
            return _in_areas(table, into, area, given.areas)
        return _in_both(
            table, into, require_column(frame, given.dfci, label), area, given.areas, given.whole_cells
        )
    if given.dfci is not None:
        return _in_cells(table, into, require_column(frame, given.dfci, label), given.whole_cells)
    if given.x is not None and given.y is not None:
        columns = require_column(frame, given.x, label), require_column(frame, given.y, label)
        return _from_columns(table, into, columns, given.crs)
    if table.geometry is not None:
        return Positions(_from_geometry(table, into, table.geometry, into.source_crs(table.crs, given.crs)))
    projected = given.crs is not None and parse_crs(given.crs).is_projected
    if usual := usual_pair(frame, projected):
        return _from_columns(table, into, usual, given.crs)
    if len(found := [name for name in frame.columns if notations.holds_wkt(frame[name])]) == 1:
        shapes, own = notations.read_wkt(frame[found[0]], table.rejects)
        xy = _from_geometry(table, into, shapes, into.source_crs(own, given.crs))
        into.detected["position"] += f", as WKT in {found[0]}"
        return Positions(xy, (found[0],))
    if len(found := [name for name in frame.columns if notations.holds_dfci(frame[name])]) == 1:
        return _in_cells(table, into, found[0], given.whole_cells)
    if usual := affixed_pair(frame, projected):
        return _from_columns(table, into, usual, given.crs)
    raise InputError(
        f"cannot tell which columns of {label} hold the position; name two of {', '.join(frame.columns)} "
        "with --x and --y (x= and y= in Python), or a column of codes with --dfci, or with --area and --areas"
    )


def _from_columns(
    table: RawTable, into: Prepared, columns: tuple[str, str], crs: CRSLike | None
) -> Positions:
    east, north = columns
    xy, angles, used = read_pair(table, into, columns)
    if is_named(east, LATITUDES) and is_named(north, LONGITUDES):
        into.notes.append(f"{east!r} was read as x and {north!r} as y; by their names they are swapped")
    in_degrees = angles or is_named(east, LONGITUDES) or is_named(north, LONGITUDES)
    into.detected["position"] = ", ".join(used) + (", in degrees, minutes and seconds" * angles)
    source = into.source_crs(pyproj.CRS(4326) if in_degrees and crs is None else None, crs)
    if in_degrees and source.is_projected and not (np.abs(xy) > 360).any():
        raise InputError(
            f"{table.label} has degrees in {east} and {north}, but {crs_text(source)} is projected; "
            "--crs is the CRS of the file, so leave it out or give EPSG:4326"
        )
    return Positions(_projected(table, into, xy, source, f"{east}, {north}"), tuple(used))


def _from_geometry(table: RawTable, into: Prepared, geometry: pd.Series, source: pyproj.CRS) -> np.ndarray:
    shapes = geometry.to_numpy()
    missing = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    table.rejects.add(missing, geometry, "has no position", "give the row a position")
    xy = np.full((len(shapes), 2), np.nan)
    xy[~missing] = centres(geometry[~missing], table.label, source)
    points = (shapely.get_type_id(shapes) <= shapely.GeometryType.POINT).all()
    into.detected["position"] = "geometry" if points else "centroid of the geometry"
    return _projected(table, into, xy, source, str(geometry.name))


def _in_cells(
    table: RawTable, into: Prepared, column: str, whole: bool, excused: np.ndarray | bool = False
) -> Positions:
    """Place rows by DFCI code. Those ``excused`` may have none, and then get NaN."""
    source = into.source_crs(pyproj.CRS(notations.DFCI_CRS), None)
    middle, part = notations.read_dfci(table.frame[column])
    missing, part = np.isnan(middle[:, 0]), part * (not whole)
    table.rejects.add(
        missing & ~np.asarray(excused),
        table.frame[column],
        "is not a DFCI code such as KD42A1",
        "correct the row",
    )
    finer = f", {np.count_nonzero(part):,} narrowed by a seventh character" * bool(part.any())
    into.detected["position"] = f"{column}, DFCI cells of 2 km{finer}"
    into.properties["places"] = "cells"
    shapes, points = notations.dfci_parts()
    xy = np.full(middle.shape, np.nan)
    if missing.all():
        table.rejects.require_none(skippable=False)
        raise InputError(f"{table.label} has no DFCI code in {column!r}; leave out --dfci")
    coded = table.take(np.flatnonzero(~missing))
    xy[~missing] = _projected(coded, into, (middle + points[part])[~missing], source, column)
    first = np.isfinite(xy).all(axis=1) & ~pd.DataFrame(xy).duplicated().to_numpy()
    cells = shapes[part[first]]
    shifts = np.repeat(middle[first], shapely.get_num_coordinates(cells), axis=0)
    cells = shapely.transform(cells, lambda corners: corners + shifts)
    assert into.crs is not None
    places = {"x": xy[first, 0], "y": xy[first, 1], "geom": project(cells, source, into.crs)}
    return Positions(xy, places=pd.DataFrame(places))


def _area_numbers(
    table: RawTable, column: str, areas: pd.Series, excused: np.ndarray | bool = False
) -> np.ndarray:
    values, ids = table.frame[column], areas.index
    if values.dtype.kind == "f" and (values.dropna() % 1 == 0).all():  # a rejected 9 is not shown as 9.0
        values = values.astype("Int64")
    which = match_ids(values, ids)
    remedy = f"correct the row, or import the areas with the right --id (theirs are like {ids[0]!r})"
    table.rejects.add((which < 0) & ~np.asarray(excused), values, f"is no area_id of {areas.name!r}", remedy)
    return which


def _in_areas(table: RawTable, into: Prepared, column: str, areas: pd.Series) -> Positions:
    which = _area_numbers(table, column, areas)
    into.detected["position"] = f"{column}, areas of {areas.name!r}"
    if found := [name for name in table.frame.columns if notations.holds_dfci(table.frame[name])]:
        into.notes.append(f"{found[0]!r} holds DFCI codes; name it with --dfci to use them with the areas")
    into.properties["places"] = "areas"
    inner = shapely.get_coordinates(shapely.point_on_surface(areas.to_numpy()))
    used = np.unique(which[which >= 0])
    places = {"x": inner[used, 0], "y": inner[used, 1], "geom": areas.to_numpy()[used]}
    return Positions(inner[which], places=pd.DataFrame(places))


def _in_both(
    table: RawTable, into: Prepared, dfci: str, area: str, areas: pd.Series, whole: bool
) -> Positions:
    """Place each row where its cell and its area meet, or by the one code that it has.

    Where they miss each other narrowly, the area's ground next to the cell is taken. A cell further off is
    taken for a slip of the pen, and the whole area is used.
    """
    no_cell, no_area = (
        table.frame[name].astype("string").str.strip().fillna("").eq("").to_numpy(bool)
        for name in (dfci, area)
    )
    coded = _in_cells(table, into, dfci, whole, excused=no_cell & ~no_area)
    assert coded.places is not None and into.crs is not None
    codes = np.column_stack(
        [place_numbers(coded.xy, coded.places), _area_numbers(table, area, areas, no_area)]
    )
    pairs, pair = np.unique(codes, axis=0, return_inverse=True)
    cells = np.append(coded.places["geom"].to_numpy(), [None])[pairs[:, 0]]
    polygons = np.append(areas.to_numpy(), [None])[pairs[:, 1]]
    gap = shapely.distance(cells, polygons) * unit_km(into.crs)  # NaN with one code
    near, far = gap <= notations.DFCI_SIDE / 1000, gap > notations.DFCI_SIDE / 1000
    apart = far | (near & (shapely.area(shapely.intersection(cells, polygons)) == 0))
    cut = near & ~shapely.covers(polygons, cells)
    by_area = far | (pairs[:, 0] < 0)
    shapes = np.where(by_area, polygons, cells)
    common = shapely.intersection(widen_slivers(cells[cut], polygons[cut]), polygons[cut])
    shapes[cut] = [polygons_of(each) for each in common]
    points, own = coded.places[["x", "y"]].to_numpy()[pairs[:, 0]], cut | (by_area & (pairs[:, 1] >= 0))
    middles = shapely.centroid(shapes[own])
    points[own] = shapely.get_coordinates(
        np.where(shapely.contains(shapes[own], middles), middles, shapely.point_on_surface(shapes[own]))
    )
    into.detected["position"] += f", within {area}, areas of {areas.name!r}"
    if (rows := table.frame.index[apart[pair.ravel()]]).size:
        into.notes.append(
            f"the DFCI cell lies outside the area in {plural(len(rows), 'row')} (first, row {rows[0]}): "
            f"{int(far[pair].sum()):,} over 2 km off, where the whole area is used, and "
            f"{int((apart & near)[pair].sum()):,} nearer, where its ground next to the cell is"
        )
    into.detected["codes that disagree"] = plural(len(rows), "row")
    places = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "geom": shapes})
    return Positions(points[pair.ravel()], places=places.dropna().drop_duplicates(["x", "y"]))


def _projected(
    table: RawTable, into: Prepared, xy: np.ndarray, source: pyproj.CRS, column: str
) -> np.ndarray:
    def reject(bad: np.ndarray, problem: str, remedy: str) -> None:
        for row, (x, y) in zip(table.frame.index[bad], xy[bad], strict=True):
            table.rejects.add_row(row, f"({x:.10g}, {y:.10g}) {problem}", remedy, column=column)

    reject(not_degrees(xy, source), f"is not a longitude and latitude, as {crs_text(source)} needs", _CHECK)
    if into.kind == "events":
        reject(_placeholders(xy, source), "stands for an unknown position", "fill it in")
    good = np.isfinite(xy).all(axis=1) & ~table.rejects.mask(table.frame.index)
    if not good.any():
        table.rejects.require_none(skippable=False)
        raise InputError(f"{table.label} has no position that is a finite number; correct the source")
    working = into.working_crs(xy if good.all() else xy[good], source)
    into.properties["source_crs"] = source.to_wkt()
    projected = project_xy(xy, source, working)
    reject(~np.isfinite(projected).all(axis=1), f"cannot be placed in {crs_text(working)}", _CHECK + _SIGNS)
    return projected


def _placeholders(xy: np.ndarray, crs: pyproj.CRS) -> np.ndarray:
    """(0, 0) is a place only if the record has others near it."""
    zero = (xy[:, 0] == 0) & (xy[:, 1] == 0)
    if not zero.any():
        return zero
    others = xy[~zero & np.isfinite(xy).all(axis=1)]
    if not len(others):
        return zero & crs.is_geographic
    near = 1.0 if crs.is_geographic else max(10_000.0, float(np.hypot(*np.ptp(others, axis=0))))
    return zero & (np.hypot(*others.T).min() > near)


_GERMANIC = "lange laenge langengrad laengengrad lengtegraad"
LONGITUDES = f"longitude lon long lng longitud longitudine {_GERMANIC}"
LATITUDES = "latitude lat latitud latitudine breite breitengrad breedtegraad"
_EASTINGS = "x easting east este leste rechtswert ostwert"
_NORTHINGS = "y northing north norte hochwert nordwert"
_AFFIXES = ("", "dd", "deg", "decimal", "wgs84", "coord", "coordinate", "coordenada", "coordonnee", "point")
_MORE_AFFIXES = ("utm", "gps", "s", "start", "begin")
_NOT_A_START = re.compile(r"end|fin|last|stop|dest|err|unc|acc|std|min|max|sec|dir|hem|ref|^e$")
_HEMISPHERE = re.compile(r"(?<=[(\[_ °º])([wesn]|west|east|south|north|oeste|ouest|su[rdl])[)\]]?$", re.I)
_ROMANCE = re.compile(r"longitud(ine)?$|fecha|data$|hora|heure|ano$|annee|commune|municipio|provincia")


def usual_pair(frame: pd.DataFrame, projected: bool) -> tuple[str, str] | None:
    """Return the columns of x and y if they have usual names."""
    names = {_plain(name): name for name in reversed(frame.columns)}
    for stems in [(LONGITUDES, LATITUDES), (_EASTINGS, _NORTHINGS)][:: -1 if projected else 1]:
        for affix in (*_AFFIXES, *_MORE_AFFIXES):
            east, north = ([names[n] for n in _spellings(each, affix) if n in names] for each in stems)
            if east and north:
                return east[0], north[0]
    return None


def affixed_pair(frame: pd.DataFrame, projected: bool) -> tuple[str, str] | None:
    """Return the only two columns whose names differ just as those of x and y do: site_lon and site_lat."""
    for stems in [(LONGITUDES, LATITUDES), (_EASTINGS, _NORTHINGS)][:: -1 if projected else 1]:
        east, north = ({_affix(name, each): name for name in frame.columns} for each in stems)
        shared = [affix for affix in east if affix is not None and affix in north]
        if shared := [affix for affix in shared if not any(map(_NOT_A_START.match, affix.split()))]:
            return (east[shared[0]], north[shared[0]]) if len(shared) == 1 else None
    return None


def is_named(column: str, stems: str) -> bool:
    return _affix(column, stems) is not None


def _plain(name: str) -> str:
    """'Länge (°)' becomes 'lange'."""
    letters = unicodedata.normalize("NFKD", name).lower()
    return re.sub(r"\(.*\)|\[.*\]|[^a-z0-9]", "", letters)


def _spellings(stems: str, affix: str) -> list[str]:
    return [name for stem in stems.split() for name in (affix + stem, stem + affix)]


def _affix(name: str, stems: str) -> str | None:
    """What a name has beside one of some stems and a hemisphere, or None if it has no stem."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)", " ", _HEMISPHERE.sub("", name))
    words = [word for each in re.split(r"[\W_]+", spaced) if (word := _plain(each))]
    for i, word in enumerate(words):
        for stem in sorted(stems.split(), key=len, reverse=True):
            rest = word.replace(stem, "", 1)
            glued = len(stem) > 6 or (len(stem) > 2 and rest in (*_AFFIXES, *_MORE_AFFIXES, "e"))
            if word == stem or (glued and stem in word):
                return " ".join([*words[:i], rest, *words[i + 1 :]]).strip()
    return None


def read_pair(
    table: RawTable, into: Prepared, columns: tuple[str, str]
) -> tuple[np.ndarray, bool, list[str]]:
    """Return the points (n, 2), whether they were written as angles, and all the columns that gave them."""
    parts = [_parts(table.frame, name, axis) for axis, name in enumerate(columns)]
    texts = [_angle_text(table.frame, each) if len(each) > 1 else table.frame[each[0]] for each in parts]
    angles = [len(each) > 1 or notations.holds_angles(text) for each, text in zip(parts, texts, strict=True)]
    o = _meaning_of_o(table, into, *texts) if angles[0] else None
    xy = np.column_stack(
        [
            notations.read_angles(text, sides, table.rejects, o) if angle else table.numbers(str(text.name))
            for text, sides, angle in zip(texts, ("EW", "NS"), angles, strict=True)
        ]
    )
    sides = [found[1].lower() if (found := _HEMISPHERE.search(name)) else "" for name in columns]
    for axis, (letters, side) in enumerate([(("w", "o"), "west"), (("s",), "south")]):
        if not sides[axis].startswith(letters) or sides[0] == sides[1]:
            continue
        if not (xy[:, axis] < 0).any():
            xy[:, axis] *= -1
            into.notes.append(f"{table.label}, column {columns[axis]!r}, was read as degrees {side}")
        elif (xy[:, axis] > 0).any() and not mostly(texts[axis], ".*[A-Z].*"):
            into.notes.append(
                f"{table.label}, column {columns[axis]!r}, is ambiguous: its name says {side}, but it has "
                f"both signs. The negative values were read as {side}; "
                "if the positive ones are, reverse the signs"
            )
    if (
        all(angles)
        and not any(sides)
        and not any(time_text(each).str.contains("[-+−A-Z]").any() for each in texts)
    ):
        into.detected["hemispheres"] = "east and north, since no angle has a sign or a letter"
    return xy, any(angles), [*parts[0], *parts[1]]


def _parts(frame: pd.DataFrame, name: str, axis: int) -> list[str]:
    """A column of degrees, and any that hold its minutes, its seconds and its hemisphere."""
    stems, parts = (LONGITUDES, LATITUDES)[axis], [name]
    own = _affix(name, stems)
    if own is None:
        return parts
    beside = {_affix(other, stems): other for other in frame.columns if other != name}
    for unit in ("min|minutes?|m", "sec|seconds?|s") if re.fullmatch("deg(rees?)?|d", own) else ():
        parts += [other for affix, other in beside.items() if re.fullmatch(unit, affix or "")]
    letters = ("[EWO]", "[NS]")[axis]
    for other in frame.columns.drop(parts):
        named = is_named(other, stems) or re.fullmatch(f"{letters}{{2}}|HEMIS.*", _plain(other).upper())
        if named and mostly(frame[other], letters):
            return [*parts, other]
    return parts


def _angle_text(frame: pd.DataFrame, parts: list[str]) -> pd.Series:
    first, *rest = (time_text(frame[name]) for name in parts)
    return first.str.cat(rest, sep=" ").rename(", ".join(parts))


def _meaning_of_o(table: RawTable, into: Prepared, column: pd.Series, north: pd.Series) -> str | None:
    """O is west in the Romance languages, and east in German and Dutch. Return W, E, or None if unused."""
    letters = time_text(column).str.replace("[^A-Z]", "", regex=True).fillna("")
    if not (letters == "O").any() or (letters == "").mean() > 0.5:  # among bare numbers, O is a mistyped 0
        return None
    names = [_plain(name) for name in table.frame.columns]
    latitudes = notations.read_angles(north, "NS", Rejects(""))
    clues = {
        "its other rows": (letters.isin(["E", "L"]).any(), (letters == "W").any()),
        "the window": tuple(
            _meets_window(into, notations.read_angles(column, "EW", Rejects(""), side), latitudes)
            for side in "WE"
        ),
        "the language of the header": (
            any(map(_ROMANCE.match, names)),
            any(name in (*_GERMANIC.split(), "datum", "jahr") for name in names),
        ),
    }
    for clue, (west, east) in clues.items():
        if west != east:
            side = "west" if west else "east"
            into.notes.append(f"{table.label}, column {column.name!r}: O was read as {side}, by {clue}")
            return side[0].upper()
    raise InputError(
        f"{table.label}, row {(letters == 'O').idxmax()}, column {column.name!r}: O may be west (Oeste, "
        "Ouest) or east (Ost); write W or E, or import the window first so that it decides"
    )


def _meets_window(into: Prepared, longitudes: np.ndarray, latitudes: np.ndarray) -> bool:
    if into.crs is None:
        return False
    x, y = project_xy(np.column_stack([longitudes, latitudes]), pyproj.CRS(4326), into.crs).T
    return any(shapely.intersects_xy(window, x, y).mean() > 0.2 for window in into.windows())
