"""Sheets of Excel and OpenDocument workbooks."""

import datetime
from dataclasses import replace
from pathlib import Path

import python_calamine

from geostpp.errors import InputError, require_choice
from geostpp.formats.readers import layout
from geostpp.formats.readers.numerals import Notation
from geostpp.formats.readers.raw import RawTable, TableOptions

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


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
        cells = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    except (python_calamine.CalamineError, OSError) as error:
        raise InputError(f"{label} cannot be read as a workbook: {error}; save it again as xlsx") from None
    mark = "," if options.decimal in (",", "comma") else "."
    rows = [(number, [_text(cell, mark) for cell in row]) for number, row in enumerate(cells, start=1)]
    head = rows[: layout.HEAD_ROWS + (options.header_row or 0)]
    header = layout.find_header(head, label, options.header_row)
    body = layout.gather(rows[header.position + 1 :], len(header.names))
    table = layout.assemble(head, header, body, label, "\t")
    table.detected["sheet"] = sheet
    return replace(table, notation=Notation.of(table.frame, options.decimal, ";"))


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
