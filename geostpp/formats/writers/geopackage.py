"""Every table of a result in one GeoPackage, with the styled layers that QGIS shows from it."""

import math
import sqlite3
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from geostpp.formats.staging import OWNER
from geostpp.formats.writers.templates import render
from geostpp.plots.bundle import Bundle, by_period, description, portable_crs, stacked_by
from geostpp.plots.canvas import shorten
from geostpp.plots.maps import MOST_OUTLINES
from geostpp.plots.themes import NO_VALUE, Classes, Theme
from geostpp.tables.catalogue import declared
from geostpp.tables.table import ResultTable
from geostpp.wording import printable, threshold_text

MOST_PERIODS = 36
"""Periods that get layers and styles of their own. Later ones are in the tables all the same."""
UNRATED = "No value"

_SHAPES = ("Point", "Line", "Polygon")


@dataclass(frozen=True, kw_only=True)
class Layer:
    """One way to draw a table: in ``classes`` of the expression ``value``, or else all alike.

    ``symbol`` holds QGIS's symbol properties, and ``subset`` the filter for one period or replicate. The
    layers of one ``period``, which may also name a slice, outcome or field, make a group in ``folder``.
    """

    table: ResultTable
    name: str
    shape: str
    symbol: dict[str, Any] = field(default_factory=dict)
    value: str = ""
    classes: Classes | None = None
    period: str = ""
    subset: str = ""
    folder: str = "Periods"


def layers_of(bundle: Bundle) -> list[Layer]:
    """Return the layers of every table with geometry, in the order of the tables."""
    layers: list[Layer] = []
    for name, frame in bundle.tables.items():
        if "geom" not in frame or frame.empty:
            continue
        shape = _SHAPES[shapely.get_dimensions(np.asarray(frame["geom"])).max()]
        table = declared(name)
        themes = table.themes_of(bundle)
        if themes and table.separate_scales:
            layers += _apart(table, frame, shape, themes, *table.separate_scales)
        elif themes:
            themes[0] = replace(themes[0], name=themes[0].name + threshold_text(bundle.details, " of "))
            layers += _themed(table, frame, shape, themes)
            if table.grey_if_null and frame[table.grey_if_null].isna().any():
                layers.append(_unrated(table, shape))
        else:
            layers.append(_plain(table, frame, shape))
    return layers


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Add ``period``, counted from 1. Unlike dates, it filters alike in every time zone."""
    if "period_start" not in frame or "geom" not in frame:
        return frame
    return frame.assign(period=frame.groupby(["period_start", "period_end"], dropna=False).ngroup() + 1)


def _themed(table: ResultTable, frame: pd.DataFrame, shape: str, themes: list[Theme]) -> list[Layer]:
    parts, stack = by_period(frame), stacked_by(frame)
    # Cells are outlined in their own colour, which closes the hairline seams that smoothing leaves.
    seamless = "cell_id" in frame or (shape == "Polygon" and len(parts[0][1]) > MOST_OUTLINES)
    symbol = {} if seamless else {"outline_color": "#555555", "outline_width": 0.15, "size": 2.4}
    if shape == "Line":  # a line has no fill to take the colour of its class
        symbol = {"outline_width": 1.2, "capstyle": "round"}
    layers, key = [], stack or ("slice" if "slice" in frame else "period")
    for theme in themes:
        classes = theme.classes(frame, with_unit=True)
        layers += [
            Layer(
                table=table,
                name=theme.name,
                shape=shape,
                symbol=symbol,
                value=f'"{theme.column}" / "{theme.over}"' if theme.over else theme.column,
                classes=classes,
                period=period,
                subset=_equals(key, part[key].iloc[0] if stack else index) if len(parts) > 1 else "",
                folder=f"{key.capitalize()}s",
            )
            for index, (period, part) in enumerate(parts[:MOST_PERIODS], 1)
        ]
    return layers


def _apart(
    table: ResultTable, frame: pd.DataFrame, shape: str, themes: list[Theme], key: str, name: str
) -> list[Layer]:
    layers = []
    for value, part in frame.groupby(key, sort=False):
        layer = _themed(table, part, shape, themes)[0]
        layers.append(
            replace(layer, period=printable(part[name].iloc[0]), subset=_equals(key, value), folder="Slices")
        )
    return layers


def _equals(column: str, value: object) -> str:
    literal = "'" + value.replace("'", "''") + "'" if isinstance(value, str) else value
    return f'"{column}" = {literal}'


def _unrated(table: ResultTable, shape: str) -> Layer:
    """Classes leave out the areas with no value, which would be holes in the map."""
    symbol = {"color": NO_VALUE, "outline_color": "#555555", "outline_width": 0.15}
    return Layer(
        table=table, name=UNRATED, shape=shape, symbol=symbol, subset=f'"{table.grey_if_null}" IS NULL'
    )


def _plain(table: ResultTable, frame: pd.DataFrame, shape: str) -> Layer:
    name, subset, count = table.name.replace("_", " ").capitalize(), "", len(frame)
    if "replicate" in frame and frame["replicate"].nunique() > 1:
        first = int(frame["replicate"].min())
        name, subset = f"{name}, replicate {first}", f'"replicate" = {first}'
        count = int((frame["replicate"] == first).sum())
    symbol: dict[str, Any]
    if shape == "Point":
        size = round(float(np.clip(60 / math.sqrt(count), 0.6, 1.8)), 1)
        symbol = {"color": "179,38,30,200", "size": size, "outline_style": "no"}
    elif shape == "Line":
        symbol = {"outline_color": "#3b6ea5", "outline_width": 0.3, "capstyle": "round"}
    else:
        symbol = {"style": "no", "outline_color": "#7d8791", "outline_width": 0.12}
    return Layer(table=table, name=name, shape=shape, symbol={**symbol, **table.symbol}, subset=subset)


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
    tables = pd.Series([layer.table.name for layer in layers], dtype=object)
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
