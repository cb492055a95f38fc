"""A fit's parameters in plain words, chosen by the role of each."""

import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geostpp.data.parameters import Parameter
from geostpp.units import YEAR_DAYS, round_size
from geostpp.wording import MONTHS, number

Details = Mapping[str, Any]

UNCLEAR = " The record does not show clearly which way this goes."


class Reading(NamedTuple):
    subject: str
    text: str


Reader = Callable[[Parameter, list[Parameter], Details], Reading | None]
"""Reads one parameter, given all the fit's parameters and its details."""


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


def _two_digits(value: float) -> str:
    return number(value, 2)


def interval(row: Parameter, unit: str = "", write: Callable[[float], str] = _two_digits) -> str:
    if math.isnan(row.lower):
        return ""
    return f" (95% interval {write(row.lower)} to {write(row.upper)}{unit})"


def correlation(value: float) -> str:
    """Write a correlation with two digits, or as many more as keep it from being rounded to ±1."""
    for digits in (2, 3, 4):
        if abs(round(value, digits)) < 1:
            return number(value, digits)
    return "over 0.9999" if value > 0 else "under −0.9999"


def extremes(peak: int, low: int, contrast: float, odds: bool) -> Reading:
    high, trough = (
        f"{('early', 'mid', 'late')[min((day.day - 1) // 10, 2)]} {MONTHS[day.month - 1]}"
        for day in pd.date_range("2001-01-01", periods=365)[[peak, low]]
    )
    more = f"{ratio(contrast, odds)} {'odds' if odds else 'events a day'}"
    return Reading("Season", f"The peak, in {high}, has {more}, compared with the low in {trough}.")


Say = Callable[[float, float, float], str]
"""Puts an effect and the ends of its interval into words."""

_COLUMN = re.compile(r"\[\w+\]$|(?<![<>=!])=(?!=)(?![^(]*\)\[\w+\]$).*")
"""The end of ``poly(x, degree=2)[1]`` or ``landuse=2``, but no part of ``slope >= 5``."""
_CONDITION = re.compile(r"\(?[\w. ]+(?:[<>]=?|[=!]=)[-\w. ]+\)?")
_WAVES = {"sin": np.sin, "cos": np.cos}
_AXES = {"x": "km further east", "y": "km further north"}


def read_term(
    row: Parameter, rows: list[Parameter], details: Details, odds: bool = False, say: Say | None = None
) -> Reading:
    """Read a coefficient as a change in events or in ``odds``, or as ``say`` puts it."""
    say = say or partial(change, odds=odds)
    names = [each.parameter for each in rows]
    name, covariates = row.parameter, details.get("covariates") or {}
    factors = _factors(name, covariates)
    if len(factors) > 1:
        return Reading(" with ".join(factors), "The effect of each depends on the value of the other.")
    (factor,) = factors
    if name.startswith(f"{factor}["):
        if factor.startswith("harmonics("):
            return _season(factor, rows, odds)
        return Reading(factor, "The effect follows a curve, whose coefficients have no meaning one by one.")
    others = [_factors(other, covariates) for other in names]
    shared = any(_mentions(" ".join(each), factor) for each in others if each != factors)
    if shared and not math.isnan(row.estimate):
        return Reading(factor, "It enters the model more than once, so no single figure gives its effect.")
    if odds and isinstance(row.note, str) and "prior only" in row.note:
        labels = (covariates.get(factor) or {}).get("labels") or {}
        subject = name if name == factor else f"{factor}: {_label(name.removeprefix(f'{factor}='), labels)}"
        return Reading(subject, "The record has too few events of both sizes to measure its effect.")
    if name != factor:
        return _class(row, factor, names, covariates.get(factor) or {}, say)
    if math.isnan(row.estimate):
        return Reading(name, "The record cannot tell its effect.")
    if _CONDITION.fullmatch(name):
        return Reading(f"Where {name}", say(row.estimate, row.lower, row.upper))
    return _slope(row, (covariates.get(name) or {}).get("sd"), say)


def _factors(name: str, covariates: Details) -> list[str]:
    """Return what a coefficient is a product of, without classes and column numbers."""
    # A class is a code or a user's label, which may itself hold a colon.
    for covariate, about in covariates.items():
        for label in (about.get("labels") or {}).values():
            if ":" in label:
                name = name.replace(f"{covariate}={label}", f"{covariate}=")
    return [_COLUMN.sub("", part) for part in name.split(":")]


def _mentions(text: str, name: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text))


def _slope(row: Parameter, sd: float | None, say: Say) -> Reading:
    """Give the effect of a round step of about the covariate's spread."""
    name = row.parameter
    step = round_size(sd) if sd and math.isfinite(sd) else 10 if name in _AXES else 1
    if name in ("t", "year"):
        step, subject = YEAR_DAYS if name == "t" else 1, "Each year later"
    else:
        subject = f"{number(step)} {_AXES[name]}" if name in _AXES else f"{name} higher by {number(step)}"
    return Reading(subject, say(step * row.estimate, step * row.lower, step * row.upper))


