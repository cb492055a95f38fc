"""Columns of measurements, with the missing-value codes and stray text that their sources put in them."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geostpp.data import numerals
from geostpp.data.outliers import isolated
from geostpp.errors import InputError, plural

_NINES = (99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 999999.9, 9999999)
_CODES = np.array(
    [*_NINES, *(-each for each in _NINES), -99, -888, -8888, -7777, -6999, -32767, -32768, 32767, -(2**31)]
)
_SMALL_CODES = np.array([-9, -9.9, -9.99])
_FILL_VALUE = 1e20
_MARKER = (
    r"(?i)^(m+|mq|miss(ing)?|n\W?[adr]\W?|s\W?d\W?|k\.? ?a\.?|nan|null|nil|none|no ?data|unk(nown)?|err(or)?"
    r"|xx+|#.*|[-–—?*/._]+)$"
)
_TRACE = r"(?i)^(t|tr\.?|traces?|ip|< ?0[.,]\d+)$"
_PRECIPITATION = re.compile(
    r"(?<![a-z])(rain|rr|pp|pr|tp)(?![a-z])|rainf|prcp|prec(ip|(?![a-z]))|ppt|snow|snwd|lluvia|plu[iv]|chuva"
    r"|niederschlag|neerslag|pioggia",
    re.I,
)
_BOUNDED = re.compile(
    r"(?<![a-z])(temp(eratur[ae]?)?|t_?(max|min|mean|avg)|rh|humid[a-z]*|wind(speed)?|aspect|slope|age|pct|percent)"
    r"(?![a-z])",
    re.I,
)
"""Quantities that cannot reach 999."""
_CLASSES = re.compile(r"(?<![a-z])(caus[ae]|class|type|tipo|kind|category)(?![a-z])", re.I)
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(id|fid|objectid|code|key|fips|zip|insee)([\W_]|$))|[a-z]I[dD]$")


@dataclass(frozen=True, eq=False)
class Cleaner:
    """Finds what is no measurement in the columns of one source, and says so in ``notes``.

    ``nodata`` holds the codes that the user gave. It is empty if none was given, and None for imports that
    take none. ``stored`` gives the range of each numeric column of a table that is appended to. Unlike a
    ``series``, marks and counts may well be 999. ``numbered`` says that the index holds the user's rows.
    """

    label: str
    notes: list[str]
    nodata: tuple[str, ...] | None = None
    stored: dict[str, tuple[float, float]] = field(default_factory=dict)
    series: bool = False
    numbered: bool = True

    def cleaned(self, column: pd.Series, notation: numerals.Notation, *, declared: bool) -> pd.Series:
        """Return a column as numbers without codes, if it is one of numbers.

        ``declared`` says that the source has types, so whole numbers which it keeps as text are labels.
        """
        if is_text(column):
            numbers = self._numbers(column, notation, declared)
            if numbers is None:
                return column
            column = pd.Series(pd.arrays.ArrowExtensionArray(numbers), column.index, name=column.name)
        if column.dtype.kind not in "fiu":
            return column
        missing = self.codes(column)
        if missing.any() and isinstance(column.dtype, np.dtype) and column.dtype.kind != "f":
            column = column.convert_dtypes()
        return column.mask(missing) if missing.any() else column

    def codes(self, column: pd.Series) -> np.ndarray:
        """Tell which numbers stand for a missing value: those given, else usual codes far from the rest."""
        values = column.to_numpy(float, na_value=np.nan)
        given = pd.Series([code.replace(",", ".") for code in self.nodata or ()], dtype=object)
        missing = _among(values, pd.to_numeric(given, errors="coerce").dropna().to_numpy(float))
        name = str(column.name)
        if self.nodata == ("none",) or _IDENTIFIER.search(name):
            return missing
        usual = (may_be_codes(values) | np.isinf(values)) & ~missing
        classes = not self.series and _CLASSES.search(name)
        rest = np.r_[values[np.isfinite(values) & ~usual & ~missing], self._range(column)]
        for code in np.unique(values[usual]):
            rows = values == code
            remoteness = _remoteness(code, int(rows.sum()), rest)
            possible = 0 < code < _FILL_VALUE and not (self.series or (code >= 999 and _BOUNDED.search(name)))
            if np.isinf(code) or (remoteness > 1 and not self.nodata and not possible):
                missing |= rows
                remedy = "; if it is a value, give the true code, or none, with --nodata (nodata= in Python)"
                self._say(column, rows, f"{code:.8g} was taken as a code for a missing value", remedy)
            elif remoteness > 0.6 and not (classes and possible):
                self._doubt(column, rows, code)
        for code in () if classes else isolated(rest, only_codes=not self.series):
            if (rows := values == code).any():
                self._doubt(column, rows, code)
        return missing

    def _doubt(self, column: pd.Series, rows: np.ndarray, code: float) -> None:
        doubt = f"{code:.10g} was kept as a value, but may be a code for a missing one"
        self._say(column, rows, doubt, "; if so, give it with --nodata (nodata= in Python), and if not, none")

    def _range(self, column: pd.Series) -> tuple[float, ...]:
        return self.stored.get(str(column.name).lower(), ())

    def _text(self, column: pd.Series) -> pa.Array:
        text = numerals.as_text(column)
        return (
            pc.if_else(pc.is_in(text, pa.array(self.nodata, text.type)), None, text) if self.nodata else text
        )

    def _numbers(self, column: pd.Series, notation: numerals.Notation, declared: bool) -> pa.Array | None:
        sample = self._text(column.iloc[:: max(1, len(column) // 500)])
        if not numerals.has_numbers(sample.filter(~_matches(sample, _MARKER) & ~_matches(sample, _TRACE))):
            return None
        text = self._text(column)
        padded = _matches(
            text, r"^[-+]?0[\dxX]|^\d{19,}$"
        )  # codes such as 01001, but 05.5 in a series is none
        if padded.any() and (
            not self.series or not _matches(text.filter(padded), r"^[-+]?\d+[.,]\d+$").all()
        ):
            return None
        known = bool(self._range(column))
        if (whole := numerals.cast(text, pa.int64())) is not None:
            return None if declared and not known else whole
        try:
            mark = notation.mark(text, column, self.label, self.notes)
        except InputError:
            if declared:  # such a source takes no --decimal to settle it
                return None
            raise
        if mark == "." and (values := numerals.cast(text, pa.float64())) is not None:
            return values
        plain = numerals.plain(text, mark)
        if plain.null_count > text.null_count:
            plain = self._without_strays(column, text, plain, known)
        return None if plain is None else numerals.first_cast(plain, pa.int64(), pa.float64())

    def _without_strays(
        self, column: pd.Series, text: pa.Array, plain: pa.Array, known: bool
    ) -> pa.Array | None:
        """Make traces zero and other text missing, unless the column may be one of labels."""
        numbers = pc.cast(plain, pa.float64()).drop_null().to_numpy()
        stray = pc.and_(text.is_valid(), plain.is_null()).to_numpy(zero_copy_only=False)
        trace = stray & _matches(text, _TRACE) & bool(((numbers >= 0) | may_be_codes(numbers)).all())
        dry_days = self.series and (numbers == 0).sum() > len(numbers) / 5 and (numbers % 1).any()
        if not (dry_days or _PRECIPITATION.search(str(column.name))):
            trace &= _matches(text, "^<")
        odd = stray & ~trace & ~_matches(text, _MARKER)
        if (
            not (len(numbers) or known)
            or odd.sum() >= max(len(numbers), 1)
            or _IDENTIFIER.search(str(column.name))
        ):
            return None
        if odd.any() and (odd.sum() > max(1, len(numbers) / 3) or _are_labels(numbers, text.filter(odd))):
            found = f"{text[int(odd.argmax())].as_py()[:60]!r} is not a number"
            self._say(column, odd, f"{found}, so the column is text, which a formula takes as categories")
            return None
        for rows, fate in ((trace, "a trace, 0"), (stray & ~trace, "missing")):
            if rows.any():
                shown = ", ".join(repr(each[:30]) for each in text.filter(rows).unique()[:4].to_pylist())
                self._say(column, rows, f"{shown} in a column of numbers was taken as {fate}")
        return pc.if_else(trace, pa.scalar("0", plain.type), plain)

    def _say(self, column: pd.Series, rows: np.ndarray, what: str, about_nodata: str = "") -> None:
        more = f" ({plural(int(rows.sum()), 'row')} in all)" if rows.sum() > 1 else ""
        note = f"{self.label}, row {column.index[rows.argmax()]}, column {column.name!r}: {what}{more}"
        note = note if self.numbered else f"{self.label}, column {column.name!r}: {what}"
        self.notes.append(note + about_nodata * (self.nodata is not None))


def split_codes(nodata: float | str | None, notation: numerals.Notation) -> tuple[str, ...]:
    """Split codes at commas, except at those that are the table's decimal mark."""
    nodata = "" if nodata is None else str(nodata)
    if nodata.strip().lower() == "none":
        return ("none",)
    parts = re.split(r",(?!\d)" if notation.shown == "," else ",", nodata)
    return tuple(filter(None, map(str.strip, parts)))


