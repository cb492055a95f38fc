"""Arithmetic inside a formula's terms. It is interpreted from a fixed list, never run as Python."""

import ast
import functools
import keyword
import re
from collections.abc import Callable, Mapping

import numpy as np

from geostpp.errors import InputError, suggestion

TERM_FUNCTIONS = ("C", "poly", "spline", "harmonics", "offset")
FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "I": np.positive,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "radians": np.radians,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATORS: dict[type, Callable[..., np.ndarray]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_QUOTED = "_quoted_"
_MOST_NODES = 300
_ELSEWHERE = {
    **dict.fromkeys(("bs", "ns", "cr", "cs", "s", "rcs"), "spline({}, df=4), a natural cubic spline"),
    **dict.fromkeys(("factor", "as_factor", "Categorical"), "C({})"),
    **dict.fromkeys(("scale", "center", "standardize"), "{} itself, since covariates need no rescaling"),
    **{"ln": "log({})", "polynom": "poly({}, 2)", "pow": "I({}**2)", "power": "I({}**2)"},
}
"""What to write for the functions of other packages."""


def quote(text: str) -> str:
    """Spell backticked and non-ASCII names as ASCII identifiers, which no parser alters."""

    def spell(match: re.Match[str]) -> str:
        name = match[0].strip("`")
        return name if _is_plain(name) and name.isascii() else _QUOTED + name.encode(errors="replace").hex()

    return re.sub(r"`[^`]*`|\b\w*[^\W\x00-\x7f]\w*", spell, text)


def unquote(text: str) -> str:
    """Undo :func:`quote`, with backticks where a name needs them."""
    return re.sub(rf"\b{_QUOTED}\w*", lambda match: written(_name(match[0])), text)


def written(name: str) -> str:
    """Write a name as a formula must."""
    return name if _is_plain(name) else f"`{name}`"


def parse(text: str) -> ast.expr:
    """Parse an expression in which backticks quote names."""
    try:
        node = ast.parse(quote(text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"cannot read the formula term {text!r}") from None
    if sum(1 for _ in ast.walk(node)) > _MOST_NODES:
        raise InputError(f"the term {text[:40]!r}... is too long; compute it beforehand as a covariate")
    return node


def source(node: ast.expr) -> str:
    """Write an expression as the user would."""
    return unquote(ast.unparse(node))


def variables(node: ast.expr) -> tuple[str, ...]:
    """Check an expression and return the names that it reads."""
    if isinstance(node, ast.Name):
        return (_name(node.id),)
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float) and abs(node.value) < 1e300:
        return ()
    return tuple(dict.fromkeys(name for argument in _operation(node)[1] for name in variables(argument)))


def evaluate(node: ast.expr, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Compute a checked expression. A comparison gives 0 or 1, and a missing value stays missing."""
    if isinstance(node, ast.Name):
        return values[_name(node.id)]
    if isinstance(node, ast.Constant):
        return np.asarray(node.value, dtype=float)
    function, arguments = _operation(node)
    operands = [evaluate(argument, values) for argument in arguments]
    with np.errstate(all="ignore"):
        result = function(*operands)
    return np.where(functools.reduce(np.logical_or, map(np.isnan, operands)), np.nan, result)


def is_indicator(node: ast.expr) -> bool:
    """Tell whether an expression is a comparison."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "I":
        return is_indicator(node.args[0])
    return isinstance(node, ast.Compare)


def _operation(node: ast.expr) -> tuple[Callable[..., np.ndarray], list[ast.expr]]:
    match node:
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)], [operand]
        case ast.Call(ast.Name(name), arguments, keywords) if name in FUNCTIONS:
            count = 2 if name in ("min", "max") else 1
            if len(arguments) != count or keywords:
                raise InputError(f"{name}() takes {count} unnamed argument(s), got {source(node)!r}")
            return FUNCTIONS[name], arguments
        case ast.Call(ast.Name(name)) if name in TERM_FUNCTIONS:
            raise InputError(f"{source(node)!r} must be a term by itself, not inside another function")
        case ast.Call(function, arguments):
            name = source(function)
            last = name.rpartition(".")[2]
            if last in _ELSEWHERE and arguments:
                remedy = "write " + _ELSEWHERE[last].format(source(arguments[0]))
            else:
                remedy = suggestion(last, [*TERM_FUNCTIONS, *FUNCTIONS])
            raise InputError(f"unknown function {name!r} in the formula; {remedy}")
    raise InputError(
        f"{source(node)!r} is not allowed in a formula; "
        "use covariates, numbers, + - * / **, one comparison at a time, and the documented functions"
    )


def _is_plain(name: str) -> bool:
    return name.isidentifier() and bool(re.fullmatch(r"\w+", name)) and not keyword.iskeyword(name)


def _name(identifier: str) -> str:
    if re.fullmatch(_QUOTED + "([0-9a-f]{2})*", identifier):
        return bytes.fromhex(identifier.removeprefix(_QUOTED)).decode(errors="replace")
    return identifier
