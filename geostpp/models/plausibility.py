"""Whether a forecast or simulation is plausible beside the record to which the model was fitted.

- Extrapolation: a covariate or a trend in time is taken beyond its fitted range.
- Departure from climatology: the expected count is far from the mean on the same dates of other years.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from geostpp.data.covariates import Covariate, Raster
from geostpp.data.period import Period, day_of_year
from geostpp.data.study import Study
from geostpp.errors import InputError, plural, warn
from geostpp.geometry.grid import clip_grid
from geostpp.instants import date_text, to_datetimes, to_days
from geostpp.units import YEAR_DAYS, count_text

_NOTABLE = 0.25
"""How far beyond a fitted range, in widths of that range, draws a warning."""
_CHECK_UNITS = "check its units and its codes for missing values, and import it again"
_FAR = 1.2
"""The ratio to the usual count from which a reader is owed a reason."""
_LEAST_EVENTS = 20
_LEAST_DAYS = 15.0
"""A shorter period is judged by this many days about it."""


class TimeDependence(NamedTuple):
    """The ways in which a fit's mean changes with time, apart from its covariates."""

    trends: list[str]
    """The labels of the terms that go on changing with time."""
    seasonal: bool
    recent_step: str | None
    """The fit's step, if the last steps of the record count for more in a prediction than earlier ones."""


class Extrapolation(NamedTuple):
    """What lies beyond its fitted range. It is ``gross`` if a new record would not explain it."""

    found: str
    remedy: str
    notable: bool
    gross: bool = False


def extrapolations(studies: Sequence[Study], time: TimeDependence, span: Period) -> list[Extrapolation]:
    """Find what a period asks beyond a fit's studies, which differ only in their later covariates.

    Values in plainly other units are refused.
    """
    study = studies[0]
    period, found = study.period, []
    for name, covariate in study.covariates.items():
        if covariate.times is not None and not covariate.categorical:
            cells = _cells(covariate, study)
            later = np.hstack([_extremes(each.covariates[name], cells, span) for each in studies])
            found += _beyond(name, _extremes(covariate, cells, period), later)
    length, reach = period.end - period.start, max(span.end - period.end, period.start - span.start)
    if reach > 0 and (terms := time.trends):
        edge = span.end if span.end > period.end else span.start
        what = f"the trend in time ({', '.join(terms)}), fitted from {period}, is taken to {date_text(edge)}"
        found.append(
            Extrapolation(what, "ask for nearer dates, or fit without it", reach > 2 * _NOTABLE * length)
        )
    return found


def warn_of(found: Sequence[Extrapolation]) -> list[str]:
    return [
        warn(f"{each.found}, so the result is an extrapolation; if that is not meant, {each.remedy}")
        for each in found
        if each.notable
    ]


def require_plausible(
    found: Sequence[Extrapolation], study: Study, edges: np.ndarray, counts: np.ndarray
) -> None:
    """Refuse the counts of some periods if extrapolation has put one out of all proportion."""
    if not found:
        return
    t, gross = study.events.t, any(each.gross for each in found)
    for (start, end), count in zip(pairwise(edges.tolist()), counts.tolist(), strict=True):
        mean = len(t) * (end - start) / study.period.duration
        usual = usual_count(study, start, end)
        low, high = sorted((mean, mean if usual is None else usual))
        if count > 20 * max(high, 1):
            busiest = (np.searchsorted(t, t + (end - start)) - np.arange(len(t))).max()
            absurd = gross or not count <= 100 * max(high, busiest, 5)
        else:
            absurd = (gross and count < low / 1000) or np.isnan(count)
        if absurd:
            worst = max(found, key=lambda each: (each.gross, each.notable))
            raise InputError(
                f"{worst.found}, which gives {count:.3g} events in {Period(start, end)} against a usual "
                f"{count_text(mean if usual is None else usual)}; {worst.remedy}"
            )


