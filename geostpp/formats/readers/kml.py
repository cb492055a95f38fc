"""What is peculiar to KML: folders of any geometry, and columns that come whether it has them or not."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import shapely

from geostpp.errors import plural

_DIMENSIONS = {"point": 0, "line": 1, "polygon": 2}
_DRAWING = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")
_STANDARD = ("id", "Name", "description", "Description", "timestamp", "begin", "end", "snippet")


def is_kml(file: Path) -> bool:
    return file.suffix.lower() == ".kml"


def geometry_of(file: Path, layer: str) -> str:
    """Name the types of geometry in a folder, which GDAL lists as unknown."""
    frame = pyogrio.read_dataframe(file, layer=layer, columns=[], force_2d=True, on_invalid="fix")
    return " ".join(frame.geom_type.dropna().unique())


def tidied(frame: pd.DataFrame, shape: str | None, detected: dict[str, str]) -> pd.DataFrame:
    """Keep the placemarks of the shape wanted, and the columns that say something about them."""
    if shape is not None:
        dimensions = shapely.get_dimensions(np.asarray(frame["geometry"]))
        other = (dimensions >= 0) & (dimensions != _DIMENSIONS[shape])
        if other.any() and (dimensions == _DIMENSIONS[shape]).any():
            detected["left out"] = f"{plural(int(other.sum()), 'placemark')} with no {shape}"
            frame = frame[~other]
    empty = [name for name in _STANDARD if name in frame and frame[name].replace("", None).isna().all()]
    frame = frame.drop(columns=[*_DRAWING, *empty], errors="ignore")
    return frame.assign(
        **{name: _typed(frame[name]) for name in frame if name not in (*_STANDARD, "geometry")}
    )


def _typed(column: pd.Series) -> pd.Series:
    """Data without a schema are text. Codes with leading zeros, or too long for a float, stay so."""
    if column.dtype.kind != "O":
        return column
    text = column.astype("string").str.strip().replace("", None)
    numeric = text.notna().any() and text.dropna().str.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?").all()
    return pd.to_numeric(text) if numeric else column
