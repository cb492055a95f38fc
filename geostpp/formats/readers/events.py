"""Events and time series: the tables whose rows have a time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from geostpp.data.columns import first_column
from geostpp.data.measurements import is_text
from geostpp.data.repeats import find_repeats
from geostpp.data.times import Times, distinct_intervals, mostly
from geostpp.errors import InputError, plural
from geostpp.formats.readers.moments import read_times
from geostpp.formats.readers.positions import PositionOptions, read_positions
from geostpp.formats.readers.prepared import Prepared
from geostpp.formats.readers.raw import RawTable, distinct_names
from geostpp.instants import date_text, to_datetimes


def prepare_events(
    table: RawTable,
    into: Prepared,
    position: PositionOptions,
    *,
    time: str | None,
    time_format: str | None,
    skip_bad_rows: bool,
) -> None:
    """Make the table ``(event_id, t, geom, <other columns>)``."""
    positions = read_positions(table, into, position)
    times, columns = read_times(table, time, time_format)
    good = readable(table, skip_bad_rows)
    duplicate, repeat = find_repeats(positions.xy[good], times.starts[good])
    _report_repeats(into, int(duplicate.sum()), int(repeat.sum()), exact=positions.places is None)
    if into.drop_duplicates:
        for row in table.frame.index[good][duplicate]:
            table.rejects.add_row(row, "it has the place and time of an earlier row", "")
        good[good] = ~duplicate
    table = set_aside(table, good, into)
    into.xy, into.places = positions.xy[good], positions.places
    marks = table.others([*positions.columns, *columns], reserved=["t", "geom"]).reset_index(drop=True)
    make_events(into, replace(times, starts=times.starts[good]), columns, marks)


def make_events(into: Prepared, times: Times, columns: tuple[str, ...], marks: pd.DataFrame) -> None:
    """Make the table of the events at ``into.xy``, whose times came from ``columns``."""
    assert into.xy is not None
    starts = times.starts
    first, last = np.datetime_as_string([starts.min(), starts.max()], unit="D")
    if first == last and times.resolution == "exact":
        first, last = np.datetime_as_string([starts.min(), starts.max()], unit="m")
    known = "with the time of day" if times.resolution == "exact" else f"known to the {times.resolution}"
    into.detected["time"] = f"{' and '.join(columns)}, {known}, from {first} to {last}"
    into.properties["resolution"] = times.resolution
    ids = _take_ids(marks)
    into.own_ids = ids is not None
    head = {
        "event_id": np.arange(len(starts)) + 1 if ids is None else ids,
        "t": starts,
        "geom": point_column(into.xy),
    }
    into.tables[""] = pd.concat([pd.DataFrame(head), marks], axis=1)
    if len(marks.columns):
        into.detected["marks"] = ", ".join(marks.columns)


def readable(table: RawTable, skip_bad_rows: bool) -> np.ndarray:
    good = ~table.rejects.mask(table.frame.index)
    if not skip_bad_rows or not good.any():
        table.rejects.require_none(skippable=bool(good.any()))
    return good


def set_aside(table: RawTable, good: np.ndarray, into: Prepared) -> RawTable:
    """Return the good rows, and keep the others for the report."""
    into.rows_kept = int(good.sum())
    if count := len(table.rejects):
        into.rejected, into.counts["rows_rejected"] = table.rejects.table(table.frame), count
        row, reason = into.rejected[["row", "reason"]].iloc[0]
        into.detected["set aside"] = f"{plural(count, 'row')}, in the view rejected_rows"
        into.notes.append(f"set aside {plural(count, 'row')} of {table.label} (row {row}: {reason})")
    return table if good.all() else table.take(np.flatnonzero(good))


def _report_repeats(into: Prepared, duplicates: int, repeats: int, *, exact: bool) -> None:
    into.counts |= {"duplicates": duplicates, "repeats": repeats}
    choice = "dropped" if into.drop_duplicates else "kept (--duplicates drop leaves them out)"
    into.detected["duplicates"] = f"{duplicates:,} with the place and time of an earlier row" + (
        f", {choice}" if duplicates else ""
    )
    into.detected["repeats"] = f"{repeats:,} with the place of an earlier row, at another time" + (
        " (--jitter spreads them)" if repeats and exact and "jitter" not in into.properties else ""
    )


def _take_ids(marks: pd.DataFrame) -> np.ndarray | None:
    """The source's own ids if they are distinct whole numbers; any others stay as a mark."""
    if name := first_column(marks, ["event_id"]):
        own = marks[name]
        if own.dtype.kind in "iu" and own.notna().all() and own.is_unique:
            return marks.pop(name).to_numpy("int64")
        marks.columns = distinct_names(marks.columns, ["event_id"])
    return None


def prepare_series(
    table: RawTable,
    into: Prepared,
    *,
    time: str | None,
    time_format: str | None,
    step: str | None,
    skip_bad_rows: bool,
) -> None:
    """Make the table ``(period_start, period_end, <other columns>)``, in order of time."""
    times, columns = read_times(table, time, time_format, series=True)
    good = readable(table, skip_bad_rows)
    table, times = set_aside(table, good, into), replace(times, starts=times.starts[good])
    intervals, length = distinct_intervals(table.frame[columns[0]], times, table.label, step)
    into.properties["step"] = step or (length.removeprefix("its ") if length.startswith("its ") else None)
    values = table.others(columns, reserved=["period_start", "period_end", "geom"]).reset_index(drop=True)
    if not len(values.columns):
        raise InputError(f"{table.label} has times but no values; a series needs another column")
    head = {"period_start": to_datetimes(intervals[:, 0]), "period_end": to_datetimes(intervals[:, 1])}
    into.tables[""] = pd.concat([pd.DataFrame(head), values], axis=1).sort_values("period_start")
    span = f"{date_text(intervals.min())} to {date_text(intervals.max())}"
    into.detected["time"] = f"{' and '.join(columns)}, {span}; each row holds for {length}"
    into.detected["columns"] = ", ".join(values.columns)
    if texts := [name for name, column in values.items() if is_text(column)]:
        into.detected["text, so categories"] = ", ".join(texts)
    into.notes += [
        f"{table.label}, column {name!r}, has values such as {values[name].dropna().iloc[0]!r}, so it is "
        "text, which a formula takes as categories; if they are measurements, write the numbers alone"
        for name in texts
        if mostly(values[name], r"[-+]?\d+([.,]\d+)?\s*[^\d\s.,]\D*")
    ]


_POINT = np.dtype([("little_endian", "u1"), ("kind", "<u4"), ("xy", "<f8", 2)])


def point_column(xy: np.ndarray) -> pd.arrays.ArrowExtensionArray:
    """Return points (n, 2) as a column of WKB, which the store takes in place of shapely's points."""
    records = np.ones(len(xy), _POINT)
    records["xy"] = xy
    offsets = np.arange(len(xy) + 1, dtype=np.int64) * _POINT.itemsize
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(records.view("u1"))]
    return pd.arrays.ArrowExtensionArray(pa.Array.from_buffers(pa.large_binary(), len(xy), buffers))