def _class(row: Parameter, covariate: str, names: list[str], about: Details, say: Say) -> Reading:
    labels, code = about.get("labels") or {}, row.parameter.removeprefix(f"{covariate}=")
    subject = f"{covariate}: {_label(code, labels)}"
    if math.isnan(row.estimate):
        unseen = isinstance(row.note, str) and "no events" in row.note
        return Reading(
            subject,
            "No event was recorded in this class, so the model expects none there. It may not be safe."
            if unseen
            else "The record cannot tell its effect.",
        )
    baseline = about.get("baseline")
    if f"{covariate}={baseline}" in names:  # with no intercept, the coefficients are levels and not contrasts
        return Reading(covariate, "Each class has a rate of its own.")
    against = "the baseline class" if baseline is None else _label(baseline, labels)
    return Reading(f"{subject}, compared with {against}", say(row.estimate, row.lower, row.upper))


def _label(code: str, labels: Mapping[str, str]) -> str:
    return labels.get(code, f"class {code}" if code.isdigit() else code)


def _season(factor: str, rows: list[Parameter], odds: bool) -> Reading:
    """Find the peak and trough of a yearly cycle that no other term modifies."""
    own = {row.parameter: row.estimate for row in rows if factor in row.parameter}
    waves = [re.fullmatch(r"harmonics\((?:order=)?\d*\)\[(sin|cos)(\d+)\]", name) for name in own]
    if not all(waves) or np.isnan(list(own.values())).any():
        what = "chance" if odds else "rate of events"
        return Reading(factor, f"The {what} rises and falls in a cycle that repeats.")
    angle = 2 * np.pi * (np.arange(365) + 0.5) / 365
    curve = np.sum([own[w[0]] * _WAVES[w[1]](int(w[2]) * angle) for w in waves if w], axis=0)
    return extremes(int(curve.argmax()), int(curve.argmin()), float(np.ptp(curve)), odds)


def read_coefficient(
    row: Parameter, rows: list[Parameter], details: Details, odds: bool = False
) -> Reading | None:
    """Read a term of the formula, with no regard to the parameters that are not."""
    return read_term(row, [each for each in rows if each.role == row.role], details, odds)


def alone(reading: Callable[[Parameter, Details], Reading]) -> Reader:
    """Make a reader that needs no other parameter, and passes over one that has no estimate."""
    return lambda row, _, details: None if math.isnan(row.estimate) else reading(row, details)


def _intercept(row: Parameter, rows: list[Parameter], details: Details) -> Reading | None:
    """Beside other terms, the intercept has no plain meaning."""
    if math.isnan(row.estimate) or len(rows) > 1:
        return None
    rate = 100 * YEAR_DAYS * np.exp(row.estimate)
    return Reading("Overall rate", f"About {number(rate, 2)} events per 100 km² a year.")


def _range(row: Parameter, details: Details) -> Reading:
    return Reading(
        "Size of hot spots",
        f"Places much closer than {number(row.estimate, 2)} km{interval(row, ' km')} tend to share "
        "unusually high or low risk. Places further apart vary almost independently.",
    )


def _strength(row: Parameter, details: Details) -> Reading:
    low, middle, high = (
        number(np.exp(each), 2 + (each < 0.1)) for each in (row.lower, row.estimate, row.upper)
    )
    ends = "" if math.isnan(row.lower) else f" (95% interval {low} to {high})"
    return Reading(
        "Strength of hot spots",
        f"Beyond what the other terms explain, the rate at a place is commonly up to {middle} times "
        f"higher or lower than usual{ends}. About one place in three differs by more.",
    )


def _persistence(row: Parameter, details: Details) -> Reading:
    verdicts = (
        (0.8, "Hot spots mostly stay where they are"),
        (0.4, "Hot spots partly persist"),
        (-0.2, "Hot spots change a great deal"),
        (-math.inf, "Hot and quiet spots tend to swap"),
    )
    verdict = next(text for least, text in verdicts if row.estimate >= least)
    return Reading(
        "Persistence",
        f"{verdict} from one {details.get('step') or 'period'} to the next. The correlation is "
        f"{correlation(row.estimate)}{interval(row, write=correlation)}, where 1 means no change and 0 a "
        "fresh pattern.",
    )


def _bandwidth(row: Parameter, details: Details) -> Reading:
    return Reading(
        "Smoothing", f"Each past event raises the risk within about {number(2 * row.estimate, 2)} km of it."
    )


def _daily_rate(row: Parameter, details: Details) -> Reading:
    return Reading("Rate", f"{number(row.estimate * YEAR_DAYS)} events a year, the same in every season.")


READERS: dict[str, Reader] = {
    "coefficient": read_coefficient,
    "intercept": _intercept,
    "field_range": alone(_range),
    "field_sd": alone(_strength),
    "field_autocorrelation": alone(_persistence),
    "bandwidth": alone(_bandwidth),
    "daily_rate": alone(_daily_rate),
}
"""The roles that families share."""


def read_parameters(rows: list[Parameter], details: Details, readers: Mapping[str, Reader]) -> list[Reading]:
    """Read each parameter whose role has a reader. The coefficients of one curve share a reading."""
    found = (readers[row.role](row, rows, details) for row in rows if row.role in readers)
    return list(dict.fromkeys(filter(None, found)))
