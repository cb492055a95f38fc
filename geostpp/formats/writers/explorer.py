"""The data of the report's interactive map: its places, their values, and the static maps' classes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.result import unit_km
from geostpp.formats.bundle import Bundle
from geostpp.formats.writers import packing
from geostpp.plots.classes import NO_VALUE
from geostpp.plots.grids import grid_of, is_gridded
from geostpp.plots.maps import MOST_OUTLINES
from geostpp.plots.themes import Theme, themes_of
from geostpp.plots.wording import area_labels, by_period, stacked_by
from geostpp.wording import number, printable

MOST_ROWS = 1_200_000
"""Rows of one table that the map carries, at a few bytes a value. Later periods are left out."""
_MOST_VERTICES = 600_000
_MOST_SIDE, _MOST_PIXELS = 16_384, 16_000_000  # of a canvas, in the most limited browsers
_STEPS = 2**20
"""Outlines are rounded to this many steps across the map."""
_GRATICULE = 25

_FIELDS: dict[str, dict[str, str]] = {
    "risk": {
        "expected": "Expected events",
        "p_any": "Chance of at least one",
        "p_exceed": "Chance of a rate above {threshold} per km²",
        "area_km2": "Area (km²)",
    },
    "area_risk": {
        "lower": "Likely range, from",
        "upper": "Likely range, to",
        "p_any": "Chance of at least one",
    },
    "kernel_intensity": {"expected": "Smoothed events", "area_km2": "Area (km²)"},
    "fitted_intensity": {"expected": "Fitted events", "area_km2": "Area (km²)"},
    "exceedance": {},
    "relative_risk": {
        "lower": "Relative risk, 95% from",
        "upper": "Relative risk, 95% to",
        "observed": "Observed",
        "expected": "Expected",
        "fitted": "Fitted",
    },
    "area_fields": {"lower": "Field, 95% from", "upper": "Field, 95% to"},
    "simulated_areas": {"lower": "95% of records, from", "upper": "95% of records, to"},
}
"""The tables that the map shows, and the columns that it reads out beside the mapped ones."""
TABLES = tuple(_FIELDS)


@dataclass(frozen=True)
class _Frame:
    """The map's extent in the working CRS. The page measures in ``step``s east and south of its corner."""

    west: float
    south: float
    east: float
    north: float

    @property
    def step(self) -> float:
        return max(self.east - self.west, self.north - self.south) / _STEPS

    def place(self, x: float, y: float) -> list[float]:
        return [(x - self.west) / self.step, (self.north - y) / self.step]

    def outlines(self, polygons: np.ndarray) -> dict[str, str]:
        """Pack polygons, simplified only if they are too detailed to draw quickly."""
        shown, most = polygons, max(_MOST_VERTICES, 7 * len(polygons))
        for steps in (16, 64, 256):
            if shapely.get_num_coordinates(shown).sum() > most:
                shown = shapely.simplify(shown, steps * self.step)
        return packing.outlines(shown, self.west, self.north, self.step)


def explorer(bundle: Bundle, marks: Sequence[shapely.Point] = ()) -> dict[str, Any] | None:
    """Return what ``adapters/report/map.js`` draws, or None if the main map is absent or too large."""
    frames = {name: bundle.tables[name] for name in TABLES if name in bundle.tables}
    frames = {name: frame for name, frame in frames.items() if themes_of(name, frame)}
    if not frames:
        return None
    window = bundle.tables.get("window")
    ground = np.asarray((next(iter(frames.values())) if window is None else window)["geom"])
    extent, tables = _Frame(*shapely.total_bounds(ground).tolist()), []
    shapes: list[dict[str, Any]] = []
    for name, frame in frames.items():
        if not (found := _table(bundle, name, frame, extent)):
            break
        table, places = found
        if places not in shapes:
            shapes.append(places)
        tables.append(table | {"places": shapes.index(places)})
    if not tables:
        return None
    return {
        "origin": [extent.west, extent.north],
        "step": extent.step,
        "km": extent.step * unit_km(bundle.crs),
        "size": extent.place(extent.east, extent.south),
        "graticule": _graticule(extent, bundle.crs),
        "window": None if window is None else extent.outlines(ground),
        "marks": [extent.place(each.x, each.y) for each in marks],
        "noValue": NO_VALUE,
        "places": shapes,
        "tables": tables,
    }


