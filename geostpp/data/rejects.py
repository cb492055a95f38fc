"""Rows that cannot be read, collected so that an import can name them all or set them aside."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from geostpp.errors import InputError, plural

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
