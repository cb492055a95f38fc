"""Files that hold a table and no geometry: text, packed or not, and workbooks."""

from pathlib import Path

from geostpp.errors import InputError
from geostpp.formats.readers.decoding import TEXT_SUFFIXES, zipped_tables
from geostpp.formats.readers.delimited import read_delimited
from geostpp.formats.readers.raw import RawTable, TableOptions
from geostpp.formats.readers.workbooks import WORKBOOK_SUFFIXES, is_workbook, read_workbook


def is_table(path: Path) -> bool:
    """Tell whether a file is text or a workbook, and not for GDAL."""
    suffix = path.suffix.lower()
    if suffix in (".gz", ".bz2", ".xz"):
        return Path(path.stem).suffix.lower() in ("", *TEXT_SUFFIXES)
    if suffix == ".zip":
        return bool(zipped_tables(path))
    if suffix == ".tab" and path.with_suffix(".map").exists():  # MapInfo
        return False
    return suffix in ("", *TEXT_SUFFIXES, *WORKBOOK_SUFFIXES) and path.is_file()


def _is_markup(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(200).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    return start.startswith((b"<html", b"<!doctype", b"<table", b"<?xml", b"<meta"))


def read_file_table(path: Path, label: str, layer: str | None, options: TableOptions) -> RawTable:
    """Read a file for which ``is_table`` holds, by what is in it."""
    row = options.header_row
    if row is not None and (not isinstance(row, int) or row < 1):
        raise InputError(f"--header-row is the number of a row, counted from 1; got {row!r}")
    if is_workbook(path) and not zipped_tables(path):
        return read_workbook(path, label, layer, options)
    if path.suffix.lower() in WORKBOOK_SUFFIXES and _is_markup(path):
        raise InputError(
            f"{label} is a web page or XML under the name of a workbook; open it in a spreadsheet, and save "
            "it as xlsx or CSV"
        )
    return read_delimited(path, label, layer, options)
