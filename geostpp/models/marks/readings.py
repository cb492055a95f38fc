"""The coefficients of a model of marks in plain words."""

import math

from geostpp.data.parameters import Parameter
from geostpp.models.readings import UNCLEAR, Details, Reader, Reading
from geostpp.units import round_size
from geostpp.wording import number

_COMPASS = {
    "cos(direction)": "Heading north rather than south",
    "sin(direction)": "Heading east rather than west",
}


def _coefficient(row: Parameter, rows: list[Parameter], details: Details) -> Reading | None:
    """Read a coefficient that has a meaning by itself: not one of a curve or of an interaction."""
    term = row.parameter
    if math.isnan(row.estimate) or "[" in term or ":" in term:
        return None
    if term in _COMPASS:
        return _effect(row, 2.0, _COMPASS[term], details)
    if term.isidentifier() and details["uses"].count(term) > 1:
        subject = f"{details['part']}{' scale' * details['scale']}: {term}"
        return Reading(subject, "It enters the model more than once, so no single figure gives its effect.")
    if set(term) & set("=<>"):
        return _effect(row, 1.0, term, details)
    step = round_size(details["spreads"][term])
    return _effect(row, step, f"{term} higher by {number(step)}", details)


def _loading(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    return _effect(row, 1.0, "Where the log intensity of storms is higher by 1", details)


def _effect(row: Parameter, step: float, subject: str, details: Details) -> Reading:
    part, scale = details["part"], details["scale"]
    sizes = [step * each for each in (row.estimate, row.lower, row.upper)]
    if part == "hurdle":
        text = "The probit of passing the hurdle changes by {}"
    elif part == "direction" and not scale:
        text = "The mean direction turns {}° clockwise"
    else:
        what = (
            "median" if not scale else "concentration" if part == "direction" else "spread of the logarithm"
        )
        text, sizes = f"The {what} is multiplied by {{}}", [math.exp(min(each, 700)) for each in sizes]
    text = text.format(number(sizes[0]))
    if not math.isnan(row.lower):
        text += f" (95% interval {number(sizes[1])} to {number(sizes[2])})"
    unclear = UNCLEAR * (row.lower <= 0 <= row.upper)
    return Reading(f"{part}: {subject}", f"{text}.{unclear}")


MARK_READERS: dict[str, Reader] = {"coefficient": _coefficient, "field_loading": _loading}
"""Their details are one predictor's: ``part``, whether it is the ``scale``, ``uses`` and ``spreads``."""
