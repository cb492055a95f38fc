"""A formula of marks: the linear terms of any formula, and smooths added to them."""

import ast
import re
from dataclasses import dataclass

from geostpp import limits
from geostpp.design import expressions
from geostpp.design.formula import Formula
from geostpp.errors import InputError
from geostpp.records import record

SPACE, TIME, SEASON, DIRECTION = "space", "time", "season", "direction"
_SMOOTH = re.compile(r"(?<![\w.])(s|te|ti)\s*\(")


@record("marks_smooth_term")
@dataclass(frozen=True)
class SmoothTerm:
    """A smooth of one margin, or the interaction of two less their own effects.

    A margin is ``space``, ``time``, ``season``, ``direction`` or an expression. ``sizes`` holds each
    margin's number of basis functions, or nothing if they are to suit the record.
    """

    margins: tuple[str, ...]
    sizes: tuple[int, ...] = ()

    @property
    def label(self) -> str:
        return f"{'s' if len(self.margins) == 1 else 'ti'}({', '.join(self.margins)})"

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(
            name
            for margin in self.margins
            if margin not in (SPACE, TIME, SEASON)
            for name in expressions.variables(expressions.parse(margin))
        )


@dataclass(frozen=True)
class Terms:
    """The linear terms as written, which always follow an intercept, and the smooths."""

    linear: tuple[str, ...] = ()
    smooths: tuple[SmoothTerm, ...] = ()

    @classmethod
    def parse(cls, text: str) -> "Terms":
        if not isinstance(text, str) or len(text) > 5000:
            raise InputError("a formula must be text of at most 5,000 characters, such as 's(space) + slope'")
        plain, asked, implied = [], [], []
        for piece in _summands(expressions.quote(text).strip().removeprefix("~")):
            if not _SMOOTH.search(piece):
                plain.append(expressions.unquote(piece))
                continue
            term, with_margins = _smooth(expressions.unquote(piece))
            asked.append(term)
            if with_margins:
                implied += [SmoothTerm((each,), term.sizes[k : k + 1]) for k, each in enumerate(term.margins)]
        smooths: dict[frozenset[str], SmoothTerm] = {}
        for term in [*asked, *implied]:
            smooths.setdefault(frozenset(term.margins), term)
        formula = Formula.parse(" + ".join(plain))
        if () not in formula.terms or any(map(formula.is_offset, formula.terms)):
            raise InputError(f"a model of marks keeps its intercept and takes no offset; change {text!r}")
        linear = tuple(":".join(formula.texts[index] for index in term) for term in formula.terms if term)
        return cls(linear, tuple(sorted(smooths.values(), key=lambda term: len(term.margins))))

    def __str__(self) -> str:
        return " + ".join([*self.linear, *(term.label for term in self.smooths)]) or "1"

    @property
    def formula(self) -> Formula:
        """The linear terms."""
        return Formula.parse(" + ".join(self.linear))

    @property
    def variables(self) -> tuple[str, ...]:
        smooth = (name for term in self.smooths for name in term.variables)
        return tuple(dict.fromkeys([*self.formula.variables, *smooth]))

    def without(self, names: set[str]) -> "Terms":
        """Return the terms that use none of some variables, which are given in lower case."""
        return Terms(
            tuple(t for t in self.linear if names.isdisjoint(map(str.lower, Formula.parse(t).variables))),
            tuple(t for t in self.smooths if names.isdisjoint(map(str.lower, t.variables))),
        )

    def reductions(self) -> dict[str, "Terms"]:
        """Return these terms without each that is not part of an interaction, keyed by that one."""
        reduced = {
            term: Terms(Terms.parse(rest).linear, self.smooths)
            for term, rest in self.formula.reductions().items()
        }
        for term in self.smooths:
            if not any(set(term.margins) < set(other.margins) for other in self.smooths):
                reduced[term.label] = Terms(self.linear, tuple(each for each in self.smooths if each != term))
        return reduced


def split_target(text: str) -> tuple[str | None, str]:
    """Split 'speed ~ s(space)' into the part that it is for, if it names one, and the terms."""
    target, _, terms = expressions.quote(text).rpartition("~")
    return expressions.unquote(target).strip().strip("`") or None, expressions.unquote(terms).strip()


def _summands(text: str) -> list[str]:
    """Split at each + outside brackets."""
    pieces, depth = [""], 0
    for sign in text:
        depth += (sign == "(") - (sign == ")")
        if sign == "+" and not depth:
            pieces.append("")
        else:
            pieces[-1] += sign
    return [piece.strip() for piece in pieces if piece.strip()]


def _smooth(text: str) -> tuple[SmoothTerm, bool]:
    """Return a smooth, and whether it brings the smooths of its margins with it."""
    node = None if ":" in expressions.quote(text) else expressions.parse(text)
    if not isinstance(node, ast.Call) or (kind := ast.unparse(node.func)) not in ("s", "te", "ti"):
        raise InputError(f"a smooth must be a term by itself, joined to the others by +; change {text!r}")
    margins = [TIME if each == "t" else each for each in map(expressions.source, node.args)]
    if {"x", "y"} <= set(margins):
        margins = [SPACE if each == "x" else each for each in margins if each != "y"]
    count = 1 if kind == "s" else 2
    numbers = any(isinstance(each, ast.Constant) for each in node.args)
    if numbers or not len(set(margins)) == len(margins) == count or any(k.arg != "k" for k in node.keywords):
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
    term = SmoothTerm(tuple(margins), tuple(sizes))
    term.variables  # noqa: B018  (checks the expressions)
    return term, kind == "te"
