"""Events with their marks and tracks: from a cluster fit, or else at the observed events."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import shapely

from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.design.variables import known_intervals
from geostpp.errors import InputError
from geostpp.models.marks.formula import DIRECTION, TIME
from geostpp.models.marks.inputs import select
from geostpp.models.marks.part import HURDLE
from geostpp.models.marks.plan import DURATION, LENGTH, SPEED

if TYPE_CHECKING:
    from geostpp.models.marks.fit import MarksFit


class MarkSimulator:
    """Draws the events, then each part in turn given those before it."""

    def __init__(self, fit: "MarksFit", period: Period, conditional: bool) -> None:
        self._fit, self._period, study = fit, period, fit.study
        self._cells = None if fit._cluster is None else fit._cluster.simulator(period, conditional)
        if self._cells is None and not study.period.start <= period.start < period.end <= study.period.end:
            raise InputError(
                f"without a cluster fit, marks are drawn at the observed events of {study.period}; to "
                "simulate another period, fit the marks again with --cluster FIT (cluster= in Python)"
            )
        for name in fit._inputs.sampled if self._cells else ():
            if name in study.covariates and (covariate := study.covariates[name]).times is not None:
                known = period.observed(*known_intervals(covariate).T).sum()
                if known < period.duration * (1 - 1e-6):
                    raise InputError(f"{name!r} lacks values in {period}; import its values for that time")
        self._seen = {
            part.name: [design.matrix(select(fit._values, part.rows)) for design in part.designs]
            for part in fit._parts
        }

    def __call__(self, rng: np.random.Generator) -> Events:
        fit, observed = self._fit, self._fit.study.events
        if self._cells is None:
            rows = np.flatnonzero(self._period.contains(observed.t))
            events, field = Events(observed.xy[rows], observed.t[rows]), None
        else:
            events, field = self._cells.with_field(rng)
            rows = rng.integers(len(observed), size=len(events))  # lend the columns that no part describes
        marks = {column: observed.marks[column][rows] for column in fit._unmodelled}
        values = fit._inputs.at(fit.study.covariates, events.xy, events.t, {})
        values |= {name: fit._values[name][rows] for name in fit._inputs.marks}
        values[TIME] = self._stand_ins(events.t, rng)
        passed, heading, failed = np.ones(len(events), bool), None, None
        for part in fit._parts:
            drawn = np.full(len(events), 0.0 if part.column == failed else np.nan)
            if passed.any():
                drawn[passed] = part.draw(select(values, passed), self._seen[part.name], field, rng)
            marks[part.column] = drawn
            if part.name == HURDLE:
                passed, failed = drawn == 1, part.column
            elif part.name == DIRECTION:
                marks[part.column], heading = drawn * fit._turn / 360, np.radians(drawn)
                drawn = heading
            values |= fit._inputs.read({part.column: drawn})
        sizes = {part.name.lower(): marks[part.column] for part in fit._parts}
        if LENGTH not in sizes and {DURATION, SPEED} <= sizes.keys():
            marks[LENGTH] = sizes[LENGTH] = sizes[DURATION] * sizes[SPEED]
        if heading is not None and LENGTH in sizes:
            start, angle = events.xy[passed], heading[passed]
            end = start + sizes[LENGTH][passed, None] * np.column_stack([np.sin(angle), np.cos(angle)])
            marks["track"] = np.full(len(events), None)
            marks["track"][passed] = shapely.linestrings(np.stack([start, end], axis=1))
        return replace(events, marks=marks)

    def _stand_ins(self, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the times at which smooths of time are read.

        They cannot be extrapolated, and their mean would understate how records differ. So outside the study
        a record replays them from a random event on, round the end, in time that follows the events' pace.
        """
        study = self._fit.study
        shares = ((t - study.period.start) / (study.period.end - study.period.start) + rng.random()) % 1
        replayed = np.interp(shares, np.linspace(0, 1, len(study.events)), study.events.t)
        return np.where((t < study.period.start) | (t > study.period.end), replayed, t)
