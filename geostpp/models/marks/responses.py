"""The responses of a model of marks: which columns its parts describe, read and checked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geostpp.data.events import Events
from geostpp.design.bases import DIRECTION
from geostpp.errors import InputError, plural, suggestion, warn

HURDLE = "hurdle"
DURATION, SPEED, LENGTH = "duration_days", "speed_km_per_day", "length_km"
TURN = {"degrees": 360.0, "radians": 2 * np.pi}
_ROUNDING = 1.001
"""Leaves room for a 2π that was written with few digits."""


def find_column(events: Events, name: str) -> str | None:
    """Return a column's own name. Case does not matter, as in SQL."""
    return name if name in events.marks else {each.lower(): each for each in events.marks}.get(name.lower())


def _require_column(events: Events, name: str) -> str:
    if (found := find_column(events, name)) is None:
        remedy = suggestion(name, events.marks) if events.marks else "they have only place and time"
        raise InputError(f"the events have no column {name!r}; {remedy}")
    return found


def read_numbers(events: Events, name: str) -> np.ndarray:
    """Return a column as floats, NaN where it is missing."""
    values = events.marks[name]
    if values.dtype.kind not in "fiub":
        if (text := next((each for each in values if isinstance(each, str)), None)) is not None:
            raise InputError(
                f"{name!r} holds text, such as {text!r}, and this part needs numbers; choose a numeric "
                "column, or convert this one and import the events again"
            )
        values = np.where(np.equal(values, np.array(None)), np.nan, values)
    values = values.astype(float)
    if (endless := np.isinf(values)).any():
        raise InputError(
            f"{name} is infinite for {plural(int(endless.sum()), 'event')} ({events.name_some(endless)}); "
            f'leave them out with --where "isfinite({name})"'
        )
    return values


def _outcomes(events: Events, name: str) -> np.ndarray:
    """Return 1 where a hurdle's column is true or positive, and 0 where it is false or zero."""
    values = read_numbers(events, name)
    if (negative := values < 0).any():
        raise InputError(
            f"{name} is negative for {plural(int(negative.sum()), 'event')} ({events.name_some(negative)}), "
            "and a hurdle separates zero, or false, from positive; correct them, or leave them out with "
            f'--where "{name} >= 0"'
        )
    return np.sign(values)


def _require_positive(events: Events, name: str, values: np.ndarray, hurdle: str | None) -> None:
    """Refuse the values that a log-normal cannot give. Those not to be modelled are NaN."""
    if not (bad := values <= 0).any():
        return
    kind = "zero" if not (values < 0).any() else "negative" if (values != 0).all() else "zero or negative"
    remedy = f'leave them out with --where "{name} > 0"'
    if hurdle is not None:
        remedy = f'leave them out with --where "{name} > 0 OR {name} IS NULL OR NOT {hurdle}"'
    elif kind == "zero":
        remedy += f", or model the zeros with --hurdle {name} (hurdle={name!r} in Python)"
    if "duration" in name.lower():
        remedy = f"check that each track ends after it starts, or {remedy}"
    raise InputError(
        f"{name} is {kind} for {bad.sum():,} of {plural(int(np.isfinite(values).sum()), 'event')} "
        f"({events.name_some(bad)}), and a log-normal mark must be positive; {remedy}"
    )


