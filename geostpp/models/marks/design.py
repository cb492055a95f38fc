"""The columns of a location or a scale: linear terms, and the bases of smooths."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from geostpp import limits
from geostpp.data.covariates import Covariate
from geostpp.data.period import Period, year_fraction
from geostpp.design import expressions
from geostpp.design.columns import Trend
from geostpp.design.variables import INSTANT
from geostpp.errors import InputError
from geostpp.models.marks.formula import DIRECTION, SEASON, SPACE, TIME, SmoothTerm, Terms
from geostpp.models.marks.inputs import PLACE, Values
from geostpp.models.marks.linear import learn_linear, linear_matrix
from geostpp.numerics import splines
from geostpp.numerics.predictors import Term
from geostpp.records import record

CYCLES = {SEASON: 1.0, DIRECTION: 2 * np.pi}


@record("marks_basis")
@dataclass(frozen=True, eq=False)
class Basis:
    """A smooth term's columns. Beyond its ``ranges``, a margin stays at its value on the edge.

    Outside the ``span`` of the study, a smooth of time takes its mean over the events.
    """

    term: SmoothTerm
    smooth: splines.Smooth
    ranges: tuple[np.ndarray, ...]
    span: tuple[float, float]

    @classmethod
    def learn(cls, term: SmoothTerm, values: Values, period: Period, share: float) -> "Basis":
        data, count = margins_at(term, values), len(values[INSTANT])
        sizes = term.sizes or [_default_size(each, share * count, len(data) > 1) for each in term.margins]
        columns = int(np.prod(sizes))
        if columns > min(count, limits.SMOOTH_COLUMNS):
            raise InputError(
                f"{term.label} has {columns:,} basis functions, and there can be no more than its {count:,} "
                f"events, nor than {limits.SMOOTH_COLUMNS:,}; give a smaller k, or drop the term"
            )
        limits.require_memory(32.0 * count * columns, term.label, "give a smaller k")
        margins = [
            splines.cyclic(x, size, CYCLES[name], name=term.label)
            if name in CYCLES
            else splines.thin_plate(x, size, name=term.label)
            for name, x, size in zip(term.margins, data, sizes, strict=True)
        ]
        ranges = tuple(np.array([x.min(axis=0), x.max(axis=0)]) for x in data)
        return cls(term, splines.smooth(*zip(margins, data, strict=True)), ranges, (period.start, period.end))

    @property
    def own(self) -> np.ndarray:
        """Which columns of the product vary along every margin. The others are the margins' own smooths."""
        return np.indices([len(each.penalty) for each in self.smooth.margins]).all(axis=0).ravel()[1:]

    def columns(self, data: list[np.ndarray]) -> np.ndarray:
        held = [
            x if name in CYCLES else x.clip(*edges)
            for name, x, edges in zip(self.term.margins, data, self.ranges, strict=True)
        ]
        columns = self.smooth.columns(*held)
        if TIME in self.term.margins:
            t = data[self.term.margins.index(TIME)]
            columns[(t < self.span[0]) | (t > self.span[1])] = -self.smooth.means
        return columns[:, self.own]


@record("marks_design")
@dataclass(frozen=True, eq=False)
class Design:
    """The linear terms, as ``written`` and as columns, followed by the smooths."""

    written: tuple[str, ...]
    linear: Trend
    bases: tuple[Basis, ...]

    @classmethod
    def of(
        cls, terms: Terms, bases: tuple[Basis, ...], values: Values, covariates: Mapping[str, Covariate]
    ) -> "Design":
        """Fix the linear terms to some events, and keep those of the bases that are among the terms."""
        kept = tuple(each for each in bases if each.term in terms.smooths)
        return cls(terms.linear, learn_linear(terms.formula, values, covariates), kept)

    @property
    def terms(self) -> Terms:
        return Terms(self.written, tuple(each.term for each in self.bases))

    def blocks(self, values: Values) -> list[Term]:
        return [
            Term("linear terms", linear_matrix(self.linear, values)),
            *(
                Term(
                    each.term.label,
                    each.columns(margins_at(each.term, values)),
                    each.smooth.penalties[:, each.own],
                )
                for each in self.bases
            ),
        ]

    def matrix(self, values: Values) -> np.ndarray:
        """Return every column. All but the intercept have mean zero over the fitted events."""
        return np.hstack([block.columns for block in self.blocks(values)])


def margins_at(term: SmoothTerm, values: Values) -> list[np.ndarray]:
    """Return each margin's variable. ``TIME``, where given, stands in for the true time in smooths of it."""
    found = []
    for name in term.margins:
        if name == SPACE:
            found.append(values[PLACE])
        elif name == TIME:
            found.append(values.get(TIME, values[INSTANT]))
        elif name == SEASON:
            found.append(year_fraction(values[INSTANT]))
        else:
            found.append(
                np.broadcast_to(expressions.evaluate(expressions.parse(name), values), len(values[INSTANT]))
            )
    return found


def _default_size(margin: str, count: float, crossed: bool) -> int:
    """Bases grow with the record, and the penalty decides how much of one is used."""
    if crossed:
        size, least, most = (count ** (1 / 3), 4, 25) if margin == SPACE else (0.7 * count**0.25, 3, 8)
    elif margin == SPACE:
        size, least, most = count**0.5, 6, 100
    else:
        size, least, most = 0.6 * count**0.5, 5, 40 if margin == TIME else 11
    return int(np.clip(size, least, most))
