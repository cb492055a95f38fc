"""The two sides of the formulas of a model of marks: the response of each part, and the terms it takes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geostpp.data.covariates import Covariate
from geostpp.data.events import Events
from geostpp.data.study import Study
from geostpp.design import expressions
from geostpp.design.bases import DIRECTION, SEASON, SPACE, TIME
from geostpp.design.formula import Formula
from geostpp.design.variables import BUILT_IN, INSTANT, PLACE, Values, Variables, class_codes, class_covariate
from geostpp.errors import InputError, plural, suggestion, warn
from geostpp.records import record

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


_SHORT_NAMES = {"duration": DURATION, "speed": SPEED, "length": LENGTH}
_SMOOTH_FROM = (30, 1000)
"""The events from which the default location, and the default scale, have smooths."""
_INSTEAD = {SPACE: "s(space), or x + y", TIME: "s(time), or t", SEASON: "s(season), or harmonics(1)"}


@record("marks_inputs")
@dataclass(frozen=True, eq=False)
class MarkVariables:
    """The names that are ``sampled`` from covariates and the calendar, and those read from ``marks``.

    ``marks`` maps a name as written to its column, and ``classes`` holds the sorted texts of those of text.
    """

    sampled: tuple[str, ...]
    marks: dict[str, str]
    classes: dict[str, tuple[str, ...]]
    origin: float

    @classmethod
    def resolve(cls, names: Iterable[str], study: Study, direction: str | None) -> "MarkVariables":
        """A covariate or calendar variable takes precedence over a column of the same name."""
        events, sampled, marks, classes = study.events, [], {}, {}
        for name in dict.fromkeys(names):
            column = find_column(events, name)
            if name == DIRECTION and direction:
                marks[name] = direction
            elif name in (*BUILT_IN, INSTANT) or name in study.covariates:
                sampled.append(name)
            elif column is None:
                known = [*study.covariates, *events.marks, *BUILT_IN]
                remedy = f"write {_INSTEAD[name]}" if name in _INSTEAD else suggestion(name, known)
                if name == DIRECTION:
                    remedy = "name the column of directions with --direction (direction= in Python)"
                raise InputError(
                    f"the formula names {name!r}, which is no raster, series or column; {remedy}"
                )
            elif column == direction:
                raise InputError(
                    f"{name} is an angle, and cannot enter a formula as a number; write cos(direction), "
                    "sin(direction) or s(direction), which allow for its unit"
                )
            else:
                marks[name] = column
                if texts := {each for each in events.marks[column] if isinstance(each, str)}:
                    classes[name] = tuple(sorted(texts))
        return cls(tuple(sampled), marks, classes, study.period.start)

    def at(
        self,
        covariates: Mapping[str, Covariate],
        xy: np.ndarray,
        t: np.ndarray,
        marks: Mapping[str, np.ndarray],
    ) -> Values:
        """Return the variables at events, leaving out those whose column is not among ``marks``."""
        values = Variables(self.sampled, covariates, self.origin).at(self.sampled, xy, t)
        return values | {PLACE: xy, INSTANT: t} | self.read(marks)

    def observed(self, study: Study, direction: str | None, turn: float) -> Values:
        """Return the variables at a study's events, whose directions make a full ``turn``."""
        events = study.events
        marks = {
            column: events.marks[column] if name in self.classes else read_numbers(events, column)
            for name, column in self.marks.items()
        }
        if direction:
            marks[direction] = marks[direction] * (2 * np.pi / turn)
        return self.at(study.covariates, events.xy, events.t, marks)

    def read(self, marks: Mapping[str, np.ndarray]) -> Values:
        """Return the variables that some columns give, as numbers. Directions come in radians."""
        values = {}
        for name, column in self.marks.items():
            if column in marks and name in self.classes:
                values[name] = class_codes(marks[column], self.classes[name])
            elif column in marks:
                values[name] = np.asarray(marks[column], float)
        return values

    def kinds(self, covariates: Mapping[str, Covariate]) -> dict[str, Covariate]:
        """Return the covariates, with an empty one that bears the labels of each column of text."""
        return {**covariates, **{name: class_covariate(each) for name, each in self.classes.items()}}


def parse_formula(text: str) -> Formula:
    formula = Formula.parse(text, smooths=True)
    if () not in formula.terms or any(map(formula.is_offset, formula.terms)):
        raise InputError(f"a model of marks keeps its intercept and takes no offset; change {text!r}")
    return formula


def split_target(text: str) -> tuple[str | None, str]:
    """Split 'speed ~ s(space)' into the part that it is for, if it names one, and the terms."""
    target, _, terms = expressions.quote(text).rpartition("~")
    return expressions.unquote(target).strip().strip("`") or None, expressions.unquote(terms).strip()


def assign_formulas(formulas: Sequence[str], parts: dict[str, str], predictor: int) -> dict[str, Formula]:
    """Give parts the formula that names them, or else what applies to them of the one that names none."""
    names = [name for name in parts if name != HURDLE or not predictor]
    aliases = {
        **{short: name for name in names for short, full in _SHORT_NAMES.items() if name.lower() == full},
        **{parts[name].lower(): name for name in names},
        **{name.lower(): name for name in names},
    }
    given: dict[str | None, Formula] = {}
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
        given[name] = parse_formula(text)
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
            terms = replace(terms, smooths=()) if name == HURDLE and len(parts) > 1 else terms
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


def default_formula(response: Response, predictor: int, directed: bool, days: float) -> Formula:
    """Return terms that the number of events can bear."""
    count, terms = int(np.isfinite(response.values).sum()), []
    if response.name == HURDLE:
        return parse_formula("1")
    if directed and response.name != DIRECTION and not predictor and count >= 15:
        terms += ["cos(direction)", "sin(direction)"]
    if count >= _SMOOTH_FROM[predictor]:
        terms += ["s(space)", "s(time)", *["s(season)"] * (days >= 730 and count >= 100)]
    return parse_formula(" + ".join(terms))
