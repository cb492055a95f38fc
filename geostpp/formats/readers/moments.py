"""When the rows of a raw table happened, from one column or several."""

import re

import numpy as np
import pandas as pd

from geostpp.data import dates
from geostpp.data.columns import first_column, require_column
from geostpp.data.times import Times, find_time_column, read_column, settle, time_text
from geostpp.errors import InputError
from geostpp.formats.readers.raw import RawTable

_PARTS = (
    ("year", "yr", "yyyy", "año", "ano", "année", "annee", "jahr", "anno"),
    ("month", "mo", "mes", "mês", "mois", "monat", "mese"),
    ("day", "dy", "día", "dia", "jour", "tag", "giorno"),
    ("hour", "hr", "hora", "heure", "stunde", "ora", "time"),
    ("minute", "minuto"),
    ("second", "segundo", "seconde", "sekunde"),
)
_DATE_WORD = re.compile("date|fecha|datum|data")
_CLOCK_WORDS = ("time", "hour", "hora", "heure", "uhrzeit", "zeit", "ora")
_HOURS = re.compile(r"hour|hr|hh$|hora|heure|stunde|ora$", re.IGNORECASE)
_DAY_OF_YEAR = re.compile(r"doy|yday|julian|day.?of.?year", re.IGNORECASE)


def read_times(table: RawTable, time: str | None, time_format: str | None) -> tuple[Times, tuple[str, ...]]:
    """Return the times, NaT in rows added to ``table.rejects``, and the columns that gave them.

    ``time`` names a column, or several with commas between: a date and a time of day, or a year, a month,
    a day and so on.
    """
    names = named_columns(table, time) if time is not None else usual_columns(table)
    first, *rest = (table.frame[name] for name in names)
    clocks: list[pd.Series] = []
    if rest and time_format and re.search("%[HIT]", time_format):
        packed = "%H%M" in time_format
        reading = read_column(
            _joined([first, *rest[:-1], time_text(rest[-1]).str.zfill(4 * packed)], " ", names),
            table.label,
            time_format,
            table.rejects,
        )
    elif rest and (_is_year(first) or len(rest) > 1):
        count = 2 if _DAY_OF_YEAR.search(names[1]) else 3
        parts, clocks = [first, *rest][:count], [first, *rest][count:]
        pattern = time_format or ("%Y %j" if count == 2 else None)
        if pattern is None and _is_year(first):
            month = "%m" if time_text(parts[1]).str.isdigit().mean() > 0.5 else "%b"
            pattern = " ".join(["%Y", month, "%d"][: len(parts)])
        reading = read_column(_joined(parts, " ", names[:count]), table.label, pattern, table.rejects)
    else:
        reading, clocks = read_column(first, table.label, time_format, table.rejects), rest
    if clocks:
        if reading.unit is not None:
            raise InputError(f"{table.label}, column {names[0]!r}, has no days to add {names[-1]!r} to")
        reading.local, reading.offsets = reading.local.astype("M8[D]").astype("M8[us]"), None
        shown = _joined(clocks, ":", names[-len(clocks) :])
        text = _clock_text(shown, table.label) if len(clocks) == 1 else _joined(clocks, ":", names, width=2)
        remedy = "correct the row, or name the date alone with --time"
        table.rejects.add(dates.add_clocks(reading, text), shown, "is not a time of day", remedy)
    if reading.form not in ("ISO", time_format):
        table.detected["time format"] = reading.form + (
            "; kept in UTC" if reading.offsets is not None else ""
        )
    table.notes.extend(reading.notes)
    return settle(reading), names


def named_columns(table: RawTable, time: str) -> tuple[str, ...]:
    whole = first_column(table.frame, [str(time).strip().lower()])
    parts = [time] if whole else time if isinstance(time, list | tuple) else str(time).split(",")
    return tuple(require_column(table.frame, part, table.label) for part in parts)


def usual_columns(table: RawTable) -> tuple[str, ...]:
    frame = table.frame
    pairs = {name: clock for name in frame.columns if (clock := _clock_beside(frame, name))}
    parts: list[str] = []
    for usual in _PARTS:
        if not (part := first_column(frame, usual)):
            break
        parts.append(part)
    try:
        found = find_time_column(frame.drop(columns=list(pairs.values())), None, table.label)
    except InputError:
        if len(parts) < 2:
            raise
        return tuple(parts)
    if len(parts) > 1 and found in parts:
        return tuple(parts)
    return (found, pairs[found]) if found in pairs else (found,)


def _clock_beside(frame: pd.DataFrame, name: str) -> str | None:
    """The column that is to a time of day what this one is to a date, as acq_time is to acq_date."""
    if not _DATE_WORD.search(name.lower()):
        return None
    clock = first_column(frame, [_DATE_WORD.sub(word, name.lower(), count=1) for word in _CLOCK_WORDS])
    if clock is None or time_text(frame[name].head(200)).str.contains(r"[1-9]\d?:\d\d|:[1-9]").any():
        return None
    sample = time_text(frame[clock].dropna().head(200))
    like = sample.str.fullmatch(r"(?i)\d{1,6}|0[.,]\d+|(\S+ )?\d\d? ?([:h.]|[ap]m).*")
    return clock if len(sample) and like.mean() > 0.5 else None


def _is_year(column: pd.Series) -> bool:
    sample = time_text(column.dropna().head(200))
    return len(sample) > 0 and bool(sample.str.fullmatch(r"\d{4}").mean() > 0.5)


def _joined(columns: list[pd.Series], mark: str, names: tuple[str, ...], width: int = 0) -> pd.Series:
    texts = [time_text(column).str.zfill(width) if width else time_text(column) for column in columns]
    for text in texts[1:]:
        texts[0] = texts[0] + mark + text
    return texts[0].rename(",".join(names))


def _clock_text(column: pd.Series, label: str) -> pd.Series:
    """Make clock times of hours, of HHMM or HHMMSS without leading zeros, or of parts of a day."""
    text = column.str.replace(r"^\d{4}-\d\d-\d\d[T ]", "", regex=True)  # a spreadsheet's day zero
    distinct = pd.Series(text.dropna().unique(), dtype="string")
    numeric = distinct[distinct.str.fullmatch(r"\d+([.,]\d+)?([eE]-\d+)?")]
    if 2 * len(numeric) <= len(distinct):
        return text.mask(text.isin(numeric))
    values = pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(float, na_value=np.nan)
    name, lengths = str(column.name), numeric.str.len()
    if numeric.str.isdigit().mean() > 0.5:
        if (lengths > 2).mean() > 0.1 or re.search("acq_time|hhmm", name, re.IGNORECASE):
            return text.str.zfill(6 if (lengths > 4).mean() > 0.5 else 4).where(
                lambda s: s.str.len() % 2 == 0
            )
        if _HOURS.search(name):
            return text.where(text.str.len() <= 2)
    elif np.nanmax(values) <= 1:
        clock = pd.Series(pd.to_datetime(np.round(values * 86_400).clip(0, 86_399), unit="s"), text.index)
        return clock.dt.strftime("%H:%M:%S").astype("string")
    raise InputError(
        f"{label}, row {text.first_valid_index()}, column {name!r}: cannot tell what time of day "
        f"{distinct[0]!r} stands for; name the date alone with --time, or give both formats with "
        "--time-format, such as '%Y-%m-%d %H', '%Y-%m-%d %H%M' or '%Y-%m-%d %H.%M'"
    )
