"""A formula's terms. Formulaic expands the operators; it evaluates nothing."""

import re
from dataclasses import dataclass
from typing import Any

from geostpp.design import expressions
from geostpp.design.bases import MOST_COLUMNS, Factor
from geostpp.errors import InputError

_MOST_PRODUCTS = 20_000
"""Products that an expansion may form, repeats included."""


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
