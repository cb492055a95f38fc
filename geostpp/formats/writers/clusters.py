"""A cluster fit's parameters in plain words, and the report's section on crossings."""

import math
from collections.abc import Mapping
from typing import Any

from geostpp.formats.bundle import Bundle
from geostpp.models.base import Parameter
from geostpp.plots.crossings import crossing_map
from geostpp.plots.wording import number, period_text
from geostpp.units import YEAR_DAYS

_ROWS = 30


def crossings_section(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    frame = bundle.tables[table]
    return [
        {
            "template": "crossings",
            "figure": crossing_map(bundle, table, False),
            "rows": frame.nlargest(_ROWS, ["probability", "expected"]).to_dict("records"),
            "count": len(frame),
            "period": period_text(bundle.details["period_start"], bundle.details["period_end"]),
        }
    ]


def read_cluster(row: Parameter, details: Mapping[str, Any]) -> tuple[str, str] | None:
    """Return the subject and the reading of a parameter of the process, or None if it needs none."""
    if math.isnan(row.estimate) or row.parameter not in _READINGS:
        return None
    subject, text, unit, factor = _READINGS[row.parameter]
    values = [row.estimate, row.lower, row.upper]
    if row.parameter.startswith("sigma2"):
        if not row.estimate:
            return subject, "The record shows none."
        values = [math.exp(math.sqrt(max(each, 0))) for each in values]
    if row.parameter == "beta":
        values = [math.exp(min(each, 50)) * YEAR_DAYS * details["area_km2"] for each in values]
    if unit == " days" and row.estimate * factor < 2:
        unit, factor = (
            (" hours", 24 * factor) if row.estimate * factor > 1 / 12 else (" minutes", 1440 * factor)
        )
    middle, low, high = (number(each * factor, 2) for each in values)
    interval = "" if math.isnan(row.lower) else f" (95% interval {low} to {high})"
    return subject, text.format(middle + unit + interval)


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
CLUSTER_PARAMETERS = frozenset(_READINGS)
