"""The report's sections on a model of marks, and its coefficients in plain words."""

import math
from collections.abc import Mapping
from typing import Any

from geostpp.formats.bundle import Bundle
from geostpp.geometry.grid import round_size
from geostpp.models.base import Parameter
from geostpp.plots.effects import EFFECT_CHARTS
from geostpp.plots.wording import number

_EVIDENCE = {
    "effect_maps": (
        "Partial effects in space",
        "Each map shows what one smooth adds, with all else held fixed, on the scale named under it. "
        "Its mean over the events is zero, and it says little where there were none.",
    ),
    "effect_curves": (
        "Partial effects",
        "Each curve shows what one smooth adds, with all else held fixed, and its 95% band.",
    ),
    "quantile_residuals": (
        "Quantile residuals",
        "If a part is right, its residuals follow the straight line, and about 19 in 20 points of the "
        "variogram and autocorrelation lie in the grey band. A variogram that starts low, or a positive "
        "autocorrelation, means that events near one another are more alike than the model allows, and that "
        "its intervals and p-values are too small.",
    ),
}
_COMPASS = {
    "cos(direction)": "Heading north rather than south",
    "sin(direction)": "Heading east rather than west",
}


def effects_section(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    title, text = _EVIDENCE[table]
    figure = EFFECT_CHARTS[table](bundle, table, False)
    return [{"template": "evidence", "title": title, "text": text, "figure": figure}]


def read_mark(row: Parameter, details: Mapping[str, Any]) -> tuple[str, str] | None:
    """Return the subject and the reading of a coefficient that has a meaning by itself."""
    whose, _, term = row.parameter.partition(": ")
    part, scale = whose.removesuffix(" scale"), whose.endswith(" scale")
    if math.isnan(row.estimate) or term == "Intercept" or "[" in term or ":" in term:
        return None
    formula = next(each for each in details["formula"].split("; ") if each.startswith(f"{whose} ~"))
    if term not in _COMPASS and term.isidentifier() and formula.partition("~")[2].count(term) > 1:
        return f"{whose}: {term}", "It enters the model more than once, so no single figure gives its effect."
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
    unclear = " The record does not show clearly which way this goes." * (row.lower <= 0 <= row.upper)
    return f"{part}: {subject}", f"{text}.{unclear}"
