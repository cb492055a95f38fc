"""The basis functions of a formula's terms.

A :class:`Factor`, such as ``slope``, ``C(landuse)`` or ``spline(elevation, 4)``, has unpenalised columns.
A :class:`SmoothTerm`, such as ``s(elevation)`` or ``te(space, time)``, has a :class:`SmoothBasis` with a
roughness penalty, as in a generalised additive model (Wood 2017).
"""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from geostpp import limits
from geostpp.data.covariates import Covariate, Series
from geostpp.data.period import Period, year_fraction
from geostpp.design import expressions, splines
from geostpp.design.variables import INSTANT, PLACE, Values
from geostpp.errors import InputError
from geostpp.records import record
from geostpp.units import days

if TYPE_CHECKING:
    from geostpp.numerics.gam import Term

MOST_COLUMNS = 500
SPACE, TIME, SEASON, DIRECTION = "space", "time", "season", "direction"
CYCLES = {SEASON: 1.0, DIRECTION: 2 * np.pi}
"""The period of each margin whose smooth is cyclic."""

_ARGUMENTS = {
    "C": ("x",),
    "offset": ("x",),
    "poly": ("x", "degree"),
    "spline": ("x", "df"),
    "harmonics": ("order", "period"),
}
_DEFAULT_SIZE = {"poly": 2, "spline": 4, "harmonics": 1}


