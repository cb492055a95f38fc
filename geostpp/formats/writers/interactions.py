"""The parameters of a Geyer fit in plain words."""

import math
import re
from collections.abc import Mapping
from typing import Any

from geostpp.models.base import Parameter
from geostpp.plots.wording import number


def read_geyer(row: Parameter, details: Mapping[str, Any]) -> tuple[str, str] | None:
    """Return the subject and the reading of β or a γ, and None for any other parameter."""
    factor = number(row.estimate)
    if not math.isnan(row.lower):
        factor += f" (95% interval {number(row.lower)} to {number(row.upper)})"
    if row.parameter == "beta":
        return "Far from other events", f"The rate is that of the earlier fit multiplied by {factor}."
    if not (match := re.fullmatch(r"gamma_(\d+)", row.parameter)):
        return None
    scale = details["scales"][int(match[1]) - 1]
    verdict = "Events come together" if row.estimate > 1 else "Events keep apart"
    if row.lower <= 1 <= row.upper:
        verdict = "The record does not show clearly whether events come together or keep apart"
    effect = f"Each neighbour multiplies the rate by {factor}"
    if scale["saturation"] is not None:
        effect += f", up to {number(scale['saturation'])} of them, and again if it has fewer itself"
    return f"Within {number(scale['r_km'])} km and {scale['lag']}", f"{verdict}. {effect}."
