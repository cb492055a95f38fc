"""Scores of a forecast against the events that came."""

import warnings

import numpy as np

from geostpp import limits
from geostpp.data.areas import Areas
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.errors import GeostppWarning, InputError, warn
from geostpp.forecasting.future import analogues
from geostpp.forecasting.result import Forecast
from geostpp.forecasting.score_results import Score, columns_of
from geostpp.forecasting.score_sheets import Board, block_size, confront
from geostpp.forecasting.score_tables import remarks, tables
from geostpp.instants import date_text
from geostpp.models.contract import HasIntensity
from geostpp.models.kernel.fit import baseline
from geostpp.numerics.replicates import resolve_seed
from geostpp.units import Distance


def scored_span(forecast: Forecast, periods: int | None) -> Period:
    """Return the time that the first periods of a forecast cover."""
    most = len(forecast._edges) - 1
    count = most if periods is None else limits.require_count("periods", periods, most)
    return Period(float(forecast._edges[0]), float(forecast._edges[count]))


def score(
    forecast: Forecast,
    fit: HasIntensity,
    events: Events,
    *,
    against: tuple[str, Forecast] | None = None,
    periods: int | None = None,
    blocks: Distance | None = None,
    seed: int | None = None,
) -> Score:
    """Score a fit's forecast on events in its window. :meth:`Database.score` describes the arguments."""
    span, seed = scored_span(forecast, periods), forecast.seed if seed is None else resolve_seed(seed)
    if span.start < fit.study.period.end:
        raise InputError(
            f"the forecast of {span} overlaps the fitted period, {fit.study.period}, so its scores would "
            "flatter it; end the study earlier, or use a back-test"
        )
    if forecast._history is not None:
        fit = fit.condition_on(forecast._history)
    if forecast._size is not None:
        fit = forecast._size.thin(fit)
        events = fit.counted_events(events)
    count = int(np.searchsorted(forecast._edges, span.end))
    others = {} if against is None else {"other": _rival(forecast, *against, count)}
    ids, outlines = forecast._area_ids, forecast._area_outlines
    areas = None if ids is None or outlines is None else Areas(ids, outlines)
    side = block_size(forecast._window, forecast.cell, blocks)
    board = Board(forecast._window, forecast.cell, side, areas)

    fit = fit.with_covariates(forecast._covariates)
    completions, _ = analogues(fit.study.covariates, scored_span(forecast, None), forecast.climatology)
    sheets = confront(
        [fit.with_covariates(values) if values else fit for values in completions],
        board,
        forecast._edges,
        events,
        level=forecast.level,
        draws=forecast.draws,
        seeds=(forecast.seed, seed),
        periods=count,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeostppWarning)
        kernel = baseline(forecast._window, forecast.step, forecast.cell).fit(fit.study)
    rivals = {"kernel": [board.shares(kernel)] * count, **others}
    found = tables(fit.model.family, sheets, rivals, forecast.level, equal=False)
    overall = found.pop("overall").drop(columns="model")
    return Score(
        _rows={view: columns_of(frame) for view, frame in {"scores": overall, **found}.items()},
        _about={
            **{"step": forecast.step, "periods": count, "level": forecast.level, "seed": seed},
            **{"period_start": date_text(span.start), "period_end": date_text(span.end)},
            **{"cell_km": forecast.cell, "block_km": side, "kernel_bandwidth_km": kernel.bandwidth},
            "against": against and against[0],
        },
        _wkt=forecast.crs_wkt,
        converged=forecast.converged,
        notes=tuple(map(warn, remarks("the forecast", overall))),
    )


def _rival(forecast: Forecast, name: str, other: Forecast, count: int) -> list[np.ndarray]:
    """Return another forecast's expected counts in the same cells and periods."""
    edges = forecast._edges[: count + 1]
    first = int(np.searchsorted(other._edges, edges[0]))
    if not np.array_equal(other._edges[first : first + count + 1], edges):
        fault = (
            f"it covers {scored_span(other, None)} by {other.step} and not "
            f"{scored_span(forecast, count)} by {forecast.step}; forecast the same periods"
        )
    elif not np.isclose(other.cell, forecast.cell, rtol=1e-12):
        fault = f"its cells are {other.cell:g} km and not {forecast.cell:g} km; forecast on the same cells"
    elif (other._size and other._size.subject) != (forecast._size and forecast._size.subject):
        fault = "it counts events of other sizes; give both forecasts the same mark and threshold"
    elif not other._window.geometry.equals(forecast._window.geometry):
        fault = "its window differs, perhaps where a covariate has no value; compare them in a back-test"
    else:
        return list(other._on_cells["expected"][first : first + count])
    raise InputError(f"the forecast {name!r} cannot be paired with this one: {fault}")