@record("factor")
@dataclass(frozen=True, eq=False)
class Factor:
    """A function of one expression. ``kind`` is one of the term functions, or ``linear``.

    ``knots`` is learnt from a study: the levels of a class, the range of a polynomial, a spline's knots.
    ``shift`` is taken off a linear factor so that its interactions stay well conditioned.
    """

    label: str
    kind: str
    expression: str
    size: int = 1
    cycle_days: float | None = None
    knots: np.ndarray | None = None
    levels: tuple[str, ...] = ()
    shift: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Factor":
        node = expressions.parse(text)
        kind = ast.unparse(node.func) if isinstance(node, ast.Call) else "linear"
        if not isinstance(node, ast.Call) or kind not in _ARGUMENTS:
            names = expressions.variables(node)
            return cls(names[0] if isinstance(node, ast.Name) else text, "linear", text)
        given = dict(zip(_ARGUMENTS[kind], node.args, strict=False))
        given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
        complete = len(given) == len(node.args) + len(node.keywords) and (kind == "harmonics" or "x" in given)
        if not complete or not set(given) <= set(_ARGUMENTS[kind]):
            raise InputError(f"cannot read {text!r}; write it as {kind}({', '.join(_ARGUMENTS[kind])})")
        inner = given.pop("x", None)
        settings = {name: _setting(value) for name, value in given.items()}
        cycle = days(settings.pop("period"), f"the period of {text}") if "period" in settings else None
        what, size = next(iter(settings.items()), ("size", _DEFAULT_SIZE.get(kind, 1)))
        size = limits.require_count(f"the {what} of {text}", size, 50)
        if inner is None:
            return cls(text, kind, f"`{INSTANT}`", size, cycle)
        names, expression = expressions.variables(inner), expressions.source(inner)
        label = names[0] if isinstance(inner, ast.Name) else expression
        return cls(label if kind == "C" else text, kind, expression, size)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return expressions.variables(self._node)

    @property
    def is_indicator(self) -> bool:
        """Whether every column holds only zeros and ones."""
        return self.kind == "C" or (self.kind == "linear" and expressions.is_indicator(self._node))

    @property
    def is_seasonal(self) -> bool:
        return "month" in self.variables or (self.kind == "harmonics" and self.cycle_days is None)

    def is_open_ended(self, variables: set[str]) -> bool:
        """Tell whether the columns grow with one of some variables, as a class or a step does not."""
        return not self.is_indicator and not variables.isdisjoint(self.variables)

    @property
    def names(self) -> list[str]:
        if self.kind == "C":
            return [f"{self.label}={level}" for level in self.levels]
        if self.kind == "harmonics":
            return [f"{self.label}[{wave}{k + 1}]" for k in range(self.size) for wave in ("sin", "cos")]
        if self.kind in ("poly", "spline"):
            return [f"{self.label}[{k + 1}]" for k in range(self.size)]
        return [self.label]

    def values(self, variables: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the expression's values."""
        return expressions.evaluate(self._node, variables)

    def learn(
        self, domain: np.ndarray, at_events: np.ndarray, covariates: Mapping[str, Covariate]
    ) -> "Factor":
        """Fix the basis from the expression's values over the study and at its events."""
        if not (np.isfinite(domain).all() and np.isfinite(at_events).all()):
            raise InputError(
                f"the term {self.label} is infinite or undefined in part of the study, as the logarithm of "
                "zero is; change it, for example to log1p(...) or log(max(..., 0.1))"
            )
        covariate = covariates.get(self.variables[0]) if isinstance(self._node, ast.Name) else None
        if self.kind == "C" or (self.kind == "linear" and covariate is not None and covariate.categorical):
            return self._with_levels(np.unique(domain), at_events, covariate)
        if self.kind not in ("poly", "spline"):
            return self
        low, high = domain.min(), domain.max()
        if low == high:
            raise InputError(f"{self.label} needs values that vary, and they are all {low:g}; drop the term")
        if self.kind == "poly":
            return replace(self, knots=np.array([low, high]))
        inner = np.unique(at_events[(at_events > low) & (at_events < high)])
        if len(inner) < self.size - 1:
            raise InputError(f"{self.label} has too few distinct values at events; lower its df")
        quantiles = np.quantile(inner, np.arange(1, self.size) / self.size) if self.size > 1 else []
        return replace(self, knots=np.concatenate([[low], quantiles, [high]]))

    def columns(self, variables: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """Return every column (count, names); a class that the study never saw gives NaN."""
        x = np.broadcast_to(self.values(variables), count)
        if self.kind == "harmonics":
            turns = year_fraction(x) if self.cycle_days is None else x % self.cycle_days / self.cycle_days
            angle = 2 * np.pi * turns[:, None] * np.arange(1, self.size + 1)
            return np.stack([np.sin(angle), np.cos(angle)], axis=2).reshape(count, 2 * self.size)
        if self.knots is None:
            return x[:, None] - self.shift
        if self.kind == "C":
            member = x[:, None] == self.knots
            return np.where(member.any(axis=1, keepdims=True), member, np.nan)
        if self.kind == "poly":
            scaled = 2 * (x - self.knots[0]) / (self.knots[1] - self.knots[0]) - 1
            return np.polynomial.legendre.legvander(scaled, self.size)[:, 1:]
        return splines.natural_cubic(x, self.knots)

    def _with_levels(self, codes: np.ndarray, at_events: np.ndarray, covariate: Covariate | None) -> "Factor":
        """The baseline comes first: the lowest class that has an event."""
        codes = np.union1d(codes, at_events)
        if len(codes) > MOST_COLUMNS:
            raise InputError(
                f"{self.label} has {len(codes):,} classes and the limit is {MOST_COLUMNS}; "
                "use it as a number, or group its values"
            )
        codes = codes[np.argsort(codes != at_events.min(), kind="stable")]
        labels = covariate.labels if isinstance(covariate, Series) else {}
        levels = tuple(labels.get(f"{code:.15g}", f"{code:.15g}") for code in codes)
        return replace(self, kind="C", knots=codes, levels=levels)

    @cached_property
    def _node(self) -> ast.expr:
        return expressions.parse(self.expression)


def _setting(node: ast.expr) -> Any:
    """Return a constant's value; anything else becomes text, to be quoted in a refusal."""
    return node.value if isinstance(node, ast.Constant) else expressions.source(node)


@record("marks_smooth_term")
@dataclass(frozen=True)
class SmoothTerm:
    """A penalised smooth of one margin, or the interaction of two less their own effects.

    A margin is ``space``, ``time``, ``season``, ``direction`` (radians) or an expression. ``sizes`` holds
    each margin's number of basis functions, or nothing if they are to suit the record.
    """

    margins: tuple[str, ...]
    sizes: tuple[int, ...] = ()

    @classmethod
    def parse(cls, text: str) -> "tuple[SmoothTerm, bool]":
        """Return a smooth, and whether it is a te(), which brings the smooths of its margins with it."""
        node = None if ":" in expressions.quote(text) else expressions.parse(text)
        if not isinstance(node, ast.Call) or (kind := ast.unparse(node.func)) not in ("s", "te", "ti"):
            raise InputError(f"a smooth must be a term by itself, joined to the others by +; change {text!r}")
        margins = [TIME if each == "t" else each for each in map(expressions.source, node.args)]
        if {"x", "y"} <= set(margins):
            margins = [SPACE if each == "x" else each for each in margins if each != "y"]
        count = 1 if kind == "s" else 2
        numbers = any(isinstance(each, ast.Constant) for each in node.args)
        if (
            numbers
            or not len(set(margins)) == len(margins) == count
            or any(k.arg != "k" for k in node.keywords)
        ):
            raise InputError(
                f"cannot read {text!r}; write s(space), s(elevation, k=10), te(space, time) or "
                "te(space, time, k=(20, 5)), where k is the number of basis functions"
            )
        sizes: list[int] = []
        for keyword in node.keywords:
            given = keyword.value.elts if isinstance(keyword.value, ast.Tuple) else [keyword.value] * count
            if len(given) != count:
                raise InputError(f"k of {text!r} must be one number, or one for each margin")
            sizes = [
                limits.require_count(f"k of {text}", getattr(each, "value", None), limits.BASIS_SIZE, 4)
                for each in given
            ]
        term = cls(tuple(margins), tuple(sizes))
        term.variables  # noqa: B018  (checks the expressions)
        return term, kind == "te"

    @property
    def label(self) -> str:
        return f"{'s' if len(self.margins) == 1 else 'ti'}({', '.join(self.margins)})"

    @property
    def text(self) -> str:
        """The term as :meth:`parse` reads it."""
        return f"{self.label[:-1]}, k={self.sizes})" if self.sizes else self.label

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(
            name
            for margin in self.margins
            if margin not in (SPACE, TIME, SEASON)
            for name in expressions.variables(expressions.parse(margin))
        )

    def margins_at(self, values: Values) -> list[np.ndarray]:
        """Return each margin's variable. ``TIME``, if among the values, stands in for the true time."""

        def margin(name: str) -> np.ndarray:
            t = values[INSTANT]
            if name == SPACE:
                return values[PLACE]
            if name in (TIME, SEASON):
                return values.get(TIME, t) if name == TIME else year_fraction(t)
            return np.broadcast_to(expressions.evaluate(expressions.parse(name), values), len(t))

        return list(map(margin, self.margins))


@record("marks_basis")
@dataclass(frozen=True, eq=False)
class SmoothBasis:
    """A smooth term's columns. Beyond its ``ranges``, a margin stays at its value on the edge.

    Outside the ``span`` of the study, a smooth of time takes its mean over the events.
    """

    term: SmoothTerm
    smooth: splines.Smooth
    ranges: tuple[np.ndarray, ...]
    span: tuple[float, float]

    @classmethod
    def learn(cls, term: SmoothTerm, values: Values, period: Period, share: float = 1.0) -> "SmoothBasis":
        """Fix the basis to some points. Default sizes are those that suit a ``share`` of their number."""
        data, count = term.margins_at(values), len(values[INSTANT])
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

    def block(self, values: Values) -> "Term":
        """Return the columns at some points, with their penalties."""
        from geostpp.numerics.gam import Term  # SciPy is slow to load

        return Term(
            self.term.label, self.columns(self.term.margins_at(values)), self.smooth.penalties[:, self.own]
        )


def _default_size(margin: str, count: float, crossed: bool) -> int:
    """Bases grow with the record, and the penalty decides how much of one is used."""
    if crossed:
        size, least, most = (count ** (1 / 3), 4, 25) if margin == SPACE else (0.7 * count**0.25, 3, 8)
    elif margin == SPACE:
        size, least, most = count**0.5, 6, 100
    else:
        size, least, most = 0.6 * count**0.5, 5, 40 if margin == TIME else 11
    return int(np.clip(size, least, most))
