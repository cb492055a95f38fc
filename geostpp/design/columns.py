"""The columns of a formula's design matrix: their contrasts, their scaling and their values at points."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from geostpp.data.covariates import Covariate
from geostpp.data.parameters import Z_95, Parameter
from geostpp.design.bases import MOST_COLUMNS, TIME, Factor, SmoothBasis
from geostpp.design.formula import Formula
from geostpp.design.variables import INSTANT, Values, Variables
from geostpp.errors import InputError
from geostpp.records import record

if TYPE_CHECKING:
    from geostpp.numerics.gam import Term

NO_EVENTS = -1000.0
"""The coefficient of a class without events: finite, yet its exponential is exactly zero."""
_ALIASED = 1e-11
"""A column is redundant if the earlier ones leave less than this share of its sum of squares."""

Column = tuple[tuple[int, int], ...]
"""A product of columns of factors, each as (factor, its column). The empty product is the intercept."""


@record("trend")
@dataclass(frozen=True, eq=False)
class Trend:
    """The columns (x - centre) / scale. The first ``free`` are estimated and the rest have ``fixed`` values.

    ``reported`` maps the name of every coefficient, in the formula's order, to the reason why it has no
    estimate, or None. ``spread`` holds each numeric covariate's standard deviation over the study.
    """

    factors: tuple[Factor, ...]
    columns: tuple[Column, ...]
    fixed: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    origin: float
    reported: dict[str, str | None]
    spread: dict[str, float]

    @classmethod
    def unscaled(cls, factors: tuple[Factor, ...], columns: Collection[Column], origin: float) -> "Trend":
        """Return free columns as they are."""
        count = len(columns)
        return cls(factors, tuple(columns), np.empty(0), np.zeros(count), np.ones(count), origin, {}, {})

    @classmethod
    def learn(
        cls, formula: Formula, values: Values, count: int, covariates: Mapping[str, Covariate]
    ) -> "Trend":
        """Fix a formula with an intercept to ``count`` points: standardise, and drop aliased columns."""
        seen = [np.atleast_1d(factor.values(values)) for factor in formula.factors]
        factors = tuple(each.learn(x, x, covariates) for each, x in zip(formula.factors, seen, strict=True))
        named, _ = list_columns(formula, factors)
        raw = cls.unscaled(factors, named.values(), 0.0)
        matrix = raw.at(values, count)
        centre, sd = matrix.mean(axis=0), matrix.std(axis=0)
        scale = np.where(sd > 1e-12 * np.abs(centre), sd, np.inf)
        centre[0], scale[0] = 0, 1
        matrix = (matrix - centre) / scale
        kept = unaliased(matrix.T @ matrix)
        return replace(
            raw,
            columns=tuple(itertools.compress(raw.columns, kept)),
            centre=centre[kept],
            scale=scale[kept],
            reported={name: None if keep else "redundant" for name, keep in zip(named, kept, strict=True)},
            spread=dict(zip(named, sd.tolist(), strict=True)),
        )

    @property
    def free(self) -> int:
        return len(self.columns) - len(self.fixed)

    def variables(self, covariates: Mapping[str, Covariate]) -> Variables:
        names = dict.fromkeys(name for factor in self.factors for name in factor.variables)
        return Variables(names, covariates, self.origin)

    def complete(self, coefficients: np.ndarray) -> np.ndarray:
        """Append the fixed coefficients to the free ones."""
        return np.concatenate([coefficients, self.fixed])

    def matrix(self, covariates: Mapping[str, Covariate], xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return every column at points and instants; NaN where a covariate has no value."""
        variables = self.variables(covariates)
        return self.at(variables.at(variables.names, xy, t), len(t))

    def at(self, values: Values, count: int) -> np.ndarray:
        """Return every column at ``count`` points, from the variables there; NaN too for a new class."""
        bases = {index: factor.columns(values, count) for index, factor in enumerate(self.factors)}
        return (products(self.columns, bases, count) - self.centre) / self.scale

    @cached_property
    def unscale(self) -> np.ndarray:
        """The matrix that turns free coefficients into those of the user's own units."""
        centre, scale = self.centre[: self.free], self.scale[: self.free]
        matrix = np.diag(1 / scale)
        matrix[0] -= centre / scale  # columns are centred only if the first is the intercept
        position = {frozenset(column): k for k, column in enumerate(self.columns[: self.free])}
        for index, factor in enumerate(self.factors):
            for column, k in position.items():
                if factor.shift and (index, 0) in column:
                    matrix[position[column - {(index, 0)}]] -= factor.shift * matrix[k]
        return matrix

    def parameters(
        self, estimate: np.ndarray, sd: np.ndarray, bounds: np.ndarray | None = None
    ) -> list[Parameter]:
        """Label estimates in the user's units. Without ``bounds`` (2, free), intervals are normal."""
        lower, upper = (estimate - Z_95 * sd, estimate + Z_95 * sd) if bounds is None else bounds
        rows = iter(np.column_stack([estimate, sd, lower, upper]).tolist())
        return [
            Parameter(name, np.nan, np.nan, np.nan, np.nan, reason)
            if reason
            else Parameter(name, *next(rows))._replace(role=self.role(name))
            for name, reason in self.reported.items()
        ]

    def role(self, name: str) -> str:
        """Return the role of one of the ``reported`` coefficients."""
        return "intercept" if name == "Intercept" and self.columns[0] == () else "coefficient"

    def with_roles(self, rows: Sequence[tuple], others: Sequence[str] = ()) -> list[Parameter]:
        """Give stored rows their roles by position: first the trend's, then those of the ``others``."""
        roles = [*map(self.role, self.reported), *others]
        return [Parameter(*row)._replace(role=role) for row, role in zip(rows, roles, strict=False)]

    def describe(self, covariates: Mapping[str, Covariate]) -> dict[str, dict[str, Any]]:
        """Return each covariate's class labels or standard deviation, to read the estimates by."""
        described: dict[str, dict[str, Any]] = {name: {"sd": sd} for name, sd in self.spread.items()}
        for factor in self.factors:
            if factor.kind == "C":
                labels = covariates[factor.label].labels if factor.label in covariates else {}
                described[factor.label] = {"labels": labels, "baseline": factor.levels[0]}
        return described


