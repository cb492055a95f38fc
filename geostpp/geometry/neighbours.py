"""The one search for close pairs: in balls or space-time cylinders, in chunks of bounded memory."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from geostpp.geometry import _neighbours
from geostpp.numerics.threads import side_by_side
from geostpp.units import TIE

T = TypeVar("T")

_CHUNK_PAIRS = 200_000
_BATCH_CHUNKS = 128
_CHUNK_PLACES = 4096
_spare_rooms: list[np.ndarray] = []
"""Memory for a chunk's pairs, used again and again: getting it anew takes longer than the search."""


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

    def copy(self) -> "Pairs":
        return Pairs(*(part.copy() for part in self))


def map_pairs(
    work: Callable[[Pairs], T],
    centres: Points,
    radius: float,
    lag: float | None = None,
    *,
    others: Points | None = None,
    once: bool = False,
) -> Iterator[T]:
    """Yield ``work`` of each chunk of the pairs at most ``radius`` km and ``lag`` days apart.

    With no ``others``, the centres are paired with each other and never with themselves: in both orders,
    or with ``once`` in either one. A centre's pairs all come in one chunk. ``work`` runs on several threads,
    but the chunks and their order do not depend on how many. It must copy any array of pairs that it keeps.
    """
    same = others is None
    if not len(centres.xy) or (others is not None and not len(others.xy)):
        return
    reach, once = (float(radius) + TIE, float(lag or 0) + TIE), once and same
    speed = None if lag is None else reach[0] / reach[1]
    own = _tree(centres, speed)
    tree = own if others is None else _tree(others, speed)
    chunks = _chunks(own, _neighbours.candidates(own, tree, *reach, once))

    def search(chunk: np.ndarray) -> T:
        room = _room_for(chunk[3] + 1)
        result = work(Pairs(*_neighbours.search(own, tree, chunk, *reach, same, once, room)))
        _spare_rooms.append(room)
        return result

    for start in range(0, len(chunks), _BATCH_CHUNKS):
        yield from side_by_side(search, chunks[start : start + _BATCH_CHUNKS], len(chunks) > 1)


def close_pairs(
    centres: Points,
    radius: float,
    lag: float | None = None,
    *,
    others: Points | None = None,
    once: bool = False,
) -> Pairs:
    """Return together all the pairs of :func:`map_pairs`, which takes 32 bytes for each."""
    none = Pairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))
    chunks = map_pairs(Pairs.copy, centres, radius, lag, others=others, once=once)
    return Pairs(*(np.concatenate(parts) for parts in zip(none, *chunks, strict=True)))


def nearest_distances(xy: np.ndarray, places: np.ndarray | None = None) -> np.ndarray:
    """Return the distance to the nearest of the points (n, 2) from each place, or from each other point."""
    tree = _tree(Points(xy), None)
    if places is None:
        asked, own, order = xy[tree.numbers], np.arange(len(xy)), tree.numbers
    else:
        asked, own, order = places, np.full(len(places), -1), np.arange(len(places))
    asked, distances = np.ascontiguousarray(asked, float), np.empty(len(asked))

    def search(start: int) -> None:
        part = slice(start, start + _CHUNK_PLACES)
        distances[order[part]] = _neighbours.nearest(tree, asked[part], own[part])

    side_by_side(search, range(0, len(asked), _CHUNK_PLACES), len(asked) > _CHUNK_PLACES)
    return distances


def kd_tree(points: np.ndarray, leaf_size: int = 16) -> Any:
    """Return scikit-learn's tree, for queries of the nearest few."""
    from sklearn.neighbors import KDTree  # slow to load

    return KDTree(points, leaf_size=leaf_size)


def partition(
    middles: np.ndarray, low: np.ndarray, high: np.ndarray, leaf_size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sort things into a KD-tree by their middles. Return their order, and each node's span and box.

    Node k has children 2k + 1 and 2k + 2. Its box holds the corners ``low`` and ``high`` of all its things.
    """
    _, order, nodes, _ = kd_tree(middles, leaf_size=leaf_size).get_arrays()
    spans = np.column_stack([nodes["idx_start"], nodes["idx_end"]])
    boxes = _neighbours.bound(order, spans, *(np.ascontiguousarray(a, float) for a in (low, high)))
    return order, spans, boxes


def _tree(points: Points, speed: float | None) -> _neighbours.Tree:
    """``speed`` turns days into kilometres such that the cylinder is as tall as it is wide."""
    if speed is not None and points.t is None:
        raise ValueError("a search within a lag needs times")
    t = np.zeros(len(points.xy)) if speed is None else np.asarray(points.t, float)
    xyt = np.column_stack([points.xy, t])
    order, spans, boxes = partition(xyt[:, :2] if speed is None else xyt * [1, 1, speed], xyt, xyt, 16)
    return _neighbours.Tree(np.ascontiguousarray(xyt[order].T), order, spans, boxes)


def _room_for(pairs: int) -> np.ndarray:
    with suppress(IndexError):  # another thread may have taken the last
        if (room := _spare_rooms.pop()).shape[1] >= pairs:
            return room
    return np.empty((4, pairs + _CHUNK_PAIRS // 4 + 1))


def _chunks(own: _neighbours.Tree, most: np.ndarray) -> np.ndarray:
    """Split the centres by the most pairs that each can have."""
    load = np.concatenate([[0], np.cumsum(most)])
    cuts = np.concatenate([[0], np.flatnonzero(np.diff(load[:-1] // _CHUNK_PAIRS)) + 1, [len(most)]])
    inner = len(own.spans) // 2
    leaves = inner + np.searchsorted(own.spans[inner:, 1], cuts[:-1], side="right")
    return np.column_stack([cuts[:-1], cuts[1:], leaves, np.diff(load[cuts])])
