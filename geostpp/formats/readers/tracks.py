"""Tracks: events at their first position and time, with marks that say how they moved.

A table tells where things went in one of three ways: scans, end points and line geometry.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.columns import require_column
from geostpp.data.crs import crs_text, not_degrees, project, project_xy
from geostpp.data.repeats import find_repeats
from geostpp.data.times import Times
from geostpp.errors import InputError, plural
from geostpp.formats.readers.events import make_events, readable, set_aside
from geostpp.formats.readers.features import with_geometry
from geostpp.formats.readers.moments import named_columns, read_times, usual_columns
from geostpp.formats.readers.positions import PositionOptions, read_pair, read_positions
from geostpp.formats.readers.prepared import Prepared
from geostpp.formats.readers.raw import RawTable
from geostpp.units import unit_km

_USUAL_GAP = 1.5
"""By default a gap is this many times the usual interval: more than its jitter, less than a missed scan."""
_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null")
_SAME = 1e-6
"""Positions this close, in units of the working CRS, differ by rounding alone."""


@dataclass(frozen=True, eq=False)
class Paths:
    """One entry for each thing: its first row in the table, and its line in the working CRS or None.

    ``days`` is NaN where the duration is not known.
    """

    rows: np.ndarray
    lines: np.ndarray
    scans: np.ndarray
    days: np.ndarray
    gap: np.ndarray

    def select(self, which: np.ndarray) -> "Paths":
        return Paths(*(each[which] for each in (self.rows, self.lines, self.scans, self.days, self.gap)))


def from_scans(
    table: RawTable, into: Prepared, column: str, xy: np.ndarray, times: np.ndarray, max_gap: float | None
) -> Paths:
    """Join the rows that share an id, in order of time. The paths come in order of their first times."""
    ids, index = table.frame[column], table.frame.index
    table.rejects.add(_blank(ids), ids, "", "give every scan the id of its track")
    track = pd.factorize(ids.astype("string").str.strip())[0]
    rows = np.flatnonzero(~table.rejects.mask(index))
    rows = rows[np.lexsort((times[rows], track[rows]))]
    tied = np.flatnonzero((np.diff(track[rows]) == 0) & (np.diff(times[rows]) == np.timedelta64(0)))
    for earlier, row in zip(rows[tied], rows[tied + 1], strict=True):
        table.rejects.add_row(
            index[row],
            f"{column} {ids.iloc[row]} is seen twice at {pd.Timestamp(times[row])}, here and in row "
            f"{index[earlier]}",
            "a track has one position at a time, so check that --id names the track and that --time has the "
            "time of day",
        )
    rows = np.delete(rows, tied + 1)
    _, first, number, scans = np.unique(
        track[rows], return_index=True, return_inverse=True, return_counts=True
    )
    within, steps = np.diff(number) == 0, np.diff(times[rows]) / np.timedelta64(1, "D")
    if unsorted := len(np.unique(number[1:][within & (np.diff(rows) < 0)])):
        into.detected["sorted"] = f"the scans of {unsorted:,} of the tracks were put in order of time"
    gap, lines = np.zeros(len(first), bool), np.full(len(first), None, object)
    if within.any():
        usual = float(np.quantile(steps[within], 0.5, method="lower"))
        limit = _USUAL_GAP * usual if max_gap is None else max_gap
        gap[number[1:][within & (steps > limit * (1 + 1e-9))]] = True
        into.detected["scans"] = (
            f"usually {_span(usual)} apart; a gap is more than {_span(limit)} (--max-gap)"
        )
        several = scans[number] > 1
        shapely.linestrings(xy[rows[several]], indices=number[several], out=lines)
    days = (times[rows[first + scans - 1]] - times[rows[first]]) / np.timedelta64(1, "D")
    paths = Paths(rows[first], lines, scans, np.where(scans > 1, days, np.nan), gap)
    return paths.select(np.lexsort((paths.rows, times[paths.rows])))


def from_ends(table: RawTable, into: Prepared, columns: tuple[str, str], xy: np.ndarray) -> Paths:
    """Draw a line to each row's end point, unless that is empty, zero or its start."""
    assert into.crs is not None
    source = pyproj.CRS(into.properties["source_crs"])
    given = np.flatnonzero(~(_blank(table.frame[columns[0]]) & _blank(table.frame[columns[1]])))
    part, ends = table.take(given), np.full(xy.shape, np.nan)
    if len(given):
        ends[given] = read_pair(part, into, columns)[0]
    # One zero alone is a place only near the equator, the prime meridian or an axis of the grid.
    remote = np.abs(project_xy(xy, into.crs, source)) > (5 if source.is_geographic else 100_000)
    ends[(ends == 0).all(axis=1) | ((ends == 0) & remote).any(axis=1)] = np.nan
    known, placed = np.isfinite(ends).all(axis=1), project_xy(ends, source, into.crs)
    for row in np.flatnonzero(known & (not_degrees(ends, source) | ~np.isfinite(placed).all(axis=1))):
        table.rejects.add_row(
            table.frame.index[row],
            f"the end ({ends[row, 0]:.10g}, {ends[row, 1]:.10g}) is no position in {crs_text(source)}",
            "check that --end-x and --end-y are not swapped",
            column=", ".join(columns),
        )
    moved = known & ~table.rejects.mask(table.frame.index)
    moved[moved] = np.abs(placed[moved] - xy[moved]).max(axis=1) > _SAME
    lines = np.full(len(xy), None, object)
    lines[moved] = shapely.linestrings(np.stack([xy[moved], placed[moved]], axis=1))
    return Paths(np.arange(len(xy)), lines, 1 + moved, np.full(len(xy), np.nan), np.zeros(len(xy), bool))


