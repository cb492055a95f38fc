"""Which rows of a file or a sheet are its title, its header, its records and its footer."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geostpp.errors import InputError, plural
from geostpp.formats.readers.raw import RawTable, Rejects, distinct_names

Row = tuple[int, list[str]]
"""The number that the user sees, and the cells."""

HEAD_ROWS = 300
_FOOTER_ROWS = 30
_VALUE = re.compile(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?|\d+[-/.:]\d+([-/.:]\d+.*)?")
_USUAL_NAME = re.compile(
    r"[txy]|id|code|label|lat(itude?)?|lon(g|gitude?)?|lng|easting|northing|wkt|date|time|year|fecha", re.I
)
_SUMMARY = re.compile(
    r"\W*((grand |sub)?tota(l|ls|le|les|ux)|sum|summe|suma|somme|gesamt|average|mean|count|sources?|fuente"
    r"|fonte|quelle|notes?|generated|exported|created|printed)\b",
    re.I,
)
_TIME_NAME = re.compile(r"(?<![a-z])(date(time)?|time(stamp)?|year|day|fecha|datum|data)(?![a-z])", re.I)
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d")
_UNIT = re.compile(
    r"[(\[]?(°.*|deg.*|%|[mck]?m|in(ch(es)?)?|(km|m)/[hs]|mph|knots|[hk]pa|mb(ar)?|ha|acres|w/m.*|units?)[)\]]?",
    re.I,
)
_BLOCK_ROWS = 30
_ADD_NAMES = "add one as its first line, such as date,lon,lat"
_GIVE_ROW = "--header-row (header_row= in Python)"


@dataclass(frozen=True)
class Header:
    """The header's place among the first rows, its number, and a name or '' for each field of a record."""

    position: int
    number: int
    names: list[str]


@dataclass(frozen=True, eq=False)
class Body:
    """The records as columns of text with their numbers, and the rows that have another length."""

    columns: list[pa.ChunkedArray]
    numbers: np.ndarray
    ragged: list[Row]