@record("marks_design")
@dataclass(frozen=True, eq=False)
class AdditiveDesign:
    """The columns of an additive predictor: the ``linear`` terms, also as ``written``, then the smooths."""

    written: tuple[str, ...]
    linear: Trend
    bases: tuple[SmoothBasis, ...]

    @classmethod
    def learn(
        cls,
        formula: Formula,
        bases: Iterable[SmoothBasis],
        values: Values,
        covariates: Mapping[str, Covariate],
    ) -> "AdditiveDesign":
        """Fix the linear terms to some points, and keep those of the bases that the formula has."""
        linear = Trend.learn(formula, values, len(values[INSTANT]), covariates)
        kept = tuple(each for each in bases if each.term in formula.smooths)
        return cls(tuple(formula.written.values()), linear, kept)

    def __str__(self) -> str:
        return " + ".join([*self.written, *(each.term.label for each in self.bases)]) or "1"

    @property
    def formula(self) -> Formula:
        return replace(
            Formula.parse(" + ".join(self.written)), smooths=tuple(each.term for each in self.bases)
        )

    def uses(self) -> list[str]:
        """Return the name of each variable, once for every term that it enters."""
        formula = self.formula
        linear = [name for term in formula.terms for k in term for name in formula.factors[k].variables]
        smooth = [name for each in formula.smooths for name in each.variables]
        return linear + smooth + ["t" for each in formula.smooths if TIME in each.margins]

    def blocks(self, values: Values) -> "list[Term]":
        """Return the linear columns, and then each smooth's with its penalties."""
        from geostpp.numerics.gam import Term  # SciPy is slow to load

        linear = Term("linear terms", self.linear.at(values, len(values[INSTANT])))
        return [linear, *(each.block(values) for each in self.bases)]

    def matrix(self, values: Values) -> np.ndarray:
        """Return every column. All but the intercept have mean zero over the fitted points."""
        return np.hstack([block.columns for block in self.blocks(values)])


def unaliased(gram: np.ndarray) -> np.ndarray:
    """Tell, from the cross products of standardised columns, which are not implied by the earlier ones."""
    floor, kept = _ALIASED * gram.diagonal().max(), np.zeros(len(gram), bool)
    for k in range(len(gram)):
        kept[k] = gram[k, k] > floor
        if kept[k]:
            gram = gram - np.outer(gram[k], gram[k]) / gram[k, k]
    return kept


def products(columns: tuple[Column, ...], bases: Mapping[int, np.ndarray], count: int) -> np.ndarray:
    """Multiply out the columns, over the factors that ``bases`` holds."""
    matrix = np.ones((count, len(columns)), order="F")
    for position, column in enumerate(columns):
        for factor, index in column:
            if factor in bases:
                matrix[:, position] *= bases[factor][:, index]
    return matrix


def list_columns(formula: Formula, factors: tuple[Factor, ...]) -> tuple[dict[str, Column], list[Column]]:
    """List the columns and offsets. A class loses its baseline in a term whose margin is there too."""
    present = {frozenset(term) for term in formula.terms if not formula.is_offset(term)}
    named: dict[str, Column] = {}
    offsets: list[Column] = []
    for term in formula.terms:
        if formula.is_offset(term):
            offsets.append(((term[0], 0),))
            continue
        choices = []
        for index in term:
            skip = factors[index].kind == "C" and frozenset(term) - {index} in present
            choices.append([(index, k) for k in range(skip, len(factors[index].names))])
        if len(named) + math.prod(map(len, choices)) > MOST_COLUMNS:
            raise InputError(f"the formula has more than {MOST_COLUMNS} coefficients; use fewer terms")
        for column in itertools.product(*choices):
            name = ":".join(factors[index].names[k] for index, k in column) or "Intercept"
            if column and name == "Intercept":
                raise InputError("a covariate cannot be called Intercept; import it under another name")
            named[name] = column
        if len(term) == 1 and factors[term[0]].kind == "C":
            present.add(frozenset())  # its classes add up to an intercept
    return named, offsets
