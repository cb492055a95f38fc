"""The phrases that the readings of every family share."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from geostpp.models.base import Parameter
from geostpp.plots.wording import MONTHS, number

Details = Mapping[str, Any]

UNCLEAR = " The record does not show clearly which way this goes."


class Reading(NamedTuple):
    subject: str
    text: str


def change(estimate: float, lower: float, upper: float, odds: bool = False) -> str:
    """Put a change in log intensity, with its interval, as '8% fewer events (95% interval 5–11%)'."""
    text = f"{ratio(estimate, odds)} {'odds' if odds else 'events'}"
    if math.isnan(lower) or math.isnan(upper):
        return text + "."
    if lower * upper > 0 and upper < math.log(2):
        near, far = sorted(abs(100 * math.expm1(each)) for each in (lower, upper))
        return f"{text} (95% interval {percent(near)}–{percent(far)}%)."
    ends = f"{ratio(lower, odds)} to {ratio(upper, odds)}"
    return f"{text} (95% interval {ends})." + UNCLEAR * bool(lower <= 0 <= upper)


def ratio(log_ratio: float, odds: bool = False) -> str:
    times, less, more = ("higher", "lower", "higher") if odds else ("as many", "fewer", "more")
    if log_ratio > math.log(1000):
        return f"over 1,000 times {times}"
    if log_ratio >= math.log(2):
        return f"{number(math.exp(log_ratio), 2)} times {times}"
    return f"{percent(abs(100 * math.expm1(log_ratio)))}% {less if log_ratio < 0 else more}"


def percent(value: float) -> str:
    return number(value, 1) if value < 1 else f"{value:.0f}"


def interval(row: Parameter, unit: str = "") -> str:
    if math.isnan(row.lower):
        return ""
    return f" (95% interval {number(row.lower, 2)} to {number(row.upper, 2)}{unit})"


def extremes(peak: int, low: int, contrast: float, odds: bool) -> Reading:
    high, trough = (
        f"{('early', 'mid', 'late')[min((day.day - 1) // 10, 2)]} {MONTHS[day.month - 1]}"
        for day in pd.date_range("2001-01-01", periods=365)[[peak, low]]
    )
    more = f"{ratio(contrast, odds)} {'odds' if odds else 'events a day'}"
    return Reading("Season", f"The peak, in {high}, has {more}, compared with the low in {trough}.")
