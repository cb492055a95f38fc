"""Every table of a result in one GeoPackage, with styles that QGIS applies by itself."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from geostpp.formats.bundle import Bundle
from geostpp.formats.writers.layers import Layer, layers_of, numbered, portable_crs
from geostpp.formats.writers.staging import OWNER
from geostpp.formats.writers.templates import render
from geostpp.plots.canvas import shorten
from geostpp.plots.wording import description


def write(bundle: Bundle, path: Path, view: str | None = None) -> None:
    crs, about = portable_crs(bundle.crs), description(bundle)
    # Readers open the first layer unless told otherwise, so one with geometry comes first.
    tables = sorted(bundle.tables.items(), key=lambda item: "geom" not in item[1])
    try:
        for table, frame in tables:
            _write_table(path, table, _distinct(numbered(frame)), crs, {"DESCRIPTION": about})
        _write_table(path, "layer_styles", _styles(layers_of(bundle)), crs, {"FID": "id"})
        _verify(path, bundle)
    except (DataLayerError, DataSourceError, sqlite3.Error) as error:
        raise OSError(shorten(error, 120)) from error


def _verify(path: Path, bundle: Bundle) -> None:
    """GDAL finishes each layer as it closes the file, and then a full disk raises no error."""
    with closing(sqlite3.connect(path)) as file:
        for table, frame in bundle.tables.items():
            rows = file.execute(f'SELECT count(*) FROM "{table}"').fetchone()[0]
            index = file.execute(
                "SELECT 1 FROM sqlite_master WHERE name = ?", [f"rtree_{table}_geom"]
            ).fetchone()
            if rows != len(frame) or ("geom" in frame and not index):
                raise OSError(f"the layer {table} is incomplete")


def _write_table(
    path: Path, table: str, frame: pd.DataFrame, crs: pyproj.CRS, options: dict[str, str]
) -> None:
    mixed = False
    if "geom" in frame:
        frame = frame.set_crs(crs, allow_override=True)
        mixed = len(np.unique(shapely.get_type_id(np.asarray(frame["geom"])))) > 1
    pyogrio.write_dataframe(
        frame,
        path,
        layer=table,
        driver="GPKG",
        promote_to_multi=mixed,
        dataset_options={"VERSION": "1.2"},  # older QGIS warns about later versions
        layer_options=options,
    )


def _distinct(frame: pd.DataFrame) -> pd.DataFrame:
    """Rename users' columns that SQLite, blind to case, would confuse with another or with the row's id."""
    taken, names = {"fid"}, []
    for name in map(str, frame.columns):
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        names.append(name)
    return frame.set_axis(names, axis="columns")


def _styles(layers: list[Layer]) -> pd.DataFrame:
    """Return QGIS's table of styles, which it ignores unless every one of these columns is there."""
    tables = pd.Series([layer.table for layer in layers], dtype=object)
    return pd.DataFrame(
        {
            "f_table_catalog": "",
            "f_table_schema": "",
            "f_table_name": tables,
            "f_geometry_column": "geom",
            "styleName": pd.Series([f"{each.name} {each.period}".strip() for each in layers], dtype=object),
            "styleQML": pd.Series([_qml(each) for each in layers], dtype=object),
            "styleSLD": "",
            "useAsDefault": ~tables.duplicated(),
            "description": "",
            "owner": OWNER,
            "ui": "",
            "update_time": pd.Timestamp.now("UTC").floor("s"),
        }
    )


def _qml(layer: Layer) -> str:
    """A style cannot filter its layer, so its expression gives the other periods no class."""
    if layer.subset and layer.classes:
        layer = replace(layer, value=f"if({layer.subset}, {layer.value}, NULL)")
    return render("qgis_templates/vector.qml", layer=layer)
