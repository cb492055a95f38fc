"""Sheets of Excel and OpenDocument workbooks."""

import datetime
import zipfile
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import python_calamine

from geostpp.data.numerals import Notation
from geostpp.errors import InputError, plural, require_choice
from geostpp.formats.readers import layout
from geostpp.formats.readers.raw import RawTable, TableOptions

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

_Range = tuple[tuple[int, int], tuple[int, int]]
"""The row and column, from 0, of the first and of the last of some merged cells."""


def is_workbook(path: Path) -> bool:
    """Tell by the first bytes, since exports often give text the name of a workbook, and the reverse."""
    try:
        with path.open("rb") as file:
            return file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    except OSError:
        return False


def read_workbook(path: Path, label: str, layer: str | None, options: TableOptions) -> RawTable:
    """Read one sheet. Its cells become text, since a column often mixes typed cells with typed-in ones."""
    try:
        with path.open("rb") as file:
            book = python_calamine.CalamineWorkbook.from_filelike(file)
        sheet = _choose_sheet(book, label, layer)
        content = book.get_sheet_by_name(sheet)
        cells, merged = content.to_python(skip_empty_area=False), content.merged_cell_ranges
    except (python_calamine.CalamineError, OSError) as error:
        raise InputError(f"{label} cannot be read as a workbook: {error}; save it again as xlsx") from None
    mark = "," if options.decimal in (",", "comma") else "."
    rows = [(number, [_text(cell, mark) for cell in row]) for number, row in enumerate(cells, start=1)]
    head = rows[: layout.HEAD_ROWS + (options.header_row or 0)]
    header = layout.find_header(head, label, options.header_row)
    merged = _merged_in_ods(path, sheet) if merged is None else merged
    spread = _spread(rows, [each for each in merged if each[0][0] > header.position])
    body = layout.gather(rows[header.position + 1 :], len(header.names))
    table = layout.assemble(head, header, body, label, "\t")
    table.detected["sheet"] = sheet
    if spread := [(row, column) for row, column in spread if row in table.frame.index]:
        row, column = min(spread)
        table.notes.append(
            f"{label} has {plural(len(spread), 'merged cell')}, the first in row {row}, column "
            f"{header.names[column]!r}; the value of one was given to each of its rows, in its first column"
        )
    return replace(table, notation=Notation.of(table.frame, options.decimal, ";"))


def _spread(rows: list[layout.Row], merged: list[_Range]) -> list[tuple[int, int]]:
    """Copy the values of merged cells down through their records. Return the row and column of each."""
    found = []
    for (top, left), (bottom, _) in merged:
        if top < len(rows) and left < len(rows[top][1]) and (value := rows[top][1][left]):
            found.append((rows[top][0], left))
            for _, cells in rows[top + 1 : bottom + 1]:
                cells[left] = value if layout.filled(cells) else ""
    return found


def _merged_in_ods(path: Path, sheet: str) -> list[_Range]:
    """Calamine tells merged cells only of xlsx and xls."""
    with zipfile.ZipFile(path) as archive:
        content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    if b"-spanned" not in content:
        return []

    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_TABLE}number-{what}", 1))

    tables = ElementTree.fromstring(content).iter(f"{_TABLE}table")
    merged, top = [], 0
    for row in next(each for each in tables if each.get(f"{_TABLE}name") == sheet).iter(f"{_TABLE}table-row"):
        left = 0
        for cell in row:
            end = top + count(cell, "rows-spanned") - 1, left + count(cell, "columns-spanned") - 1
            merged += [((top, left), end)] if end != (top, left) else []
            left += count(cell, "columns-repeated")
        top += count(row, "rows-repeated")
    return merged


def _choose_sheet(book: python_calamine.CalamineWorkbook, label: str, layer: str | None) -> str:
    if layer is not None:
        return require_choice("sheet", layer, book.sheet_names)
    sheets = [
        each.name
        for each in book.sheets_metadata
        if each.typ == python_calamine.SheetTypeEnum.WorkSheet
        and each.visible == python_calamine.SheetVisibleEnum.Visible
    ]
    if len(sheets) > 1:
        sheets = [name for name in sheets if book.get_sheet_by_name(name).start is not None] or sheets[:1]
    if len(sheets) != 1:
        raise InputError(f"{label} has the sheets {', '.join(book.sheet_names)}; choose one with --layer")
    return sheets[0]


def _text(cell: object, mark: str) -> str:
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        text = repr(cell)
        return (text + "0" if text[-4:-3] == "." and "e" not in text else text).replace(
            ".", mark
        )  # not 1.234
    if isinstance(cell, datetime.timedelta):
        return str(cell)
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell)
