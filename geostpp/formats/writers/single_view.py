"""One view of a result as CSV, as Parquet or GeoParquet, or as a picture."""

from pathlib import Path

import numpy as np
import pandas as pd

from geostpp.plots.bundle import Bundle, portable_crs, positions

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(bundle: Bundle, path: Path, view: str | None) -> None:
    """Write CSV that a spreadsheet opens safely."""
    frame = pd.DataFrame(bundle.tables[view or next(iter(bundle.tables))])
    if "geom" in frame:
        frame = frame.drop(columns="geom").assign(**positions(np.asarray(frame["geom"]), bundle.crs))
    texts = {name: frame[name].map(inert) for name in frame if frame[name].dtype.kind == "O"}
    frame = frame.assign(**texts).rename(columns=inert)
    plain = all(str(each).isascii() for values in (frame.columns, *texts.values()) for each in set(values))
    # Without a byte-order mark Excel reads accents in the machine's code page.
    frame.to_csv(path, index=False, encoding="utf-8" if plain else "utf-8-sig", lineterminator="\r\n")


def inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")):
        return "'" + value
    return value


def write_parquet(bundle: Bundle, path: Path, view: str | None) -> None:
    frame = bundle.tables[view or next(iter(bundle.tables))]
    if "geom" in frame:
        frame = frame.set_crs(portable_crs(bundle.crs), allow_override=True)
    frame.to_parquet(path, index=False)


def write_picture(bundle: Bundle, path: Path, view: str | None, column: str | None = None) -> None:
    from geostpp.plots.canvas import encode  # matplotlib is slow to load
    from geostpp.tables.figures import figure

    path.write_bytes(encode(figure(bundle, view, column), path.suffix[1:].lower(), dpi=200))
