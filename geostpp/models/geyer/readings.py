"""The parameters of a Geyer fit in plain words."""

import math
import re

from geostpp.data.parameters import Parameter
from geostpp.models.readings import Details, Reading, read_process
from geostpp.wording import number


def read_geyer(row: Parameter, rows: list[Parameter], details: Details) -> Reading | None:
    match = re.fullmatch(r"beta|gamma_(\d+)", row.parameter)
    if not match or row.parameter in (details.get("covariates") or {}):
        return read_process(row, rows, details)
    factor = number(row.estimate)
    if not math.isnan(row.lower):
        factor += f" (95% interval {number(row.lower)} to {number(row.upper)})"
    if row.parameter == "beta":
        return Reading(
            "Far from other events", f"The rate is that of the earlier fit multiplied by {factor}."
        )
    scale = details["scales"][int(match[1]) - 1]
    verdict = "Events come together" if row.estimate > 1 else "Events keep apart"
    if row.lower <= 1 <= row.upper:
        verdict = "The record does not show clearly whether events come together or keep apart"
    effect = f"Each neighbour multiplies the rate by {factor}"
    if scale["saturation"] is not None:
        effect += f", up to {number(scale['saturation'])} of them, and again if it has fewer itself"
    return Reading(f"Within {number(scale['r_km'])} km and {scale['lag']}", f"{verdict}. {effect}.")
