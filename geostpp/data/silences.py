"""What to say of the times in a study that hold no event, and of ends that were guessed."""

import numpy as np

from geostpp.data.events import Events
from geostpp.data.period import (
    LONE,
    MISSED,
    Period,
    in_other_years,
    is_missed,
    record_span,
    usually_busy,
    year_of,
)
from geostpp.data.times import RESOLUTIONS, calendar_intervals
from geostpp.errors import plural, warn
from geostpp.instants import date_text, to_datetimes

_ENOUGH_TO_TELL = 30
"""Events needed before a long silence at the end of a record says anything."""
_MONTH = 31.0
_CROWDED = 100
"""Events on some dates of every other year that no weather explains away."""


def silences(events: Events, kept: np.ndarray, period: Period) -> list[str]:
    """Warn of what may mislead in a record whose events at the times ``kept`` make a study; return notes."""
    quiet = (
        _empty_years(events, kept, period) or _silent_ends(events, period) or _silent_hours(events, period)
    )
    quiet += _missed_seasons(events, kept, period)
    guesses = guessed_ends(events, period)
    return [*(warn(note) if doubtful else note for note, doubtful in guesses.items()), *map(warn, quiet)]


def guessed_ends(events: Events, period: Period) -> dict[str, bool]:
    """Name the strays that a guessed end leaves out and the guesses that matter, each with whether it is in
    doubt."""
    (first, last), notes = period.recorded, {}
    t = events.t[period.contains(events.t)]
    if first is not None and first < period.start:
        notes[_strays(events, events.t < period.start, first, "start", period.start)] = True
    elif first is not None:
        notes |= _guess(t, period, "start", first, period.start, year_of(first)[0])
    if last is not None and last > period.end:
        notes[_strays(events, events.t >= period.end, last - 1, "end", period.end)] = True
    elif last is not None:
        notes |= _guess(t, period, "end", last, period.end, year_of(last - 1)[1])
    return notes


def strays_aside(events: Events, span: Period) -> str:
    """Return a clause that names the events beyond the guessed span of their record, if there are any."""
    if not (strays := ~span.contains(events.t)).any():
        return ""
    return f", apart from {_dated(events, strays)}, far from the rest"


def _dated(events: Events, which: np.ndarray) -> str:
    dates = [date_text(each) for each in np.unique(np.floor(events.t[which]))]
    listed = ", ".join(dates[:3]) + ", ..." * (len(dates) > 3)
    return f"{plural(int(which.sum()), 'event')} ({events.name_some(which)}) dated {listed}"


def _strays(events: Events, which: np.ndarray, day: float, end: str, taken: float) -> str:
    """The rows go unnamed if they were never read, as those of linked files outside the period are not."""
    rows = _dated(events, which) if which.any() else f"the rows dated {date_text(day)}"
    rest, strays = np.floor(events.t[~which]), np.floor(events.t[which])
    silence = ""
    if len(rest) and len(strays):
        low, high = (rest.max(), strays.min()) if end == "end" else (strays.max(), rest.min())
        silence = f" (there is no event from {Period(low + 1, high)})" if low + 1 < high else ""
    return (
        f"left out {rows}, far from the rest of the record{silence}, as if given --{end} "
        f"{date_text(taken)} ({end}= in Python); correct such dates, or if they are right, move the {end} "
        "to take them in"
    )


def _guess(
    t: np.ndarray, period: Period, end: str, event: float, taken: float, turn: float
) -> dict[str, bool]:
    """An end lies either at the outermost event or at the turn of the year. Say which, if it matters."""
    low, high = sorted((event, turn))
    span = period.end - period.start
    if len(t) < _ENOUGH_TO_TELL or high - low <= _MONTH:
        return {}
    if taken == turn:
        others, notable = in_other_years(t, low, high), max(3, 0.05 * len(t) * 365 / span)
        matters = others.mean() >= notable if len(others) else high - low > span / 10
        counts, otherwise, other = "time when nothing happened", "were not recorded", event
    else:
        matters = span > 365 and (end == "end" or high - low > span / 20)
        counts, otherwise, other = "not recorded", "were watched and had no event", turn
    which, day = ("first", event) if end == "start" else ("last", event - 1)
    note = (
        f"the record's {which} event is on {date_text(day)}, and it is taken to {end} on {date_text(taken)}, "
        f"so the other {high - low:,.0f} days of that year count as {counts}; if they {otherwise}, give "
        f"--{end} {date_text(other)} ({end}= in Python)"
    )
    return {note: bool(taken == turn or high - low < np.diff(np.sort(t)).max())} if matters else {}


