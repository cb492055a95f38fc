"""Positions written as text: degrees with minutes and seconds, WKT, and French DFCI codes."""

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.columns import Rejects
from geostpp.data.crs import parse_crs
from geostpp.data.times import time_text
from geostpp.errors import InputError

DFCI_CRS = 27572
DFCI_SIDE = 2000.0

_LETTERS = {letter: number for number, letter in enumerate("ABCDEFGHKLMN")}
_DFCI = r"([A-HK-N])([A-HK-N])([02468])([02468])([A-HKL])(\d)(?:\.?([1-5]))?"
_WKT = r"(?i)(SRID=\d+;\s*)?(MULTI)?(POINT|LINESTRING|POLYGON)\s*(Z|M|ZM)?\s*\(.*"
_MARK = "[°º˚d:'\u2032\u2019\"\u2033\u201d]"
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_GAP = rf"(?:\s*{_MARK}\s*|\s+)"
_SIGN = "([-+\u2212])?"
_ANGLE = (
    rf"^([NSEWOL])?\s*{_SIGN}\s*{_NUMBER}(?:{_GAP}{_NUMBER}(?:{_GAP}{_NUMBER})?)?\s*{_MARK}*\s*([NSEWOL])?$"
)
_SURELY_ANGLE = r"(?s).*[°º˚].*|[NSEW]\s*\d.*|.*\d\W*[NSEW]|-?\d{1,3}[ :]+\d\d?([ :]+\d\d?)?([.,]\d+)?"


def _mostly(column: pd.Series, pattern: str, share: float) -> bool:
    """Tell from an even sample whether more than a share of a column's values match."""
    if not pd.api.types.is_string_dtype(column.dtype):
        return False
    sample = column.iloc[:: max(1, len(column) // 1000)].dropna().astype("string").str.strip()
    sample = sample[sample != ""]
    return bool(len(sample) and sample.str.fullmatch(pattern).mean() > share)


def holds_angles(column: pd.Series) -> bool:
    return _mostly(column, _SURELY_ANGLE, 0) or _mostly(column, r"[OL]\s*\d.*|.*\d\W*[OL]", 0.5)


def holds_wkt(column: pd.Series) -> bool:
    return _mostly(column, "(?s)" + _WKT, 0.5)


def holds_dfci(column: pd.Series) -> bool:
    return _mostly(column, "(?i)" + _DFCI, 0.5)


def read_angles(column: pd.Series, hemispheres: str, rejects: Rejects, o: str | None = None) -> np.ndarray:
    """Return decimal degrees. ``hemispheres`` is "EW" or "NS", and ``o`` the letter for which O stands."""
    parts = time_text(column).str.extract(_ANGLE).fillna("")
    numbers = parts[[2, 3, 4]].apply(lambda part: pd.to_numeric(part.str.replace(",", "."), errors="coerce"))
    degrees, minutes, seconds = numbers.to_numpy(float, na_value=np.nan).T
    letter = (parts[0] + parts[5]).replace({"L": "E", "O": o or "O"}).to_numpy(str)
    minus = ~np.isin(parts[1].to_numpy(str), ["", "+"])
    rejects.add(
        np.isin(letter, [each for each in "NSEW" if each not in hemispheres]),
        column,
        f"is not a {'longitude' if hemispheres == 'EW' else 'latitude'}",
        "check that x and y are not swapped (--x, --y)",
    )
    bad = np.isnan(degrees) | (minutes >= 60) | (seconds > 60) | ~np.isin(letter, ["", *hemispheres])
    bad |= minus & (letter == hemispheres[0])
    bad |= ((degrees % 1 > 0) & ~np.isnan(minutes)) | ((minutes % 1 > 0) & ~np.isnan(seconds))
    rejects.add(bad, column, "is not an angle such as 45° 23' 19.9\" N", "correct the row")
    size = degrees + np.nan_to_num(minutes) / 60 + np.nan_to_num(seconds) / 3600
    return np.where(bad, np.nan, np.where(minus | (letter == hemispheres[1]), -size, size))


def read_wkt(column: pd.Series, rejects: Rejects) -> tuple[pd.Series, pyproj.CRS | None]:
    """Return the geometry, and the CRS that extended WKT names."""
    text = column.astype("string").str.strip()
    codes = text.str.extract(r"(?i)^SRID=(\d+);")[0].dropna().unique()
    if len(codes) > 1:
        raise InputError(
            f"{rejects.label}, column {column.name!r}, mixes the SRIDs {', '.join(codes)}; "
            "import one at a time with --where and --append"
        )
    bare = text.str.replace(r"(?i)^SRID=\d+;", "", regex=True).to_numpy(object, na_value=None)
    shapes = shapely.from_wkt(bare, on_invalid="ignore")
    rejects.add(shapely.is_missing(shapes), column, "is not WKT such as POINT (5.4 43.3)", "correct the row")
    crs = parse_crs(int(codes[0])) if len(codes) and int(codes[0]) else None
    return pd.Series(shapes, column.index, name=column.name), crs


def read_dfci(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres (n, 2) of the 2 km cells, in metres or NaN, and the seventh characters, or 0."""
    text = column.astype("string").str.upper().str.replace(r"\s", "", regex=True)
    parts = text.str.extract(f"^{_DFCI}$")
    east, north, across = (parts[i].map(_LETTERS).to_numpy(float, na_value=np.nan) for i in (0, 1, 4))
    tens_east, tens_north, up = (pd.to_numeric(parts[i]).to_numpy(float, na_value=np.nan) for i in (2, 3, 5))
    x = 100e3 * east + 10e3 * tens_east + DFCI_SIDE * (across + 0.5)
    y = 1500e3 + 100e3 * north + 10e3 * tens_north + DFCI_SIDE * (up + 0.5)
    return np.column_stack([x, y]), pd.to_numeric(parts[6]).fillna(0).to_numpy(int)


def dfci_parts() -> tuple[np.ndarray, np.ndarray]:
    """Return a cell about the origin and its parts 1 to 5, and a point (6, 2) to stand for each.

    Part 5 is the central square of 1 km. The rest of each quarter is a part, clockwise from the north-west.
    """
    half = DFCI_SIDE / 2
    centre = shapely.box(-half / 2, -half / 2, half / 2, half / 2)
    quarters = shapely.box(0, 0, half * np.array([-1, 1, 1, -1]), half * np.array([1, 1, -1, -1]))
    shapes = np.array([shapely.box(-half, -half, half, half), *shapely.difference(quarters, centre), centre])
    points = shapely.get_coordinates(shapely.centroid(shapes))
    points[5] += 0.001  # a point names its place, so this one must differ from the whole cell's
    return shapes, points
