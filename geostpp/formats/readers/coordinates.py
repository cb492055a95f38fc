"""Pairs of columns of coordinates: finding them by name, and reading them with their hemispheres."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.crs import project_xy
from geostpp.data.times import mostly, time_text
from geostpp.errors import InputError
from geostpp.formats.readers import notations
from geostpp.formats.readers.prepared import Prepared
from geostpp.formats.readers.raw import RawTable, Rejects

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
