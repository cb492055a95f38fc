"""The styled layers of a result, as QGIS shows them from a GeoPackage and in a project."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.formats.bundle import Bundle
from geostpp.plots.classes import NO_VALUE, Classes
from geostpp.plots.maps import MOST_OUTLINES
from geostpp.plots.themes import Theme, themes_of
from geostpp.plots.wording import by_period, stacked_by
from geostpp.wording import printable, threshold_text

MOST_PERIODS = 36
"""Periods that get layers and styles of their own. Later ones are in the tables all the same."""
UNRATED = "No value"

_CONTEXT = ("events", "window", "mesh")
_APART = {"effect_maps": ("slice", "label"), "quantile_residuals": ("part", "part")}
"""Tables whose rows fall into maps on scales of their own: the column that splits them, and their name."""
_SHAPES = ("Point", "Line", "Polygon")


@dataclass(frozen=True, kw_only=True)
class Layer:
    """One way to draw a table: in ``classes`` of the expression ``value``, or else all alike.

    ``symbol`` holds QGIS's symbol properties, and ``subset`` the filter for one period or replicate. The
    layers of one ``period``, which may also name a slice, outcome or field, make a group in ``folder``.
    """

    table: str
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
    for table, frame in bundle.tables.items():
        if "geom" not in frame or frame.empty:
            continue
        shape = _SHAPES[shapely.get_dimensions(np.asarray(frame["geom"])).max()]
        themes = themes_of(table, frame, bundle.details)
        if themes and table in _APART:
            layers += _apart(table, frame, shape, themes)
        elif themes:
            themes[0] = replace(themes[0], name=themes[0].name + threshold_text(bundle.details, " of "))
            layers += _themed(table, frame, shape, themes)
            if table == "relative_risk" and frame["relative_risk"].isna().any():
                layers.append(_unrated(table, shape))
        else:
            layers.append(_plain(table, frame, shape))
    return layers


def is_context(layer: Layer) -> bool:
    return layer.table in _CONTEXT


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Add ``period``, counted from 1. Unlike dates, it filters alike in every time zone."""
    if "period_start" not in frame or "geom" not in frame:
        return frame
    return frame.assign(period=frame.groupby(["period_start", "period_end"], dropna=False).ngroup() + 1)


def portable_crs(crs: pyproj.CRS) -> pyproj.CRS:
    """Return the CRS with its authority's code if it has one, since many readers look for nothing else."""
    code = crs.to_authority(min_confidence=90)
    return pyproj.CRS.from_authority(*code) if code else crs


def _themed(table: str, frame: pd.DataFrame, shape: str, themes: list[Theme]) -> list[Layer]:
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


def _apart(table: str, frame: pd.DataFrame, shape: str, themes: list[Theme]) -> list[Layer]:
    (key, name), layers = _APART[table], []
    for value, part in frame.groupby(key, sort=False):
        layer = _themed(table, part, shape, themes)[0]
        layers.append(
            replace(layer, period=printable(part[name].iloc[0]), subset=_equals(key, value), folder="Slices")
        )
    return layers


def _equals(column: str, value: object) -> str:
    literal = "'" + value.replace("'", "''") + "'" if isinstance(value, str) else value
    return f'"{column}" = {literal}'


def _unrated(table: str, shape: str) -> Layer:
    """Classes leave out the areas with no value, which would be holes in the map."""
    symbol = {"color": NO_VALUE, "outline_color": "#555555", "outline_width": 0.15}
    return Layer(table=table, name=UNRATED, shape=shape, symbol=symbol, subset='"relative_risk" IS NULL')


def _plain(table: str, frame: pd.DataFrame, shape: str) -> Layer:
    name, subset, count = table.replace("_", " ").capitalize(), "", len(frame)
    if "replicate" in frame and frame["replicate"].nunique() > 1:
        first = int(frame["replicate"].min())
        name, subset = f"{name}, replicate {first}", f'"replicate" = {first}'
        count = int((frame["replicate"] == first).sum())
    symbol: dict[str, Any]
    if shape == "Point":
        size = round(float(np.clip(60 / math.sqrt(count), 0.6, 1.8)), 1)
        colour = "34,39,46,150" if table == "events" else "179,38,30,200"
        symbol = {"color": colour, "size": size, "outline_style": "no"}
    elif shape == "Line":
        symbol = {"outline_color": "#3b6ea5", "outline_width": 0.3, "capstyle": "round"}
    else:
        colour, width = ("#22272e", 0.45) if table == "window" else ("#7d8791", 0.12)
        symbol = {"style": "no", "outline_color": colour, "outline_width": width}
    return Layer(table=table, name=name, shape=shape, symbol=symbol, subset=subset)
