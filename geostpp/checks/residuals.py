"""Raw and Pearson residuals of any fit, on cells, areas and periods (Baddeley et al. 2005).

For a set B, the raw residual is N(B) − ∫_B λ, and the Pearson residual divides it by the square root of the
integral. The smoothed residual field is a kernel estimate from the raw ones.
"""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
import shapely

from geostpp import limits, progress
from geostpp.checks.lurking import LevelCounts, LurkingVariables, require_known
from geostpp.checks.results import PLACE_VIEWS, ResidualMap, Residuals
from geostpp.checks.tallies import (
    histogram,
    left_out_pit,
    mixture_pit,
    residual_columns,
    spans_of,
    usable_steps,
    with_interval,
)
from geostpp.data.areas import Areas
from geostpp.data.covariates import Covariate
from geostpp.data.result import Columns
from geostpp.data.study import Study, warn_of_fine_cells
from geostpp.errors import InputError, plural, warn
from geostpp.forecasting.predictive import Predictive
from geostpp.geometry.grid import Cells, cell_size, default_cell, square_cells
from geostpp.geometry.quadrature import CellQuadrature, cell_quadrature, cut_areas
from geostpp.instants import date_text, to_datetimes
from geostpp.models.contract import HasIntensity
from geostpp.numerics.replicates import resolve_seed, stream
from geostpp.summaries.smoothing import Smoother
from geostpp.units import LONGEST_DAYS, YEAR_DAYS, Distance, kilometres, round_size

_EVENTS_PER_CELL = 5
_LEAST_CELLS = 50
_LEAST_PERIODS = 4
_MOST_MAPS = 12


def residuals(
    fit: HasIntensity,
    *,
    cell: Distance | None = None,
    areas: Areas | None = None,
    mesh: bool = False,
    step: str | None = None,
    bandwidth: Distance | None = None,
    against: str | Iterable[str] = (),
    covariates: Mapping[str, Covariate] | None = None,
    bins: int = 10,
    seed: int | None = None,
    left_out: dict[str, str] | None = None,
) -> Residuals:
    """Compare a fit with its own events. :meth:`Database.residuals` describes the arguments.

    ``covariates`` are those that ``against`` may name, by default the fit's own. If ``left_out`` is given,
    a covariate that cannot be used is entered there with the reason, and raises no error.
    """
    study, window, seed = fit.study, fit.study.window, resolve_seed(seed)
    covariates = study.covariates if covariates is None else covariates
    names = [against] if isinstance(against, str) or not isinstance(against, Iterable) else against
    asked = list(dict.fromkeys(require_known(name, covariates) for name in names))
    bins, spans = limits.require_count("bins", bins, 200, least=2), spans_of(study, step)
    size = cell_size(window, f"{_default_cell(study, len(spans))} km" if cell is None else cell, len(spans))
    width = max(size, round_size(math.sqrt(window.area) / 25))
    width = width if bandwidth is None else kilometres(bandwidth, "bandwidth")
    notes = [] if fit.converged else [warn("the fit did not converge, so its residuals may mislead")]
    notes += [] if cell is None else warn_of_fine_cells(study, size)

    outlines = {}
    if areas is not None:
        outlines["area_residuals"] = cut_areas(areas, window)
        if lost := len(areas) - len(outlines["area_residuals"]):
            notes.append(f"{lost:,} of {len(areas):,} areas lie outside the window and are left out")
    if mesh:
        outlines["mesh_residuals"] = _voronoi(fit)
    cells = square_cells(window, size)
    maps = {
        view: ResidualMap(spans, on_places(fit, cells, each, spans, seed), each.ids, each.geometries)
        for view, each in outlines.items()
    }
    on_cells, smoother = on_places(fit, cells, None, spans, seed), Smoother(cells)
    smoothed = np.array([smoother.smooth(raw, width) for raw in on_cells["raw"]]) / cells.area
    maps["residuals"] = ResidualMap(spans, {**on_cells, "smoothed": smoothed})

    lurking = LurkingVariables(fit, cells)
    seasonal = ["month"] * (has_seasons(study) and "month" not in covariates)
    levels = {}
    for name in dict.fromkeys([*asked, *seasonal]):
        try:
            levels[name] = lurking.levels(name, covariates)
        except InputError as error:
            if left_out is None:
                raise
            left_out[name] = str(error)
    for name, each in levels.items():
        if lost := len(study.events) - int(each.observed.sum()):
            notes.append(
                f"{name!r} has no value at {plural(lost, 'event')}; such places and times are left out"
            )
    main, steps = next(iter(maps)), spans_of(study, step or _default_step(fit))
    pit = maps[main].columns["pit"]
    if lost := int(np.sum(np.isnan(pit) & (maps[main].columns["expected"] > 0))):
        notes.append(
            f"{lost:,} of {pit.size:,} counts on {PLACE_VIEWS[main][1]}s have no PIT, because the fit "
            "follows them too closely for the rest of the record to predict them"
        )
    start, end = to_datetimes(steps).T
    charts = {
        "period_residuals": {
            "period_start": start,
            "period_end": end,
            **with_interval(*lurking.in_spans(steps)),
        },
        "binned_residuals": _join([_binned(name, each, bins, study) for name, each in levels.items()]),
        "cumulative_residuals": _join(
            [_cumulative(*pair) for pair in levels.items() if pair[1].labels is None]
        ),
        "pit_histogram": histogram(pit),
    }
    return Residuals(
        window=window,
        wkt=study.crs,
        _maps=maps,
        _charts=charts,
        _settings={
            "view": "binned_residuals" if asked and not outlines else main,
            "cell_km": size,
            "bandwidth_km": width,
            "pit_places": f"{PLACE_VIEWS[main][1]}s",
            "seed": seed,
        },
        converged=fit.converged,
        notes=tuple(notes),
    )