def filled(cells: Sequence[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def usual_width(rows: Sequence[Row]) -> tuple[int, int]:
    """Return the commonest number of fields above one, and how many rows have it."""
    widths = Counter(len(cells) for _, cells in rows if len(cells) > 1 and filled(cells))
    return max(widths.items(), key=lambda each: each[::-1], default=(1, 0))


def header_position(rows: Sequence[Row]) -> int | None:
    """Return the fullest row of names above the first row of values."""
    cells = [[] if _is_comment(row, rows) else filled(row) for _, row in rows]
    sizes = [len(each) for each in cells if each]
    if not sizes:
        return None
    usual = np.median([size for size in sizes if size > 1] or [1])
    full = [i for i, each in enumerate(cells) if len(each) > usual / 2 or len(each) > 3]
    valued = [i for i in full if _values(cells[i])]

    def merit(i: int) -> tuple[int, bool, int, int]:
        known = sum(bool(_USUAL_NAME.fullmatch(cell)) for cell in cells[i])
        return min(known, 2), i + 1 < len(cells) and bool(cells[i + 1]), len(cells[i]), -i

    named = [i for i in full if merit(i)[0] == 2 and not _values(cells[i])]
    above = [i for i in full if valued and i < valued[0]]
    if named and all(len(cells[i]) < len(cells[named[0]]) for i in valued if i < named[0]):
        above.append(named[0])  # below a title that has a date or a count in it
    first = max(above, key=merit) if above else full[0]
    if (later := _below_block(cells, first)) is not None:
        return later
    return first if above or not _is_record(rows[first][1], [rows[i][1] for i in full[1:6]]) else None


def _below_block(cells: list[list[str]], first: int) -> int | None:
    """The header of a table that follows a small block of its own, such as one that describes a station."""
    valued = [i for i, each in enumerate(cells) if _values(each)]
    for i in range(first + 1, len(cells) - 1):
        names = cells[i]
        timed = any(map(_TIME_NAME.search, names)) or any(map(_DATE.match, cells[i + 1]))
        if len(names) < 2 or i in valued or not (timed or any(map(_USUAL_NAME.fullmatch, names))):
            continue
        block = [cells[j] for j in valued if first <= j < i]
        dated = sum(any(map(_DATE.match, row if len(row) > 2 else row[:1])) for row in block)
        if not block or dated > 1 or names == cells[first] or not any(i < j <= i + 2 for j in valued):
            continue
        timeless = timed and len(block) <= _BLOCK_ROWS and not any(map(_TIME_NAME.search, cells[first]))
        timeless &= not dated or any(map(_TIME_NAME.search, names))
        apart = not cells[i - 1] or len(names) != len(cells[first])
        if timeless or (apart and sum(j > i for j in valued) > len(block)):
            return i
    return None


def _is_record(row: list[str], below: list[list[str]]) -> bool:
    """Tell a first record from a header that has years, months or dates among its names."""
    if _values(filled(row)) == len(filled(row)):
        return True

    def shape(cell: str) -> str:
        cell = re.sub(r"^[-+−]?\d+([.,]\d+)?$", "0", cell.strip())
        return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", cell))

    alike = [
        cell.strip()
        for i, cell in enumerate(row)
        if (shape(cell) == "0" or shape(cell).count("0") > 1)
        and any(shape(cell) == shape(other[i]) for other in below if i < len(other))
    ]
    if not alike or any(_USUAL_NAME.fullmatch(cell) for cell in filled(row) if len(cell) > 1):
        return False
    if not all(cell.isdecimal() for cell in alike):
        return True
    numbers = np.array(alike, float)
    years = ((numbers >= 1800) & (numbers <= 2200)).all()
    return not (
        years or (len(numbers) > 1 and (np.diff(numbers) > 0).all() and np.ptp(np.diff(numbers)) == 0)
    )


def find_header(rows: Sequence[Row], label: str, given: int | None) -> Header:
    """Find the header among the first rows, and check that it names the fields below it."""
    if not any(filled(cells) for _, cells in rows):
        raise InputError(f"{label} is empty; it must have a row of column names and rows below that")
    if given is None:
        position = header_position(rows)
    else:
        position = next(
            (i for i, (number, cells) in enumerate(rows) if number == given and filled(cells)), None
        )
    if position is None:
        found = "no row of column names" if given is None else f"no column names in row {given}"
        raise InputError(
            f"{label} has {found}; {_ADD_NAMES}, or if it has one, give its number with {_GIVE_ROW}"
        )
    number, cells = rows[position]
    names = [" ".join(cell.split()) for cell in cells]
    names[0] = names[0].removeprefix("# ")
    below = [row for row in rows[position + 1 :] if filled(row[1])]
    pairs = zip(names, below[0][1] if below and given else (), strict=False)
    if any(_DATE.match(name) and _DATE.match(cell.strip()) for name, cell in pairs):
        raise InputError(
            f"{label}, row {number}, is a record like those below it, and no header; {_ADD_NAMES}"
        )
    width, count = usual_width(below)
    if width > len(names) and count > sum(len(row) == len(names) for _, row in below):
        first = next((n for n, row in below if len(row) == width and filled(row[len(names) :])), None)
        if first is not None and given is None:
            raise InputError(
                f"{label}, row {first}, has {width} fields, but the header names {len(names)}, so the names "
                "may belong to other columns. Complete the header, or check --separator; if the fields "
                f"without a name are the last ones, say so with --header-row {number} (header_row= in Python)"
            )
        names += [""] * (width - len(names))
    elif count and not filled(names[width:]):
        names = names[:width]
    return Header(position, number, names)


def gather(rows: Iterable[Row], width: int) -> Body:
    """Turn rows into columns, a batch at a time so that few cells are Python strings at once."""
    rows, ragged, numbers = iter(rows), [], []
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    while batch := list(islice(rows, 20_000)):
        ragged += [row for row in batch if len(row[1]) != width and filled(row[1])]
        whole = [row for row in batch if len(row[1]) == width]
        numbers += [number for number, _ in whole]
        for chunk, values in zip(chunks, zip(*(cells for _, cells in whole), strict=True), strict=False):
            chunk.append(pa.array(values, pa.large_string()))
    return Body(
        [pa.chunked_array(each, pa.large_string()) for each in chunks], np.array(numbers, int), ragged
    )


def assemble(head: Sequence[Row], header: Header, body: Body, label: str, separator: str) -> RawTable:
    """Make the table, without blank rows, repeats of the header, the footer and empty nameless columns."""
    columns = [_trimmed(column) for column in body.columns]
    names = distinct_names(header.names)
    frame = pd.DataFrame(
        {name: pd.arrays.ArrowStringArray(each) for name, each in zip(names, columns, strict=True)},
        copy=False,
    ).set_axis(pd.Index(body.numbers))
    blank, repeat = np.ones(len(frame), bool), np.ones(len(frame), bool)
    for name, column in zip(header.names, columns, strict=True):
        if blank.any():
            blank &= column.is_null().to_numpy()
        if name and repeat.any():
            repeat &= pc.equal(column, name).fill_null(False).to_numpy()
    if (blank | repeat).any():
        frame = frame[~(blank | repeat)]
    has_values = any(_values(filled(cells)) for _, cells in head[header.position + 1 :])
    units = frame.index[0] if has_values and _starts_with_units(frame) else None
    frame = frame if units is None else frame.iloc[1:]
    footer = _footer(frame, body.ragged) if has_values else []
    if footer:
        frame = frame.iloc[: frame.index.searchsorted(footer[0][0])]
    _refuse_second_header(frame, header, label)
    nameless = [name for name, given in zip(names, header.names, strict=True) if not given]
    frame = frame.drop(columns=[name for name in nameless if frame[name].isna().all()])
    table = RawTable(frame, label, textual=True, rejects=Rejects(label))
    for number, cells in body.ragged:
        if (number, cells) not in footer and not cells[0].startswith("#"):
            reason = f"it has {plural(len(cells), 'field')}, but the header names {len(names)}"
            remedy = "correct the row, with quotes around a value that holds the separator"
            table.rejects.add_row(number, reason, remedy, text=separator.join(cells))
    if any(filled(cells) for _, cells in head[: header.position]):
        table.detected["header"] = f"row {header.number}; the rows above it are a title"
    if _is_record(head[header.position][1], [cells for _, cells in head[header.position + 1 :][:5]]):
        table.notes.append(
            f"{label}, row {header.number}, gave the names but may be a record; "
            f"if the table has no header, {_ADD_NAMES}"
        )
    if units is not None:
        table.detected["units"] = f"row {units}, left out"
    if footer:
        table.detected["footer"] = f"from row {footer[0][0]}, {' '.join(filled(footer[0][1]))[:60]!r}"
    if set(names[len(head[header.position][1]) :]) & set(frame.columns):
        table.notes.append(f"{label} has more fields than names; the names were given to the first fields")
    if not len(frame):
        table.rejects.require_none(skippable=False)
        raise InputError(f"{label} has no rows below its header")
    return table


def _refuse_second_header(frame: pd.DataFrame, header: Header, label: str) -> None:
    """Setting such a row aside would put the values below it in the wrong columns."""
    names, wordy = [name.lower() for name in header.names], frame
    for name, column in frame.head(20).items():
        if 2 * _values(column.dropna()) > column.count():
            wordy = wordy[~wordy[name].str.match(r"[-+.]?\d").fillna(False).to_numpy(bool)]
    if len(wordy) == len(frame):
        return
    wordy = wordy[wordy.index > frame.index.difference(wordy.index)[0]].drop_duplicates().fillna("")
    for number, *row in wordy.head(HEAD_ROWS).itertuples(name=None):
        cells = [cell.lower() for cell in filled(row)]
        known = any(len(cell) > 1 and (cell in names or _USUAL_NAME.fullmatch(cell)) for cell in cells)
        if known and len(cells) > 1 and not _values(cells) and cells != filled(names):
            raise InputError(
                f"{label}, row {number}, is a second header ({', '.join(filled(row))[:80]}) that differs "
                f"from the one in row {header.number}; put each table in a file of its own, and join "
                "them with --append if they have the same columns"
            )


def _starts_with_units(frame: pd.DataFrame) -> bool:
    """Tell whether the first row has no value, and names a unit above one. M alone means missing."""
    if len(frame) < 2:
        return False
    first, second = frame.head(2).fillna("").to_numpy(object).tolist()
    above = [cell for cell, below in zip(first, second, strict=True) if _VALUE.fullmatch(below)]
    named = any(_UNIT.fullmatch(cell) and cell not in ("M", "MM") for cell in above)
    return not _values(first) and (named or set(filled(first)) == {"-"})


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    text = pc.utf8_trim_whitespace(column)
    if pc.any(pc.starts_with(text, '="')).as_py():  # how exports keep a spreadsheet from eating zeros
        text = pc.replace_substring_regex(text, r'^="([^"]*)"$', r"\1")
    empty = pc.equal(text, "")
    return pc.if_else(empty, None, text) if pc.any(empty).as_py() else text


def _footer(frame: pd.DataFrame, ragged: list[Row]) -> list[Row]:
    """The last rows, as far up as they are totals or prose. A record cut short is neither."""
    tail = frame.tail(_FOOTER_ROWS).fillna("")
    last = sorted([*zip(tail.index, tail.to_numpy(object).tolist(), strict=True), *ragged[-_FOOTER_ROWS:]])
    leads = frame.iloc[:-1, 0].head(HEAD_ROWS).dropna()
    spaced = sum(bool(re.search(r"[^\W\d_].* ", each)) for each in leads) > 0.2 * len(leads)
    footer: list[Row] = []
    for number, row in reversed(last[-_FOOTER_ROWS:]):
        cells = filled(row)
        sparse = len(cells) < frame.shape[1]
        total = _SUMMARY.match(cells[0]) and (sparse or all(_VALUE.fullmatch(each) for each in leads.head(5)))
        dated = any(map(_DATE.match, cells)) and len(cells) > 2
        words = re.search(r"[^\W\d]{2}.*[ :]|[ :].*[^\W\d]{2}|^[-=*#_`]{2}", cells[0])
        prose = words and not _values(cells) and (len(cells) == 1 or len(row) != frame.shape[1])
        known = spaced and (leads == cells[0]).any() and not total
        if known or not ((total and not dated) or prose):
            break
        footer.insert(0, (number, row))
    return footer


def _values(cells: Iterable[str]) -> int:
    return sum(bool(_VALUE.fullmatch(cell)) for cell in cells)


def _is_comment(cells: list[str], rows: Sequence[Row]) -> bool:
    """A header may itself start with #, and is then as wide as the records."""
    return bool(cells) and cells[0].startswith("#") and len(cells) != usual_width(rows)[0]
