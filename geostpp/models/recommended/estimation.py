"""Fitting the recommended model, one layer after another: trend, fields, blend and random effects."""

import math

import numpy as np
from sklearn.neighbors import KDTree

from geostpp import progress
from geostpp.data.events import Events
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.data.study import Study, allow_for_rounding, step_edges
from geostpp.errors import GeostppError, InputError, warn
from geostpp.geometry.grid import Cells
from geostpp.models.recommended.blend import PRIOR, Candidates, stack
from geostpp.models.recommended.fields import YEARS, DriftingField, PersistentField, Squares
from geostpp.models.recommended.fit import RecommendedFit
from geostpp.models.recommended.model import Recommended
from geostpp.models.recommended.random_effects import HeldOutYear, MapEffect, PeriodEffect
from geostpp.models.recommended.trend import TrendLayer
from geostpp.numerics.threads import few_threads
from geostpp.units import YEAR_DAYS, round_size

_ORIGINS = 5
"""Years of the record that are forecast from those before, to weigh the blend and measure its errors."""


def estimate(model: Recommended, study: Study) -> RecommendedFit:
    """Estimate every layer, then weigh the maps by forecasting the study's own last years."""
    study = allow_for_rounding(study)
    edges = step_edges(study, model.step)
    if len(study.events) < 5:
        raise InputError(f"a forecast needs at least 5 events and the study has {len(study.events)}")
    try:
        with few_threads():
            return _fit(model, TrendLayer(model.formula, study, edges), edges)
    except np.linalg.LinAlgError as error:
        raise GeostppError(f"the fit broke down ({error}); use fewer terms, or fit a kernel map") from None


def _fit(model: Recommended, layer: TrendLayer, edges: np.ndarray) -> RecommendedFit:
    study, pixels = layer.study, layer.grid.pixels
    events, window, notes = study.events, study.window, list(study.notes)
    scale, xy = math.sqrt(window.area), events.xy
    sizes = sorted({max(round_size(scale / parts), 2 * layer.pixel_km) for parts in (100, 50, 25)})
    pixel = layer.locate(xy)
    weights = burst_weights(xy, events, 0.06 * scale, pixels, pixel)
    years = _year_edges(study.period)
    year = np.searchsorted(years, events.t, side="right") - 1
    counts = np.bincount(year * len(pixels) + pixel, weights, (len(years) - 1) * len(pixels))
    counts = counts.reshape(-1, len(pixels))

    with progress.task("Fitting the fields", 2) as advance:
        persistent = PersistentField(layer.grid, counts.sum(axis=0), sizes)
        share, variance = persistent.map(counts.sum(axis=0))
        advance()
        drift = DriftingField(window, pixels, counts, share)
    candidates, totals = Candidates(persistent, drift), counts.sum(axis=1)
    origins = np.flatnonzero((totals > 0) & (np.cumsum(totals) - totals >= 5))[-_ORIGINS:]
    *forecasts, latest = (
        candidates.maps(counts[:origin], share if origin == len(counts) else None)
        for origin in progress.track([*origins, len(counts)], "Trying the maps on past years")
    )
    blend = stack(forecasts, list(counts[origins]), [Squares.gather(pixels, size) for size in sizes])
    step = np.searchsorted(edges, events.t, side="right") - 1
    # Years count back from the study's end, so a yearly step need not coincide with one.
    part = year if model.step == "year" else step
    trials = [
        HeldOutYear(
            blend @ maps,
            [pixel[(year == origin) & (part == each)] for each in np.unique(part[year == origin])],
        )
        for origin, maps in zip(origins, forecasts, strict=True)
    ]
    noise = MapEffect.calibrate(window, pixels, trials, persistent.squares, variance)
    coefficients, rows, mass, by_step = layer.complete(persistent.state.moments)
    last = (study.period.end - edges[-2]) / (edges[-1] - edges[-2])
    levels = PeriodEffect.estimate(np.bincount(step, minlength=len(by_step)), by_step, last)

    moments = drift.state.moments
    field = moments.field - np.log(np.exp(drift.basis @ moments.field.T).T @ share)[:, None]
    rows += [*persistent.parameters, *drift.parameters, levels.parameter()]
    rows += [
        Parameter(f"weight[{name}]", w, np.nan, np.nan, np.nan, role="blend_weight")
        for name, w in zip(PRIOR, blend.tolist(), strict=True)
    ]
    if len(origins) < 2:
        notes.append(warn("the record is too short to test the maps on, so the intervals rest on priors"))
    converged = persistent.converged and drift.converged
    if not converged:
        notes.append(warn("the fit did not converge; do not rely on its parameters"))
    return RecommendedFit(
        model=model,
        study=study,
        statistics={
            "events": len(events),
            "expected_events": float(levels.past @ by_step),
            "independent_events": float(weights.sum()),
            "cell_effect_km": persistent.squares.size,
        },
        converged=converged,
        notes=tuple(notes),
        trend=layer.trend,
        lines=layer.lines,
        edges=edges,
        expected=levels.past * by_step,
        _coefficients=coefficients,
        _persistent=layer.raster(share / mass),
        _blend=layer.raster(blend @ latest / mass),
        _variance=layer.raster(variance),
        _drift_mesh=drift.mesh,
        _years=years[-YEARS - 1 :],
        _drift=field,
        _drift_sd=np.sqrt(moments.pairs[:, drift.field.diagonal]),
        _levels=levels,
        _noise=noise,
        _rows=tuple(map(tuple, rows)),
    )


def _year_edges(period: Period) -> np.ndarray:
    """Count years back from the end; or, in a record of under three, sixths of it."""
    span = period.end - period.start
    if span < 3 * 365:
        return np.linspace(period.start, period.end, 7)
    edges = period.end - np.round(YEAR_DAYS * np.arange(round(span / YEAR_DAYS) + 1))[::-1]
    return np.append(period.start, edges[1:])


_BURST_DAYS = 2.0


def burst_weights(
    xy: np.ndarray, events: Events, radius: float, pixels: Cells, pixel: np.ndarray
) -> np.ndarray:
    """Weigh down events that come with more neighbours within two days than chance would give.

    Ten fires from one thunderstorm say less about next year than ten in different years.
    """
    if events.resolution > _BURST_DAYS:
        return np.ones(len(events))
    t = events.t
    points = np.column_stack([xy / radius, (t - t[0]) / (_BURST_DAYS + 1e-6)])
    close = KDTree(points, metric="chebyshev").query_radius(points, 1, count_only=True) - 1
    together = np.searchsorted(t, t + _BURST_DAYS, side="right") - np.searchsorted(t, t - _BURST_DAYS) - 1
    nearby = (_box_counts(pixels, pixel, radius) - 1) / len(t)
    return np.minimum((2 + together * nearby) / (2 + close), 1)


def _box_counts(pixels: Cells, pixel: np.ndarray, radius: float) -> np.ndarray:
    """Return the number of events in the square around each."""
    row, column = pixels.row[pixel], pixels.column[pixel]
    table = np.zeros((len(pixels.y_edges), len(pixels.x_edges)))
    np.add.at(table, (row + 1, column + 1), 1)
    table = table.cumsum(axis=0).cumsum(axis=1)
    reach = math.floor(radius / (pixels.x_edges[1] - pixels.x_edges[0]))
    south, north = np.maximum(row - reach, 0), np.minimum(row + reach + 1, len(table) - 1)
    west, east = np.maximum(column - reach, 0), np.minimum(column + reach + 1, table.shape[1] - 1)
    return table[north, east] - table[south, east] - table[north, west] + table[south, west]
