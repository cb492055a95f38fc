"""The one parser of formulas. Formulaic expands the operators of the linear terms; it evaluates nothing."""

import re
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

from geostpp.design import expressions
from geostpp.design.bases import MOST_COLUMNS, Factor, SmoothTerm
from geostpp.errors import InputError

_SMOOTH = re.compile(r"(?<![\w.])(s|te|ti)\s*\(")
_MOST_PRODUCTS = 20_000
"""Products that an expansion may form, repeats included."""


@dataclass(frozen=True, eq=False)
class Formula:
    """Linear ``terms`` as tuples of positions in ``factors``, where () is the intercept, and ``smooths``."""

    factors: tuple[Factor, ...]
    texts: tuple[str, ...]
    terms: tuple[tuple[int, ...], ...]
    smooths: tuple[SmoothTerm, ...] = ()

    @classmethod
    def parse(cls, text: str, *, smooths: bool = False) -> "Formula":
        """Read a formula. Unless it may have ``smooths``, s(), te() and ti() are unknown functions."""
        if not isinstance(text, str) or len(text) > 5000:
            example = "s(space)" if smooths else "elevation"
            raise InputError(
                f"a formula must be text of at most 5,000 characters, such as '{example} + slope'"
            )
        text, found = _split_smooths(text) if smooths else (text, ())
        terms = _expand(text)
        texts = tuple(dict.fromkeys(factor for term in terms for factor in term))
        factors = tuple(map(Factor.parse, texts))
        formula = cls(factors, texts, tuple(tuple(map(texts.index, term)) for term in terms), found)
        if any(len(term) > 1 and formula.is_offset(term) for term in formula.terms):
            raise InputError(f"an offset cannot be part of an interaction, as it is in {text!r}")
        if all(map(formula.is_offset, formula.terms)):
            raise InputError(f"the formula {text!r} has nothing to estimate; '1' is a constant intensity")
        return formula

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for each in self.factors + self.smooths for name in each.variables))

    @property
    def written(self) -> dict[tuple[int, ...], str]:
        """The text of each linear term but the intercept."""
        return {term: ":".join(self.texts[index] for index in term) for term in self.terms if term}

    def is_offset(self, term: tuple[int, ...]) -> bool:
        return any(self.factors[index].kind == "offset" for index in term)

    def reductions(self) -> dict[str, str]:
        """Return the formula without each term that is not part of an interaction, keyed by that term."""
        reduced = {}
        for term, text in self.written.items():
            others = [other for other in self.terms if other != term]
            needed = any(set(term) < set(other) for other in others) or all(map(self.is_offset, others))
            if not needed and not self.is_offset(term):
                reduced[text] = self._text_without([term])
        for smooth in self.smooths:
            if not any(set(smooth.margins) < set(other.margins) for other in self.smooths):
                reduced[smooth.label] = self._text_without([smooth])
        return reduced

    def without(self, names: set[str]) -> "Formula":
        """Return the terms that use none of some variables, which are given in lower case."""
        using = [each for each in self.factors + self.smooths if names & set(map(str.lower, each.variables))]
        terms = [term for term in self.terms if any(self.factors[index] in using for index in term)]
        return Formula.parse(self._text_without([*terms, *using]), smooths=True)

    def _text_without(self, dropped: Container[object]) -> str:
        linear = [text for term, text in self.written.items() if term not in dropped]
        smooths = [each.text for each in self.smooths if each not in dropped]
        return " + ".join(["1" if () in self.terms else "0", *linear, *smooths])