def _table(
    bundle: Bundle, name: str, frame: pd.DataFrame, extent: _Frame
) -> tuple[dict[str, Any], dict[str, Any]] | None:
    key = "cell_id" if "cell_id" in frame else "area_id"
    first = frame.drop_duplicates(key)
    if len(first) > MOST_ROWS or not (places := _places(bundle, first, key, extent)):
        return None
    every, themes = by_period(frame), themes_of(name, frame, bundle.details)
    parts, order = every[: MOST_ROWS // len(first)], pd.Index(first[key])
    classes, fields = [theme.classes(frame) for theme in themes], themes + _read_out(bundle, name, frame)
    packed = []
    for label, part in parts:
        rows = part.drop(columns="geom").drop_duplicates(key).set_index(key).reindex(order)
        values = [field.values(rows) for field in fields]
        packed.append(
            {
                "name": label,
                "classes": [
                    packing.integers(each.index(v)) for each, v in zip(classes, values, strict=False)
                ],
                "values": [
                    packing.numbers(v * field.factor) for field, v in zip(fields, values, strict=True)
                ],
            }
        )
    noun = stacked_by(frame) or "period"
    more = f"The map holds the first {len(parts):,} of {len(every):,} {noun}s; an export holds them all."
    table = {
        "partName": noun.capitalize(),
        "note": more if len(parts) < len(every) else "",
        "layers": [
            {"name": theme.name, "title": theme.title, "colours": each.colours, "labels": each.labels}
            for theme, each in zip(themes, classes, strict=True)
        ],
        "fields": [
            {"label": each.title, "percent": each.unit == "%", "chance": each.column.startswith("p_")}
            for each in fields
        ],
        "parts": packed,
    }
    return table, places


def _read_out(bundle: Bundle, name: str, frame: pd.DataFrame) -> list[Theme]:
    threshold = number(bundle.details.get("threshold"))
    return [
        Theme(
            name=column,
            title=label.format(threshold=threshold),
            column=column,
            factor=100 if column.startswith("p_") else 1,
            unit="%" if column.startswith("p_") else "",
        )
        for column, label in _FIELDS[name].items()
        if column in frame and frame[column].notna().any()
    ]


def _places(bundle: Bundle, frame: pd.DataFrame, key: str, extent: _Frame) -> dict[str, Any] | None:
    if not is_gridded(bundle, frame):
        return {
            "noun": "Area" if key == "area_id" else "Cell",
            "names": area_labels(frame) if key == "area_id" else [printable(each) for each in frame[key]],
            "outlines": extent.outlines(np.asarray(frame["geom"])),
            "outlined": len(frame) <= MOST_OUTLINES,
        }
    grid = grid_of(bundle, frame)
    rows, columns = grid.shape
    if max(rows, columns) > _MOST_SIDE or rows * columns > _MOST_PIXELS:
        return None
    return {
        "noun": "Cell",
        "ids": packing.integers(frame[key].to_numpy()),
        "cells": packing.integers(grid.row * columns + grid.column),
        "shape": [rows, columns],
        "corner": extent.place(grid.west, grid.north),
        "side": grid.size / extent.step,
    }


def _graticule(extent: _Frame, crs: pyproj.CRS) -> dict[str, Any] | None:
    """Return degrees on a lattice, between which the page interpolates in place of a projection."""
    x, y = np.meshgrid(
        np.linspace(extent.west, extent.east, _GRATICULE), np.linspace(extent.north, extent.south, _GRATICULE)
    )
    longitude, latitude = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(
        x.ravel(), y.ravel()
    )
    if not np.isfinite([longitude, latitude]).all():
        return None
    return {
        "side": _GRATICULE,
        "longitude": packing.integers(np.round(1e5 * np.unwrap(longitude, period=360))),
        "latitude": packing.integers(np.round(1e5 * latitude)),
    }
