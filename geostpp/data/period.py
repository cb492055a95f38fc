"""The time during which events were recorded, and its division into calendar steps."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from geostpp import limits
from geostpp.errors import InputError, require_choice
from geostpp.instants import date_text, to_datetimes, to_days
from geostpp.records import record
from geostpp.units import STEPS, YEAR_DAYS

LONE = 3
"""The most events that stand alone at an end of a record."""
MISSED = 15
"""Days with events that a stretch has in most other years, if its silence is far beyond chance."""

_CALENDAR_UNITS = {"year": "datetime64[Y]", "month": "datetime64[M]"}
_FIXED_DAYS = {"week": 7, "day": 1}


@record("period")
@dataclass(frozen=True)
class Period:
    """The half-open interval [start, end) in days, less the sorted, disjoint gaps that went unobserved."""

    start: float
    end: float
    gaps: tuple[tuple[float, float], ...] = ()
    recorded: tuple[float | None, float | None] = field(default=(None, None), compare=False, repr=False)
    """For each end that was guessed, the record's first day or the day after its last, strays included."""

    def __post_init__(self) -> None:
        if not self.start < self.end:
            raise InputError(
                f"the start, {date_text(self.start)}, must precede the end, {date_text(self.end)}"
            )

    def __str__(self) -> str:
        return f"{date_text(self.start)} to {date_text(self.end)}"

    @property
    def duration(self) -> float:
        """Days observed."""
        return self.end - self.start - sum(end - start for start, end in self.gaps)

    @property
    def edges(self) -> np.ndarray:
        """The starts and ends of the observed stretches, alternating."""
        return np.array([self.start, *np.ravel(self.gaps), self.end])

    def contains(self, t: np.ndarray) -> np.ndarray:
        """Tell which instants were observed."""
        return np.searchsorted(self.edges, t, side="right") % 2 == 1

    def observed(self, start: ArrayLike, end: ArrayLike) -> np.ndarray:
        """Return the days observed within each interval."""
        edges = self.edges
        lengths = np.diff(edges) * (np.arange(len(edges) - 1) % 2 == 0)
        total = np.concatenate([[0], np.cumsum(lengths)])
        return np.interp(np.asarray(end, float), edges, total) - np.interp(
            np.asarray(start, float), edges, total
        )

    def without(self, gaps: Iterable[tuple[float, float]]) -> "Period":
        """Return the period with more intervals marked as unobserved."""
        merged: list[tuple[float, float]] = []
        for start, end in sorted([*self.gaps, *gaps]):
            start, end = float(max(start, self.start)), float(min(end, self.end))
            if start >= end:
                continue
            if merged and start <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
            else:
                merged.append((start, end))
        return replace(self, gaps=tuple(merged))

    def step_index(self, step: str, t: ArrayLike) -> np.ndarray:
        """Return the number of the step that holds each instant; the period starts in step 0.

        Years, months and days follow the calendar. Weeks are counted back from the end of the period, so
        that a forecast of the next week starts where the record stops.
        """
        return self._ordinal(step, t) - self._ordinal(step, self.start)

    def step_start(self, step: str, index: ArrayLike) -> np.ndarray:
        """Return the first moment of each numbered step."""
        ordinal = np.asarray(index) + self._ordinal(step, self.start)
        if step in _CALENDAR_UNITS:
            return to_days(ordinal.astype(_CALENDAR_UNITS[step]))
        return ordinal * float(_FIXED_DAYS[step]) + math.ceil(self.end)

    def steps(self, step: str) -> np.ndarray:
        """Return the edges of the whole steps that cover the period."""
        last = int(self.step_index(step, self.end))
        count = last + int(self.step_start(step, last) < self.end)
        if count > limits.PERIODS:
            raise InputError(
                f"{self} has {count:,} {step}s and the limit is {limits.PERIODS:,}; use a longer step"
            )
        return self.step_start(step, np.arange(count + 1))

    def next_steps(self, step: str, count: int) -> np.ndarray:
        """Return the edges of the first ``count`` whole steps after the period."""
        return self.step_start(step, len(self.steps(step)) - 1 + np.arange(count + 1))

    def _ordinal(self, step: str, t: ArrayLike) -> np.ndarray:
        if require_choice("step", step, STEPS) in _CALENDAR_UNITS:
            return to_datetimes(np.floor(t)).astype(_CALENDAR_UNITS[step]).astype(np.int64)
        return ((np.floor(t) - math.ceil(self.end)) // _FIXED_DAYS[step]).astype(np.int64)


def day_of_year(t: np.ndarray) -> np.ndarray:
    """Return the date of each instant's day, from 0 to 364, as if every year were of one length."""
    return (365 * year_fraction(np.floor(t) + 0.5)).astype(int)


def year_fraction(t: ArrayLike) -> np.ndarray:
    """Return how far through its calendar year each instant is, from 0 to 1, allowing for leap years."""
    year = to_datetimes(np.floor(t)).astype("datetime64[Y]")
    start, end = to_days(year), to_days(year + 1)
    return (np.asarray(t) - start) / (end - start)


def year_of(t: float) -> tuple[float, float]:
    """Return the start and the end of the calendar year that holds an instant."""
    year = to_datetimes(np.floor(t)).astype("datetime64[Y]")
    return float(to_days(year)), float(to_days(year + 1))


def record_span(t: np.ndarray) -> tuple[float, float]:
    """Guess when a record starts and ends from its event times, less any strays.

    Each end moves out to the turn of the year if the record holds a silence at least as long as the one
    that adds, and those dates are not busy in its other years. Otherwise it stays at the day of the
    outermost event, so a record that stops in June is not taken for a quiet year.
    """
    dates = without_strays(t)
    first, last = float(dates[0]), float(dates[-1] + 1)
    years = to_datetimes(dates).astype("datetime64[Y]")
    longest = np.diff(dates)[np.diff(years).astype(int) <= 1].max(initial=1)
    start, end = year_of(first)[0], year_of(last - 1)[1]

    def quiet(low: float, high: float) -> bool:
        return high - low < longest and not usually_busy(dates, low, high)

    return (start if quiet(start, first) else first), (end if quiet(last, end) else last)


def without_strays(t: np.ndarray) -> np.ndarray:
    """Return the distinct days of events, less the few that lie far from the rest or past a missed season."""
    dates, counts = np.unique(np.floor(t), return_counts=True)
    core = _near_the_rest(dates, counts)
    totals = np.cumsum(counts[np.isin(dates, core)])
    first, stop = 0, len(core)
    for i in np.flatnonzero(np.minimum(totals, totals[-1] - totals)[:-1] <= LONE).tolist():
        if is_missed(core, core[i] + 1, core[i + 1], season=True):
            first, stop = (i + 1, stop) if totals[i] <= LONE else (first, min(stop, i + 1))
    return core[first:stop]


def _near_the_rest(dates: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Drop the few days that lie far beyond the rest, as 1900-01-01 does, unless they are a campaign.

    Far is over a year and over four times the longest silence of the rest, and further still if the rest
    has few days to tell by. A campaign has three days or more, and ten events beside those of its busiest.
    """
    yearly = len(dates) // len(np.unique(dates // YEAR_DAYS))
    most = min(max(5, min(len(dates) // 50, yearly // 4)), len(dates) // 3)
    gaps = np.diff(dates)
    breaks = np.flatnonzero(gaps > 366) + 1
    real = np.array([len(each) > 2 and each.sum() - each.max() >= 10 for each in np.split(counts, breaks)])
    before = np.cumsum(real)[:-1]
    starts = [0, *breaks[(breaks <= most) & (before == 0)]]
    stops = [len(dates), *breaks[(breaks >= len(dates) - most) & (before == real.sum())][::-1]]
    while True:
        core = dates[starts[-1] : stops[-1]]
        longest = np.diff(core).max(initial=0)
        far = max(longest * (4 if len(core) >= 30 else 10), 20 * YEAR_DAYS * (len(core) < 8))
        if len(starts) > 1 and gaps[starts[-1] - 1] <= far:
            starts.pop()
        elif len(stops) > 1 and gaps[stops[-1] - 1] <= far:
            stops.pop()
        else:
            return core


def in_other_years(t: np.ndarray, start: float, end: float) -> np.ndarray:
    """Count the instants on the same dates in each other year that has any and that the record spans."""
    t = np.sort(t)
    shifts = np.round(YEAR_DAYS * np.unique(np.round((t - (start + end) / 2) / YEAR_DAYS)))
    first, last = year_of(t[0])[0], year_of(t[-1])[1]
    shifts = shifts[(shifts != 0) & (start + shifts >= first - 1) & (end + shifts <= last + 1)]
    return np.searchsorted(t, end + shifts) - np.searchsorted(t, start + shifts)


def is_missed(
    t: np.ndarray, start: float, end: float, enough: float = MISSED, *, season: bool = False
) -> bool:
    """Tell whether the dates of a silence have ``enough`` instants in three quarters of the other years.

    A wet spell can silence weeks that a few other years show as busy. Unless there are many years to tell
    by, or always for a ``season``, the dates must therefore also hold a third of a year's instants.
    """
    if not len(others := in_other_years(t, start, end)):
        return False
    usual = np.quantile(others, 0.25) if len(others) > 1 else others[0] / 2
    yearly = len(t) / len(np.unique(t // YEAR_DAYS))
    return bool(usual >= enough and ((len(others) > 4 and not season) or np.median(others) > yearly / 3))


def usually_busy(dates: np.ndarray, start: float, end: float) -> bool:
    """Tell whether a stretch has too many days with events in other years for its silence to be chance."""
    others = in_other_years(dates, start, end)
    return bool(len(others) and np.median(others) >= 5 and np.mean(others == 0) <= 0.2)
