"""A user's SQL: plain statements, and scripts that also call the database's methods.

When it calls a macro wrongly or takes a result for a table, the error says what to write instead.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from typing import Any

import pandas as pd

from geostpp.database import verbs
from geostpp.database.verbs import VERBS
from geostpp.errors import GeostppError, InputError, worded
from geostpp.flags import in_sql_terms
from geostpp.store import results, scripts
from geostpp.store.connection import Parameters, Store
from geostpp.store.scripts import PREFIX, Statement
from geostpp.store.statements import scripts as sql_files


def sql(store: Store, query: str, *, params: Sequence[Any] | Mapping[str, Any] | None = None) -> pd.DataFrame:
    """Run SQL and return the rows of its last statement.

    Parameters
    ----------
    query
        One or more statements. ``CALL geostpp_fit('lgcp', name := 'annual', ...)`` and its like run the
        methods of the same names, and each is a transaction. So are the statements between them,
        together. Queries alone open the file read-only.
    params
        Values for the ``$name`` placeholders of any statement, or the ``?`` of the last.

    Returns
    -------
    A DataFrame, or a GeoDataFrame if the rows have geometry.
    """
    return run(store, scripts.parse(query), params)


def run(
    store: Store,
    statements: list[Statement],
    params: Parameters = None,
    tell: Callable[[str], Any] | None = None,
) -> pd.DataFrame:
    """Run a script, and ``tell`` what each call came to."""
    alone, names = len(statements) == 1, {}
    steps = list(zip(statements, scripts.placeholder_values(statements, params), strict=True))
    for each in statements:
        if each.verb is not None:
            try:
                names[each] = verbs.argument_names(each.verb, each.arguments)
            except InputError as error:
                raise error if alone else each.blame(error, "Nothing was run.") from None
    if all(each.query for each in statements):  # anything else could leave a setting in a shared engine
        with hinting(store, statements):
            return scripts.run(store, steps, None if alone else _outcome(store, 0), rows=True)
    with store.session() as session:
        for _, group in groupby(steps, lambda step: step[0].verb is not None and step[0].number):
            batch = list(group)
            first, values = batch[0]
            outcome = None if alone else _outcome(store, first.number - 1)
            if first.verb is None:
                with hinting(session, [each for each, _ in batch]):
                    rows = scripts.run(session, batch, outcome, rows=batch[-1] is steps[-1])
                continue
            try:
                rows = _call(session, first, names[first], values, tell)
            except GeostppError as error:
                raise first.blame(error, outcome) if outcome else error from error.__cause__
    return rows


def _call(
    store: Store, call: Statement, names: list[str], params: Parameters, tell: Callable[[str], Any] | None
) -> pd.DataFrame:
    assert call.verb is not None
    arguments = dict(zip(names, scripts.evaluate(store, call, params), strict=True))
    try:
        with worded(in_sql_terms):
            result = verbs.call(store, call.verb, arguments)
    except GeostppError:
        raise
    except OSError as error:
        raise GeostppError(str(error)) from error
    except (TypeError, ValueError, AttributeError) as error:  # SQL gives no check of types
        raise InputError(f"{error}; check the types of the arguments of {verbs.usage(call.verb)}") from error
    if isinstance(result, pd.DataFrame):
        return result
    if call.verb in ("export", "drop"):
        column, word = ("path", "wrote") if call.verb == "export" else ("name", "dropped")
        rows, told = {column: list(map(str, result))}, f"{word} {', '.join(map(str, result))}"
    else:
        told = f"working in {result.name}" if call.verb == "init" else str(result)
        rows = {"summary": [told]}
    if tell is not None:
        tell(told)
    return pd.DataFrame(rows)


def _outcome(store: Store, done: int) -> str:
    if store.in_transaction():
        return "The script ran in your open transaction; roll that back to undo it."
    if not done:
        return "Nothing was kept."
    return f"{'Statement 1 was' if done == 1 else f'Statements 1 to {done} were'} kept, and no later one."


_SIGNATURES = dict(
    re.findall(r"CREATE OR REPLACE MACRO (\w+)\((.*)\) AS TABLE", "\n".join(sql_files("macros")))
)
_EXAMPLES = {
    **{"forecast": "'next'", "raster": "'elevation'", "series": "'weather'", "events": "'fires'"},
    **{"areas": "'towns'", "points": "'towers'", "lines": "'roads'", "within_km": "0.5", "within_days": "7"},
    "point": "ST_Point(500000, 4400000)",
}
_TABLES = {"events": "geom and t", "areas": "geom", "points": "geom", "lines": "geom"}
_EVENT_COLUMNS = {
    "sample_raster": "geom",
    "sample_series": "t",
    "space_time_neighbours": "event_id, geom and t",
}
_FAULT = re.compile(
    r"(?P<kind>Binder|Catalog|Conversion) Error: (?P<headline>.*)"
    r"(?:(?s:.*?)\n\n(?P<line>LINE \d+: .*)\n(?P<indent> *)\^)?"
)


@contextmanager
def hinting(store: Store, statements: Sequence[Statement]) -> Iterator[None]:
    """Reword the errors of statements where DuckDB's own would not lead to the remedy."""
    try:
        yield
    except InputError as error:
        text = str(error).replace("Invalid Input Error: ", "", 1)
        error.args = (_FAULT.sub(lambda fault: _reworded(fault, store, statements), text, count=1),)
        raise


def _reworded(fault: re.Match[str], store: Store, statements: Sequence[Statement]) -> str:
    headline = fault["headline"].removesuffix(" You might need to add explicit type casts.").rstrip("!.")
    word = re.match(r"\w*", (fault["line"] or "")[len(fault["indent"] or "") :].lower())
    if word and word[0] in _SIGNATURES:  # the rest of the message is about the macro's insides
        nearest = "".join(f"; did you mean {each}?" for each in re.findall(r"Did you mean (.+)\?", fault[0]))
        return f"the arguments of {word[0]} do not fit: {headline}{nearest}\n{_macro_usage(word[0])}"
    if fault["kind"] == "Conversion":
        called = {name.lower() for each in statements for name in re.findall(r"(\w+)\s*\(", each.text)}
        return "\n".join([fault[0], *map(_macro_usage, sorted(called & set(_SIGNATURES)))])
    missing = re.fullmatch(r"Table (Function )?with name (.+) does not exist", headline)
    if missing and missing[1] and missing[2] in VERBS:
        return f"there is no function {missing[2]}; write CALL {PREFIX}{missing[2]}(...)"
    with suppress(GeostppError):  # the error may have aborted the user's transaction
        if missing and not missing[1] and (entry := results.entries(store).get(missing[2])):
            return (
                f"the {entry.kind} {entry.name!r} is not a table; its rows are those of the views "
                f"{', '.join(entry.views)} that have its name in the first column"
            )
    return fault[0]


def _macro_usage(macro: str) -> str:
    needed = [each for each in _SIGNATURES[macro].split(", ") if each in _EXAMPLES]
    columns = _TABLES | {"events": _EVENT_COLUMNS.get(macro, _TABLES["events"])}
    tables = [f"{each} names a table with {columns[each]}" for each in needed if each in columns]
    example = f"FROM {macro}({', '.join(_EXAMPLES[each] for each in needed)})"
    return "; ".join([f"Write {macro}({_SIGNATURES[macro]}), as in {example}", *tables]) + "."
