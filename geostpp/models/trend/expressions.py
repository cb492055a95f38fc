"""Arithmetic inside a formula's terms. It is interpreted from a fixed list, never run as Python."""

import ast
import functools
import re
from collections.abc import Callable, Mapping

import numpy as np

from geostpp.errors import InputError, suggestion

TERM_FUNCTIONS = ("C", "poly", "spline", "harmonics", "offset")
FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "I": np.positive,
    "log": np.log,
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


def parse(text: str) -> ast.expr:
    """Parse an expression in which backticks quote names. Its source is ``ast.unparse`` of the result."""
    plain = re.sub(r"`([^`]*)`", lambda match: _QUOTED + match[1].encode().hex(), text)
    try:
        return ast.parse(plain.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"cannot read the formula term {text!r}") from None


def source(node: ast.expr) -> str:
    """Write an expression as the user would."""
    return re.sub(_QUOTED + r"\w*", lambda match: f"`{_name(match[0])}`", ast.unparse(node))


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
        case ast.Call(function):
            name = source(function)
            known = suggestion(name.rpartition(".")[2], [*TERM_FUNCTIONS, *FUNCTIONS])
            raise InputError(f"unknown function {name!r} in the formula; {known}")
    raise InputError(
        f"{source(node)!r} is not allowed in a formula; "
        "use covariates, numbers, + - * / **, one comparison at a time, and the documented functions"
    )


def _name(identifier: str) -> str:
    if re.fullmatch(_QUOTED + "([0-9a-f]{2})*", identifier):
        return bytes.fromhex(identifier.removeprefix(_QUOTED)).decode(errors="replace")
    return identifier