def at_starts(table: RawTable) -> RawTable:
    """Return the table with each line's first point as its geometry."""
    assert table.geometry is not None
    shapes = table.geometry.to_numpy()
    table.rejects.add(shapely.get_dimensions(shapes) == 2, table.geometry, "is not a line", "correct the row")
    xy, owner = shapely.get_coordinates(shapes, return_index=True)
    rows, first = np.unique(owner, return_index=True)
    starts = np.full(len(shapes), None, object)
    starts[rows] = shapely.points(xy[first])
    return replace(table, geometry=pd.Series(starts, table.frame.index, name=table.geometry.name))


def from_geometry(table: RawTable, into: Prepared) -> Paths:
    """Take each line as it was drawn. A point has no track, and parts that do not meet make a gap."""
    assert table.geometry is not None and into.crs is not None
    shapes, lines = shapely.force_2d(table.geometry.to_numpy()), np.full(len(table), None, object)
    drawn = (shapely.get_dimensions(shapes) == 1) & ~table.rejects.mask(table.frame.index)
    moved = drawn & (shapely.length(shapes) > 0)
    lines[moved] = project(shapes[moved], pyproj.CRS(into.properties["source_crs"]), into.crs)
    lost = moved & ~np.isfinite(shapely.length(lines))
    table.rejects.add(lost, table.geometry, f"cannot be placed in {crs_text(into.crs)}", "check the CRS")
    several = moved & ~lost & (shapely.get_type_id(lines) != shapely.GeometryType.LINESTRING)
    merged = shapely.line_merge(lines[several], directed=True)
    gap = np.zeros(len(table), bool)
    gap[several] = shapely.get_num_geometries(merged) > 1
    lines[several] = np.where(gap[several], lines[several], merged)  # merging may reorder separate parts
    scans = np.where(moved, shapely.get_num_coordinates(shapes), 1)
    return Paths(np.arange(len(table)), lines, scans, np.full(len(table), np.nan), gap)


