"""When the rows of a raw table happened, from one column or several."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from geostpp.data import dates
from geostpp.data.columns import first_column, require_column
from geostpp.data.times import (
    LATER,
    RESOLUTIONS,
    Times,
    calendar_intervals,
    find_time_column,
    looks_like_dates,
    may_be_dates,
    mostly,
    read_column,
    settle,
    time_text,
)
from geostpp.errors import InputError
from geostpp.formats.readers.raw import RawTable, Rejects
from geostpp.instants import to_days

_PARTS = (
    (
        "year",
        "yr",
        "yyyy",
        "año",
        "ano",
        "année",
        "annee",
        "jahr",
        "anno",
        "iso_year",
        "isoyear",
        "epi_year",
        "epiyear",
        "mmwr_year",
        "mmwr year",
    ),
    ("month", "mo", "mes", "mês", "mois", "monat", "mese"),
    ("day", "dy", "día", "dia", "jour", "tag", "giorno"),
    ("hour", "hr", "hora", "heure", "stunde", "ora", "time"),
    ("minute", "minuto", "minutes"),
    ("second", "segundo", "seconde", "sekunde"),
)
_DATE_WORD = re.compile("date|fecha|datum|data")
_CLOCK_WORDS = ("time", "hour", "hora", "heure", "uhrzeit", "zeit", "ora", "hr", "hhmm")
_HOURS = re.compile(r"hour|hr|hh$|hora|heure|stunde|ora$", re.IGNORECASE)
_DAY_OF_YEAR = re.compile(r"doy|yday|jday|julian|day.?of.?(the.?)?year|ordinal.?day", re.IGNORECASE)
_ORDINALS = {"%Y %j": _DAY_OF_YEAR, "%G %V": dates.WEEK_NAME, "%Y %q": dates.QUARTER_NAME}
_NO_MONTH = re.compile(r"semest|half|dekad|pentad|fortnight|season|^(day|dy|d[ií]a|jour|tag)$", re.I)
_NO_ORDINAL = re.compile(r"weekly|weeks|quarterly|quarters|(?<![a-z])per|cases|count|total|month", re.I)
_START = re.compile(r"discov|igni|start|onset|begin|alarm|detec|inicio|d[eé]but", re.I)
_END = re.compile(r"(?<![a-z])(end|fin|fim|out)(?![a-z])|extin|cont(ain|rol|_)", re.I)


def read_times(
    table: RawTable, time: str | None, time_format: str | None, *, series: bool = False
) -> tuple[Times, tuple[str, ...]]:
    """Return the times, NaT in rows added to ``table.rejects``, and the columns that gave them.

    ``time`` names a column, or several with commas between: a date and a time of day, or a year, a month,
    a day and so on. A ``series`` takes a finer time than its usual one only to tell its rows apart.
    """
    names = named_columns(table, time) if time is not None else usual_columns(table)
    if time is None and time_format is None and (not series or table.frame.duplicated(list(names)).any()):
        names = _finest(table, names)
    if time is None and not series:
        _mention_a_start(table, names)
    return _read(table, names, time_format), names


def _mention_a_start(table: RawTable, names: tuple[str, ...]) -> None:
    """Warn if the time that was taken may not be the one at which the events began."""
    sample, taken = _sample(table), f"{table.label}: the time was taken from {' and '.join(names)}"
    starts = [(name,) for name in filter(_START.search, sample.frame) if looks_like_dates(sample.frame[name])]
    rivals = [each for each in (*_usual_parts(sample.frame), *starts) if each[0] not in names]
    known = _intervals(sample, names) if rivals else None
    for rival in rivals:
        found = _intervals(sample, rival)
        if known is not None and found is not None and np.mean(found[:, 1] <= np.floor(known[:, 0])) > 0.25:
            table.notes.append(
                f"{taken}, but that of {' and '.join(rival)} is often earlier; if the events began then, "
                f"give --time {','.join(rival)} (time= in Python)"
            )
            return
    if _END.search(names[0]):
        table.notes.append(
            f"{taken}, which seems to be when events ended; choose with --time (time= in Python)"
        )


def _sample(table: RawTable) -> RawTable:
    return table.take(np.arange(0, len(table), max(1, len(table) // 500)))


def _read(table: RawTable, names: tuple[str, ...], time_format: str | None) -> Times:
    if len(names) == 2 and not time_format and _is_year(table.frame[names[1]]) and _ordinal(names[0]):
        names = names[::-1]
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
    elif rest and (_is_year(first) or (len(rest) > 1 and not looks_like_dates(first))):
        pattern = time_format or (_parts_format(table, names) if _is_year(first) else None)
        count = 2 if pattern and "%j" in pattern else 3
        parts, clocks = [first, *rest][:count], [first, *rest][count:]
        if pattern in ("%G %V", "%Y %q"):  # W02 and Q1
            parts[1] = time_text(parts[1]).str.replace(r"^[A-Za-z]+ ?", "", regex=True)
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
    return settle(reading)


def _ordinal(name: str) -> str | None:
    """The format of a year and a column of this name, if it numbers days, weeks or quarters."""
    return next((pattern for pattern, word in _ORDINALS.items() if word.search(name)), None)


def _parts_format(table: RawTable, names: tuple[str, ...]) -> str:
    """The format of a year and the columns after it, which are a month and a day unless they say not."""
    second = table.frame[names[1]]
    pattern = _ordinal(names[1]) or ("%Y %q" if mostly(second, "[QT][1-4]") else None)
    pattern = pattern or ("%G %V" if mostly(second, r"K?W\d\d?") else None)
    if pattern == "%G %V" and re.search("epi|mmwr|cdc", names[1], re.I):
        table.notes.append(
            f"{table.label}, column {names[1]!r}, was read as ISO weeks, which start on Monday; weeks that "
            "start on Sunday are up to 6 days off, so give their dates if that matters"
        )
    if pattern:
        return pattern + " %u" * (pattern == "%G %V" and len(names) > 2)
    numbers = pd.to_numeric(time_text(second), errors="coerce").dropna()
    month = names[1].strip().lower() in _PARTS[1]
    if len(names) == 2 and not month and (_NO_MONTH.search(names[1]) or (numbers > 12).any()):
        raise InputError(
            f"{table.label}, column {names[1]!r}, does not seem to hold months; say what it holds with "
            "--time-format (time_format= in Python): '%G %V' for ISO weeks, '%Y %j' for days of the year, "
            "'%Y %q' for quarters or '%Y %m' for months"
        )
    return " ".join(["%Y", "%m" if 2 * len(numbers) > second.count() else "%b", "%d"][: len(names)])


def named_columns(table: RawTable, time: str) -> tuple[str, ...]:
    whole = first_column(table.frame, [str(time).strip().lower()])
    parts = [time] if whole else time if isinstance(time, list | tuple) else str(time).split(",")
    return tuple(require_column(table.frame, part, table.label) for part in parts)


def usual_columns(table: RawTable) -> tuple[str, ...]:
    """Return the columns of the time. One of an end or an update serves only if no other gives the day."""
    frame = table.frame
    later = [name for name in filter(LATER.search, frame.columns) if looks_like_dates(frame[name])]
    usual: tuple[str, ...] = ()
    if later:
        with suppress(InputError):
            usual = _plain_columns(frame.drop(columns=later), table.label)
    if not usual or not (len(usual) > 1 or looks_like_dates(frame[usual[0]])):
        return _plain_columns(frame, table.label)
    table.detected["other times"] = f"{', '.join(later)}, taken to be later; --time chooses"
    return usual


def _plain_columns(frame: pd.DataFrame, label: str) -> tuple[str, ...]:
    pairs = {name: clock for name in frame.columns if (clock := _clock_beside(frame, name))}
    parts = next(iter(_usual_parts(frame)), ())
    try:
        found = find_time_column(frame.drop(columns=list(pairs.values())), None, label)
    except InputError:
        if not parts:
            raise
        return parts
    if parts and (found in parts or found.lower() in _PARTS[0] or not may_be_dates(frame[found])):
        return parts
    return (found, pairs[found]) if found in pairs else (found,)


def _usual_parts(frame: pd.DataFrame) -> list[tuple[str, ...]]:
    """The ways in which a year and further columns give a time, the surest first."""
    year, *others = (first_column(frame, usual) for usual in _PARTS)
    if year is None:
        return []
    found = [_leading([year, *others])]
    for pattern, word in _ORDINALS.items():
        for name in filter(word.search, frame.columns):
            if (
                not _NO_ORDINAL.search(name)
                and not LATER.search(name)
                and mostly(frame[name], r"[A-Z]{0,2}\d{1,3}")
            ):
                found.append(_leading([year, name, *(others[2:] if pattern == "%Y %j" else ())]))
    return [each for each in found if len(each) > 1]


def _leading(names: list[str | None]) -> tuple[str, ...]:
    return tuple(map(str, names[: [*names, None].index(None)]))


def _finest(table: RawTable, usual: tuple[str, ...]) -> tuple[str, ...]:
    """Return other columns if they give the same times more finely, and mention those that only may."""
    frame = table.frame
    sample = _sample(table)
    dated = [name for name, column in sample.frame.items() if name not in usual and looks_like_dates(column)]
    rivals = [*_usual_parts(frame), *((name,) for name in dated)]
    rivals += [(name, clock) for name in dated if (clock := _clock_beside(sample.frame, name))]
    if not _is_year(sample.frame[usual[0]]):
        clock = usual[1] if len(usual) > 1 else first_column(frame, _CLOCK_WORDS)
        rivals += [_leading([usual[0], clock, *(first_column(frame, each) for each in _PARTS[4:])])]
        rivals += [_leading([usual[0], clock])]
        for name in frame.columns if clock is None else ():
            timed = any(word in name.lower() for word in _CLOCK_WORDS) and not LATER.search(name)
            if timed and mostly(frame[name], r"\d\d?:\d\d(:\d\d)?") and not mostly(frame[usual[0]], ".*:.*"):
                table.notes.append(
                    f"{table.label} has times of day in {name!r}; if they belong to the dates, give "
                    f"--time {usual[0]},{name} (time= in Python)"
                )
    rivals = [each for each in dict.fromkeys(rivals) if each != usual and not LATER.search(" ".join(each))]
    if not rivals or (known := _intervals(sample, usual)) is None:
        return usual
    best, width, read = usual, np.nanmax(np.diff(known)), np.isfinite(known[:, 0])
    for names in rivals:
        found = _intervals(sample, names)
        if found is None or np.nanmax(np.diff(found)) > 0.9 * width:
            continue
        meets = ((found[:, 0] < known[:, 1] - 1e-7) & (found[:, 1] > known[:, 0] + 1e-7))[read]
        whole = (
            np.isfinite(found[read, 0]).all() and frame[list(names)].count().min() >= frame[usual[0]].count()
        )
        if whole and meets.mean() >= 0.98:
            best, width = names, np.nanmax(np.diff(found))
        elif meets.mean() > 0.5:
            table.notes.append(
                f"{table.label} has a finer time in {' and '.join(names)}, but not the same one in every "
                f"row; to use it, give --time {','.join(names)} (time= in Python)"
            )
    if best != usual:
        table.detected["coarser time"] = f"{' and '.join(usual)}, which --time {','.join(usual)} takes"
    return best


def _intervals(table: RawTable, names: tuple[str, ...]) -> np.ndarray | None:
    """The stretch (n, 2) in days to which some columns narrow each time, or None if they give no times."""
    with suppress(InputError):
        times = _read(replace(table, rejects=Rejects(""), notes=[], detected={}), names, None)
        read = ~np.isnat(times.starts)
        starts, intervals = times.starts[read], np.full((len(table), 2), np.nan)
        if RESOLUTIONS[times.resolution]:
            intervals[read] = calendar_intervals(starts, times.resolution)
        else:
            seconds = next((n for n in (3600, 60) if not (starts.astype("int64") % (n * 10**6)).any()), 1)
            intervals[read] = to_days(starts)[:, None] + [0, seconds / 86_400]
        return intervals if read.any() else None
    return None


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
    return mostly(column, r"\d{4}")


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
