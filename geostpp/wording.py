"""Numbers, chances and captions as they are written for a reader."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)  # strftime would follow the machine's locale


@dataclass(frozen=True, kw_only=True)
class Captions:
    """What pictures and reports say of the model behind a result. A family replaces what is untrue of it."""

    title: str = ""
    """The model's name in a sentence; empty if the result rests on none."""
    coefficients: str = "Coefficients act on the logarithm of events per km² per day."
    """The scale of the table of parameters."""
    not_converged: str = (
        "The search for the best model stopped before it settled, so the maps, counts and intervals below "
        "may be wrong. Fit again with fewer terms or a longer record."
    )
    intensity_map: str = ""
    """A caveat above a map of its intensity."""
    uncertainty_map: str = ""
    """A caveat below the map of a forecast's standard deviation."""
    models_threshold: bool = False
    """Whether its parameters are about the events above a threshold, and not those of every size."""
    facts: Mapping[str, str | None] = field(default_factory=dict)
    """Settings to list after the formula, by label."""
    statistics: tuple[str, ...] | None = None
    """The statistics of the fit that a report lists; by default all."""


def number(value: float | None, digits: int = 3) -> str:
    """Round to significant digits, keeping every whole digit. A missing value is a dash."""
    if value is None or _is_missing(value):
        return "–"
    if value == 0:
        return "0"
    if not 1e-6 <= abs(value) < 1e12:
        return f"{value:.{digits}g}".replace("-", "−", int(value < 0))
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return (text.rstrip("0").rstrip(".") if "." in text else text).replace("-", "−")


def chance(probability: float) -> str:
    """Write a probability as a percentage, never rounding it to certainty."""
    if _is_missing(probability):
        return "–"
    if probability > 0.99:
        return "over 99%"
    return "under 0.1%" if probability < 0.001 else f"{number(100 * probability, 2)}%"


def threshold_text(details: Mapping[str, Any], before: str = "") -> str:
    """Say which events a result is about, as 'burnt_ha above 35' after ``before``; nothing if about all."""
    if "above" not in details:
        return ""
    return f"{before}{printable(details['mark'])} above {details['above']:,.10g}"


def printable(text: object) -> str:
    """Replace the control characters that XML forbids and fonts lack."""
    return "".join(each if each.isprintable() else " " for each in str(text))


def _is_missing(value: float) -> bool:
    try:
        return math.isnan(value)
    except TypeError:  # the NA and NaT of pandas, which is too slow to load for a command's help
        return True
