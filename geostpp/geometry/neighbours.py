"""The one search for close pairs: in balls or space-time cylinders, in chunks of bounded memory."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np

from geostpp.numerics.threads import side_by_side

T = TypeVar("T")

TIE = 1e-9
"""Distances within this many kilometres, and lags within this many days, are equal but for rounding."""

_CHUNK_PAIRS = 500_000
_CHUNK_POINTS = 20_000
_BATCH_CHUNKS = 64


class Points(NamedTuple):
    """Positions (n, 2) in kilometres, and times in days if the search is to heed them."""

    xy: np.ndarray
    t: np.ndarray | None = None


class Pairs(NamedTuple):
    """Ordered pairs, with those of one centre side by side.

    ``first`` numbers the centre and ``second`` its neighbour. ``lag`` is the neighbour's time less the
    centre's, and 0 in a search with no times.
    """

    first: np.ndarray
    second: np.ndarray
    distance: np.ndarray
    lag: np.ndarray


def map_pairs(
    work: Callable[[Pairs], T],
    centres: Points,
    radius: float,
    lag: float | None = None,
    *,
    others: Points | None = None,
) -> Iterator[T]:
    """Yield ``work`` of each chunk of the pairs at most ``radius`` km and ``lag`` days apart.

    With no ``others``, the centres are paired with each other, in both orders and never with themselves.
    A centre's pairs all come in one chunk. ``work`` runs on several threads, but the chunks and their order
    do not depend on how many.
    """
    targets = centres if others is None else others
    if not len(centres.xy) or not len(targets.xy):
        return
    here, there = _coordinates(centres, lag), _coordinates(targets, lag)
    # Once time is scaled, a cube holds the cylinder with 27% to spare; a ball would have 73% or more.
    reach = radius + 2 * TIE
    scale = np.array([1.0, 1.0] if lag is None else [1.0, 1.0, reach / (lag + 2 * TIE)])
    metric = "euclidean" if lag is None else "chebyshev"
    scaled = here[:, : len(scale)] * scale
    own = kd_tree(scaled, metric)
    tree = own if others is None else kd_tree(there[:, : len(scale)] * scale, metric)

    def search(chunk: np.ndarray) -> T:
        # A tree counts its calls, which threads would contend for. The copy shares the arrays.
        found = copy.copy(tree).query_radius(scaled[chunk], reach)
        counts = np.fromiter(map(len, found), np.int64, len(found))
        limits = float(radius) + TIE, float(lag or 0) + TIE
        return work(Pairs(*_sift(here, there, chunk, counts, np.concatenate(found), *limits, others is None)))

    chunks = _chunks(own, tree, reach, 2 if lag is None else np.inf)
    for start in range(0, len(chunks), _BATCH_CHUNKS):
        yield from side_by_side(search, chunks[start : start + _BATCH_CHUNKS], len(chunks) > 1)


def close_pairs(
    centres: Points, radius: float, lag: float | None = None, *, others: Points | None = None
) -> Pairs:
    """Return at once all the pairs of :func:`map_pairs`, which takes 32 bytes for each."""
    none = Pairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))
    chunks = map_pairs(lambda pairs: [part.copy() for part in pairs], centres, radius, lag, others=others)
    return Pairs(*(np.concatenate(parts) for parts in zip(none, *chunks, strict=True)))


def kd_tree(points: np.ndarray, metric: str = "euclidean", leaf_size: int = 16) -> Any:
    from sklearn.neighbors import KDTree  # slow to load

    return KDTree(points, leaf_size=leaf_size, metric=metric)


def _coordinates(points: Points, lag: float | None) -> np.ndarray:
    if lag is not None and points.t is None:
        raise ValueError("a search within a lag needs times")
    t = np.zeros(len(points.xy)) if lag is None else np.asarray(points.t, float)
    return np.ascontiguousarray(np.column_stack([points.xy, t]))


def _chunks(own: Any, tree: Any, reach: float, norm: float) -> list[np.ndarray]:
    """Split the centres, neighbours together, by a bound on their pairs that takes one count per leaf."""
    _, order, nodes, (low, high) = own.get_arrays()
    if len(order) * len(tree.data) <= _CHUNK_PAIRS:
        return [order]
    leaves = nodes["is_leaf"] == 1
    spread = np.linalg.norm((high - low)[leaves] / 2, norm, axis=1)
    most = tree.query_radius((low + high)[leaves] / 2, reach + spread, count_only=True)
    sizes = (nodes["idx_end"] - nodes["idx_start"])[leaves]
    load = np.cumsum(np.repeat(np.maximum(most, _CHUNK_PAIRS // _CHUNK_POINTS), sizes))
    return np.split(order, np.flatnonzero(np.diff(load // _CHUNK_PAIRS)) + 1)


@numba.njit(cache=True, nogil=True)
def _sift(
    here: np.ndarray,
    there: np.ndarray,
    chunk: np.ndarray,
    counts: np.ndarray,
    found: np.ndarray,
    radius: float,
    lag: float,
    same: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Keep the candidates that are close, overwriting ``found``."""
    first, distances, lags = np.empty(len(found), np.int64), np.empty(len(found)), np.empty(len(found))
    start = kept = 0
    for c in range(len(chunk)):
        i = chunk[c]
        x, y, t = here[i, 0], here[i, 1], here[i, 2]
        for k in range(start, start + counts[c]):
            j = found[k]
            distance, delay = np.sqrt((there[j, 0] - x) ** 2 + (there[j, 1] - y) ** 2), there[j, 2] - t
            if distance <= radius and abs(delay) <= lag and not (same and i == j):
                first[kept], found[kept], distances[kept], lags[kept] = i, j, distance, delay
                kept += 1
        start += counts[c]
    return first[:kept], found[:kept], distances[:kept], lags[:kept]
