"""The coefficients of a model of marks in plain words."""

import math

from geostpp.data.parameters import Parameter
from geostpp.geometry.grid import round_size
from geostpp.models.readings import UNCLEAR, Details, Reading
from geostpp.wording import number

_COMPASS = {
    "cos(direction)": "Heading north rather than south",
    "sin(direction)": "Heading east rather than west",
}


def read_mark(row: Parameter, rows: list[Parameter], details: Details) -> Reading | None:
    """Read a coefficient that has a meaning by itself."""
    whose, _, term = row.parameter.partition(": ")
    part, scale = whose.removesuffix(" scale"), whose.endswith(" scale")
    if math.isnan(row.estimate) or term == "Intercept" or "[" in term or ":" in term:
        return None
    formula = next(each for each in details["formula"].split("; ") if each.startswith(f"{whose} ~"))
    if term not in _COMPASS and term.isidentifier() and formula.partition("~")[2].count(term) > 1:
        return Reading(
            f"{whose}: {term}", "It enters the model more than once, so no single figure gives its effect."
        )
    step, subject = 1.0, term
    if term in _COMPASS:
        step, subject = 2.0, _COMPASS[term]
    elif term == "field loading":
        subject = "Where the log intensity of storms is higher by 1"
    elif not set(term) & set("=<>"):
        step = round_size(details["spreads"][row.parameter])
        subject = f"{term} higher by {number(step)}"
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