def _cells(covariate: Covariate, study: Study) -> tuple[np.ndarray, ...]:
    """Return the rows and columns of a raster's cells in the window; nothing for a series."""
    if not isinstance(covariate, Raster):
        return ()
    cells = clip_grid(study.window, covariate.x_edges, covariate.y_edges[::-1])
    return covariate.values.shape[1] - 1 - cells.row, cells.column


def _extremes(covariate: Covariate, cells: tuple[np.ndarray, ...], period: Period) -> np.ndarray:
    """Return the least and greatest value (2, n) in each of the covariate's intervals within a period."""
    assert covariate.times is not None
    layers = np.flatnonzero(period.observed(*covariate.times.T) > 1e-6)
    if cells:
        values = (covariate.values[layer][cells] for layer in layers)
        pairs = np.reshape([(np.fmin.reduce(each), np.fmax.reduce(each)) for each in values], (-1, 2)).T
    else:
        pairs = np.tile(covariate.values[layers], (2, 1))
    return pairs[:, ~np.isnan(pairs[0])].astype(float)


def _beyond(name: str, fitted: np.ndarray, later: np.ndarray) -> list[Extrapolation]:
    if not fitted.size or not later.size:
        return []
    low, high = fitted.min(), fitted.max()
    excess = np.maximum(low - later, later - high)
    if excess.max() <= 0 or low == high:  # a constant has no estimated effect
        return []
    value, size = later.flat[excess.argmax()], max(abs(low), abs(high))
    found = f"{name!r} reaches {value:.6g}, outside its fitted range of {low:.6g} to {high:.6g}"
    widths = excess.max() / (high - low)
    # A quantity such as rain is mostly small, and a storm may bring several times its record.
    tail = 4 if value > high and np.median(fitted) - low < (high - low) / 10 else 1
    rescaled = abs(value) > 5 * tail * size or abs(value) < low / 5
    shrunk = later.min() > 0 and later.max() < min(low / 5, high / 50)
    if (widths > 3 * tail and rescaled) or (shrunk and later.shape[1] >= 3):
        raise InputError(f"{found}, which is too far for the fit to say anything; {_CHECK_UNITS}")
    throughout = later.shape[1] >= 3 and np.mean(excess > 0) > 0.9
    gross = shrunk or widths > tail**2
    return [Extrapolation(found, _CHECK_UNITS, bool(widths > _NOTABLE or throughout or gross), bool(gross))]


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
    seen = day_of_year(days[period.observed(days, days + 1) > 0])
    unseen = int(np.count_nonzero(~np.isin(day_of_year(wanted), seen)))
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


def departure(time: TimeDependence, study: Study, edges: np.ndarray, expected: np.ndarray) -> list[str]:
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
    reasons = _reasons(time, study, span[1] - span[0], 1 if count > usual else -1)
    return [
        warn(
            f"{count_text(count)} events are expected in {Period(*span)}, against a usual "
            f"{count_text(usual)} for such a period in the record, because {', and '.join(reasons)}"
        )
    ]


def _surprise(count: float, usual: float) -> float:
    """The difference of two Poisson means, in standard deviations of a count."""
    return 2 * (count**0.5 - usual**0.5)


def _reasons(time: TimeDependence, study: Study, days: float, direction: int) -> list[str]:
    reasons = _recent(study, time.recent_step, direction) if time.recent_step else []
    if terms := time.trends:
        reasons.append(f"the trend in time ({', '.join(terms)}) is carried beyond the record")
    if varying := [name for name, each in study.covariates.items() if each.times is not None]:
        names = ", ".join(varying)
        reasons.append(f"the model follows the values of {names} in that period (check their units)")
    part = study.period.duration / YEAR_DAYS
    if days < 360 and not reasons:
        reasons.append("the model does not follow the record's seasons that closely")
    elif not time.seasonal and part < 5 and abs(part - round(part)) > 0.1:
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
