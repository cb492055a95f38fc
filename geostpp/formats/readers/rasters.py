"""Rasters, as one row for each cell that has a value."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geostpp.data import gridded
from geostpp.data.columns import first_column, refuse_rows
from geostpp.data.crs import CRSLike
from geostpp.errors import InputError
from geostpp.formats.readers.prepared import Prepared
from geostpp.formats.readers.sources import read_table
from geostpp.instants import date_text, to_datetimes, to_days
from geostpp.units import unit_km

_MOST_CODES = 50


def prepare_raster(
    grid: gridded.Gridded,
    into: Prepared,
    *,
    crs: CRSLike | None,
    categorical: bool,
    labels: Any,
    time: Any,
    step: str | None,
) -> None:
    """Make the table ``(row, col, x, y, value)``, with ``period_start, period_end`` for a stack."""
    categorical = categorical or labels is not None
    if categorical:
        gridded.require_categories(grid)
    names = {} if labels is None else _read_labels(labels)
    layers = gridded.layer_intervals(grid, time, step)
    source = into.source_crs(grid.crs, crs)
    working = into.working_crs(grid.landmarks(), source)
    into.rows_read, into.rows_kept = grid.values.size, int(np.count_nonzero(~np.isnan(grid.values)))
    into.notes += grid.notes
    grid, resampling = gridded.north_up(replace(grid, crs=source), working, categorical=categorical)
    place = gridded.placement(grid)
    into.properties |= {**place, "categorical": categorical, "labels": names}

    into.detected |= grid.about
    if region := grid.region:
        into.properties["part"] = [bound * unit_km(working) for bound in region.bounds]
        into.detected["clipped to"] = f"the window {', '.join(region.names)}, with a margin"

    layer, row, column = (index.astype(np.int32) for index in np.nonzero(~np.isnan(grid.values)))
    values = grid.values[layer, row, column]
    cells: dict[str, Any] = {
        "row": row,
        "col": column,
        "x": place["west"] + (column + 0.5) * place["dx"],
        "y": place["north"] - (row + 0.5) * place["dy"],
        "value": values.astype(np.int64 if categorical else float),
    }
    size = " × ".join(f"{place[side] * unit_km(working):.4g}" for side in ("dx", "dy"))
    into.detected["grid"] = f"{place['columns']:,} × {place['rows']:,} cells of {size} km"
    if resampling:
        into.detected["resampling"] = resampling
    if layers:
        intervals, length = layers
        cells["period_start"], cells["period_end"] = to_datetimes(intervals).T[:, layer]
        span = f"{date_text(intervals.min())} to {date_text(intervals.max())}"
        into.detected["time"] = f"{len(intervals):,} layers, {span}; each holds for {length}"
        if time is None:
            _describe_dates(grid, intervals, step, into)
    elif grid.times:
        into.detected["time"] = f"one layer, of {grid.times[0].removesuffix('T00:00:00')}, used at all times"
    into.detected["values"] = f"{values.min():g} to {values.max():g}"
    if categorical:
        codes = [str(code) for code in np.unique(cells["value"])]
        into.detected["values"] = f"{len(codes):,} categories, coded {into.detected['values']}"
        if names and (bare := [code for code in codes if code not in names]):
            into.notes.append(f"{grid.label} has codes with no label: {', '.join(bare[:10])}")
    elif not layers and (count := _code_count(values)):
        into.notes.append(
            f"{grid.label} holds only {count} different whole numbers, and a formula takes them as amounts; "
            "if they are codes of classes, import it with --categorical (categorical=True in Python)"
        )
    into.tables[""] = pd.DataFrame(cells, copy=False)


def _describe_dates(grid: gridded.Gridded, intervals: np.ndarray, step: str | None, into: Prepared) -> None:
    """Say how names were read as dates, and warn of periods that may not be those of the file."""
    first = " to ".join(map(date_text, intervals[0]))
    if not grid.times:
        into.detected["dates"] = f"read from names, as {first} from {str(grid.descriptions[0]).strip()!r}"
        return
    stamps = to_days(np.array(grid.times, "datetime64[us]"))
    if grid.ends:
        if (intervals != np.column_stack([stamps, to_days(np.array(grid.ends, "datetime64[us]"))])).any():
            into.notes.append(
                f"{grid.label} gives its layers other periods than {first} and so on; "
                "leave out --step to keep them"
            )
    elif step is None and (lengths := np.diff(intervals)[:, 0]).min() > 27:
        share = (stamps - intervals[:, 0]) / lengths
        # The middle of a month stands for that month, but July may start a year of its own, or be a summer.
        if ((share > 0.05) & ((np.abs(share - 0.5) > 0.1) | (lengths > 360))).any():
            into.notes.append(
                f"{grid.label} gives no time bounds, and its layer of {date_text(stamps[0])} was taken to "
                f"hold from {first}; if that is wrong, add bounds to the file or give the times with --time"
            )


def _code_count(values: np.ndarray) -> int:
    """Return the number of different values if they look like codes, else 0. Two fit alike either way."""
    if len(values) < 1000 or len(np.unique(values[:: len(values) // 1000])) > _MOST_CODES:
        return 0
    distinct = pd.unique(values)
    return len(distinct) if 2 < len(distinct) <= _MOST_CODES and not (distinct % 1).any() else 0


def _read_labels(source: Any) -> dict[str, str]:
    """Labels from a mapping, or from a table of codes and labels."""
    if isinstance(source, Mapping):
        source = pd.DataFrame({"code": list(source), "label": list(source.values())})
    table = read_table(source)
    if len(table.frame.columns) < 2:
        raise InputError(f"{table.label} must have two columns, code and label")
    code = first_column(table.frame, ["code", "value", "id"]) or table.frame.columns[0]
    label = first_column(table.frame, ["label", "name", "class"]) or table.frame.columns.drop(code)[0]
    codes, text = table.numbers(code), table.frame[label]
    bad = (codes % 1 != 0) | pd.Index(codes).duplicated()
    refuse_rows(bad, table.frame[code], table.label, "is not a new whole number", "list each code once")
    refuse_rows(text.isna().to_numpy(), text, table.label, "", "give each code a label")
    return {str(int(number)): str(name).strip() for number, name in zip(codes, text, strict=True)}
