"""The options of summary functions: reading them, their defaults, and checks against a study."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from geostpp import limits
from geostpp.data.study import Study
from geostpp.errors import InputError, plural, require_choice, suggestion, warn
from geostpp.geometry.neighbours import TIE
from geostpp.summaries.timeline import Timeline

_NEIGHBOURS = 1000
"""Default distances stop where an event would have this many neighbours."""


def quantities(given: Any, read: Callable[..., float], what: str) -> tuple[float, ...] | None:
    """Return one value or several in kilometres or days."""
    if given is None:
        return None
    if isinstance(given, tuple) and given and all(type(e) is float and 0 <= e < math.inf for e in given):
        return given  # as it was read before, and a statistic is copied often
    several = isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) != 0
    values = tuple(read(each, what, zero=True) for each in (given if several else [given]))
    if not values:
        raise InputError(f"the list of {what}s is empty; give at least one, or leave it out")
    return values


def default_distances(study: Study, count: int) -> tuple[float, ...]:
    """Return at most ``count`` round distances, up to a quarter of the window's shorter side."""
    west, south, east, north = study.window.bounds
    crowded = math.sqrt(_NEIGHBOURS * study.window.area / (math.pi * len(study.events)))
    return round_steps(min((east - west) / 4, (north - south) / 4, crowded), count)


def default_lags(timeline: Timeline, domain: str) -> tuple[float, ...]:
    """Return round lags, up to a quarter of the longest observed stretch and at most 30 days or steps."""
    step, longest = timeline.step, float(np.diff(timeline.period.edges)[::2].max())
    if domain == "lagged":
        return tuple(k * step for k in range(3) if k == 0 or k * step < longest)
    most, count = min(longest / 4, 30 * max(step, 1)), 30 if domain == "time" else 6
    if not step:
        return round_steps(most, count)
    whole = {max(1, math.floor(each)) for each in round_steps(most / step, count)}
    return tuple(each * step for each in sorted(whole))


def round_steps(most: float, count: int) -> tuple[float, ...]:
    power = 10.0 ** math.floor(math.log10(most / count))
    step = next(each * power for each in (1, 2, 5, 10) if each * power * count >= most * (1 - 1e-9))
    return tuple(float(f"{k * step:.12g}") for k in range(1, int(most / step + 1e-9) + 1))


def check_distances(distances: Iterable[float], study: Study) -> None:
    if (most := max(distances)) > study.window.diameter + TIE:
        raise InputError(
            f"the distance {most:,.6g} km is larger than the window, which is {study.window.diameter:,.4g} "
            "km across; bare numbers are kilometres, so write '500 m' for metres, or use shorter distances"
        )


def check_lags(lags: Iterable[float], timeline: Timeline) -> None:
    length = timeline.period.end - timeline.period.start
    if (most := max(lags)) > length + TIE:
        raise InputError(
            f"the lag of {most:,.6g} days is longer than the period, which lasts {length:,.6g} days; "
            "bare numbers are days, so write '12 h' for hours, or use shorter lags"
        )


def check_whole_lags(lags: Iterable[float], timeline: Timeline) -> None:
    for lag in lags:
        if abs(lag - round(lag / timeline.step) * timeline.step) > TIE / 2:
            raise InputError(
                f"the lagged domain compares whole steps of time, here of {timeline.step:g} d, and the lag "
                f"{lag:g} d is no multiple of that; use 0, {timeline.step:g}, {2 * timeline.step:g} and so on"
            )


def warn_of_long_lags(reach: float, timeline: Timeline) -> None:
    """Doubling makes up for one unobserved side of an event, but not for both."""
    period = timeline.period
    lengths = np.diff(period.edges)[::2]
    lengths = lengths[lengths > 0]
    if np.clip(2 * reach - lengths, 0, lengths).sum() > 0.01 * period.duration:
        warn(
            f"lags up to {reach:,.6g} days exceed half of an observed stretch of {lengths.min():,.6g} days, "
            "where the isotropic correction runs low; use shorter lags or the translation correction"
        )


def check_size(rows: int) -> None:
    if rows > limits.SUMMARY_VALUES:
        raise InputError(
            f"{rows:,} combinations of distance and lag were asked for and the limit is "
            f"{limits.SUMMARY_VALUES:,}; use fewer"
        )


def of_type(study: Study, mark: str, kind: str | float) -> np.ndarray:
    """Tell which events have a type, whether it and the mark are given as numbers or as text."""
    values = study.events.marks.get(mark)
    if values is None:
        raise InputError(f"the events have no column {mark!r}; {suggestion(mark, study.events.marks)}")
    if values.dtype.kind in "OU":
        return values == (kind if isinstance(kind, str) else f"{kind:.15g}")
    try:
        return values == float(kind)
    except ValueError:
        return np.zeros(len(values), bool)


def check_type(study: Study, mark: str, kind: str | float) -> None:
    if not of_type(study, mark, kind).any():
        known = {each for each in study.events.marks[mark].tolist() if each is not None and each == each}
        names = [each if isinstance(each, str) else f"{each:.15g}" for each in sorted(known)]
        require_choice(f"type of {mark}", str(kind), names)


def require_events(study: Study, what: str, least: int = 2) -> int:
    """Return the number of events, if there are enough of them."""
    if (count := len(study.events)) < least:
        raise InputError(
            f"{what} needs at least {least} events and the study has {plural(count, 'event')}; "
            "use a larger window or a longer period"
        )
    return count