def until(table: RawTable, paths: Paths, starts: np.ndarray, end_time: str, time_format: str | None) -> Paths:
    """Give durations to the rows that have both a line and an end time."""
    last = table.frame[named_columns(table, end_time)[-1]]
    rows = np.flatnonzero(~shapely.is_missing(paths.lines) & ~_blank(last))
    days = paths.days.copy()
    if len(rows):
        ends = read_times(table.take(rows), end_time, time_format)[0].starts
        days[rows] = (ends - starts[rows]) / np.timedelta64(1, "D")
        for row, end in zip(rows[days[rows] <= 0], ends[days[rows] <= 0], strict=True):
            table.rejects.add_row(
                table.frame.index[row],
                f"the track ends at {pd.Timestamp(end)}, which is not after its start at "
                f"{pd.Timestamp(starts[row])}",
                "a duration must be positive, so correct the end time, or empty it if it is not known",
                column=str(last.name),
            )
    return replace(paths, days=days)


def _blank(column: pd.Series) -> np.ndarray:
    return column.astype("string").fillna("").str.strip().str.lower().isin(_BLANKS).to_numpy(bool)


def _span(days: float) -> str:
    unit, size = next(
        (each for each in (("d", 1), ("h", 24), ("min", 1440)) if days * each[1] >= 1), ("s", 86400)
    )
    return f"{days * size:.4g} {unit}"


@dataclass(frozen=True, kw_only=True)
class TrackOptions:
    """What the user says about tracks. ``max_gap`` is in days."""

    id: str | None = None
    end_x: str | None = None
    end_y: str | None = None
    end_time: str | None = None
    max_gap: float | None = None

    def __post_init__(self) -> None:
        if (self.end_x is None) != (self.end_y is None):
            raise InputError("--end-x and --end-y go together; name both columns, or neither")
        if self.id is not None and (self.end_x is not None or self.end_time is not None):
            raise InputError(
                "--id joins rows that are scans of one track, while --end-x, --end-y and --end-time are for "
                "a track in each row; give one or the other"
            )
        if self.id is None and self.max_gap is not None:
            raise InputError("--max-gap is the longest time between two scans, so it needs --id")


def prepare_tracks(
    table: RawTable,
    into: Prepared,
    position: PositionOptions,
    given: TrackOptions,
    *,
    time: str | None,
    time_format: str | None,
    skip_bad_rows: bool,
) -> None:
    """Make the table ``(event_id, t, geom, <the track's marks>, <other columns>)``, and the lines."""
    table = with_geometry(table) if position.x is None else table
    drawn = _is_drawn(table, position, given)
    positions = read_positions(at_starts(table) if drawn else table, into, position)
    times, columns = read_times(table, time or _start_time(table, given), time_format)
    used = [*positions.columns, *columns]
    if given.id is not None:
        into.detected["id"] = column = require_column(table.frame, given.id, table.label)
        found = from_scans(table, into, column, positions.xy, times.starts, given.max_gap)
    elif given.end_x is not None and given.end_y is not None:
        east, north = (require_column(table.frame, name, table.label) for name in (given.end_x, given.end_y))
        into.detected["end"] = f"{east}, {north}"
        found, used = from_ends(table, into, (east, north), positions.xy), [*used, east, north]
    else:
        into.detected["position"] = "the first point of each line"
        found = from_geometry(table, into)
    if given.end_time is not None:
        found = until(table, found, times.starts, given.end_time, time_format)
    good = readable(table, skip_bad_rows)
    set_aside(table, good, into)
    found = found.select(good[found.rows])
    assert into.crs is not None
    marks = _marks(found, into.crs)
    others = table.take(found.rows).others(used, reserved=["t", "geom", *marks.columns])
    into.xy, starts = positions.xy[found.rows], Times(times.starts[found.rows], times.resolution)
    make_events(into, starts, columns, pd.concat([marks, others.reset_index(drop=True)], axis=1))
    moved = (marks["length_km"] > 0).to_numpy()
    into.lines = into.tables[""].loc[moved, ["event_id", "t"]].assign(geom=found.lines[moved])
    into.properties["tracks"] = True
    _report(into, marks, int(find_repeats(into.xy, starts.starts)[0].sum()))


