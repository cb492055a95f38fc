"""A table as its source has it, before anything in it is understood."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyproj

from geostpp.data import numerals
from geostpp.data.columns import Rejects
from geostpp.data.measurements import Cleaner, is_text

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
    must stop at them or set them aside. ``verbatim`` says that the user made the values what they are, in
    SQL. ``nodata``, ``stored`` and ``series`` are as in ``Cleaner``.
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
    verbatim: bool = False
    nodata: tuple[str, ...] | None = None
    stored: dict[str, tuple[float, float]] = field(default_factory=dict)
    series: bool = False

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
            text = numerals.as_text(column)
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
        """Text becomes numbers if nearly all of it is, and dates if all of it is."""
        if self.verbatim:
            return _storable(column)
        cleaner = Cleaner(self.label, self.notes, self.nodata, self.stored, self.series)
        typed = cleaner.cleaned(column, self.notation, declared=not self.textual)
        if not is_text(typed):
            if self.textual and typed.dtype.kind == "f" and column.head(1000).str.contains(",").any():
                self._decimal(numerals.as_text(column), column)
            return _storable(typed)
        kinds = pa.date32(), pa.timestamp("us")
        dates = numerals.first_cast(numerals.as_text(column.head(100)), *kinds)
        dates = None if dates is None else numerals.first_cast(numerals.as_text(column), *kinds)
        if dates is None or dates.null_count == len(dates):
            empty = not self.textual and (column == "").fillna(False).to_numpy(bool)
            return _storable(column.mask(empty) if np.any(empty) else column)
        return pd.Series(pd.arrays.ArrowExtensionArray(dates), index=column.index, name=column.name)

    def _decimal(self, text: pa.Array, column: pd.Series) -> str:
        mark = self.notation.mark(text, column, self.label, self.notes)
        if mark == ",":
            self.detected["decimal mark"] = "comma"
        return mark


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
