"""The parameters of an areal fit in plain words."""

import math
import re
from collections.abc import Callable

from scipy.special import ndtr

from geostpp.data.parameters import Parameter
from geostpp.models.readings import UNCLEAR, Details, Reading, Say, change, interval, read_term
from geostpp.wording import chance, number

_PARTS = {"count": "the count", "presence": "the presence"}


def read_areal(row: Parameter, rows: list[Parameter], details: Details) -> Reading | None:
    """Read a name like ``loading[FIELD:PART:OUTCOME]``. Outcomes are users' names and may hold anything."""
    names = {
        "outcome": "|".join(map(re.escape, details["outcomes"])),
        "part": "|".join(_PARTS),
    }
    for pattern, reading in _READINGS.items():
        if match := re.fullmatch(pattern.format_map(names), row.parameter, re.DOTALL):
            return reading(row, rows, details, *match.groups())
    return None


def _whose(outcome: str, part: str, details: Details) -> str:
    if part == "presence":
        return f"{outcome}, presence"
    return outcome if details["likelihood"] == "poisson" else f"{outcome}, where present"


def _percentages(low: float, high: float) -> str:
    return f"(95% interval {chance(low)} to {chance(high)})"


def _absence(row: Parameter, rows: list[Parameter], details: Details, outcome: str) -> Reading:
    besides = " Where it is present, a count may still be zero." * (details["likelihood"] == "zip")
    return Reading(
        f"{outcome}: absence",
        f"In an average area, the chance that it is absent is {chance(ndtr(row.estimate))} "
        f"{_percentages(ndtr(row.lower), ndtr(row.upper))}.{besides}",
    )


def _probit_change(estimate: float, lower: float, upper: float) -> str:
    return (
        f"{'More' if estimate > 0 else 'Less'} often present: the probit changes by {number(estimate, 2)} "
        f"(95% interval {number(lower, 2)} to {number(upper, 2)})." + UNCLEAR * (lower <= 0 <= upper)
    )


def _loading(
    row: Parameter, rows: list[Parameter], details: Details, field: str, part: str, outcome: str
) -> Reading:
    subject = f"{_whose(outcome, part, details)}: the field “{field}” higher by 1"
    return Reading(subject, _EFFECTS[part](row.estimate, row.lower, row.upper))


def _named_loading(row: Parameter, rows: list[Parameter], details: Details, name: str) -> Reading:
    return Reading(
        f"The loading “{name}”",
        f"Where its field is higher by 1, the log count or the probit of presence that it loads on is higher "
        f"by {number(row.estimate, 2)}{interval(row)}.",
    )


def _difference(
    row: Parameter, rows: list[Parameter], details: Details, field: str, part: str, first: str, second: str
) -> Reading:
    stronger, weaker = (first, second) if row.estimate > 0 else (second, first)
    verdict = (
        "The record does not show clearly that it weighs more on one than on the other"
        if row.lower <= 0 <= row.upper
        else f"It weighs more on {stronger} than on {weaker}"
    )
    return Reading(
        f"The field “{field}” in {_PARTS[part]} of {first} and {second}",
        f"{verdict}. The first loading less the second is {number(row.estimate, 2)}{interval(row)}.",
    )


def _spatial_share(
    row: Parameter, rows: list[Parameter], details: Details, part: str, outcome: str
) -> Reading:
    return Reading(
        f"{outcome}: spatial pattern in {_PARTS[part]}",
        f"{chance(row.estimate).capitalize()} {_percentages(row.lower, row.upper)} of the variation that the "
        "covariates leave is shared with neighbours. The rest is each area's own.",
    )


def _field_share(
    row: Parameter, rows: list[Parameter], details: Details, field: str, part: str, outcome: str
) -> Reading:
    return Reading(
        f"{outcome}: the field “{field}” in {_PARTS[part]}",
        f"It makes {chance(row.estimate)} {_percentages(row.lower, row.upper)} of the spatial pattern.",
    )


def _unstructured(row: Parameter, rows: list[Parameter], details: Details, outcome: str) -> Reading:
    low, middle, high = (number(math.exp(each), 2) for each in (row.lower, row.estimate, row.upper))
    return Reading(
        f"{outcome}: differences between single areas",
        f"Beyond the fields and covariates, an area's rate is commonly up to {middle} times higher or lower "
        f"than usual (95% interval {low} to {high}).",
    )


def _term(
    row: Parameter, rows: list[Parameter], details: Details, term: str, part: str, outcome: str
) -> Reading | None:
    """Read a coefficient among the others of its part and outcome, as if they were a model of their own."""
    spreads, end = details["spreads"][part], f"[{part}:{outcome}]"
    own = [
        each._replace(parameter=name)
        for each in rows
        if (name := each.parameter.removesuffix(end)) in spreads
    ]
    about = {"covariates": {name: {"sd": spread} for name, spread in spreads.items()}}
    found = read_term(row._replace(parameter=term), own, about, say=_EFFECTS[part])
    return found and Reading(f"{_whose(outcome, part, details)}: {found.subject}", found.text)


_EFFECTS: dict[str, Say] = {"count": change, "presence": _probit_change}
_READINGS: dict[str, Callable[..., Reading | None]] = {
    r"threshold\[({outcome})\]": _absence,
    r"sd\[({outcome})\]": _unstructured,
    r"loading\[(.+):({part}):({outcome})\]": _loading,
    r"loading\[(.+)\]": _named_loading,
    r"difference\[(.+):({part}):({outcome})-({outcome})\]": _difference,
    r"spatial_share\[({part}):({outcome})\]": _spatial_share,
    r"share\[(.+):({part}):({outcome})\]": _field_share,
    r"(.+)\[({part}):({outcome})\]": _term,
}