def is_text(column: pd.Series) -> bool:
    """Tell whether a column holds text, perhaps mixed with numbers."""
    if column.dtype != object:
        return column.dtype != "category" and pd.api.types.is_string_dtype(column.dtype)
    kinds = set(map(type, column.dropna()))
    return str in kinds and kinds <= {str, int, float}


def may_be_codes(values: np.ndarray) -> np.ndarray:
    """Tell which numbers are usual codes for a missing value."""
    found = (values <= -9) | (values >= 99)  # few are left to search, in most columns
    far = values[found]
    found[found] = _among(far, np.r_[_CODES, _SMALL_CODES]) | (
        np.isfinite(far) & (np.abs(far) >= _FILL_VALUE)
    )
    return found


def _among(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Match codes also as a column of single precision holds them."""
    with np.errstate(over="ignore"):
        return np.isin(values, np.r_[codes, codes.astype("float32")])


def _remoteness(code: float, count: int, rest: np.ndarray) -> float:
    """How far a code lies beyond the other values, as a multiple of what makes it surely no value.

    A code must be twice the furthest value on its side. 99.9, which is a humidity too, must be three times
    that, and a lone code above a long tail, such as one of fire sizes, ten times.
    """
    if -10 < code < 0:  # a temperature too, so never more than a doubt
        return float(len(rest) > 0 and rest.min() >= 0)
    if not len(rest):
        return np.inf if code <= -999 or code >= 9999 else 0.0
    furthest = float(np.abs(rest).max() if code > 0 else -rest.min())
    long_tail = code > 0 and count == 1 and (rest > 0).any() and furthest > 4 * np.median(rest[rest > 0])
    factor = 10 if long_tail else 3 if 0 < code < 100 else 2
    if furthest <= 0:
        return np.inf
    return max(abs(code) / (factor * furthest), float(abs(code) > 2 * furthest))


def _are_labels(numbers: np.ndarray, strays: pa.Array) -> bool:
    """Tell whether numbers name things, as those of French departments do beside 2A, or a few classes."""
    distinct, whole = len(np.unique(numbers)), bool((numbers % 1 == 0).all())
    few = distinct <= (10 if whole else 2) and 2 * distinct < len(numbers)
    return few or (whole and bool(_matches(strays, r"^([\w/-]*\d[\w/-]*|[A-Z])$").all()))


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)
