"""Edge corrections on polygons with holes and islands, and the distance to their boundary."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import scipy.fft
import shapely

from geostpp.data.window import Window, polygons_of
from geostpp.geometry import _edges
from geostpp.geometry.neighbours import TIE, Pairs, partition
from geostpp.numerics.threads import cores, side_by_side

MAX_WEIGHT = 100.0
"""Where next to nothing of a circle or a shifted window is left, one pair would otherwise swamp the rest."""

_EXACT_SIDES = 24
_TABLE_ERROR = 0.002
_TABLE_CELLS = 4_000_000
_BLOCK = 4096


class _Outline(NamedTuple):
    edges: np.ndarray
    boxes: np.ndarray
    spans: np.ndarray


def boundary_distance(window: Window, xy: np.ndarray, most: float = np.inf) -> np.ndarray:
    """Return the distance in kilometres from each point (n, 2) to the boundary, that of holes included.

    A greater distance than ``most`` is given as that, which spares the search.
    """
    xy = np.ascontiguousarray(xy, float)
    blocks = np.split(xy, range(_BLOCK, len(xy), _BLOCK))
    search = partial(_edges.nearest, *_outline(window), float(most))
    return np.concatenate(side_by_side(search, blocks, len(blocks) > 1))


def isotropic_weights(window: Window, centres: np.ndarray) -> Callable[[Pairs], np.ndarray]:
    """Return the function that gives pairs Ripley's weight, exactly.

    The weight is one over the share within the window of the circle about the centre through its neighbour.
    Centres lie in the window or on its boundary. At distance zero the weight is its limit: 1 inside, 2 on an
    edge, 4 at a square corner.
    """
    outline, centres = _outline(window), np.ascontiguousarray(centres, float)

    def weigh(pairs: Pairs) -> np.ndarray:
        return _ratio(2 * np.pi, _edges.angles_inside(*outline, centres, pairs.first, pairs.distance, TIE))

    return weigh


def translation_weights(
    window: Window, centres: np.ndarray, others: np.ndarray, reach: float
) -> Callable[[Pairs], np.ndarray]:
    """Return the function that gives pairs up to ``reach`` km apart their translation weight.

    The weight is the window's area over the area it shares with itself when shifted from one point to the
    other. That overlap is exact for simple outlines. For the rest it is tabulated, to 0.2% of the window's
    area or, if the table would be too large, to a quarter of its cell times the perimeter.
    """
    overlaps = _overlaps(window, float(reach))
    here, there = np.ascontiguousarray(centres, float), np.ascontiguousarray(others, float)
    return lambda pairs: _ratio(window.area, overlaps(here, there, pairs.first, pairs.second))


def _ratio(whole: float, parts: np.ndarray) -> np.ndarray:
    return np.divide(whole, np.maximum(parts, whole / MAX_WEIGHT, out=parts), out=parts)


def boundary_edges(geometry: shapely.Geometry) -> np.ndarray:
    """Return the start and end (n, 4) of each edge of the boundary, which has the inside on its left."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons_of(geometry))))
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    return np.hstack([xy[:-1], xy[1:]])[(ring[:-1] == ring[1:]) & (xy[:-1] != xy[1:]).any(axis=1)]


@lru_cache(maxsize=8)
def _outline(window: Window) -> _Outline:
    edges = boundary_edges(window.geometry)
    start, end = edges[:, :2], edges[:, 2:]
    order, spans, boxes = partition((start + end) / 2, np.minimum(start, end), np.maximum(start, end), 3)
    return _Outline(edges[order], boxes, spans)


