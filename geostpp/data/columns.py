"""Columns of a user's table: finding one by name, pointing at a bad row, and reading marks."""

from collections.abc import Iterable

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
