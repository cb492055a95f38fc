"""Values of time-varying covariates after the study: those imported since, or those of analogue years."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geostpp import limits
from geostpp.data.covariates import Covariate, Raster
from geostpp.data.period import Period
from geostpp.errors import InputError
from geostpp.instants import date_text, to_datetimes, to_days

_LEAST_COVER = 0.8
"""Share of the wanted dates that a year must have recorded to serve as an analogue."""
_ROUNDING = 1e-6
"""Days below which a hole between two intervals is rounding."""

Piece = tuple[np.ndarray, np.ndarray]
"""Intervals (n, 2) and the values in them."""


def extend(fitted: Covariate, current: Covariate, after: float, name: str) -> Covariate:
    """Return a covariate with the values that the fit saw until ``after`` and the current ones from then."""
    if (
        current.times is None
        or type(current) is not type(fitted)
        or current.categorical != fitted.categorical
    ):
        raise InputError(
            f"covariate {name!r} has been replaced by another kind of data since the fit; fit the model again"
        )
    times, values = _between(current, after, np.inf)
    if isinstance(fitted, Raster) and isinstance(current, Raster):
        x, y = np.meshgrid(fitted.x_edges[:-1] + fitted.dx / 2, fitted.y_edges[:-1] - fitted.dy / 2)
        centres = np.column_stack([x.ravel(), y.ravel()])
        values = np.reshape([current.sample(centres, t) for t in times.mean(axis=1)], (-1, *x.shape))
        values = values.astype(np.result_type(fitted.values, current.values, np.float32))
    return _join(fitted, [_between(fitted, -np.inf, after), (times, values)])


def analogues(
    covariates: Mapping[str, Covariate], span: Period, climatology: bool
) -> tuple[list[dict[str, Covariate]], list[int]]:
    """Return equally likely completions of the covariates that lack values in a span, and their years.

    Values recorded in the span are kept. The rest come from the same calendar dates of one earlier year,
    the same for all covariates so that they vary together, and its own gaps from the years after it. Each
    later year of a long span takes the next analogue. With nothing lacking there is one empty completion.
    """
    lacking = {
        name: each for name, each in covariates.items() if each.times is not None and len(_holes(each, span))
    }
    if not lacking:
        return [{}], []
    names = ", ".join(map(repr, lacking))
    if not climatology:
        first = min(_holes(each, span)[0, 0] for each in lacking.values())
        raise InputError(
            f"the forecast covers {span}, but values of {names} are missing from {date_text(first)}; import "
            "them, or use the values of past years with --climatology (climatology=True in Python)"
        )
    years = _analogue_years(list(lacking.values()), span)
    if not years:
        raise InputError(
            f"no earlier year has values of {names} for the dates of {span}, so there is no climatology; "
            "import a longer record, or fit a model without it"
        )
    size = sum(each.values.nbytes for each in lacking.values())
    limits.require_memory(2.0 * size * len(years), "the climatology", "use coarser or shorter covariates")
    completions = [
        {name: _complete(each, span, np.roll(years, -turn).tolist(), name) for name, each in lacking.items()}
        for turn in range(len(years))
    ]
    return completions, years


def _analogue_years(covariates: Sequence[Covariate], span: Period) -> list[int]:
    """Return the years in which the first twelve months of the span were recorded well enough."""
    block = _years_of(span)[0]
    first = min(_between(each, -np.inf, np.inf)[0].min(initial=span.start) for each in covariates)
    years = []
    for year in range(_year(first), _year(span.start)):
        back = _year(span.start) - year
        then = Period(_add_years(block.start, -back), _add_years(block.start, -back) + block.duration)
        if all(
            np.diff(_holes(each, then)).sum() <= (1 - _LEAST_COVER) * then.duration for each in covariates
        ):
            years.append(year)
    return years


def _complete(covariate: Covariate, span: Period, years: list[int], name: str) -> Covariate:
    completed = covariate
    for turn, block in enumerate(_years_of(span)):
        for year in np.roll(years, -turn).tolist():
            holes = _holes(completed, block)
            if not len(holes):
                break
            pieces = [_between(completed, -np.inf, np.inf)]
            for start, end in holes:
                pieces += _borrow(covariate, start, end, _year(block.start) - year)
            completed = _join(covariate, pieces)
    if len(holes := _holes(completed, span)):
        raise InputError(
            f"no recorded year has a value of {name!r} for the date of {date_text(holes[0, 0])}, so there "
            "is no climatology for it; fill that gap, or forecast other dates"
        )
    return completed


def _borrow(covariate: Covariate, start: float, end: float, back: int) -> list[Piece]:
    """Return the values of the same dates some years earlier. 29 February borrows from the 28th."""
    days = np.arange(np.floor(start), np.ceil(end))
    shift = days - to_days(pd.DatetimeIndex(to_datetimes(days)) - pd.DateOffset(years=back))
    first = np.flatnonzero(np.diff(shift, prepend=np.nan) != 0)
    edges = [start, *days[first[1:]], end]
    pieces = []
    for low, high, by in zip(edges[:-1], edges[1:], shift[first], strict=True):
        times, values = _between(covariate, low - by, high - by)
        pieces.append(((times + by).clip(low, high), values))
    return pieces


def _years_of(span: Period) -> list[Period]:
    starts = [_add_years(span.start, count) for count in range(_year(span.end) - _year(span.start) + 1)]
    starts = [start for start in starts if start < span.end]
    return [Period(start, end) for start, end in zip(starts, [*starts[1:], span.end], strict=True)]


def _year(t: float) -> int:
    return pd.Timestamp(to_datetimes(t)[()]).year


def _add_years(t: float, count: int) -> float:
    return t if count == 0 else float(to_days(pd.Timestamp(to_datetimes(t)[()]) + pd.DateOffset(years=count)))


def _between(covariate: Covariate, start: float, end: float) -> Piece:
    """Return the intervals that have a value, cut to a stretch of time."""
    assert covariate.times is not None
    times = covariate.times.clip(start, end)
    index = np.flatnonzero(times[:, 1] > times[:, 0])
    values = covariate.values[index]
    known = ~np.isnan(values).all(axis=tuple(range(1, values.ndim)))
    return times[index[known]], values[known]


def _holes(covariate: Covariate, span: Period) -> np.ndarray:
    times, _ = _between(covariate, span.start, span.end)
    holes = np.concatenate([[span.start], times.ravel(), [span.end]]).reshape(-1, 2)
    return holes[holes[:, 1] - holes[:, 0] > _ROUNDING]


def _join(like: Covariate, pieces: Sequence[Piece]) -> Covariate:
    times, values = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    order = np.argsort(times[:, 0])
    return replace(like, times=times[order], values=values[order])
