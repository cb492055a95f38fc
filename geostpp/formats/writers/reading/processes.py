"""The parameters that point processes share, in plain words: rates, fields and bursts."""

import math
from collections.abc import Callable

import numpy as np

from geostpp.errors import plural
from geostpp.formats.writers.reading.phrases import Details, Reading, interval, percent
from geostpp.formats.writers.reading.terms import read_term
from geostpp.models.base import Parameter
from geostpp.plots.wording import chance, number
from geostpp.units import YEAR_DAYS


def read_process(
    row: Parameter, rows: list[Parameter], details: Details, odds: bool = False
) -> Reading | None:
    """Read a parameter of ``READINGS``, or else a term of the formula."""
    name = row.parameter
    if name not in READINGS or name in (details.get("covariates") or {}):
        return read_term(row, rows, details, odds)
    if math.isnan(row.estimate) or (name == "Intercept" and len(rows) > 1):
        return None
    return READINGS[name](row, details)


def _intercept(row: Parameter, details: Details) -> Reading:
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
        f"{number(row.estimate, 2)}{interval(row)}, where 1 means no change and 0 a fresh pattern.",
    )


def _recurrence(row: Parameter, details: Details) -> Reading:
    return Reading(
        "Places where events recur",
        f"A single cell commonly differs from its surroundings by about {percent(100 * row.estimate)}%.",
    )


def _luck(row: Parameter, details: Details) -> Reading:
    step = details.get("step") or "period"
    return Reading(
        f"Good and bad {step}s",
        f"A {step}'s total commonly differs from what was expected by about {percent(100 * row.estimate)}%, "
        "beyond what chance explains.",
    )


def _rarity(row: Parameter, details: Details) -> Reading:
    if not row.estimate:
        return Reading("Clusters", "The record shows no clusters in space and time beyond what chance gives.")
    return Reading(
        "Strength of clusters",
        f"An event shares its cluster with about {number(details['siblings'], 2)} others on average. Each "
        f"day one cluster starts per {number(row.estimate, 2)} km²{interval(row, ' km²')}, seen or not.",
    )


def _of_field(reading: Callable[[Parameter, Details], Reading]) -> Callable[[Parameter, Details], Reading]:
    """Beside a persistent field, the yearly one describes passing hot spots only."""

    def read_field(row: Parameter, details: Details) -> Reading:
        if details.get("family") != "recommended":
            return reading(row, details)
        subject, text = reading(row, {**details, "step": "year"})
        return Reading(
            subject.replace("hot spots", "passing hot spots"), text.replace("Hot spots", "Passing hot spots")
        )

    return read_field


READINGS: dict[str, Callable[[Parameter, Details], Reading]] = {
    "bandwidth_km": lambda row, _: Reading(
        "Smoothing", f"Each past event raises the risk within about {number(2 * row.estimate, 2)} km of it."
    ),
    "events_per_day": lambda row, _: Reading(
        "Rate", f"{number(row.estimate * YEAR_DAYS)} events a year, the same in every season."
    ),
    "Intercept": _intercept,
    "range_km": _of_field(_range),
    "sd": _of_field(_strength),
    "rho": _of_field(_persistence),
    "persistent_range_km": _range,
    "persistent_sd": _strength,
    "cell_sd": _recurrence,
    "period_sd": _luck,
    "sigma_km": lambda row, _: Reading(
        "Size of clusters",
        f"Most events of a cluster lie within {number(2 * row.estimate, 2)} km of its centre, which is twice "
        f"the spread of {number(row.estimate, 2)} km{interval(row, ' km')}.",
    ),
    "delta": _rarity,
    "zeta": lambda _, details: Reading(
        "Fading of clusters",
        f"{chance(details['same_day_share']).capitalize()} of a cluster's events come on its first day.",
    ),
    "memory_days": lambda row, _: Reading(
        "Length of clusters", f"A cluster is over after {plural(int(row.estimate), 'day')}{interval(row)}."
    ),
}
"""The parameters that are not the coefficient of a covariate."""
