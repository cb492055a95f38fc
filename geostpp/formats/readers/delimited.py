"""CSV and its kin, read as text so that nothing is guessed row by row."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from geostpp.data.numerals import Notation
from geostpp.errors import InputError, require_choice
from geostpp.formats.readers import layout
from geostpp.formats.readers.decoding import to_utf8, unpacked, zipped_tables
from geostpp.formats.readers.layout import Body, Header, Row
from geostpp.formats.readers.raw import RawTable, TableOptions

_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}


def read_delimited(path: Path, label: str, layer: str | None, options: TableOptions) -> RawTable:
    """Read a table of text. Rows are numbered by the line on which they start."""
    member = None
    if members := zipped_tables(path):
        if layer is None and len(members) > 1:
            raise InputError(f"{label} holds the tables {', '.join(members)}; choose one with --layer")
        member = require_choice("layer", layer or members[0], members)
    data, encoding, guess = to_utf8(unpacked(path, label, member), label, options.encoding)
    declared = re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', data, re.IGNORECASE)
    if declared:
        data = data[declared.end() - 1 :]
    count = layout.HEAD_ROWS + (options.header_row or 0)
    separator = _given(options.separator) or (declared[1].decode() if declared else _separator(data, count))
    head = _head(data, separator, count)
    header = layout.find_header(head, label, options.header_row)
    doubts: list[str] = []
    body = _regular_body(data, separator, header, head)
    if body is None:
        rows = _checked_rows(data, separator, header, label, doubts)
        body = layout.gather(rows, len(header.names))
    table = layout.assemble(head, header, body, label, separator)
    table.detected["separator"] = _SEPARATORS.get(separator, separator)
    if encoding != "utf-8":
        table.detected["encoding"] = encoding + (", a guess" if guess else "")
    if member:
        table.detected["layer"] = member
    table.notes.extend(([guess] if guess else []) + doubts[:1])
    return replace(table, notation=Notation.of(table.frame, options.decimal, separator))


def _given(separator: str | None) -> str | None:
    if separator is None:
        return None
    words = {word: mark for mark, word in _SEPARATORS.items()} | {"\\t": "\t", "pipe": "|"}
    mark = words.get(separator.lower(), separator)
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
        raise InputError(
            f"--separator is one character or one of {', '.join(_SEPARATORS.values())}, got {separator!r}"
        )
    return mark


def _separator(data: bytes, count: int) -> str:
    """The mark that cuts most rows, and their header, into the same number of fields."""

    def merit(mark: str) -> float:
        rows = _head(data, mark, count)
        width, agreeing = layout.usual_width(rows)
        position = layout.header_position(rows)
        named = 1 if position is None else len(rows[position][1])
        return agreeing * (1 if named == width else 0.6 if named > 1 else 0.1)

    merits = {mark: merit(mark) for mark in "\t;|,"}
    best = max(merits, key=merits.__getitem__)
    if merits[best] < merit(" ") / 5:
        return " "
    return best if merits[best] else ","


def _rows(data: bytes, separator: str) -> Iterator[tuple[int, list[str], list[str]]]:
    """Yield each row's number, its cells, and the lines that hold it."""
    held: list[str] = []

    def lines() -> Iterator[str]:
        for line in io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n"):
            held.append(line)
            yield line.strip() + "\n" if separator == " " else line

    csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))  # an outline as WKT is long
    number = 1
    for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
        yield number, cells, held
        number += len(held)
        held.clear()


def _head(data: bytes, separator: str, count: int) -> list[Row]:
    return [(number, cells) for number, cells, _ in islice(_rows(data, separator), count)]


def _regular_body(data: bytes, separator: str, header: Header, head: list[Row]) -> Body | None:
    """Read at Arrow's speed if every line is one whole record, so that row numbers need no counting."""
    if separator == " " or header.position + 1 == len(head):
        return None
    quoted = b'"' in data
    spaced = b' "' in data and re.search(b"[\n" + re.escape(separator.encode()) + b'] +"', data)
    if spaced or _ends_open(data):
        return None
    first, start = head[header.position + 1][0], 0
    for _ in range(first - 1):
        start = data.index(b"\n", start) + 1
    names = [str(i) for i in range(len(header.names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 23),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if quoted and len(table) != data.count(b"\n", start) + (not data.endswith(b"\n")):
        return None
    return Body(table.columns, np.arange(first, first + len(table)), [])


def _ends_open(data: bytes) -> bool:
    return data.count(b'"', data.rfind(b"\n", 0, -1) + 1) % 2 == 1


def _checked_rows(
    data: bytes, separator: str, header: Header, label: str, doubts: list[str]
) -> Iterator[Row]:
    """Yield the rows below the header, making sure that no stray quote swallows those after it."""
    for number, cells, lines in _rows(data, separator):
        if number <= header.number:
            continue
        if len(lines) > 1 or (cells and cells[-1].endswith("\n")):
            try:
                tight = [re.sub(f'" +(?={re.escape(separator)}|$)', '"', line) for line in lines]
                list(csv.reader(tight, delimiter=separator, skipinitialspace=True, strict=True))
            except csv.Error:
                raise InputError(
                    f"{label}, row {number}: a quote opens and is not closed, which would hide the rows "
                    "after it; close or remove the quote"
                ) from None
            if len(lines) > 1 and all(line.count(separator) >= len(header.names) - 1 for line in lines):
                doubts.append(
                    f"{label}, rows {number} to {number + len(lines) - 1}, look like records, but quotes "
                    "make them one; check those quotes"
                )
        yield number, cells