@lru_cache(maxsize=4)
def _overlaps(window: Window, reach: float) -> Callable[..., np.ndarray]:
    edges = _outline(window).edges
    x0, y0, x1, y1 = edges[edges[:, 0] != edges[:, 2]].T
    if len(x0) > _EXACT_SIDES:
        return partial(_edges.tabled_overlaps, *_overlap_table(window, reach))
    sides = np.column_stack(
        [
            np.minimum(x0, x1),
            np.maximum(x0, x1),
            np.where(x0 < x1, y0, y1) - window.bounds[1],
            (y1 - y0) / (x1 - x0),
            np.sign(x1 - x0),
        ]
    )
    return partial(_edges.exact_overlaps, sides[np.argsort(sides[:, 0])])


def _overlap_table(window: Window, reach: float) -> tuple[np.ndarray, float]:
    """Return the overlaps at shifts by whole cells, and the cell: the autocorrelation of the cells' cover."""
    groups = _groups(window, reach)
    sizes = np.array([np.ptp(edges[:, :2], axis=0) for edges in groups])
    finest = np.sqrt((sizes + np.minimum(sizes, reach)).prod(axis=1).sum() / _TABLE_CELLS)
    cell = float(max(4 * _TABLE_ERROR * window.area / window.geometry.length, finest))
    half = (np.minimum(sizes.max(axis=0), reach) / cell).astype(int) + 2
    table = np.zeros(2 * half + 1)
    for edges in groups:
        cover = _cover((edges - np.tile(edges[:, :2].min(axis=0), 2)) / cell)
        most = np.minimum(half, cover.shape)
        shape = [scipy.fft.next_fast_len(int(size), real=True) for size in most + cover.shape]
        spectrum = scipy.fft.rfft2(cover.astype(np.float32), shape, workers=cores())
        shared = scipy.fft.irfft2(spectrum * spectrum.conj(), shape, workers=cores())
        across, up = (np.arange(-each, each + 1) for each in most)
        table[np.ix_(across + half[0], up + half[1])] += shared[np.ix_(across, up)] * cell**2
    table[half[0], half[1]] = window.area
    return table, cell


def _groups(window: Window, reach: float) -> list[np.ndarray]:
    """Return the edges of groups of islands out of each other's reach, so that open sea takes no cells."""
    parts = shapely.get_parts(polygons_of(window.geometry))
    margin = (reach / 2 + TIE) * np.array([-1, -1, 1, 1])
    zones = shapely.get_parts(shapely.union_all(shapely.box(*(shapely.bounds(parts) + margin).T)))
    zone, part = shapely.STRtree(shapely.point_on_surface(parts)).query(zones, "contains")
    return [boundary_edges(shapely.multipolygons(parts[part[zone == each]])) for each in range(len(zones))]


def _cover(edges: np.ndarray) -> np.ndarray:
    """Return the share of each unit cell, by column and row, within edges whose coordinates start at 0."""
    start, step = edges[:, :2], edges[:, 2:] - edges[:, :2]
    every = np.arange(len(edges))
    owners, cuts = [every, every], [np.zeros(len(edges)), np.ones(len(edges))]
    for axis in (0, 1):
        low, high = np.sort(np.floor(edges[:, axis::2]).astype(int)).T
        owner = np.repeat(every, high - low)
        line = high[owner] - (np.arange(len(owner)) - np.searchsorted(owner, owner))
        owners.append(owner)
        cuts.append((line - start[owner, axis]) / step[owner, axis])
    owner, cut = np.concatenate(owners), np.concatenate(cuts)
    order = np.lexsort((cut, owner))
    owner, cut = owner[order], cut[order]
    points = start[owner] + cut[:, None] * step[owner]
    piece = owner[:-1] == owner[1:]
    middle, width = (points[:-1] + points[1:])[piece] / 2, np.diff(points[:, 0])[piece]
    # A piece that runs east has the window above it: part of its own cell, and all of those higher up.
    column, row = middle.astype(int).T
    change = np.zeros((column.max() + 1, row.max() + 2))
    np.add.at(change, (column, row), width * (row + 1 - middle[:, 1]))
    np.add.at(change, (column, row + 1), width * (middle[:, 1] - row))
    return np.cumsum(change, axis=1, out=change)
