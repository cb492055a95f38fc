"""The columns that a model of marks describes, and what makes one unfit for its part."""

import numpy as np

from geostpp.data.events import Events
from geostpp.errors import InputError, plural, suggestion, warn

TURN = {"degrees": 360.0, "radians": 2 * np.pi}
_ROUNDING = 1.001
"""Leaves room for a 2π that was written with few digits."""


def find(events: Events, name: str) -> str | None:
    """Return a column's own name. Case does not matter, as in SQL."""
    return name if name in events.marks else {each.lower(): each for each in events.marks}.get(name.lower())


def require_column(events: Events, name: str) -> str:
    if (found := find(events, name)) is None:
        remedy = suggestion(name, events.marks) if events.marks else "they have only place and time"
        raise InputError(f"the events have no column {name!r}; {remedy}")
    return found


def numbers(events: Events, name: str) -> np.ndarray:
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


def outcomes(events: Events, name: str) -> np.ndarray:
    """Return 1 where a hurdle's column is true or positive, and 0 where it is false or zero."""
    values = numbers(events, name)
    if (negative := values < 0).any():
        raise InputError(
            f"{name} is negative for {plural(int(negative.sum()), 'event')} ({events.name_some(negative)}), "
            "and a hurdle separates zero, or false, from positive; correct them, or leave them out with "
            f'--where "{name} >= 0"'
        )
    return np.sign(values)


def require_positive(events: Events, name: str, values: np.ndarray, hurdle: str | None) -> None:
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


def radians(events: Events, name: str, unit: str | None) -> tuple[np.ndarray, list[str]]:
    """Return directions in radians, with any notes. Without a ``unit`` they must look like degrees."""
    values, notes = numbers(events, name), list[str]()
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
