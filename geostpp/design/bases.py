"""One factor of a formula's term, such as ``slope`` or ``spline(elevation, 4)``, and its columns."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from geostpp import limits
from geostpp.data.covariates import Covariate, Series
from geostpp.data.period import year_fraction
from geostpp.design import expressions
from geostpp.design.variables import INSTANT
from geostpp.errors import InputError
from geostpp.records import record
from geostpp.units import days

MOST_COLUMNS = 500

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
        from scipy.interpolate import CubicSpline  # slow to load

        # A coefficient is the curve's height at its knot above the first. Beyond the ends it is straight.
        basis = CubicSpline(self.knots, np.eye(self.size + 1)[:, 1:], bc_type="natural")
        within = x.clip(self.knots[0], self.knots[-1])
        return basis(within) + (x - within)[:, None] * basis(within, 1)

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
