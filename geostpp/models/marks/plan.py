"""Which parts a model of marks has in a study, on which events, and with which terms."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from geostpp.data.events import Events
from geostpp.errors import InputError, plural, suggestion, warn
from geostpp.models.marks import columns
from geostpp.models.marks.formula import DIRECTION, Terms, split_target
from geostpp.models.marks.part import HURDLE

if TYPE_CHECKING:
    from geostpp.models.marks.model import Marks

DURATION, SPEED, LENGTH = "duration_days", "speed_km_per_day", "length_km"
_SHORT_NAMES = {"duration": DURATION, "speed": SPEED, "length": LENGTH}
_SMOOTH_FROM = (30, 1000)
"""The events from which the default location, and the default scale, have smooths."""


class Response(NamedTuple):
    """A part's values at every event: NaN where they are not modelled, and degrees for the direction."""

    name: str
    column: str
    values: np.ndarray


def choose_parts(model: "Marks", events: Events) -> tuple[dict[str, str], list[str]]:
    """Return each part's column, in the order in which marks are drawn, and any notes."""
    hurdle, direction, marks, notes = model.hurdle, model.direction, list(model.mark), []
    if not (hurdle or direction or marks):
        known = {
            name
            for name in ("tracked", "direction_deg", DURATION, SPEED, LENGTH)
            if (column := columns.find(events, name)) and np.isfinite(columns.numbers(events, column)).any()
        }
        if not known:
            raise InputError(
                "the events have none of the columns that `import tracks` makes; name a part with --mark, "
                f"--direction or --hurdle (mark= and so on in Python); {suggestion('', events.marks)}"
            )
        hurdle, direction = (each if each in known else None for each in ("tracked", "direction_deg"))
        marks = [each for each in (DURATION, SPEED if SPEED in known else LENGTH) if each in known]
        if hurdle and np.nanmin(columns.outcomes(events, columns.require_column(events, hurdle))) == 1:
            hurdle, notes = None, ["every event has a track, so the model has no hurdle"]
    parts = {
        name: columns.require_column(events, column)
        for name, column in ((HURDLE, hurdle), (DIRECTION, direction))
        if column
    }
    for column in (columns.require_column(events, mark) for mark in marks):
        if column in (HURDLE, DIRECTION, parts.get(DIRECTION)):
            raise InputError(
                f"{column!r} cannot be a log-normal mark; give an angle with --direction alone, or import "
                "the column under another name"
            )
        parts[column] = column
    return parts, notes


def responses(parts: dict[str, str], events: Events, unit: str | None) -> tuple[list[Response], list[str]]:
    """Read and check each part's column. Beyond the hurdle, only the events that pass it count."""
    found, notes, passed = [], [], np.ones(len(events), bool)
    flag = columns.find(events, "stationary")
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
            values = columns.outcomes(events, column)
            passed = values == 1
        elif name == DIRECTION:
            angles, more = columns.radians(own, column, unit)
            values[wanted], notes = np.degrees(angles) % 360, notes + more
        else:
            values[wanted] = columns.numbers(own, column)
            columns.require_positive(events, column, values, parts.get(HURDLE))
        if np.isnan(values).all():
            raise InputError(
                f"{column} has no value for any event that it is fitted to; choose another column"
            )
        if (missing := wanted & np.isnan(values)).any():
            count = f"{plural(int(missing.sum()), 'event')} ({events.name_some(missing)})"
            notes.append(warn(f"{column} is missing for {count}, which its part leaves out"))
        found.append(Response(name, column, values))
    return found, notes


def assign(formulas: Sequence[str], parts: dict[str, str], predictor: int) -> dict[str, Terms]:
    """Give parts the formula that names them, or else what applies to them of the one that names none."""
    names = [name for name in parts if name != HURDLE or not predictor]
    aliases = {
        **{short: name for name in names for short, full in _SHORT_NAMES.items() if name.lower() == full},
        **{parts[name].lower(): name for name in names},
        **{name.lower(): name for name in names},
    }
    given: dict[str | None, Terms] = {}
    for target, text in map(split_target, formulas):
        if target is not None and target.lower() not in aliases:
            raise InputError(
                f"there is no part {target!r}{' with a scale' * predictor} for the formula {text!r}; "
                + suggestion(target, names)
            )
        if (name := target and aliases[target.lower()]) in given:
            raise InputError(
                f"there are two formulas for {name or 'all parts'}; join their terms with +, or start each "
                "with its part, as in 'speed ~ s(space)'"
            )
        given[name] = Terms.parse(text)
    shared, assigned = given.pop(None, None), {}
    for name in names:
        order = list(parts)
        later = {each.lower() for part in order[order.index(name) :] for each in (part, parts[part])}
        if (terms := given.get(name)) is not None:
            if early := [each for each in terms.variables if each.lower() in later]:
                raise InputError(
                    f"{name} cannot depend on {early[0]}: each part may use only those before it, in the "
                    f"order {', '.join(parts)}; drop the term, or name the marks in another order"
                )
        elif shared is not None:
            terms = shared.without(later)
            terms = Terms(terms.linear) if name == HURDLE and len(parts) > 1 else terms
        else:
            continue
        if name == HURDLE and terms.smooths:
            raise InputError(
                f"the hurdle takes linear terms only, not {terms.smooths[0].label}; use spline(elevation), "
                "harmonics(2) or x + y, or give it a field in space and time with --cluster"
            )
        assigned[name] = terms
    if shared is not None:
        used = {each for terms in assigned.values() for each in terms.variables}
        own = {each.lower() for pair in parts.items() for each in pair}
        if unused := [each for each in shared.variables if each not in used and each.lower() in own]:
            raise InputError(
                f"{unused[0]} cannot explain itself or an earlier part; drop it from the formula"
            )
        if not names:
            raise InputError("a hurdle has no scale; leave out the formula of the scale")
    return assigned


def default_terms(response: Response, predictor: int, directed: bool, days: float) -> Terms:
    """Return terms that the number of events can bear."""
    count, terms = int(np.isfinite(response.values).sum()), []
    if response.name == HURDLE:
        return Terms()
    if directed and response.name != DIRECTION and not predictor and count >= 15:
        terms += ["cos(direction)", "sin(direction)"]
    if count >= _SMOOTH_FROM[predictor]:
        terms += ["s(space)", "s(time)", *["s(season)"] * (days >= 730 and count >= 100)]
    return Terms.parse(" + ".join(terms))
