"""What to write instead, when a user's SQL calls a macro wrongly or takes a result for a table."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from geostpp.database.verbs import VERBS
from geostpp.errors import GeostppError, InputError
from geostpp.store import results
from geostpp.store.connection import Store
from geostpp.store.scripts import PREFIX, Statement
from geostpp.store.statements import scripts

_SIGNATURES = dict(
    re.findall(r"CREATE OR REPLACE MACRO (\w+)\((.*)\) AS TABLE", "\n".join(scripts("macros")))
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
