"""A forecast or simulation beside its own record: the usual count for such dates, and why it differs."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from geostpp.data.period import Period, year_fraction
from geostpp.data.study import Study
from geostpp.errors import plural, warn
from geostpp.instants import to_datetimes, to_days
from geostpp.units import YEAR_DAYS, count_text

if TYPE_CHECKING:
    from geostpp.models.contract import Fit

_FAR = 1.2
"""The ratio to the usual count from which a reader is owed a reason."""
_LEAST_EVENTS = 20
_LEAST_DAYS = 15.0
"""A shorter period is judged by this many days about it."""


def usual_count(study: Study, start: float, end: float) -> float | None:
    """Return the mean count on the same dates of the study's other years, or None if it saw none of them."""
    period, length = study.period, end - start
    if study.events.resolution > 1.1 * length:
        return None
    margin, middle = max(_LEAST_DAYS - length, 0) / 2, (start + end) / 2
    years = np.arange((period.start - middle) // YEAR_DAYS, (period.end - middle) // YEAR_DAYS + 1)
    choices = [[_years_on(each, years[years != 0]) for each in (start - margin, end + margin)]]
    if length >= 360:  # any twelve months will do
        edges = _years_on(period.end, -np.arange((period.end - period.start) // 365 + 1))
        choices.append([edges[1:], edges[:-1]])
    for low, high in choices:
        observed = period.observed(low, high)
        if (seen := observed >= 0.8 * (high - low)).any():
            counts = np.searchsorted(study.events.t, high) - np.searchsorted(study.events.t, low)
            return float(counts[seen].sum() / observed[seen].sum() * length)
    return None


def _years_on(t: float, years: np.ndarray) -> np.ndarray:
    month = to_datetimes(np.floor(t)).astype("datetime64[M]")
    return to_days(month + 12 * years.astype(int)) + (t - to_days(month))


def unseen_seasons(study: Study, span: Period) -> list[str]:
    """Warn if a period holds times of the year that the study never saw."""
    period = study.period
    days, wanted = (np.arange(np.floor(each.start), each.end) for each in (period, span))
    seen = (365 * year_fraction(days[period.observed(days, days + 1) > 0] + 0.5)).astype(int)
    unseen = int(np.count_nonzero(~np.isin((365 * year_fraction(wanted + 0.5)).astype(int), seen)))
    if unseen < min(28, max(2 * period.duration, 7)):
        return []
    return [
        warn(
            f"the record covers only {plural(len(np.unique(seen)), 'day')} of the year, with "
            f"{plural(len(study.events), 'event')} in {period}; {unseen:,} of the {len(wanted):,} days of "
            f"{span} lie in seasons of which it knows nothing, and their count is scaled from that part of "
            "a year; use a record of a whole year, or a shorter period"
        )
    ]


def departure(fit: "Fit", study: Study, edges: np.ndarray, expected: np.ndarray) -> list[str]:
    """Give the usual count, and the reason, for the period whose expected count lies furthest from it."""
    if len(study.events) < _LEAST_EVENTS:
        return []
    far = [
        (abs(_surprise(count, usual)), span, count, usual)
        for span, count in zip(pairwise(edges.tolist()), expected.tolist(), strict=True)
        if (usual := usual_count(study, *span)) is not None
        and max(count, usual) > _FAR * min(count, usual)
        and abs(_surprise(count, usual)) > 3
    ]
    if not far:
        return []
    _, span, count, usual = max(far)
    reasons = _reasons(fit, study, span[1] - span[0], 1 if count > usual else -1)
    return [
        warn(
            f"{count_text(count)} events are expected in {Period(*span)}, against a usual "
            f"{count_text(usual)} for such a period in the record, because {', and '.join(reasons)}"
        )
    ]


def _surprise(count: float, usual: float) -> float:
    """The difference of two Poisson means, in standard deviations of a count."""
    return 2 * (count**0.5 - usual**0.5)


def _reasons(fit: "Fit", study: Study, days: float, direction: int) -> list[str]:
    reasons = _recent(study, fit.forecast_step, direction) if fit.follows_recent else []
    if terms := fit.time_trends():
        reasons.append(f"the trend in time ({', '.join(terms)}) is carried beyond the record")
    if varying := [name for name, each in study.covariates.items() if each.times is not None]:
        reasons.append(f"the model follows the values of {', '.join(varying)} in that period")
    part = study.period.duration / YEAR_DAYS
    if days < 360 and not reasons:
        reasons.append("the model does not follow the record's seasons that closely")
    elif (
        not any(each.is_seasonal for each in fit.formula_factors())
        and part < 5
        and abs(part - round(part)) > 0.1
    ):
        reasons.append(
            f"the model has no seasons, and the record's {part:.1f} years hold some more than others"
        )
    return reasons or ["the model's mean is not the record's average; try the model in a back-test"]


def _recent(study: Study, step: str, direction: int) -> list[str]:
    """Describe the last steps, if they depart from the usual in the same direction."""
    period, found = study.period, []
    for count in (1, 3, 10):
        edges = period.steps(step)[-count - 1 :].clip(period.start, period.end).tolist()
        usual = [usual_count(study, *span) for span in pairwise(edges)]
        if None not in usual:
            seen = len(study.events) - int(np.searchsorted(study.events.t, edges[0]))
            mean = float(np.dot(np.array(usual), period.observed(edges[:-1], edges[1:]) / np.diff(edges)))
            found.append((direction * _surprise(seen, mean), edges[0], seen, mean))
    if not found or max(found)[0] < 2:
        return []
    _, start, seen, mean = max(found)
    return [
        f"the model follows the recent level: {Period(start, period.end)} had {plural(seen, 'event')}, where "
        f"other years had {count_text(mean)} on those dates"
    ]
