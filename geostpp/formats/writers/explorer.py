"""The data of the report's interactive map, packed as text for ``adapters/report/map_data.js``."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.plots.bundle import Bundle, area_labels, by_period, grid_of, is_gridded, stacked_by
from geostpp.plots.maps import MOST_OUTLINES
from geostpp.plots.themes import NO_VALUE, Theme
from geostpp.tables.catalogue import tables_of
from geostpp.tables.table import ResultTable
from geostpp.units import unit_km
from geostpp.wording import number, printable

MOST_ROWS = 1_200_000
"""Rows of one table that the map carries, at a few bytes a value. Later periods are left out."""
_MOST_VERTICES = 600_000
_MOST_SIDE, _MOST_PIXELS = 16_384, 16_000_000  # of a canvas, in the most limited browsers
_STEPS = 2**20
"""Outlines are rounded to this many steps across the map."""
_GRATICULE = 25


@dataclass(frozen=True)
class _Extent:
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
        return _pack_outlines(shown, self.west, self.north, self.step)


def explorer(bundle: Bundle, marks: Sequence[shapely.Point] = ()) -> dict[str, Any] | None:
    """Return what ``adapters/report/map.js`` draws, or None if the main map is absent or too large."""
    mapped = [each for each in tables_of(bundle) if each.read_out is not None and each.themes_of(bundle)]
    if not mapped:
        return None
    window = bundle.tables.get("window")
    ground = np.asarray((bundle.tables[mapped[0].name] if window is None else window)["geom"])
    extent, tables = _Extent(*shapely.total_bounds(ground).tolist()), []
    shapes: list[dict[str, Any]] = []
    for each in mapped:
        if not (found := _layers(bundle, each, extent)):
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


def _layers(
    bundle: Bundle, table: ResultTable, extent: _Extent
) -> tuple[dict[str, Any], dict[str, Any]] | None:
    """Return a table's layers with their values, and its places."""
    frame = bundle.tables[table.name]
    key = "cell_id" if "cell_id" in frame else "area_id"
    first = frame.drop_duplicates(key)
    if len(first) > MOST_ROWS or not (places := _places(bundle, first, key, extent)):
        return None
    every, themes = by_period(frame), table.themes_of(bundle)
    parts, order = every[: MOST_ROWS // len(first)], pd.Index(first[key])
    classes, fields = [theme.classes(frame) for theme in themes], themes + _read_out(bundle, table)
    packed = []
    for label, part in parts:
        rows = part.drop(columns="geom").drop_duplicates(key).set_index(key).reindex(order)
        values = [field.values(rows) for field in fields]
        packed.append(
            {
                "name": label,
                "classes": [_pack_integers(each.index(v)) for each, v in zip(classes, values, strict=False)],
                "values": [_pack_numbers(v * field.factor) for field, v in zip(fields, values, strict=True)],
            }
        )
    noun = stacked_by(frame) or "period"
    more = f"The map holds the first {len(parts):,} of {len(every):,} {noun}s; an export holds them all."
    layers = {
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
    return layers, places


def _read_out(bundle: Bundle, table: ResultTable) -> list[Theme]:
    frame, threshold = bundle.tables[table.name], number(bundle.details.get("threshold"))
    return [
        Theme(
            name=column,
            title=label.format(threshold=threshold),
            column=column,
            factor=100 if column.startswith("p_") else 1,
            unit="%" if column.startswith("p_") else "",
        )
        for column, label in (table.read_out or {}).items()
        if column in frame and frame[column].notna().any()
    ]


def _places(bundle: Bundle, frame: pd.DataFrame, key: str, extent: _Extent) -> dict[str, Any] | None:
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
        "ids": _pack_integers(frame[key].to_numpy()),
        "cells": _pack_integers(grid.row * columns + grid.column),
        "shape": [rows, columns],
        "corner": extent.place(grid.west, grid.north),
        "side": grid.size / extent.step,
    }


def _graticule(extent: _Extent, crs: pyproj.CRS) -> dict[str, Any] | None:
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
        "longitude": _pack_integers(np.round(1e5 * np.unwrap(longitude, period=360))),
        "latitude": _pack_integers(np.round(1e5 * latitude)),
    }


_DIGITS = 4
_MISSING = -(2**31)
_LEAST_POWER = -30


def _pack_integers(values: np.ndarray) -> str:
    """Deflate the steps between 32-bit integers.

    Neighbouring cells are alike, so steps are small. Folding their sign into the lowest bit and storing
    each byte's plane apart leaves the upper planes almost all zeros.
    """
    steps: np.ndarray = np.diff(np.asarray(values).astype(np.int32), prepend=np.int32(0))  # may wrap
    folded = ((steps << 1) ^ (steps >> 31)).astype("<i4")
    return base64.b64encode(zlib.compress(folded.view(np.uint8).reshape(-1, 4).T.tobytes())).decode()


def _pack_numbers(values: np.ndarray) -> dict[str, str]:
    """Pack whole numbers exactly, and others to four significant digits."""
    known = np.isfinite(values)
    values = np.where(known, values, 0)
    if (values == values.round()).all() and np.abs(values).max() < 2**31:
        return {"whole": _pack_integers(np.where(known, values, _MISSING))}
    size = np.abs(values).clip(10.0**_LEAST_POWER)
    power = np.floor(np.log10(size))
    code = (power - _LEAST_POWER) * 9000 + np.round(size / 10.0 ** (power - _DIGITS + 1)) - 1000
    return {"rounded": _pack_integers(np.where(known, np.sign(values) * code, _MISSING))}


def _pack_outlines(polygons: np.ndarray, west: float, north: float, step: float) -> dict[str, str]:
    """Pack polygons as the rings of each, the vertices of each ring, and ``step``s east and south."""
    parts, owner = shapely.get_parts(polygons, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    x, y = shapely.get_coordinates(rings).T
    return {
        "rings": _pack_integers(np.bincount(owner[part], minlength=len(polygons))),
        "vertices": _pack_integers(shapely.get_num_coordinates(rings)),
        "x": _pack_integers(np.round((x - west) / step)),
        "y": _pack_integers(np.round((north - y) / step)),
    }
