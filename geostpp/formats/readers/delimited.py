"""CSV and its kin, read as text so that nothing is guessed row by row.

The bytes of a file, packed or not and in any encoding, first become UTF-8 with plain line ends.
"""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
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


TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".psv", ".dat")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = ("cp1252", "cp850", "mac_roman")
_OTHER_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gb18030", "cp949"]
_WESTERN_WORD = re.compile(r"[A-Za-zÀ-ÏÑ-ÖØ-ÜŒ]?[a-zß-ïñ-öø-üœ]*|[A-ZÀ-ÏÑ-ÖØ-ÜŒß]+|[A-Za-z]*[ºª²³µ]")
_WORD_BREAKS = re.compile(r"[\x00-@\[-`{-\x7f\xa0°€£«»¿¡–—]|’(?=\w)|(?<=[a-z])(?=[A-Z])")
_GIVE_ENCODING = "give the encoding with --encoding (encoding= in Python), such as cp1252 or cp1250"


def zipped_tables(path: Path) -> list[str]:
    """Return the text tables in a zip archive; none if it holds a vector layer or is no archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    except (zipfile.BadZipFile, OSError):
        return []
    if any(re.search(r"\.(shp|gpkg|geojson|fgb|gdbtable|map)$", name.lower()) for name in names):
        return []
    tables = [name for name in names if name.lower().endswith(TEXT_SUFFIXES)]
    return [name for name in tables if not name.lower().endswith(".txt")] or tables


def unpacked(path: Path, label: str, member: str | None = None) -> bytes:
    """Return the bytes of a file, of what it compresses, or of a member of a zip archive."""
    try:
        data = path.read_bytes()
        if member is not None:
            return zipfile.ZipFile(io.BytesIO(data)).read(member)
        if data.startswith(b"\x1f\x8b"):
            return gzip.decompress(data)
        if data.startswith(b"\xfd7zXZ"):
            return lzma.decompress(data)
        return bz2.decompress(data) if re.match(rb"BZh\d1AY", data) else data
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as e:
        raise InputError(f"{label} cannot be read: {e}; check that it is whole and yours to read") from None


def to_utf8(data: bytes, label: str, given: str | None) -> tuple[bytes, str, str | None]:
    """Return the text in UTF-8, the encoding that it had, and a warning if that is a guess."""
    encoding, note = given or _marked(data), None
    if encoding is None and b"\0" in data.rstrip(b"\0"):
        row = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(
            f"{label}, row {row}, has a zero byte, so it is damaged or not text; export it again"
        )
    if encoding is None and not _is_utf8(data):
        encoding = _code_page(data, label)
        word = re.search(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", data)
        assert word is not None
        note = (
            f"{label} is not UTF-8 and was read as {encoding}, which gives "
            f"{word[0][:40].decode(encoding, 'replace')!r}; if that is wrong, {_GIVE_ENCODING}"
        )
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}; {_GIVE_ENCODING}") from None
        except UnicodeError as error:
            row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{label}, row {row}, is not {encoding} text; {_GIVE_ENCODING}") from None
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")  # files joined end to end have several
        if b"\xcc" in data:  # accents as characters of their own, as macOS writes them
            data = unicodedata.normalize("NFC", data.decode()).encode()
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.rstrip(b"\x1a\0"), encoding or "utf-8", note


def _marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or the zero halves of digits and separators in UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(pa.array([data], pa.large_binary()).cast(pa.large_string()))
    except pa.ArrowInvalid:
        return False


def _code_page(data: bytes, label: str) -> str:
    """Western pages are tried first, since general detectors err on a few accents among many digits."""
    runs = re.finditer(rb"[\x80-\xff]+", data)
    spans = [run.span() for run, _ in zip(runs, range(5000), strict=False)]
    whole = sum(_is_utf8(data[start:end]) for start, end in spans)
    if 2 * whole >= len(spans):
        return "utf-8"  # damaged or mixed, and decoding will name the row
    sample = b"\n".join(dict.fromkeys(data[max(start - 12, 0) : end + 12] for start, end in spans))
    shares = {page: _western_share(sample.decode(page, "replace")) for page in _WESTERN}
    best = max(shares, key=lambda page: shares[page] + 0.1 * (page == "cp1252"))
    if shares[best] < 0.8:
        import charset_normalizer

        match = charset_normalizer.from_bytes(sample, cp_isolation=["cp1252", *_OTHER_PAGES]).best()
        return match.encoding if match else "cp1252"
    return best


def _western_share(text: str) -> float:
    words = [word for word in _WORD_BREAKS.split(text) if not word.isascii()]
    likely = [_WESTERN_WORD.fullmatch(word) and not re.search(r"[^\0-\x7f]{3}", word) for word in words]
    return sum(map(bool, likely)) / len(words) if words else 1.0
