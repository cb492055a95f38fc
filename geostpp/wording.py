"""Numbers and chances as they are written for a reader."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)  # strftime would follow the machine's locale


def number(value: float | None, digits: int = 3) -> str:
    """Round to significant digits, keeping every whole digit. A missing value is a dash."""
    if value is None or pd.isna(value):
        return "–"
    if value == 0:
        return "0"
    if not 1e-6 <= abs(value) < 1e12:
        return f"{value:.{digits}g}".replace("-", "−", int(value < 0))
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return (text.rstrip("0").rstrip(".") if "." in text else text).replace("-", "−")


def chance(probability: float) -> str:
    """Write a probability as a percentage, never rounding it to certainty."""
    if pd.isna(probability):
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