def has_seasons(study: Study) -> bool:
    """Tell whether the record spans a year and its times tell the month."""
    return "month" in usable_steps(study) and study.period.end - study.period.start >= YEAR_DAYS - 1


def voronoi_map(fit: HasIntensity, size: float, seed: int) -> ResidualMap:
    """Return residuals on the mesh's Voronoi cells, step by step if there are few enough steps to map."""
    areas, spans = _voronoi(fit), spans_of(fit.study, None)
    if (
        fit.forecast_step in usable_steps(fit.study)
        and len(steps := spans_of(fit.study, fit.forecast_step)) <= _MOST_MAPS
    ):
        spans = steps
    columns = on_places(fit, square_cells(fit.study.window, size), areas, spans, seed)
    return ResidualMap(spans, columns, areas.ids, areas.geometries)


def _voronoi(fit: HasIntensity) -> Areas:
    if fit.field_mesh is None:
        raise InputError(f"a {fit.model.family} fit has no mesh; take its residuals on cells or areas")
    return Areas(*fit.field_mesh.voronoi(fit.study.window))


def _default_cell(study: Study, periods: int) -> float:
    """Pearson residuals of nearly empty cells say little, so aim at a few events in each."""
    count = max(len(study.events) / periods / _EVENTS_PER_CELL, _LEAST_CELLS)
    known = study.rounding.km if study.rounding else 0.0
    return max(round_size(math.sqrt(study.window.area / count)), default_cell(study.window), known)


def _default_step(fit: HasIntensity) -> str:
    period, usable = fit.study.period, usable_steps(fit.study)
    steps = usable[usable.index(fit.forecast_step) :] if fit.forecast_step in usable else usable[-1:]
    length = period.end - period.start
    return next((each for each in steps if length >= _LEAST_PERIODS * (LONGEST_DAYS[each] - 1)), steps[-1])


def _binned(name: str, levels: LevelCounts, bins: int, study: Study) -> Columns:
    """Join levels into bins that expect about equally many events. Classes stay apart."""
    first, labels = np.arange(len(levels.low)), levels.labels
    if labels is None and len(first) > bins:
        middle = (np.cumsum(levels.expected) - levels.expected / 2) / levels.expected.sum()
        first = np.unique(np.minimum(middle * bins, bins - 1).astype(int), return_index=True)[1]
    low, high = levels.low[first], np.maximum.reduceat(levels.high, first)
    if labels is None:
        digits = max(0, 2 - math.floor(math.log10((high[-1] - low[0]) or 1)))
        ends = [
            [date_text(study.period.start + each) if name == "t" else f"{each:,.{digits}f}" for each in pair]
            for pair in zip(low, high, strict=True)
        ]
        labels = np.array([" to ".join(dict.fromkeys(pair)) for pair in ends], dtype=object)
    return {
        "against": np.full(len(first), name, dtype=object),
        "bin": np.arange(1, len(first) + 1),
        "label": labels,
        "low": low,
        "high": high,
        **with_interval(*(np.add.reduceat(each, first) for each in (levels.observed, levels.expected))),
    }


