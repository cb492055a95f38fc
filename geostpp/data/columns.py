"""Columns of a user's table: finding one by name, reading marks, and collecting the rows that are bad."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from geostpp.errors import InputError, plural, suggestion


def first_column(frame: pd.DataFrame, names: Iterable[str]) -> str | None:
    """Return the column that bears the earliest of the names, in any letter case."""
    columns = {str(column).strip().lower(): column for column in reversed(frame.columns)}
    return next((columns[name] for name in names if name in columns), None)


def require_column(frame: pd.DataFrame, name: str, label: str) -> str:
    """Return the column of this name, in any letter case."""
    found = name if name in frame.columns else first_column(frame, [str(name).strip().lower()])
    if found is None:
        raise InputError(f"{label} has no column {name!r}; {suggestion(str(name), frame.columns)}")
    return found


def refuse_rows(bad: np.ndarray, column: pd.Series, label: str, problem: str, remedy: str) -> None:
    """Stop at the first row of a mask. The column's index holds the numbers by which users know rows."""
    rows = np.flatnonzero(bad)
    if not len(rows):
        return
    value = column.iloc[rows[0]]
    found = "the value is missing" if pd.isna(value) or value == "" else f"{str(value)[:60]!r} {problem}"
    more = f" ({plural(len(rows), 'row')} in all)" if len(rows) > 1 else ""
    raise InputError(f"{label}, row {column.index[rows[0]]}, column {column.name!r}: {found}{more}; {remedy}")


def match_ids(column: pd.Series, ids: np.ndarray | pd.Index) -> np.ndarray:
    """Return the position of each value among text ids, or -1. Spreadsheets drop leading zeros."""
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")
    codes, known = column.astype("string").str.strip(), pd.Index(ids).astype("string")
    which = known.get_indexer(codes)
    if (loose := known.str.strip().str.upper().str.lstrip("0")).is_unique:
        which = np.where(which < 0, loose.get_indexer(codes.str.upper().str.lstrip("0")), which)
        which[(codes.fillna("") == "").to_numpy(bool)] = -1
    return which


def mark_values(column: pd.Series) -> np.ndarray:
    """Return a column as floats with NaN, or as text with None, where it is missing."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    return column.astype("string").to_numpy(dtype=object, na_value=None)


_SHOWN = 3


@dataclass(frozen=True)
class Reject:
    """Why a row cannot be read. ``text`` is the row as its source has it, if it never reached the frame."""

    column: str | None
    reason: str
    remedy: str
    text: str | None = None


@dataclass(eq=False)
class Rejects:
    """The first fault of each unreadable row of a source, by the number that users know the row by."""

    label: str
    found: dict[int, Reject] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.found)

    def add(self, bad: np.ndarray, column: pd.Series, problem: str, remedy: str) -> None:
        """Add the rows of a mask over a column. ``problem`` follows the value: 'is not a number'."""
        for row, value in column.iloc[np.flatnonzero(bad)].items():
            missing = pd.isna(value) or not str(value).strip()
            reason = "the value is missing" if missing else f"{str(value)[:60]!r} {problem}"
            self.found.setdefault(row, Reject(str(column.name), reason, remedy))

    def add_row(
        self, row: int, reason: str, remedy: str, *, column: str | None = None, text: str | None = None
    ) -> None:
        """Add one row. ``reason`` is a whole clause: 'it has 3 fields, but the header names 2'."""
        self.found.setdefault(row, Reject(column, reason, remedy, text))

    def mask(self, index: pd.Index) -> np.ndarray:
        """Return which of these rows were rejected."""
        return index.isin(list(self.found)) if self.found else np.zeros(len(index), bool)

    def table(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return ``(row, column, reason, text)``, with the text of a row taken from the frame if need be."""
        held = frame[self.mask(frame.index)].astype("string").fillna("")
        texts = dict(zip(held.index, map(" | ".join, held.to_numpy(object)), strict=True))
        rows = [
            (row, each.column, each.reason, each.text or texts.get(row))
            for row, each in sorted(self.found.items())
        ]
        types = {"row": "int64", "column": "string", "reason": "string", "text": "string"}
        return pd.DataFrame(rows, columns=list(types)).astype(types)

    def require_none(self, *, skippable: bool = True) -> None:
        """Stop at the first rows, if there are any."""
        if not self.found:
            return
        first, *others = sorted(self.found)[:_SHOWN]
        more = f" ({plural(len(self), 'row')} in all)" if others else ""
        message = f"{self.label}, {self._fault(first)}{more}; {self.found[first].remedy}"
        if skippable:
            message += ". To set such rows aside, give --skip-bad-rows (skip_bad_rows=True in Python)"
        raise InputError("\n  ".join([message, *map(self._fault, others)]))

    def _fault(self, row: int) -> str:
        each = self.found[row]
        column = "" if each.column is None else f", column {each.column!r}"
        return f"row {row}{column}: {each.reason}"