def _is_drawn(table: RawTable, position: PositionOptions, given: TrackOptions) -> bool:
    """Tell whether the geometry holds the tracks, and refuse a table in which nothing does."""
    lines = table.geometry is not None and (shapely.get_dimensions(table.geometry.to_numpy()) == 1).any()
    named = given.id is not None or given.end_x is not None
    if lines and position.x is None:
        if named:
            raise InputError(
                f"each line of {table.label} is a track already; leave out --id, --end-x and --end-y, or "
                "name the columns of the position with --x and --y"
            )
        return True
    if not named:
        raise InputError(
            f"cannot tell the tracks of {table.label}; if its rows are scans, name the column that names "
            "a track with --id, and if each has an end point, name that with --end-x and --end-y; its "
            f"columns are {', '.join(table.frame.columns)}"
        )
    return False


def _start_time(table: RawTable, given: TrackOptions) -> str | None:
    """Find the start's columns among those that are not the end's, which may look just as usual."""
    if given.end_time is None:
        return None
    *dates, last = named_columns(table, given.end_time)
    own = [last, *(name for name in dates if "end" in name.lower())]  # a date may serve both
    return ",".join(usual_columns(replace(table, frame=table.frame.drop(columns=own))))


def _marks(found: Paths, crs: pyproj.CRS) -> pd.DataFrame:
    tracked = ~shapely.is_missing(found.lines)
    km = shapely.length(found.lines) * unit_km(crs)
    xy, owner = shapely.get_coordinates(found.lines, return_index=True)
    rows, first, count = np.unique(owner, return_index=True, return_counts=True)
    start, end = xy[first], xy[first + count - 1]
    away = (start != end).any(axis=1)
    rows, start, end = rows[away], start[away], end[away]
    direction, bearing = np.full((2, len(km)), np.nan)
    if len(rows):
        direction[rows] = np.degrees(np.arctan2(*(end - start).T))
        degrees = [project_xy(each, crs, pyproj.CRS(4326)) for each in (start, end)]
        bearing[rows] = pyproj.Geod(ellps="WGS84").inv(*np.hstack(degrees).T.tolist())[0]
    columns = {
        "scans": found.scans.astype("int64"),
        "tracked": tracked,
        "duration_days": found.days,
        "length_km": km,
        "speed_km_per_day": km / found.days,
        "direction_deg": (direction + 360) % 360,
        "bearing_deg": (bearing + 360) % 360,
        "gap": found.gap,
        "stationary": km == 0,
    }
    return pd.DataFrame(columns)


def _report(into: Prepared, marks: pd.DataFrame, duplicates: int) -> None:
    tracked, gaps, still = (int(marks[name].sum()) for name in ("tracked", "gap", "stationary"))
    into.counts["duplicates"] = duplicates
    into.detected["tracks"] = (
        f"{plural(len(marks), 'event')}, {tracked:,} with a track; {gaps:,} with a gap, "
        f"{still:,} that never moved"
    )
    if not tracked:
        into.notes.append(f"no event of {into.source} has a track; check --id, or --end-x and --end-y")
        return
    km, kmh = marks["length_km"], marks["speed_km_per_day"] / 24
    into.detected["length"] = f"median {km.median():,.1f} km, longest {km.max():,.1f} km"
    if kmh.notna().any():
        into.detected["speed"] = f"median {kmh.median():,.1f} km/h, fastest {kmh.max():,.1f} km/h"
    turn = ((marks["direction_deg"] - marks["bearing_deg"] + 180) % 360 - 180).abs().max()
    if np.isfinite(turn):
        into.detected["direction"] = (
            f"direction_deg is from grid north and bearing_deg from true north; "
            f"they differ by up to {turn:.1f}°"
        )
    if gaps:
        into.notes.append(
            f"{plural(gaps, 'track')} of {into.source} with a gap may join different things; "
            "--where 'NOT gap' leaves such tracks out of a study"
        )
    if still:
        into.notes.append(
            f"{plural(still, 'track')} of {into.source} never moved, so a direction and a line are "
            "missing; --where 'NOT stationary' leaves such tracks out of a study"
        )
    if duplicates:
        into.notes.append(
            f"{plural(duplicates, 'event')} of {into.source} began at the place and time of an earlier one"
        )