def _empty_years(events: Events, kept: np.ndarray, period: Period) -> list[str]:
    edges = period.steps("year")
    whole = period.observed(edges[:-1], edges[1:]) > np.diff(edges) - 1e-6
    empty = np.flatnonzero(whole & (np.histogram(kept, edges)[0] == 0))
    years = [date_text(start)[:4] for start in edges[empty]]
    if not years:
        return []
    listed = ", ".join(years) if len(years) <= 8 else f"{len(years)} years from {years[0]} to {years[-1]}"
    run = max(np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1), key=len)
    low, high = edges[run[0]], edges[run[-1] + 1]
    if len(run) == 1:
        remedy = f"--unobserved {date_text(low)[:4]} (unobserved=[{date_text(low)[:4]}] in Python)"
    else:
        remedy = f"--unobserved {date_text(low)}/{date_text(high)} (unobserved= in Python)"
    during = period.contains(events.t)
    for side, beyond, option, day in (
        ("before", during & (events.t < low), "start", high),
        ("after", during & (events.t >= high), "end", low),
    ):
        if 0 < beyond.sum() <= during.sum() / 4:
            remedy += (
                f", or leave out the {plural(int(beyond.sum()), 'event')} {side} "
                f"({events.name_some(beyond)}) with --{option} {date_text(day)}"
            )
    return [
        f"there is no event in {listed}, which counts as time when none happened; if nothing was recorded "
        f"then, mark it with {remedy}"
    ]


def _missed_seasons(events: Events, kept: np.ndarray, period: Period) -> list[str]:
    """Name the stretches inside a record that are empty, though the same dates are busy in other years."""
    unit = next((key for key, days in RESOLUTIONS.items() if days == events.resolution and days > 1), "day")
    if len(kept) < _ENOUGH_TO_TELL or period.end - period.start < 366:
        return []
    dates = np.unique(np.floor(kept))
    held = calendar_intervals(to_datetimes(dates), unit)
    taken = np.vstack([held, np.reshape(period.gaps, (-1, 2))])
    taken = taken[np.argsort(taken[:, 0])]
    lows, highs = np.maximum.accumulate(taken[:-1, 1]), taken[1:, 0]
    # Events of one day often come together, so days are counted wherever they are known.
    t, enough = (dates, MISSED) if unit == "day" else (kept, 2 * MISSED)
    notes = []
    for low, high in np.column_stack([lows, highs])[highs - lows >= MISSED / 2].tolist():
        if year_of(year_of(low - 1)[1])[1] <= high:
            continue  # it holds an empty year, which is named already
        lone = [each for each in (kept < low, kept >= high) if 0 < each.sum() <= LONE]
        others = in_other_years(kept, low, high)
        crowded = len(others) and others.min() >= _CROWDED and np.median(in_other_years(dates, low, high)) > 7
        if not (crowded or is_missed(t, low, high, enough / (2 if lone else 1))):
            continue
        note = (
            f"there is no event from {Period(low, high)}, though other years have about "
            f"{np.median(others):,.0f} on those dates, and this counts as time when "
            f"none happened; if nothing was recorded then, mark it with --unobserved {date_text(low)}/"
            f"{date_text(high)} (unobserved= in Python)"
        )
        for each in lone:
            option = f"--end {date_text(low)}" if each[-1] else f"--start {date_text(high)}"
            names = events.name_some(np.isin(events.t, kept[each]))
            note += f", or leave out the {plural(int(each.sum()), 'event')} beyond it ({names}) with {option}"
        notes.append(note)
    return notes


def _silent_ends(events: Events, period: Period) -> list[str]:
    """A period that was told to run far past its record would pass for a quiet spell."""
    if len(events) < _ENOUGH_TO_TELL or events.resolution > 1:
        return []
    dates, (first, last) = np.unique(np.floor(events.t)), record_span(events.t)
    patience = max(_MONTH, 2 * np.diff(dates[(dates >= first) & (dates < last)]).max(initial=0))
    return [
        f"the record {verb} on {date_text(day)}, and the {days:,.0f} days of the study {side} count as time "
        f"when nothing happened; if they were not recorded, move the {option} there"
        for verb, day, silence, side, option, guessed in (
            ("starts", first, (period.start, first), "before", "start", period.recorded[0]),
            ("stops", last, (last, period.end), "after", "end", period.recorded[1]),
        )
        if (days := period.observed(*silence)) > patience
        or (guessed is None and days > _MONTH and usually_busy(dates, *silence))
    ]


def _silent_hours(events: Events, period: Period) -> list[str]:
    """A study runs from midnight to midnight unless told otherwise, and a record of some hours does not."""
    if len(events) < _ENOUGH_TO_TELL or events.resolution >= 1 or period.duration > 3:
        return []
    first, last = float(events.t.min()), float(events.t.max())
    silent = float(period.observed(period.start, first) + period.observed(last, period.end))
    if silent < max(period.duration / 4, 4 * np.diff(np.unique(events.t)).max(initial=0)):
        return []
    return [
        f"the record runs from {date_text(first)} to {date_text(last)}, and the other "
        f"{silent / period.duration:.0%} of the study counts as time when nothing happened; if it was not "
        f"recorded, give the start and the end a time of day, as in --start {date_text(first)}"
    ]
