"""Tracks: events at their first position and time, with marks that say how they moved."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.columns import require_column
from geostpp.data.crs import project_xy
from geostpp.data.repeats import find_repeats
from geostpp.data.times import Times
from geostpp.errors import InputError, plural
from geostpp.formats.readers import paths
from geostpp.formats.readers.events import make_events, readable, set_aside
from geostpp.formats.readers.lines import with_geometry
from geostpp.formats.readers.moments import named_columns, read_times, usual_columns
from geostpp.formats.readers.positions import PositionOptions, read_positions
from geostpp.formats.readers.prepared import Prepared
from geostpp.formats.readers.raw import RawTable
from geostpp.units import unit_km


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
    positions = read_positions(paths.at_starts(table) if drawn else table, into, position)
    times, columns = read_times(table, time or _start_time(table, given), time_format)
    used = [*positions.columns, *columns]
    if given.id is not None:
        into.detected["id"] = column = require_column(table.frame, given.id, table.label)
        found = paths.from_scans(table, into, column, positions.xy, times.starts, given.max_gap)
    elif given.end_x is not None and given.end_y is not None:
        east, north = (require_column(table.frame, name, table.label) for name in (given.end_x, given.end_y))
        into.detected["end"] = f"{east}, {north}"
        found, used = paths.from_ends(table, into, (east, north), positions.xy), [*used, east, north]
    else:
        into.detected["position"] = "the first point of each line"
        found = paths.from_geometry(table, into)
    if given.end_time is not None:
        found = paths.until(table, found, times.starts, given.end_time, time_format)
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


def _marks(found: paths.Paths, crs: pyproj.CRS) -> pd.DataFrame:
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
