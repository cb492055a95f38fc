"""A user's SQL, cut into statements. ``CALL geostpp_<verb>(...)`` is for the caller to run."""

import datetime
import decimal
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import duckdb
import pandas as pd

from geostpp.errors import GeostppError, InputError
from geostpp.store import access, failures
from geostpp.store.connection import Parameters, Store

PREFIX = "geostpp_"

_KINDS = duckdb.StatementType
_NESTING = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}
_WORD = re.compile(rb'"(?:[^"]|"")*"|\w+|:=|=>|.', re.DOTALL)
_SHOWN = 60


@dataclass(frozen=True)
class Statement:
    """``sql`` is what DuckDB runs: for a call, a query of its arguments, whose names are None by position."""

    number: int
    line: int
    text: str
    sql: str
    writes: bool = False
    query: bool = False
    placeholders: frozenset[str] = frozenset()
    verb: str | None = None
    arguments: tuple[str | None, ...] = ()

    def blame(self, error: GeostppError, outcome: str) -> GeostppError:
        """Make an error name this statement, and say what became of the others."""
        text = " ".join(self.text.split())
        text = text if len(text) <= _SHOWN else text[: _SHOWN - 3] + "..."
        error.args = (f"statement {self.number}, on line {self.line} ({text}): {error}\n{outcome}",)
        return error


class _Token(NamedTuple):
    """``word`` is a name or keyword in lower case, or else a sign. DuckDB counts positions in bytes."""

    word: str
    start: int
    end: int


def parse(script: str) -> list[Statement]:
    """Return the statements of a script, all of which have been checked for syntax."""
    if not isinstance(script, str):
        raise InputError(f"the query must be text, got a {type(script).__name__}")
    script = script.removeprefix("\ufeff")
    source = script.encode()
    starts = [start for start, _ in duckdb.tokenize(script)]
    tokens = [
        _Token(word[0].decode(errors="replace").lower(), start, end)
        for start, end in zip(starts, [*starts[1:], len(source)], strict=False)
        if (word := _WORD.match(source, start))
    ]
    parts, statements = _split(tokens, ";", nested=False), []
    with access.parser() as parser:
        for number, part in enumerate(parts, 1):
            text = _text(source, part)
            found = Statement(number, source.count(b"\n", 0, part[0].start) + 1, text, text)
            try:
                statements.append(_understood(parser, found, part, source))
            except InputError as error:
                raise found.blame(error, "Nothing was run.") if len(parts) > 1 else error from None
        if not tokens or tokens[-1].word in (";", ")"):  # the tokens stop short of a string that never ends
            _extracted(parser, source[tokens[-1].start + 1 if tokens else 0 :].decode())
    if not statements:
        raise InputError("the query is empty; write one such as FROM risk LIMIT 10")
    return statements


def placeholder_values(statements: Sequence[Statement], params: Parameters) -> list[Parameters]:
    """Share out the values of placeholders: by name to any statement, by position to the last."""
    if not isinstance(params, Mapping):
        return [*[None] * (len(statements) - 1), params]
    named = {str(name).lower(): value for name, value in params.items()}
    if unused := set(named).difference(*(each.placeholders for each in statements)):
        raise InputError(f"params gives a value for ${min(unused)}, which no statement has")
    return [{name: named[name] for name in each.placeholders if name in named} for each in statements]


def run(
    store: Store, batch: Sequence[tuple[Statement, Parameters]], outcome: str | None, *, rows: bool
) -> pd.DataFrame | None:
    """Run statements as one transaction. An error names its statement if there is an ``outcome`` to tell."""
    with store.lent(write=any(each.writes for each, _ in batch)) as con:
        for each, params in batch:
            try:
                if rows and each is batch[-1][0]:
                    return store.query(each.sql, params)
                with store.reading():
                    con.execute(each.sql, params)
            except GeostppError as error:
                raise each.blame(error, outcome) if outcome else error from None
    return None


