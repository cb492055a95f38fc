"""Dates and times of day written as text or numbers, read by what the whole column shows.

Nothing here asks the machine for its locale, its time zone or today's date.
"""

import datetime
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geostpp.errors import InputError

GIVE_FORMAT = "give the format with --time-format (time_format= in Python), such as %d/%m/%Y"
FIRST_SHORT_YEAR = 1950
DAY = 86_400_000_000

_MONTHS = (
    "january enero janvier janeiro januar janner gennaio",
    "february febrero fevrier fevereiro februar febbraio",
    "march marzo mars marco marz maerz mrz",
    "april abril avril aprile",
    "may mayo mai maio maggio",
    "june junio juin junho juni giugno",
    "july julio juillet julho juli luglio",
    "august agosto aout",
    "september septiembre setiembre septembre setembro settembre",
    "october octubre octobre outubro oktober ottobre",
    "november noviembre novembre novembro",
    "december diciembre decembre dezembro dezember dicembre",
)
_FILLER = re.compile(
    r"st|nd|rd|th|er|o|of|the|at|de|del|le|a|as|las?|um|den|il|alle|ore|feira|(mon|tues?|wed|thu(rs?)?|fri|sat|sun)"
    r"|[a-z]+(day|tag)|mittwoch|(lun|mar|mercre|jeu|vendre|same|lune|marte|mercole|giove|vener)di|dimanche"
    r"|lunes|martes|miercoles|jueves|viernes|saba[dt]o|domingo|domenica|segunda|terca|quarta|quinta|sexta"
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_SPLIT = (
    r"(?i)^(?P<date>.*?)(?:[\s\x{a0},T_]+(?P<clock>\d\d?(?::\d| ?h|\s?[ap]\.? ?m|\.\d\d(?:\.\d\d)?$).*"
    r"|(?:\d{6}(?:Z|[-+]\d+)?|\d{4}Z)))?$"
)
_CLOCK = re.compile(
    r"(\d\d?)(?:(?:[:.]| ?h ?)?(\d\d)(?:[:.]?(\d\d)(?:[.,](\d+))?)?)?\s*(?:h|hrs?|uhr)?\s*"
    r"(?:([ap])\.?\s?m\.?)?\s*([a-z]+)?\s*(?:([-+])(\d\d?):?(\d\d)?)?(?:\s*[\[(].*[\])])?"
)
_COMPACT = {4: "%Y", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
WEEK_NAME = re.compile(r"week(?!.?(day|end))|semana|semaine|woche|settimana|(^|[\W_])(wk|kw|woy)$", re.I)
QUARTER_NAME = re.compile(r"quarter|trimestre|quartal|(^|[\W_])qtr$", re.I)
_YEAR, _BETWEEN = r"(?P<year>\d{4})", r"[-_/., ]*"
_ORDINALS = (
    ("%V", None, rf"{_YEAR}{_BETWEEN}(?:k?w|wk|week){_BETWEEN}(?P<number>\d\d?)(?:-?(?P<weekday>[1-7]))?"),
    ("%V", None, rf"(?:k?w|wk|week){_BETWEEN}(?P<number>\d\d?){_BETWEEN}{_YEAR}"),
    ("%q", None, rf"{_YEAR}{_BETWEEN}[qt](?P<number>\d)"),
    ("%q", None, rf"(?=.*[qt])[qt]?(?P<number>\d)[qt]?{_BETWEEN}{_YEAR}"),
    ("%j", None, rf"{_YEAR}-(?P<number>\d{{3}})"),
    *(
        (directive, name, shape)
        for directive, name in (("%V", WEEK_NAME), ("%q", QUARTER_NAME))
        for shape in (rf"{_YEAR}[-_/ ]?(?P<number>\d\d?)", rf"(?P<number>\d\d?)[-_/ ]{_YEAR}")
    ),
)
"""Numbered parts of a year: their directive, the name that their column must have, and their shape."""
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(eq=False)
class ParsedTimes:
    """Moments as the clock showed them, NaT where unreadable, and each zone's microseconds ahead of UTC.

    ``form`` says in words how they were read, and ``unit`` is 'year', 'quarter', 'month' or 'week' if they
    have no day.
    """

    local: np.ndarray
    form: str
    offsets: np.ndarray | None = None
    unit: str | None = None
    notes: list[str] = field(default_factory=list)


def read_text(column: pd.Series, label: str) -> ParsedTimes:
    """Read trimmed text in whichever form most of it has."""
    text = pa.array(column, pa.large_string(), from_pandas=True)
    sample = column.iloc[:: max(len(column) // 500, 1)].dropna()
    for directive, name, shape in _ORDINALS:
        fitting = sum(bool(re.fullmatch(shape, each, re.I)) for each in sample[:50])
        if 2 * fitting > len(sample[:50]) and (name is None or name.search(str(column.name))):
            return _read_ordinals(column, shape, directive)
    _refuse_seasons(sample, label)
    if len(sample) and sample.str.fullmatch(r"-?\d+([.,]\d+)?([eE]\+?\d+)?").mean() > 0.5:
        return read_numbers(column, label)
    try:
        pc.cast(text[:100], pa.timestamp("us"))  # a failing cast is slow, so let it fail on a few
        reading = ParsedTimes(pc.cast(text, pa.timestamp("us")).to_numpy(zero_copy_only=False).copy(), "ISO")
        timed = pc.greater(pc.binary_length(text), 10).fill_null(False).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        parts = pc.extract_regex(text, _SPLIT)
        dates, clocks = (pd.Series(pc.struct_field(parts, [i]).to_pandas(), dtype="string") for i in (0, 1))
        reading = _read_dates(dates, column, label)
        timed = (clocks.fillna("") != "").to_numpy(bool)
        add_clocks(reading, clocks.where(timed, "0:00"))
    bare = ~timed & ~np.isnat(reading.local)
    if bare.any() and (reading.local[timed].astype("int64") % DAY).any():
        reading.notes.append(
            f"{label}, column {column.name!r}: {bare.sum():,} of the dates, the first in row "
            f"{column.index[bare.argmax()]}, have no time of day and were put at midnight"
        )
    return reading


def _refuse_seasons(sample: pd.Series, label: str) -> None:
    """2008/09 is September 2008 too, but hardly if every such month is the number of the next year."""
    found = [re.fullmatch(r"(\d{4}) ?([-/–]) ?(?:\d\d)?(\d\d)", each) for each in sample.unique()]
    seasons = [each for each in found if each and (int(each[1]) + 1) % 100 == int(each[3])]
    if len(seasons) > 1 and len(seasons) > 0.8 * len(found):
        raise InputError(
            f"{label}, column {sample.name!r}: {seasons[0][0]!r} and the like seem to be seasons that span "
            "two years; write the date on which each starts, or if they are months, say so with "
            f"--time-format %Y{seasons[0][2]}%m (time_format= in Python)"
        )


def add_clocks(reading: ParsedTimes, clocks: pd.Series) -> np.ndarray:
    """Add times of day to dates, and return which could not be read."""
    codes, distinct = pd.factorize(clocks)
    since, offsets = np.array([*map(_clock, distinct.tolist()), (np.nan, np.nan)])[codes].T
    bad, zoned = np.isnan(since), ~np.isnan(offsets)
    if np.nan_to_num(offsets).any():  # the zone of a time that names none would be a guess
        bad |= ~zoned if 2 * zoned.sum() >= len(zoned) else zoned
    reading.local = reading.local + np.nan_to_num(since).astype("timedelta64[us]")
    reading.local[bad] = np.datetime64("NaT")
    if (zoned & ~bad).any():
        reading.offsets = np.nan_to_num(offsets).astype("timedelta64[us]")
        reading.form += ", with a zone"
    return bad


def read_numbers(column: pd.Series, label: str, kind: str | None = None) -> ParsedTimes:
    """Read years, yyyymmdd and its kin, a spreadsheet's count of days, or seconds since 1970."""
    numbers = pd.to_numeric(column.str.replace(",", "."), errors="coerce").to_numpy(float, na_value=np.nan)
    usual = float(np.median(numbers[np.isfinite(numbers)])) if np.isfinite(numbers).any() else 0.0
    digits = len(str(int(usual)))
    whole = column.str.replace(r"[.,]0+$", "", regex=True)
    if kind is None and digits in _COMPACT and (digits > 4 or 1500 <= usual <= 2200):
        whole = whole.where(whole.str.fullmatch(rf"(1[5-9]|2[0-2])\d{{{digits - 2}}}").fillna(False))
        reading = read_pattern(whole, _COMPACT[digits])
        if digits < 10 or np.isnat(reading.local).mean() < 0.1:
            return reading
    if kind == "serial" or (kind is None and 15_000 <= usual <= 60_000):
        days = np.where((numbers > 60) & (numbers < 110_000), numbers - 25_569, np.nan)
        reading = ParsedTimes(_since_1970(np.round(days * 86_400)), "spreadsheet days since 1899-12-30")
        if kind is None:
            reading.notes.append(
                f"{label}, column {column.name!r}: numbers such as {usual:.0f} were read as a spreadsheet's "
                f"dates, which makes that {_since_1970(np.round(usual - 25_569) * 86_400).astype('M8[D]')}; "
                "confirm it with --time-format serial"
            )
        return reading
    if kind == "epoch" or 3e8 <= usual < 4e9 or 3e11 <= usual < 4e12:
        scale, word = (1000, "milliseconds") if abs(usual) > 2e10 else (1, "seconds")
        seconds = numbers / scale
        likely = (np.abs(seconds) < 1e10) & ((np.abs(seconds) > 1e7) | (kind is not None))
        return ParsedTimes(_since_1970(np.where(likely, seconds, np.nan)), f"{word} since 1970")
    row = int(np.isfinite(numbers).argmax())
    raise InputError(
        f"{label}, row {column.index[row]}, column {column.name!r}: cannot tell what date "
        f"{column.iloc[row]!r} stands for; choose another column with --time, or {GIVE_FORMAT}, %y%m%d, "
        "%Y%m, %Y%j, serial (a spreadsheet's days) or epoch (seconds since 1970)"
    )


def read_pattern(column: pd.Series, pattern: str) -> ParsedTimes:
    """Read by a strptime pattern, with month names and AM or PM turned to numbers so no locale has a say."""
    if ordinal := re.fullmatch("[^%]*(?:%[GY][^%]*(%[VWUq])|(%[VWUq])[^%]*%[GY])[^%]*", pattern):
        shape = re.sub("%[GY]", lambda _: _YEAR, re.escape(pattern))
        shape = re.sub("%[VWUq]", lambda _: r"(?P<number>\d\d?)", shape)
        return _read_ordinals(column, shape, ordinal[1] or ordinal[2])
    codes, distinct = pd.factorize(column)
    text, numeric = pd.Series(distinct, dtype="string"), pattern.replace("%F", "%Y-%m-%d")
    numeric = numeric.replace("%T", "%H:%M:%S")
    if re.search("%[aA]", numeric):
        text = text.map(lambda each: re.sub(r"[^\W\d]+", "", each, count=1).strip())
        numeric = re.sub("%[aA]", "", numeric).strip()
    if re.search("%[bB]", numeric):
        text, numeric = text.map(_numbered_months), re.sub("%[bB]", "<%m>", numeric)

    def parse(layout: str) -> pd.Series:
        try:
            return pd.to_datetime(text, format=layout, errors="coerce", utc=True).dt.tz_localize(None)
        except (ValueError, re.error) as error:
            raise InputError(f"the time format {pattern!r} cannot be used: {error}") from None

    if "%p" in numeric:
        text = text.str.replace(r"(?i)([ap])\.? ?m\b\.?", r"\1m", regex=True)
        morning, evening = (parse(numeric.replace("%p", half).replace("%H", "%I")) for half in ("am", "pm"))
        moments = morning.fillna(evening + pd.Timedelta(hours=12))
    else:
        moments = parse(numeric)
    if "%j" in numeric:  # day 366 of a common year would run into the next
        years = moments.dt.strftime("%Y" if "%Y" in numeric else "%y").fillna("")
        moments = moments.where([year in each for year, each in zip(years, text, strict=True)])
    moments = moments.mask(text.isin(["now", "today"]))
    if "%y" in numeric:
        moments = moments.mask(moments.dt.year >= FIRST_SHORT_YEAR + 100, moments - pd.DateOffset(years=100))
    if "%" in numeric and not re.search("%[yYGcx]", numeric):
        raise InputError(f"the time format {pattern!r} has no year; add %Y or %y")
    unit = None
    if "%" in numeric and not re.search("%[djcxuw]", numeric):
        unit = "month" if "%m" in numeric else "year"
    local = np.append(moments.to_numpy("datetime64[us]"), np.datetime64("NaT"))[codes]
    return ParsedTimes(local, pattern, unit=unit)


def _read_ordinals(column: pd.Series, shape: str, directive: str) -> ParsedTimes:
    """Read a year with the number of a week, a quarter or a day. A week is dated by its Monday."""
    codes, distinct = pd.factorize(column)
    found = [re.fullmatch(shape, each, re.I) for each in distinct]
    parts = [
        {key: int(value) for key, value in each.groupdict().items() if value} if each else {}
        for each in found
    ]
    days = [_ordinal_day(directive, **each) if each else None for each in parts]
    form, unit = {
        "%V": ("ISO weeks", "week"),
        "%W": ("weeks from the year's first Monday", "week"),
        "%U": ("weeks from the year's first Sunday, each dated by its Monday", "week"),
        "%q": ("quarters", "quarter"),
        "%j": ("days of the year", None),
    }[directive]
    local = np.array([*days, None], "datetime64[D]").astype("datetime64[us]")[codes]
    return ParsedTimes(local, form, unit=None if any("weekday" in each for each in parts) else unit)


def _ordinal_day(directive: str, year: int, number: int, weekday: int = 1) -> datetime.date | None:
    try:
        if directive == "%V":
            return datetime.date.fromisocalendar(year, number, weekday)
        if directive == "%q":
            return datetime.date(year, 3 * number - 2, 1)
        first = datetime.date(year, 1, 1)
    except ValueError:
        return None
    if directive == "%j":
        day = first + datetime.timedelta(number - 1)
        return day if day.year == year else None
    sunday = int(directive == "%U")
    start = first + datetime.timedelta(-(first.weekday() + sunday) % 7 + 7 * (number - 1))
    return start + datetime.timedelta(sunday) if start.year <= year else None


def month_number(word: str) -> int | None:
    """Return the month whose name, in one of six languages, starts with these three or more letters."""
    word = _folded(word).rstrip(".")
    found = [n for n, names in enumerate(_MONTHS, start=1) if f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 and len(word) > 2 else None


def _folded(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))


def _numbered_months(text: str) -> str:
    return re.sub(r"[^\W\d_]+", lambda word: f"<{n}>" if (n := month_number(word[0])) else word[0], text)


def _since_1970(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds * 1e6).astype("timedelta64[us]") + np.datetime64(0, "us")


def _clock(text: str) -> tuple[float, float]:
    """Microseconds since midnight and ahead of UTC; NaN for a time that is none, or a zone not given."""
    match = _CLOCK.fullmatch(text.lower())
    if not match:
        return np.nan, np.nan
    hour, minute, second, zone_hour, zone_minute = (int(match[i] or 0) for i in (1, 2, 3, 8, 9))
    half, zone, sign = match[5], match[6], match[7]
    if (half and hour > 12) or minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        return np.nan, np.nan
    if (zone and zone not in _ZONES) or zone_hour > 14 or zone_minute > 59:
        return np.nan, np.nan
    hour = hour % 12 + 12 * (half == "p") if half else hour
    ahead = (zone_hour + zone_minute / 60) * (-1 if sign == "-" else 1) if sign else _ZONES.get(zone, np.nan)
    fraction = int((match[4] or "").ljust(6, "0")[:6])
    return (hour * 3600 + minute * 60 + second) * 1e6 + fraction, round(ahead * 3600, 0) * 1e6


def _day(year: str, month: str | int, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    number = int(year) if len(year) == 4 else FIRST_SHORT_YEAR + (int(year) - FIRST_SHORT_YEAR) % 100
    try:
        return datetime.date(number, int(month), int(day))
    except (ValueError, OverflowError):
        return None


def _meanings(text: str) -> dict[str, datetime.date | None]:
    """The date under each order of its fields that it could have, or under 'month' if it has no day."""
    tokens = re.findall(r"[0-9]+|[^\W\d_]+", _folded(text))
    numbers = [each for each in tokens if each.isascii() and each.isdigit()]
    words = [each for each in tokens if each not in numbers and not _FILLER.fullmatch(each)]
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if words:
        month = month_number(words[0]) if len(words) == 1 else None
        if month is None or len(numbers) not in (1, 2):
            return {}
        if len(numbers) == 1:
            return {"month": _day(numbers[0], month, "1")} if len(numbers[0]) == 4 else {}
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return {"named": _day(year, month, day)}
    if len(numbers) == 2:
        month_text, year = sorted(numbers, key=len)
        return {"month": _day(year, month_text, "1")} if len(year) == 4 else {}
    if len(numbers) != 3:
        return {}
    a, b, c = numbers
    if len(a) == 4:
        return {"ISO": _day(a, b, c)}
    return {"dmy": _day(c, b, a), "mdy": _day(c, a, b), "ymd": _day(a, b, c)}


def _read_dates(dates: pd.Series, column: pd.Series, label: str) -> ParsedTimes:
    codes, distinct = pd.factorize(dates)
    meanings = [*map(_meanings, distinct.tolist()), {}]
    read = {
        form: np.array([each.get(form) for each in meanings], "datetime64[D]")[codes]
        for form in ("ISO", "named", "month", *_ORDERS)
    }
    good = {form: ~np.isnat(days) for form, days in read.items()}
    form = max(read, key=lambda each: good[each].sum())
    days = read[form]
    if form in _ORDERS:
        _require_one_order(form, read, lambda i: f"row {column.index[i]}", column, label)
    # A spreadsheet that turns only some dates to ISO has swapped their day and month, so those don't mix.
    for other in {"ISO": ["named"], "named": ["ISO"], "month": []}.get(form, ["named"]):
        days = np.where(np.isnat(days), read[other], days)
    words = {**_ORDERS, "named": "month names", "month": "year and month"}.get(form, form)
    if form != "ISO" and len(distinct) and not any(re.search(r"\d{4}", each) for each in distinct[:20]):
        words += f", years from {FIRST_SHORT_YEAR} to {FIRST_SHORT_YEAR + 99}"
    return ParsedTimes(days.astype("datetime64[us]"), words, unit="month" if form == "month" else None)


def _require_one_order(
    form: str, read: dict[str, np.ndarray], row: Callable[[int], str], column: pd.Series, label: str
) -> None:
    days = read[form]
    good = ~np.isnat(days)
    for rival in (each for each in _ORDERS if each != form):
        also = ~np.isnat(read[rival])
        ours, theirs, differ = good & ~also, also & ~good, good & also & (days != read[rival])
        if "ymd" in (form, rival) and form != "ymd":
            # Nearly any dd/mm/yy is also a yy/mm/dd, but the wrong one spreads the days over decades.
            if ours.any() or not differ.any() or 2 * np.ptp(read[rival][good]) >= np.ptp(days[good]):
                continue
        elif not (differ | theirs).any() or ours.sum() > 10 * theirs.sum():
            continue
        first = int((ours if ours.any() else differ).argmax())
        start = f"{label}, {row(first)}, column {column.name!r}: {column.iloc[first]!r}"
        if theirs.any():
            other = int(theirs.argmax())
            raise InputError(
                f"{start} has the {_ORDERS[form]}, but {column.iloc[other]!r} in {row(other)} has the "
                f"{_ORDERS[rival]}; correct the rows, or {GIVE_FORMAT}"
            )
        raise InputError(
            f"{start} may have the {_ORDERS[form]} or the {_ORDERS[rival]}, and no other row tells which; "
            + GIVE_FORMAT
        )
