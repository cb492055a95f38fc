"""The parameters of a model of the chance that an event is large, in plain words."""

import math
from collections.abc import Callable

from geostpp.data.parameters import Parameter
from geostpp.models.readings import Details, Reading, extremes, read_process
from geostpp.wording import chance, number, threshold_text


def read_odds(row: Parameter, rows: list[Parameter], details: Details) -> Reading | None:
    if row.parameter in _READINGS and row.parameter not in (details.get("covariates") or {}):
        return _READINGS[row.parameter](row, details)
    return read_process(row, rows, details, odds=True)


def _share(row: Parameter, details: Details) -> Reading:
    return Reading(
        "Overall",
        f"{chance(details['share_above']).capitalize()} of the events have {threshold_text(details)}. "
        "The odds below are the number of such events for each one that stays smaller.",
    )


def _odds_vary(subject: str, between: str) -> Callable[[Parameter, Details], Reading]:
    def reading(row: Parameter, details: Details) -> Reading:
        if not row.estimate:
            return Reading(subject, f"The record shows no further difference between {between}.")
        if row.parameter == "season_sd":
            return extremes(**details["season"], odds=True)
        times = number(math.exp(row.estimate), 2 + (row.estimate < 0.1))
        return Reading(
            subject,
            f"Between {between}, the odds are commonly up to {times} times higher or lower than usual.",
        )

    return reading


_READINGS = {
    "Intercept": _share,
    "season_sd": _odds_vary("Season", "seasons"),
    "year_sd": _odds_vary("Good and bad years", "years"),
    "sd": _odds_vary("Place", "places"),
}