def _cumulative(name: str, levels: LevelCounts) -> Columns:
    """Sum residuals up to each value. Given the total, a cumulative count is binomial."""
    observed, expected = np.cumsum(levels.observed), np.cumsum(levels.expected)
    share = expected / (expected[-1] or 1)
    centre, margin = observed[-1] * share - expected, 1.96 * np.sqrt(observed[-1] * share * (1 - share))
    return {
        "against": np.full(len(share), name, dtype=object),
        "value": levels.high,
        "observed": observed,
        "expected": expected,
        "raw": observed - expected,
        "lower": centre - margin,
        "upper": centre + margin,
    }


def _join(parts: list[Columns]) -> Columns:
    frame = pd.concat(map(pd.DataFrame, parts)) if parts else pd.DataFrame(columns=["against"])
    return {name: frame[name].to_numpy() for name in frame}


_DRAWS = 200
_NUDGE = np.array([1e-8, -0.7e-8])
"""Kilometres that move an event on a shared border into the area east or south of it."""


def on_places(fit: HasIntensity, cells: Cells, areas: Areas | None, spans: np.ndarray, seed: int) -> Columns:
    """Return columns (periods, places) for the areas, which lie inside the window, or else for the cells."""
    events, count = fit.study.events, len(cells if areas is None else areas)
    nodes = cell_quadrature(fit.study.window, cells, fit.grid_lines(), areas)
    needed = len(spans) * (8.0 * len(nodes.area) + 500.0 * count) + 32.0 * _DRAWS * count
    limits.require_memory(needed, "the residuals", "use larger cells or a longer step")
    if areas is None:
        event, place = np.arange(len(events)), cells.locate(events.xy)
    else:
        event, place = _area_members(events.xy, areas)
    period = np.searchsorted(spans[:, 0], events.t[event], side="right") - 1
    observed = np.bincount((period * count + place)[place >= 0], minlength=len(spans) * count)
    observed = observed.reshape(len(spans), count)
    expected, pit = np.empty(observed.shape), np.empty(observed.shape)
    transform = mixture_pit if fit.dependent_events else left_out_pit
    for index, (exact, means) in enumerate(_place_means(fit, nodes, areas is None, count, spans, seed)):
        expected[index] = exact
        pit[index] = transform(observed[index], means, stream(seed, 1, index))
    return {**residual_columns(observed, expected), "pit": pit}


def _place_means(
    fit: HasIntensity, nodes: CellQuadrature, on_cells: bool, count: int, spans: np.ndarray, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield for each span the places' expected counts, and draws of them."""
    period = fit.study.period
    edges = np.union1d(spans, period.edges)
    seen = period.contains(edges[:-1])
    owner = np.where(seen, np.searchsorted(spans[:, 0], edges[:-1], side="right") - 1, -1)
    predictive = Predictive([fit], nodes, edges, _DRAWS, seed, skip=set(np.flatnonzero(~seen).tolist()))
    for index in progress.track(range(len(spans)), "Residuals"):
        pieces = np.flatnonzero(owner == index)
        cells = np.zeros((count if on_cells else 0, predictive.draws))
        regions = np.zeros((nodes.regions.shape[0], predictive.draws))
        for piece in pieces.tolist():
            for run, sums in predictive.draw_cells(piece, regions):
                if on_cells:
                    cells[run] += sums
        density = predictive.mean[pieces].sum(axis=0)
        if on_cells:
            yield nodes.on_cells(density), cells
        else:
            yield (nodes.regions @ density)[1:], regions[1:]


def _area_members(xy: np.ndarray, areas: Areas) -> tuple[np.ndarray, np.ndarray]:
    """Pair events with their areas. Where areas overlap an event counts in each, but on a border in one."""
    area, event = shapely.STRtree(shapely.points(xy + _NUDGE)).query(areas.geometries, "intersects")
    rest = np.setdiff1d(np.arange(len(xy)), event)
    touched, edge = shapely.STRtree(shapely.points(xy[rest])).query(areas.geometries, "dwithin", 1e-9)
    edge, first = np.unique(edge, return_index=True)
    return np.append(event, rest[edge]), np.append(area, touched[first])
