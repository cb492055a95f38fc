"""Events and time series: the tables whose rows have a time."""

import numpy as np
import pandas as pd
import shapely

from geostpp.data.columns import first_column
from geostpp.data.crs import CRSLike
from geostpp.data.times import distinct_intervals, find_time_column, parse_times
from geostpp.errors import InputError
from geostpp.formats.readers.positions import read_positions
from geostpp.formats.readers.prepared import Prepared
from geostpp.formats.readers.raw import RawTable, distinct_names
from geostpp.units import date_text, to_datetimes


def prepare_events(
    table: RawTable,
    into: Prepared,
    *,
    crs: CRSLike | None,
    x: str | None,
    y: str | None,
    time: str | None,
    time_format: str | None,
) -> None:
    """Make the table ``(event_id, t, geom, <other columns>)``."""
    positions = read_positions(table, into, crs=crs, x=x, y=y)
    column = find_time_column(table.frame, time, table.label)
    times = parse_times(table.frame[column], table.label, time_format)
    first, last = np.datetime_as_string([times.starts.min(), times.starts.max()], unit="D")
    known = "with the time of day" if times.resolution == "exact" else f"known to the {times.resolution}"
    into.detected["time"] = f"{column}, {known}, from {first} to {last}"
    into.properties["resolution"] = times.resolution
    marks = table.others([*positions.columns, column], reserved=["t", "geom"]).reset_index(drop=True)
    head = {"event_id": _take_ids(marks), "t": times.starts, "geom": shapely.points(positions.xy)}
    into.tables[""] = pd.concat([pd.DataFrame(head), marks], axis=1)
    if len(marks.columns):
        into.detected["marks"] = ", ".join(marks.columns)


def _take_ids(marks: pd.DataFrame) -> np.ndarray:
    """The source's own ids if they are distinct whole numbers; any others stay as a mark."""
    if name := first_column(marks, ["event_id"]):
        own = marks[name]
        if own.dtype.kind in "iu" and own.notna().all() and own.is_unique:
            return marks.pop(name).to_numpy("int64")
        marks.columns = distinct_names(marks.columns, ["event_id"])
    return np.arange(len(marks)) + 1


def prepare_series(
    table: RawTable, into: Prepared, *, time: str | None, time_format: str | None, step: str | None
) -> None:
    """Make the table ``(period_start, period_end, <other columns>)``, in order of time."""
    column = find_time_column(table.frame, time, table.label)
    times = parse_times(table.frame[column], table.label, time_format)
    intervals, length = distinct_intervals(table.frame[column], times, table.label, step)
    values = table.others([column], reserved=["period_start", "period_end", "geom"]).reset_index(drop=True)
    if not len(values.columns):
        raise InputError(f"{table.label} has times but no values; a series needs another column")
    head = {"period_start": to_datetimes(intervals[:, 0]), "period_end": to_datetimes(intervals[:, 1])}
    into.tables[""] = pd.concat([pd.DataFrame(head), values], axis=1).sort_values("period_start")
    span = f"{date_text(intervals.min())} to {date_text(intervals.max())}"
    into.detected["time"] = f"{column}, {span}; each row holds for {length}"
    into.detected["columns"] = ", ".join(values.columns)