def _radians(events: Events, name: str, unit: str | None) -> tuple[np.ndarray, list[str]]:
    """Return directions in radians, with any notes. Without a ``unit`` they must look like degrees."""
    values, notes = read_numbers(events, name), list[str]()
    known = values[np.isfinite(values)]
    if not len(known):
        return values, notes
    span, largest = f"{name} runs from {known.min():.4g} to {known.max():.4g}", np.abs(known).max()
    if (beyond := np.abs(values) > 360 * _ROUNDING).any():
        raise InputError(
            f"{span}, and {plural(int(beyond.sum()), 'value')} ({events.name_some(beyond)}) cannot be an "
            "angle in degrees or radians; set codes for 'unknown', such as 999, to NULL"
        )
    small = largest <= TURN["radians"] * _ROUNDING
    if unit == "radians" and not small:
        raise InputError(
            f"{span}, beyond the 2π of a full turn in radians, so it seems to hold degrees; "
            "give --angle-unit degrees (angle_unit='degrees' in Python)"
        )
    if unit != "radians" and small and np.ptp(known) > 0:
        message = (
            f"{span}, all within 2π, so it seems to hold radians and not degrees; "
            "give --angle-unit radians (angle_unit='radians' in Python)"
        )
        if unit is None:
            raise InputError(f"{message}, or --angle-unit degrees if every direction really is due north")
        notes.append(warn(message))
    return values * (2 * np.pi / TURN[unit or "degrees"]), notes


class Response(NamedTuple):
    """A part's values at every event: NaN where they are not modelled, and degrees for the direction."""

    name: str
    column: str
    values: np.ndarray


def choose_parts(
    events: Events, hurdle: str | None, direction: str | None, marks: Sequence[str]
) -> tuple[dict[str, str], list[str]]:
    """Return each part's column, in the order in which marks are drawn, and any notes."""
    notes = []
    if not (hurdle or direction or marks):
        known = {
            name
            for name in ("tracked", "direction_deg", DURATION, SPEED, LENGTH)
            if (column := find_column(events, name)) and np.isfinite(read_numbers(events, column)).any()
        }
        if not known:
            raise InputError(
                "the events have none of the columns that `import tracks` makes; name a part with --mark, "
                f"--direction or --hurdle (mark= and so on in Python); {suggestion('', events.marks)}"
            )
        hurdle, direction = (each if each in known else None for each in ("tracked", "direction_deg"))
        marks = [each for each in (DURATION, SPEED if SPEED in known else LENGTH) if each in known]
        if hurdle and np.nanmin(_outcomes(events, _require_column(events, hurdle))) == 1:
            hurdle, notes = None, ["every event has a track, so the model has no hurdle"]
    parts = {
        name: _require_column(events, column)
        for name, column in ((HURDLE, hurdle), (DIRECTION, direction))
        if column
    }
    for column in (_require_column(events, mark) for mark in marks):
        if column in (HURDLE, DIRECTION, parts.get(DIRECTION)):
            raise InputError(
                f"{column!r} cannot be a log-normal mark; give an angle with --direction alone, or import "
                "the column under another name"
            )
        parts[column] = column
    return parts, notes


def read_responses(
    parts: dict[str, str], events: Events, unit: str | None
) -> tuple[list[Response], list[str]]:
    """Read and check each part's column. Beyond the hurdle, only the events that pass it count."""
    found, notes, passed = [], [], np.ones(len(events), bool)
    flag = find_column(events, "stationary")
    still = ~passed if flag is None else events.marks[flag] == 1
    for name, column in parts.items():
        wanted = passed
        if column.lower() in (SPEED, LENGTH, "direction_deg") and name != HURDLE and (passed & still).any():
            wanted = passed & ~still
            notes.append(
                f"{column} leaves out {plural(int((passed & still).sum()), 'track')} that never moved"
            )
        own, values = events.select(wanted), np.full(len(events), np.nan)
        if name == HURDLE:
            values = _outcomes(events, column)
            passed = values == 1
        elif name == DIRECTION:
            angles, more = _radians(own, column, unit)
            values[wanted], notes = np.degrees(angles) % 360, notes + more
        else:
            values[wanted] = read_numbers(own, column)
            _require_positive(events, column, values, parts.get(HURDLE))
        if np.isnan(values).all():
            raise InputError(
                f"{column} has no value for any event that it is fitted to; choose another column"
            )
        if (missing := wanted & np.isnan(values)).any():
            count = f"{plural(int(missing.sum()), 'event')} ({events.name_some(missing)})"
            notes.append(warn(f"{column} is missing for {count}, which its part leaves out"))
        found.append(Response(name, column, values))
    return found, notes
