"""One table as CSV that a spreadsheet opens safely."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.formats.bundle import Bundle

_FORMULA_STARTS = ("=", "+", "-", "@")


def write(bundle: Bundle, path: Path, view: str | None) -> None:
    frame = pd.DataFrame(bundle.tables[view or next(iter(bundle.tables))])
    if "geom" in frame:
        frame = frame.drop(columns="geom").assign(**positions(np.asarray(frame["geom"]), bundle.crs))
    texts = {name: frame[name].map(inert) for name in frame if frame[name].dtype.kind == "O"}
    frame = frame.assign(**texts).rename(columns=inert)
    plain = all(str(each).isascii() for values in (frame.columns, *texts.values()) for each in set(values))
    # Without a byte-order mark Excel reads accents in the machine's code page.
    frame.to_csv(path, index=False, encoding="utf-8" if plain else "utf-8-sig", lineterminator="\r\n")


def positions(geometry: np.ndarray, crs: pyproj.CRS) -> dict[str, np.ndarray]:
    """Return a point within each geometry, in the working CRS and in WGS 84."""
    points = shapely.point_on_surface(geometry)
    x, y = shapely.get_x(points), shapely.get_y(points)
    longitude, latitude = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    return {"x": x.round(3), "y": y.round(3), "longitude": longitude.round(6), "latitude": latitude.round(6)}


def inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")):
        return "'" + value
    return value
