"""A formula's terms. Formulaic expands the operators; it evaluates nothing."""

import keyword
import math
from dataclasses import dataclass
from itertools import pairwise

from geostpp.errors import InputError
from geostpp.models.trend.factors import MOST_COLUMNS, Factor


@dataclass(frozen=True, eq=False)
class Formula:
    """Terms as tuples of positions in ``factors``; the empty one is the intercept."""

    factors: tuple[Factor, ...]
    texts: tuple[str, ...]
    terms: tuple[tuple[int, ...], ...]

    @classmethod
    def parse(cls, text: str) -> "Formula":
        terms = _expand(text)
        texts = tuple(dict.fromkeys(factor for term in terms for factor in term))
        factors = tuple(map(Factor.parse, texts))
        formula = cls(factors, texts, tuple(tuple(map(texts.index, term)) for term in terms))
        if any(len(term) > 1 and formula.is_offset(term) for term in formula.terms):
            raise InputError(f"an offset cannot be part of an interaction, as it is in {text!r}")
        if all(map(formula.is_offset, formula.terms)):
            raise InputError(f"the formula {text!r} has nothing to estimate; '1' is a constant intensity")
        return formula

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.variables))

    def is_offset(self, term: tuple[int, ...]) -> bool:
        return any(self.factors[index].kind == "offset" for index in term)

    def reductions(self) -> dict[str, str]:
        """Return the formula without each term that is not part of an interaction, keyed by that term."""
        written = {term: ":".join(self.texts[index] for index in term) for term in self.terms if term}
        start = "1" if () in self.terms else "0"
        reduced = {}
        for term, text in written.items():
            others = [other for other in self.terms if other != term]
            needed = any(set(term) < set(other) for other in others) or all(map(self.is_offset, others))
            if not needed and not self.is_offset(term):
                reduced[text] = " + ".join([start, *(written[other] for other in others if other)])
        return reduced


def _expand(text: str) -> list[tuple[str, ...]]:
    if not isinstance(text, str) or len(text) > 5000:
        raise InputError("a formula must be text of at most 5,000 characters, such as 'elevation + slope'")
    body = text.strip().removeprefix("~").strip()
    if body in ("", "1"):
        return [()]
    from formulaic.errors import FormulaicError  # slow to load
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.algos import tokenize

    try:
        _check_operators(text, [(token.kind.value, token.token) for token in tokenize(body) if token.kind])
        parsed = DefaultFormulaParser().get_terms(body).root
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"cannot read the formula {text!r}: {reason}") from None
    terms = []
    for term in sorted(parsed, key=lambda term: term.degree):
        factors = [(factor.eval_method.value, factor.expr) for factor in term.factors]
        if any(method == "literal" and expr != "1" for method, expr in factors):
            raise InputError(f"the term {str(term)!r} holds a bare number; put arithmetic inside I(...)")
        terms.append(
            tuple(
                f"`{expr}`" if method == "lookup" and not _is_plain(expr) else expr
                for method, expr in factors
                if method != "literal"
            )
        )
    return terms


def _is_plain(name: str) -> bool:
    return name.isidentifier() and name.isascii() and not keyword.iskeyword(name)


def _check_operators(text: str, tokens: list[tuple[str, str]]) -> None:
    """Catch the usual slips, and expansions too large to finish."""
    operators = [token for kind, token in tokens if kind == "operator"]
    if any(sign in operator for operator in operators for sign in "~|."):
        raise InputError(
            f"the formula {text!r} should list terms only, with no left-hand side, as in 'elevation + slope'"
        )
    operands = len(tokens) - len(operators)
    growth = operators.count("*") * math.log(2)
    for (_, before), (kind, token) in pairwise([("", ""), *tokens]):
        if kind == "operator" and token in ("**", "^") and before != ")":
            raise InputError(
                f"in a formula, {before}{token}2 is not a power; write I({before}**2) or poly({before}, 2)"
            )
        if before in ("**", "^"):
            growth += (float(token) if token.isdigit() else math.inf) * math.log(operands)
    if growth > 2 * math.log(MOST_COLUMNS):
        raise InputError(f"the formula {text!r} expands to too many terms; write out the ones you need")
