"""Residuals on cells and on areas, period by period."""

from collections.abc import Iterator

import numpy as np
import shapely

from geostpp import limits, progress
from geostpp.checks.pit import left_out_pit, mixture_pit
from geostpp.checks.tallies import residual_columns
from geostpp.data.areas import Areas
from geostpp.data.result import Columns
from geostpp.forecasting.predictive import Predictive
from geostpp.geometry.grid import Cells
from geostpp.geometry.quadrature import CellQuadrature, cell_quadrature
from geostpp.models.contract import HasIntensity
from geostpp.numerics.replicates import stream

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
        event, place = _members(events.xy, areas)
    period = np.searchsorted(spans[:, 0], events.t[event], side="right") - 1
    observed = np.bincount((period * count + place)[place >= 0], minlength=len(spans) * count)
    observed = observed.reshape(len(spans), count)
    expected, pit = np.empty(observed.shape), np.empty(observed.shape)
    transform = mixture_pit if fit.dependent_events else left_out_pit
    for index, (exact, means) in enumerate(_means(fit, nodes, areas is None, count, spans, seed)):
        expected[index] = exact
        pit[index] = transform(observed[index], means, stream(seed, 1, index))
    return {**residual_columns(observed, expected), "pit": pit}


def _means(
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


def _members(xy: np.ndarray, areas: Areas) -> tuple[np.ndarray, np.ndarray]:
    """Pair events with their areas. Where areas overlap an event counts in each, but on a border in one."""
    area, event = shapely.STRtree(shapely.points(xy + _NUDGE)).query(areas.geometries, "intersects")
    rest = np.setdiff1d(np.arange(len(xy)), event)
    touched, edge = shapely.STRtree(shapely.points(xy[rest])).query(areas.geometries, "dwithin", 1e-9)
    edge, first = np.unique(edge, return_index=True)
    return np.append(event, rest[edge]), np.append(area, touched[first])
