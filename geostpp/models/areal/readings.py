"""The parameters of an areal fit in plain words. ``details["about"]`` names each one's subjects."""

import math

from scipy.special import ndtr

from geostpp.data.parameters import Parameter
from geostpp.models.readings import UNCLEAR, Details, Reader, Reading, Say, change, interval, read_term
from geostpp.wording import chance, number

_PARTS = {"count": "the count", "presence": "the presence"}


def _whose(outcome: str, part: str, details: Details) -> str:
    if part == "presence":
        return f"{outcome}, presence"
    return outcome if details["likelihood"] == "poisson" else f"{outcome}, where present"


def _percentages(low: float, high: float) -> str:
    return f"(95% interval {chance(low)} to {chance(high)})"


def _absence(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    (outcome,) = details["about"][row.parameter]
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


def _loading(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    field, part, outcome = details["about"][row.parameter]
    subject = f"{_whose(outcome, part, details)}: the field “{field}” higher by 1"
    return Reading(subject, _EFFECTS[part](row.estimate, row.lower, row.upper))


def _named_loading(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    (name,) = details["about"][row.parameter]
    return Reading(
        f"The loading “{name}”",
        f"Where its field is higher by 1, the log count or the probit of presence that it loads on is higher "
        f"by {number(row.estimate, 2)}{interval(row)}.",
    )


def _difference(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    field, part, first, second = details["about"][row.parameter]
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


def _spatial_share(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    part, outcome = details["about"][row.parameter]
    return Reading(
        f"{outcome}: spatial pattern in {_PARTS[part]}",
        f"{chance(row.estimate).capitalize()} {_percentages(row.lower, row.upper)} of the variation that the "
        "covariates leave is shared with neighbours. The rest is each area's own.",
    )


def _field_share(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    field, part, outcome = details["about"][row.parameter]
    return Reading(
        f"{outcome}: the field “{field}” in {_PARTS[part]}",
        f"It makes {chance(row.estimate)} {_percentages(row.lower, row.upper)} of the spatial pattern.",
    )


def _unstructured(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    (outcome,) = details["about"][row.parameter]
    low, middle, high = (number(math.exp(each), 2) for each in (row.lower, row.estimate, row.upper))
    return Reading(
        f"{outcome}: differences between single areas",
        f"Beyond the fields and covariates, an area's rate is commonly up to {middle} times higher or lower "
        f"than usual (95% interval {low} to {high}).",
    )


def _term(row: Parameter, rows: list[Parameter], details: Details) -> Reading | None:
    """Read a coefficient among the others of its part and outcome, as if they were a model of their own."""
    term, part, outcome = details["about"][row.parameter]
    own = [
        each._replace(parameter=details["about"][each.parameter][0])
        for each in rows
        if each.role == "coefficient" and details["about"][each.parameter][1:] == (part, outcome)
    ]
    about = {"covariates": {name: {"sd": spread} for name, spread in details["spreads"][part].items()}}
    found = read_term(row._replace(parameter=term), own, about, say=_EFFECTS[part])
    return found and Reading(f"{_whose(outcome, part, details)}: {found.subject}", found.text)


_EFFECTS: dict[str, Say] = {"count": change, "presence": _probit_change}
AREAL_READERS: dict[str, Reader] = {
    "coefficient": _term,
    "threshold": _absence,
    "loading": _loading,
    "named_loading": _named_loading,
    "loading_difference": _difference,
    "unstructured_sd": _unstructured,
    "spatial_share": _spatial_share,
    "field_share": _field_share,
}
