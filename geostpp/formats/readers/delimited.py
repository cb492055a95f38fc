"""CSV and its kin, read as text so that nothing is guessed row by row."""

import csv
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from geostpp.errors import InputError
from geostpp.formats.readers.raw import RawTable, distinct_names

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}


def read_delimited(path: Path, label: str) -> RawTable:
    """Read a UTF-8 file whose first line names the columns. That line is row 1, as in a spreadsheet."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            line = file.readline()
    except UnicodeDecodeError:
        raise _not_utf8(label) from None
    if not line.strip():
        raise InputError(
            f"{label} is empty, or its first line is; it must start with the names of the columns"
        )
    separator = max(_SEPARATORS, key=line.count)
    try:
        names = distinct_names(next(csv.reader([line], delimiter=separator)))
    except csv.Error:
        raise _not_utf8(label) from None
    ragged: list[pyarrow.csv.InvalidRow] = []

    def stop(row: pyarrow.csv.InvalidRow) -> str:
        ragged.append(row)
        return "error"

    try:
        table = pyarrow.csv.read_csv(
            path,
            pyarrow.csv.ReadOptions(
                column_names=names, skip_rows=1, use_threads=False
            ),  # threads lose row numbers
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True, invalid_row_handler=stop),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True
            ),
        )
    except pa.ArrowInvalid as error:
        if ragged:
            raise InputError(
                f"{label}, row {ragged[0].number}, has {ragged[0].actual_columns} fields, but the header "
                f"names {len(names)}; correct the header or the row"
            ) from None
        if "UTF8" in str(error):
            raise _not_utf8(label) from None
        if "Empty CSV" in str(error) or not line.endswith(("\n", "\r")):
            raise InputError(f"{label} has no rows below its header") from None
        raise InputError(f"{label} cannot be read as a table: {error}") from None
    frame = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
    frame.index = pd.RangeIndex(2, len(frame) + 2)
    return RawTable(frame, label, textual=True, detected={"separator": _SEPARATORS[separator]})


def _not_utf8(label: str) -> InputError:
    return InputError(f"{label} is not UTF-8 text; save it as CSV in UTF-8")
