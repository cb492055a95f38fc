"""A user's SQL: plain statements, and scripts that also call the database's methods."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any

import pandas as pd

from geostpp.database import verbs
from geostpp.database.hints import hinting
from geostpp.errors import GeostppError, InputError, worded
from geostpp.flags import in_sql_terms
from geostpp.store import scripts
from geostpp.store.connection import Parameters, Store
from geostpp.store.scripts import Statement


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
