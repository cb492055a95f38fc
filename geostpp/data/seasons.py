"""Seasons: parts of the year between days such as "04-01,07-01,10-01"."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geostpp.data.period import Period
from geostpp.errors import InputError
from geostpp.instants import to_datetimes, to_days
from geostpp.records import record

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_DAY = re.compile(r"(\d{1,2})-(\d{1,2})")
_ADVICE = "give the first day of each season as month-day, such as 04-01,07-01,10-01"


@record("seasons")
@dataclass(frozen=True)
class Seasons:
    """The sorted (month, day) on which each season starts. The last runs over the turn of the year."""

    starts: tuple[tuple[int, int], ...]

    @classmethod
    def parse(cls, cuts: "str | Iterable[str] | Seasons") -> "Seasons":
        """Read two or more first days, as one text with commas or as a list."""
        if isinstance(cuts, Seasons):
            return cuts
        if not isinstance(cuts, Iterable):
            raise InputError(f"cannot read seasons from {cuts!r}; {_ADVICE}")
        starts = sorted(_start(each) for each in (cuts.split(",") if isinstance(cuts, str) else cuts))
        if len(starts) < 2 or len(set(starts)) < len(starts):
            raise InputError(f"seasons need two or more different first days, got {cuts!r}; {_ADVICE}")
        return cls(tuple(starts))

    def __len__(self) -> int:
        return len(self.starts)

    def __str__(self) -> str:
        return ",".join(f"{month:02}-{day:02}" for month, day in self.starts)

    @property
    def labels(self) -> list[str]:
        """Names such as "Apr to Jun" or, unless seasons are whole months, "15 Apr to 30 Jun"."""
        whole, labels = all(day == 1 for _, day in self.starts), []
        for first, (month, day) in zip(self.starts, (*self.starts[1:], self.starts[0]), strict=True):
            last = (month, day - 1) if day > 1 else ((month - 2) % 12 + 1, _LENGTHS[month - 2])
            names = [MONTHS[m - 1] if whole else f"{d} {MONTHS[m - 1]}" for m, d in (first, last)]
            labels.append(" to ".join(dict.fromkeys(names)))
        return labels

    def index(self, t: ArrayLike) -> np.ndarray:
        """Return the season of each instant, numbered from 0 in the order of ``labels``."""
        dates = to_datetimes(np.floor(t)).astype("datetime64[D]")
        months = dates.astype("datetime64[M]")
        code = 100 * (months.astype(np.int64) % 12 + 1) + (dates - months).astype(np.int64) + 1
        cuts = [100 * month + day for month, day in self.starts]
        return (np.searchsorted(cuts, code, side="right") - 1) % len(self)

    def edges(self, period: Period) -> np.ndarray:
        """Return the start of a period, every change of season within it, and its end."""
        first, last = to_datetimes(np.floor([period.start, period.end])).astype("datetime64[Y]")
        months, days = np.array(self.starts).T - 1
        years = np.arange(first, last + 1).astype("datetime64[M]")[:, None]
        cuts = to_days((years + months).ravel()) + np.tile(days, len(years))
        return np.array([period.start, *cuts[(cuts > period.start) & (cuts < period.end)], period.end])

    def period(self, period: Period, season: int) -> Period:
        """Return a period in which only one season is observed."""
        edges = self.edges(period)
        other = self.index(edges[:-1]) != season
        return period.without(zip(edges[:-1][other], edges[1:][other], strict=True))


def looks_like_days(text: str) -> bool:
    """Tell days of the year from the name of a column."""
    return re.fullmatch(r"[\d\s,/.-]+", text) is not None


def _start(text: object) -> tuple[int, int]:
    found = _DAY.fullmatch(text.strip()) if isinstance(text, str) else None
    month, day = map(int, found.groups()) if found else (0, 0)
    if not (1 <= month <= 12 and 1 <= day <= _LENGTHS[month - 1]):
        raise InputError(f"{text!r} is not a day that every year has; {_ADVICE}")
    return month, day
