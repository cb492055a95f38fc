"""Numbers written with a decimal point or comma, and perhaps with marks between thousands."""

from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geostpp.errors import InputError

_MISSING = pa.array(["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "-", "."])
_SPACES = " '’\u00a0\u202f\u2009"
_NUMBER = {
    mark: rf"^[-+−]?((\d+|[1-9]\d{{0,2}}([{group}{_SPACES}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
    r"([eE][-+]?\d+)?$"
    for mark, group in (".,", ",.")
}
_EITHER = r"^[-+−]?[1-9]\d{0,2}[.,]\d{3}$"
_GIVE_DECIMAL = "give the decimal mark with --decimal . or --decimal , (decimal= in Python)"


def as_text(column: pd.Series) -> pa.Array:
    """Return a column as trimmed text, with nulls for the usual ways to say that a value is missing."""
    text = pa.array(column.astype(pd.StringDtype("pyarrow")), pa.large_string(), from_pandas=True)
    text = pc.utf8_trim_whitespace(narrowed(text))
    missing = pc.is_in(text, _MISSING)
    return pc.if_else(missing, None, text) if pc.any(missing).as_py() else text


def narrowed(text: pa.Array) -> pa.Array:
    """Replace the full-width digits and signs of East Asian keyboards by the usual ones."""
    if pc.all(pc.string_is_ascii(text)).as_py() is not False:
        return text
    wide = pc.match_substring_regex(text, "[\uff0b-\uff1a]")
    return pc.if_else(wide, pc.utf8_normalize(text, "NFKC"), text) if pc.any(wide).as_py() else text


@dataclass(frozen=True)
class Notation:
    """The decimal mark that the user gave, the one that the table's columns show, and its separator."""

    given: str | None = None
    shown: str | None = None
    separator: str = ","

    @classmethod
    def of(cls, frame: pd.DataFrame, given: str | None, separator: str) -> "Notation":
        """Look through a table of text for numbers that can be read in only one way."""
        if given is not None:
            mark = {"point": ".", "comma": ","}.get(given, given)
            if mark not in _NUMBER:
                raise InputError(f"{given!r} is no decimal mark; {_GIVE_DECIMAL}")
            return cls(mark, mark, separator)
        sample = frame.iloc[:: max(len(frame) // 2000, 1)]
        marks = {_own_mark(as_text(column)) for _, column in sample.items()} - {None}
        return cls(None, marks.pop() if len(marks) == 1 else None, separator)

    def mark(self, text: pa.Array, column: pd.Series, label: str, notes: list[str]) -> str:
        """Return the decimal mark of a column: its own if it shows one, else the table's."""
        mark = self.given or _own_mark(text[:1000]) or _own_mark(text) or self.shown
        if mark is not None:
            return mark
        row = pc.index(pc.match_substring_regex(text, _EITHER), True).as_py()
        if row < 0 or 2 * _count(pc.match_substring_regex(text, _NUMBER["."])) < len(text) - text.null_count:
            return "."
        value = text[row].as_py()
        doubt = f"{label}, row {column.index[row]}, column {column.name!r}: {value!r} "
        if "," in value or self.separator == ";":
            raise InputError(f"{doubt}may have decimals or thousands; {_GIVE_DECIMAL}")
        note = f"{doubt}was read with a decimal point; if the point marks thousands, {_GIVE_DECIMAL}"
        if self.separator != "," and note not in notes:
            notes.append(note)
        return "."


def plain(text: pa.Array, mark: str) -> pa.Array:
    """Return numbers as Arrow reads them, and null for all else."""
    text = pc.if_else(pc.match_substring_regex(text, _NUMBER[mark]), text, None)
    text = pc.replace_substring_regex(text, rf"^\+|[{',' if mark == '.' else '.'}{_SPACES}]", "")
    return pc.replace_substring(pc.replace_substring(text, ",", "."), "−", "-")


def cast(text: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """Return text as another type, if every value has that type."""
    try:
        pc.cast(text[:100], kind)  # a failing cast is slow, so let it fail on a few
        return pc.cast(text, kind)
    except pa.ArrowInvalid:
        return None


def first_cast(text: pa.Array, *kinds: pa.DataType) -> pa.Array | None:
    return next((values for kind in kinds if (values := cast(text, kind)) is not None), None)


def has_numbers(text: pa.Array) -> bool:
    """Tell whether at least half of the values are numbers."""
    either = pc.match_substring_regex(text, "|".join([*_NUMBER.values(), "(?i)^[-+]?inf(inity)?$"]))
    return 2 * _count(either) >= len(text) - text.null_count


def _own_mark(text: pa.Array) -> str | None:
    point, comma = (pc.match_substring_regex(text, _NUMBER[mark]) for mark in ".,")
    points, commas, numbers = _count(point), _count(comma), _count(pc.or_(point, comma))
    if points == commas or 2 * numbers < len(text) - text.null_count:
        return None
    return "." if points > commas else ","


def _count(mask: pa.Array) -> int:
    return pc.sum(mask).as_py() or 0
