"""A table as its source has it, before anything in it is understood."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyproj

from geostpp.data.rejects import Rejects
from geostpp.formats.readers import numerals

__all__ = ["RawTable", "Rejects", "TableOptions", "distinct_names"]


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """What the user says about a file. None is worked out from the file; ``header_row`` counts from 1."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None


@dataclass(frozen=True, eq=False)
class RawTable:
    """Rows indexed by the numbers that their owner knows them by, with ``label`` to name them in messages.

    ``textual`` says that the source has no types, so every column is still text. ``geometry`` shares the
    frame's index. ``detected`` holds what the reader worked out, for the report, and ``notes`` what it had to
    guess, for warnings. ``rejects`` is shared with the tables taken from this one; whoever uses the table
    must stop at them or set them aside.
    """

    frame: pd.DataFrame
    label: str
    geometry: pd.Series | None = None
    crs: pyproj.CRS | None = None
    textual: bool = False
    detected: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    rejects: Rejects = field(default_factory=lambda: Rejects(""))
    notation: numerals.Notation = field(default_factory=numerals.Notation)

    def __post_init__(self) -> None:
        self.rejects.label = self.rejects.label or self.label

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, positions: np.ndarray) -> "RawTable":
        geometry = None if self.geometry is None else self.geometry.iloc[positions]
        return replace(self, frame=self.frame.iloc[positions], geometry=geometry)

    def numbers(self, name: str) -> np.ndarray:
        """Return a column as numbers, with NaN in the rows that it adds to ``rejects``."""
        column = self.frame[name]
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(float, na_value=np.nan)
        else:
            text = numerals.as_text(column.astype("string"))
            mark = self._decimal(text, column)
            read = numerals.cast(text, pa.float64()) if mark == "." else None
            read = pc.cast(numerals.plain(text, mark), pa.float64()) if read is None else read
            values = read.to_numpy(zero_copy_only=False)
        self.rejects.add(
            ~np.isfinite(values), column, "is not a number", "correct the row, or check --decimal"
        )
        return values

    def others(self, used: Iterable[str] = (), reserved: Iterable[str] = ()) -> pd.DataFrame:
        """Return the columns not used, with types, under names that SQL tells from the reserved ones."""
        columns = self.frame.drop(columns=list(used))
        names = distinct_names(columns.columns, reserved)
        typed = {name: self._typed(columns[old]) for name, old in zip(names, columns.columns, strict=True)}
        return pd.DataFrame(typed, index=self.frame.index)

    def _typed(self, column: pd.Series) -> pd.Series:
        return self._inferred(column) if self.textual else _storable(column)

    def _decimal(self, text: pa.Array, column: pd.Series) -> str:
        mark = self.notation.mark(text, column, self.label, self.notes)
        if mark == ",":
            self.detected["decimal mark"] = "comma"
        return mark

    def _inferred(self, column: pd.Series) -> pd.Series:
        """Text becomes numbers or dates only if every value is one, and none is a code such as 01001."""
        text = numerals.as_text(column)
        if not numerals.has_numbers(text):
            values = _first_cast(text, pa.date32(), pa.timestamp("us"))
        elif pc.any(pc.match_substring_regex(text, r"^[-+]?0[\dxX]|^\d{19,}$")).as_py():
            return column
        else:
            values = numerals.cast(text, pa.int64())
            if values is None and (mark := self._decimal(text, column)) == ".":
                values = numerals.cast(text, pa.float64())
            if values is None and (plain := numerals.plain(text, mark)).null_count == text.null_count:
                values = _first_cast(plain, pa.int64(), pa.float64())
        if values is None:
            return column
        return pd.Series(pd.arrays.ArrowExtensionArray(values), index=column.index, name=column.name)


def distinct_names(names: Iterable[object], reserved: Iterable[str] = ()) -> list[str]:
    """Return names that differ from each other and from the reserved ones in more than letter case."""
    taken, result = set(reserved), []
    for position, given in enumerate(names, start=1):
        name = stem = str(given).strip() or f"column{position}"
        copy = 1
        while name.lower() in taken:
            copy += 1
            name = f"{stem}_{copy}"
        taken.add(name.lower())
        result.append(name)
    return result


def _first_cast(text: pa.Array, *kinds: pa.DataType) -> pa.Array | None:
    return next((values for kind in kinds if (values := numerals.cast(text, kind)) is not None), None)


def _storable(column: pd.Series) -> pd.Series:
    """Categories, further geometry and mixed objects are kept as text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object).infer_objects()
    if column.dtype.name == "geometry" or isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype):
        return pd.Series(column, dtype=object).map(str, na_action="ignore").astype("string")
    if column.dtype == object:
        try:
            if pa.array(column, from_pandas=True).type != pa.null():
                return column
        except (pa.ArrowException, OverflowError):
            pass
        return column.map(str, na_action="ignore").astype("string")
    return column
