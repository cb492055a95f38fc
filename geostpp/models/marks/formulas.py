"""The formulas of a model of marks: which part takes which, their defaults, and what their names mean."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geostpp.data.covariates import Covariate
from geostpp.data.study import Study
from geostpp.design import expressions
from geostpp.design.bases import DIRECTION, SEASON, SPACE, TIME
from geostpp.design.formula import Formula
from geostpp.design.variables import BUILT_IN, INSTANT, PLACE, Values, Variables, class_codes, class_covariate
from geostpp.errors import InputError, suggestion
from geostpp.models.marks.responses import (
    DURATION,
    HURDLE,
    LENGTH,
    SPEED,
    Response,
    find_column,
    read_numbers,
)
from geostpp.records import record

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
