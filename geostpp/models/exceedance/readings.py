"""The parameters of a model of the chance that an event is large, in plain words."""

import math
from functools import partial

from geostpp.data.parameters import Parameter
from geostpp.models.readings import READERS, Details, Reader, Reading, alone, extremes, read_coefficient
from geostpp.wording import chance, number, threshold_text


def _share(row: Parameter, details: Details) -> Reading:
    return Reading(
        "Overall",
        f"{chance(details['share_above']).capitalize()} of the events have {threshold_text(details)}. "
        "The odds below are the number of such events for each one that stays smaller.",
    )


def _odds_vary(subject: str, between: str) -> Reader:
    def reading(row: Parameter, details: Details) -> Reading:
        if not row.estimate:
            return Reading(subject, f"The record shows no further difference between {between}.")
        if row.role == "season_sd":
            return extremes(**details["season"], odds=True)
        times = number(math.exp(row.estimate), 2 + (row.estimate < 0.1))
        return Reading(
            subject,
            f"Between {between}, the odds are commonly up to {times} times higher or lower than usual.",
        )

    return alone(reading)


ODDS_READERS: dict[str, Reader] = READERS | {
    "coefficient": partial(read_coefficient, odds=True),
    "intercept": alone(_share),
    "season_sd": _odds_vary("Season", "seasons"),
    "year_sd": _odds_vary("Good and bad years", "years"),
    "field_sd": _odds_vary("Place", "places"),
}
