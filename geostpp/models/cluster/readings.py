"""A cluster fit's parameters in plain words."""

import math

from geostpp.data.parameters import Parameter
from geostpp.models.readings import Details, Reading, read_process
from geostpp.units import YEAR_DAYS
from geostpp.wording import number


def read_cluster(row: Parameter, rows: list[Parameter], details: Details) -> Reading | None:
    if row.parameter not in _READINGS or row.parameter in (details.get("covariates") or {}):
        return read_process(row, rows, details)
    if math.isnan(row.estimate):
        return None
    subject, text, unit, factor = _READINGS[row.parameter]
    values = [row.estimate, row.lower, row.upper]
    if row.parameter.startswith("sigma2"):
        if not row.estimate:
            return Reading(subject, "The record shows none.")
        values = [math.exp(math.sqrt(max(each, 0))) for each in values]
    if row.parameter == "beta":
        values = [math.exp(min(each, 50)) * YEAR_DAYS * details["area_km2"] for each in values]
    if unit == " days" and row.estimate * factor < 2:
        unit, factor = (
            (" hours", 24 * factor) if row.estimate * factor > 1 / 12 else (" minutes", 1440 * factor)
        )
    middle, low, high = (number(each * factor, 2) for each in values)
    interval = "" if math.isnan(row.lower) else f" (95% interval {low} to {high})"
    return Reading(subject, text.format(middle + unit + interval))


_READINGS = {
    "alpha": ("Events in a storm", "A storm, or small cluster, has on average {}.", " events", 1),
    "beta": ("Number of storms", "At the fitted rate the window has about {} a year.", " storms", 1),
    "omega_km": ("Size of a storm", "Most of a storm's events lie within {} of its centre.", " km", 2),
    "omega_days": ("Length of a storm", "Most of a storm's events come within {} of its peak.", " days", 2),
    "phi_km": ("Size of a system", "Places are busy or quiet together over about {}.", " km", 1),
    "phi_days": ("Length of a system", "Busy and quiet spells last about {}.", " days", 1),
    "sigma2_space": (
        "Differences between places",
        "Beyond the trend, the rate at a place is commonly up to {} higher or lower than usual.",
        " times",
        1,
    ),
    "sigma2_time": (
        "Differences between spells",
        "Beyond the trend, the rate at a time is commonly up to {} higher or lower than usual.",
        " times",
        1,
    ),
}