def evaluate(store: Store, call: Statement, params: Parameters) -> list[Any]:
    """Return the values of a call's arguments."""
    if not call.arguments:
        return []
    with store.lent(write=False) as con:
        try:
            kinds = [str(column[1]) for column in con.execute(call.sql, params).description]
        except duckdb.BinderException as error:
            bare = "Referenced column" in str(error)
            raise InputError(
                failures.headline(error) + "; put names and other text in 'single quotes'" * bare
            ) from None
        if "TIMESTAMP WITH TIME ZONE" in kinds:  # Python gets one only by way of pytz
            columns = [
                f"make_timestamp(epoch_us(#{n}))" if kind == "TIMESTAMP WITH TIME ZONE" else f"#{n}"
                for n, kind in enumerate(kinds, 1)
            ]
            con.execute(f"SELECT {', '.join(columns)} FROM ({call.sql})", params)
        found = con.fetchall()
    if len(found) != 1 or len(found[0]) != len(call.arguments):
        raise InputError("each argument must be one value; write several as a list, [1, 2]")
    return [_plain(value) for value in found[0]]


def _understood(
    parser: duckdb.DuckDBPyConnection, found: Statement, part: list[_Token], source: bytes
) -> Statement:
    words = [token.word.strip('"') for token in part]
    if words[0] != "call" or len(words) < 2 or not words[1].startswith(PREFIX):
        parsed = _extracted(parser, found.text)
        kinds = {each.type for each in parsed}
        if _KINDS.TRANSACTION in kinds:
            raise InputError("the statements already run as one transaction; leave out BEGIN and COMMIT")
        temporary = re.match(r"create (or replace )?temp(orary)? ", " ".join(words[:5]))
        writes = not temporary and not kinds <= {_KINDS.SELECT, _KINDS.SET}
        query = kinds == {_KINDS.SELECT}
        return replace(found, writes=writes, query=query, placeholders=_placeholders(parsed))
    if words[2:3] != ["("] or words[-1] != ")":
        raise InputError(f"write the call as CALL {words[1]}(...), with a semicolon after it")
    names: list[str | None] = []
    values = []
    for argument in _split(part[3:-1], ",", nested=True):
        named = len(argument) > 2 and argument[1].word in (":=", "=>", "=")
        names.append(argument[0].word.strip('"') if named else None)
        values.append(f"({_text(source, argument[2 * named :])}\n)")
        try:
            parser.extract_statements(f"SELECT {values[-1]}")
        except duckdb.Error as error:
            which = names[-1] or f"argument {len(names)}"
            raise InputError(
                f"{which} cannot be read ({failures.headline(error)}); check the commas, brackets and "
                "quotes, and that a semicolon follows the call"
            ) from None
    sql = f"SELECT {', '.join(values) or 'NULL'}"
    return replace(
        found,
        sql=sql,
        placeholders=_placeholders(_extracted(parser, sql)),
        verb=words[1].removeprefix(PREFIX),
        arguments=tuple(names),
    )


def _extracted(parser: duckdb.DuckDBPyConnection, sql: str) -> list[duckdb.Statement]:
    try:
        return parser.extract_statements(sql)
    except duckdb.Error as error:
        raise InputError(str(error).strip()) from None


def _placeholders(parsed: list[duckdb.Statement]) -> frozenset[str]:
    return frozenset(name.lower() for each in parsed for name in each.named_parameters)


def _split(tokens: list[_Token], separator: str, *, nested: bool) -> list[list[_Token]]:
    parts: list[list[_Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += _NESTING.get(token.word, 0) * nested
        if token.word == separator and depth == 0:
            parts.append([])
        else:
            parts[-1].append(token)
    return [part for part in parts if part]


def _text(source: bytes, tokens: list[_Token]) -> str:
    return source[tokens[0].start : tokens[-1].end].decode().strip()


def _plain(value: Any) -> Any:
    if isinstance(value, decimal.Decimal):
        return float(value)
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(days=1)
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return type(value)(map(_plain, value)) if isinstance(value, list | tuple) else value
