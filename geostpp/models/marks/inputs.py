"""What the names in a formula of marks stand for: covariates, the calendar, the direction and other marks."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from geostpp.data.covariates import Covariate, Series
from geostpp.data.study import Study
from geostpp.design.variables import INSTANT, Variables
from geostpp.errors import InputError, suggestion
from geostpp.models.marks import columns
from geostpp.models.marks.formula import DIRECTION, SEASON, SPACE, TIME
from geostpp.records import record

Values = dict[str, np.ndarray]
"""Every variable at some events, with their positions under ``PLACE`` and their times under ``INSTANT``."""

PLACE = "@place"
_BUILT_IN = ("x", "y", "t", "year", "month", "weekday")
_INSTEAD = {SPACE: "s(space), or x + y", TIME: "s(time), or t", SEASON: "s(season), or harmonics(1)"}


@record("marks_inputs")
@dataclass(frozen=True, eq=False)
class Inputs:
    """The names that are ``sampled`` from covariates and the calendar, and those read from ``marks``.

    ``marks`` maps a name as written to its column, and ``classes`` holds the sorted texts of those of text.
    """

    sampled: tuple[str, ...]
    marks: dict[str, str]
    classes: dict[str, tuple[str, ...]]
    origin: float

    @classmethod
    def resolve(cls, names: Iterable[str], study: Study, direction: str | None) -> "Inputs":
        """A covariate or calendar variable takes precedence over a column of the same name."""
        events, sampled, marks, classes = study.events, [], {}, {}
        for name in dict.fromkeys(names):
            column = columns.find(events, name)
            if name == DIRECTION and direction:
                marks[name] = direction
            elif name in (*_BUILT_IN, INSTANT) or name in study.covariates:
                sampled.append(name)
            elif column is None:
                known = [*study.covariates, *events.marks, *_BUILT_IN]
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
            column: events.marks[column] if name in self.classes else columns.numbers(events, column)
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
                codes = {text: float(code) for code, text in enumerate(self.classes[name])}
                values[name] = np.array([codes.get(each, np.nan) for each in marks[column]])
            elif column in marks:
                values[name] = np.asarray(marks[column], float)
        return values

    def kinds(self, covariates: Mapping[str, Covariate]) -> dict[str, Covariate]:
        """Return the covariates, with an empty one that bears the labels of each column of text."""
        labels = {name: {str(k): text for k, text in enumerate(each)} for name, each in self.classes.items()}
        empty = np.empty(0), np.empty((0, 2))
        return {**covariates, **{name: Series(*empty, True, each) for name, each in labels.items()}}


def select(values: Values, which: np.ndarray) -> Values:
    return {name: each[which] for name, each in values.items()}
