"""Covariates and trends in time beyond the range over which they were fitted."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from geostpp.data.covariates import Covariate, Raster
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.errors import InputError, warn
from geostpp.geometry.grid import clip_grid
from geostpp.instants import date_text
from geostpp.models.usual import usual_count
from geostpp.units import count_text

if TYPE_CHECKING:
    from geostpp.models.contract import Fit

_NOTABLE = 0.25
"""How far beyond a fitted range, in widths of that range, draws a warning."""
_CHECK_UNITS = "check its units and its codes for missing values, and import it again"


class Excess(NamedTuple):
    """What lies beyond its fitted range. It is ``gross`` if a new record would not explain it."""

    found: str
    remedy: str
    notable: bool
    gross: bool = False


def extrapolations(fits: Sequence["Fit"], span: Period) -> list[Excess]:
    """Find what a period asks beyond the study of some fits that differ only in their later covariates.

    Values in plainly other units are refused.
    """
    study = fits[0].study
    period, found = study.period, []
    for name, covariate in study.covariates.items():
        if covariate.times is not None and not covariate.categorical:
            cells = _cells(covariate, study)
            later = np.hstack([_extremes(fit.study.covariates[name], cells, span) for fit in fits])
            found += _beyond(name, _extremes(covariate, cells, period), later)
    length, reach = period.end - period.start, max(span.end - period.end, period.start - span.start)
    if reach > 0 and (terms := fits[0].time_trends()):
        edge = span.end if span.end > period.end else span.start
        what = f"the trend in time ({', '.join(terms)}), fitted from {period}, is taken to {date_text(edge)}"
        found.append(Excess(what, "ask for nearer dates, or fit without it", reach > 2 * _NOTABLE * length))
    return found


def warn_of(found: Sequence[Excess]) -> list[str]:
    return [
        warn(f"{each.found}, so the result is an extrapolation; if that is not meant, {each.remedy}")
        for each in found
        if each.notable
    ]


def require_plausible(found: Sequence[Excess], study: Study, edges: np.ndarray, counts: np.ndarray) -> None:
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


def _beyond(name: str, fitted: np.ndarray, later: np.ndarray) -> list[Excess]:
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
    return [Excess(found, _CHECK_UNITS, bool(widths > _NOTABLE or throughout or gross), bool(gross))]