def _split_smooths(text: str) -> tuple[str, tuple[SmoothTerm, ...]]:
    """Return the linear part of a formula and its smooths, with te(a, b) as s(a) + s(b) + ti(a, b)."""
    plain, asked, implied = [], [], []
    for piece in _summands(expressions.quote(text).strip().removeprefix("~")):
        if not _SMOOTH.search(piece):
            plain.append(expressions.unquote(piece))
            continue
        term, with_margins = SmoothTerm.parse(expressions.unquote(piece))
        asked.append(term)
        if with_margins:
            implied += [SmoothTerm((each,), term.sizes[k : k + 1]) for k, each in enumerate(term.margins)]
    smooths: dict[frozenset[str], SmoothTerm] = {}
    for term in [*asked, *implied]:
        smooths.setdefault(frozenset(term.margins), term)
    return " + ".join(plain), tuple(sorted(smooths.values(), key=lambda term: len(term.margins)))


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


def _expand(text: str) -> list[tuple[str, ...]]:
    body = expressions.quote(text).strip().removeprefix("~").strip()
    if body in ("", "1"):
        return [()]
    if "~" in body:
        terms_only = expressions.unquote(body.rpartition("~")[2].strip())
        raise InputError(
            f"a formula has no left-hand side, since it describes the events; write {terms_only!r}"
        )
    # Python would read ^ as exclusive or, and drop the brackets of (x + 1)^2.
    body = re.sub(r"\b(np|numpy)\.(?=\w+\()", "", body.replace("^", "**")).replace("as.factor(", "factor(")
    from formulaic.errors import FormulaicError  # slow to load
    from formulaic.parser import DefaultFormulaParser

    parser = DefaultFormulaParser()
    try:
        _count_products(parser.get_ast(body), text)
        parsed: Any = parser.get_terms(body).root
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, LookupError, AttributeError) as error:
        reason = expressions.unquote(str(error).partition("\n")[0].rstrip("."))
        raise InputError(
            f"cannot read the formula {text!r}: {reason}; join terms with +, and put a name that has "
            "spaces or signs in `backticks`"
        ) from None
    except (RecursionError, MemoryError):
        raise InputError("the formula is too long or too deeply nested; use fewer terms") from None
    if len(parsed) > MOST_COLUMNS:
        raise InputError(f"the formula {text!r} expands to too many terms; write out the ones you need")
    terms = []
    for term in sorted(parsed, key=lambda term: term.degree):
        factors = [(factor.eval_method.value, factor.expr) for factor in term.factors]
        if any(method == "literal" and expr != "1" for method, expr in factors):
            raise InputError(f"the formula {text!r} multiplies a term by 0; drop the term")
        terms.append(
            tuple(
                expressions.unquote(expressions.written(expr) if method == "lookup" else expr)
                for method, expr in factors
                if method != "literal"
            )
        )
    return terms


def _count_products(node: Any, text: str) -> int:
    """Bound the work of expanding a node of formulaic's tree, and catch the usual slips on the way."""
    if not hasattr(node, "operator"):
        if node is not None and node.kind.value == "value" and node.token not in ("0", "1"):
            raise InputError(
                f"the formula {text!r} holds a bare number or quoted text; put arithmetic inside I(...) "
                "and names in `backticks`"
            )
        return 1
    sign = node.operator.symbol
    counts = [_count_products(each, text) for each in (node.args[:1] if sign == "**" else node.args)]
    if sign in ("|", ".", "~"):
        raise InputError(f"{sign!r} has no meaning in the formula {text!r}; list the terms, joined by +")
    if sign == "**":
        base, power = (expressions.unquote(getattr(each, "token", "")) for each in node.args)
        if base:
            raise InputError(
                f"in a formula, ** and ^ make interactions, not powers; write I({base}**{power or 2}), "
                f"or poly({base}, 2) for a quadratic"
            )
        if not re.fullmatch("[1-9]", power):
            raise InputError(f"a sum of terms takes a power from 1 to 9; put arithmetic in I(...): {text!r}")
        count = max(counts[0], 2) ** int(power)
    elif sign in ("+", "-"):
        count = sum(counts)
    else:
        count = counts[0] * counts[1] + (sign != ":") * sum(counts)
    if count > _MOST_PRODUCTS:
        raise InputError(f"the formula {text!r} expands to too many terms; write out the ones you need")
    return count
