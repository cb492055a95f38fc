"""Spatial weights between areas: queen or rook contiguity, a distance band, or pairs that a user lists."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from geostpp import limits
from geostpp.data.area_study import AreaStudy
from geostpp.data.result import ResultInCRS
from geostpp.errors import InputError, plural, require_choice
from geostpp.geometry import RULES
from geostpp.geometry.neighbours import TIE, Pairs, Points, map_pairs
from geostpp.records import record, renamed
from geostpp.units import Distance, kilometres

_GAP = 1e-3
"""The widest gap that counts as none, as a share of the square root of the smaller area."""
_CORNER = 20
"""Outlines that run side by side for fewer such gaps than this meet only at a corner."""


@record("graph")
@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Symmetric positive weights between areas, in compressed rows with an empty diagonal."""

    ids: np.ndarray
    indptr: np.ndarray
    indices: np.ndarray
    weights: np.ndarray

    @classmethod
    def from_pairs(
        cls, ids: np.ndarray, first: np.ndarray, second: np.ndarray, weights: np.ndarray | float = 1.0
    ) -> "Graph":
        """Join pairs of different areas, given by their positions, each pair once in either order."""
        half = sparse.coo_array((np.broadcast_to(weights, len(first)), (first, second)), (len(ids),) * 2)
        return cls._of(ids, half + half.T)

    @classmethod
    def _of(cls, ids: np.ndarray, matrix: sparse.sparray) -> "Graph":
        rows = sparse.csr_array(matrix, dtype=float).sorted_indices()
        return cls(np.asarray(ids, object), rows.indptr.astype(int), rows.indices.astype(int), rows.data)

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Graph: {self.summary}>"

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array((self.weights, self.indices, self.indptr), shape=(len(self),) * 2)

    @property
    def degrees(self) -> np.ndarray:
        """The number of neighbours of each area."""
        return np.diff(self.indptr)

    @property
    def islands(self) -> np.ndarray:
        """The positions of the areas with no neighbour."""
        return np.flatnonzero(self.degrees == 0)

    @cached_property
    def components(self) -> np.ndarray:
        """The connected part that each area lies in, from 0 for the largest. An island is a part."""
        from scipy.sparse.csgraph import connected_components  # slow to load

        labels = connected_components(self.matrix, directed=False)[1]
        return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]

    @property
    def summary(self) -> str:
        counts = (len(self), len(self.indices) // 2, int(self.components.max()) + 1, len(self.islands))
        return ", ".join(map(plural, counts, ("area", "pair", "component", "island")))

    @property
    def remarks(self) -> list[str]:
        """What a reader should know of a graph that is in pieces."""
        sizes, alone = np.bincount(self.components), self.ids[self.islands].tolist()
        found = []
        if len(groups := sizes[sizes > 1].tolist()) > 1:
            found.append(f"the neighbours form {len(groups):,} separate groups, of {_few(groups)} areas")
        if alone:
            found.append(f"no neighbour was found for {plural(len(alone), 'area')}: {_few(alone)}")
        return found

    def among(self, ids: np.ndarray) -> "Graph":
        """Return the graph of some of the areas, in their order."""
        position = {each: k for k, each in enumerate(self.ids)}
        if unknown := [each for each in ids if each not in position]:
            raise InputError(
                f"the graph of neighbours lacks {plural(len(unknown), 'area')} of the study "
                f"({_few(unknown)}); make it again from these areas"
            )
        kept = np.array([position[each] for each in ids], dtype=int)
        return self._of(ids, self.matrix[kept][:, kept])


def settle_rule(rule: str | None, distance: Distance | None) -> tuple[str, float | None]:
    """Return the rule, by default queen or distance as a distance is absent or given, and that in km."""
    reach = None if distance is None else kilometres(distance)
    rule = require_choice("rule of neighbours", rule or ("queen" if reach is None else "distance"), RULES)
    if rule == "distance" and reach is None:
        raise InputError("neighbours by distance need a distance between centroids, such as '20 km'")
    if rule in ("queen", "rook") and reach is not None:
        raise InputError(f"the rule {rule!r} goes by borders; leave the distance out, or choose 'distance'")
    return rule, reach


def neighbour_graph(
    ids: np.ndarray, polygons: np.ndarray, rule: str | None = None, distance: Distance | None = None
) -> Graph:
    """Find the neighbours among valid polygons in kilometres. Weights are 1, or 1/km by inverse distance."""
    rule, reach = settle_rule(rule, distance)
    if rule in ("queen", "rook"):
        return Graph.from_pairs(ids, *_touching(polygons, along_a_line=rule == "rook"))
    first, second, apart = _within(shapely.get_coordinates(shapely.centroid(polygons)), reach)
    if rule == "distance":
        return Graph.from_pairs(ids, first, second)
    if len(same := np.flatnonzero(apart <= TIE)):
        raise InputError(
            f"the areas {ids[first[same[0]]]!r} and {ids[second[same[0]]]!r} have the same centroid, so "
            "their inverse distance is infinite; join them, or choose another rule"
        )
    return Graph.from_pairs(ids, first, second, 1 / apart)


def _within(xy: np.ndarray, reach: float | None) -> list[np.ndarray]:
    def kept(pairs: Pairs) -> list[np.ndarray]:
        return [part.copy() for part in pairs[:3]]

    radius = reach or 1 + float(np.hypot(*np.ptp(xy, axis=0)))
    chunks, count = [[np.empty(0, int), np.empty(0, int), np.empty(0)]], 0
    for chunk in map_pairs(kept, Points(xy), radius, once=True):
        chunks.append(chunk)
        if (count := count + len(chunk[0])) > limits.NEIGHBOUR_PAIRS:
            raise InputError(
                f"these {len(xy):,} areas have more than {limits.NEIGHBOUR_PAIRS:,} pairs of neighbours, "
                f"which is the limit; give a {'shorter ' if reach else ''}distance"
            )
    return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]


def _touching(polygons: np.ndarray, along_a_line: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair that touches or nearly does, the smaller area first."""
    order = np.argsort(shapely.area(polygons), kind="stable")
    shapes = shapely.from_wkb(shapely.to_wkb(polygons[order]))  # preparing would change the caller's
    gaps = np.maximum(_GAP * np.sqrt(shapely.area(shapes)), TIE)
    reaches = shapely.box(*(shapely.bounds(shapes) + np.outer(gaps, [-1, -1, 1, 1])).T)
    pairs = shapely.STRtree(shapes).query(reaches)
    small, large = pairs[:, pairs[0] < pairs[1]]
    shapely.prepare(shapes)
    near = shapely.intersects(shapes[large], shapes[small])
    rest = np.flatnonzero(~near)
    near[rest] = shapely.dwithin(shapes[large[rest]], shapes[small[rest]], gaps[small[rest]])
    small, large = small[near], large[near]
    if along_a_line:
        outlines = shapely.boundary(shapes)
        near = shapely.length(shapely.intersection(outlines[small], outlines[large])) > gaps[small]
        rest = np.flatnonzero(~near)
        gap = gaps[small[rest]]
        beside = shapely.intersection(shapes[large[rest]], reaches[small[rest]])
        run = shapely.intersection(outlines[small[rest]], shapely.buffer(beside, gap, quad_segs=1))
        near[rest] = shapely.length(run) > _CORNER * gap
        small, large = small[near], large[near]
    return order[small], order[large]


def _few(items: list[object]) -> str:
    return ", ".join(map(str, items[:8])) + (", ..." if len(items) > 8 else "")


@record("graph_of_areas", upgrades=[partial(renamed, _graph="graph", _polygons="polygons", _wkt="wkt")])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Neighbours(ResultInCRS):
    """The neighbours of each area. ``rule`` is "pairs" if a user listed them, and ``distance`` is in km."""

    _public = ("distance", "rule")
    kind: ClassVar[str] = "graph"

    rule: str
    distance: float | None
    graph: Graph
    polygons: np.ndarray

    def __repr__(self) -> str:
        degrees = self.graph.degrees
        return (
            f"{self._title}: {self.graph.summary}\n"
            f"  neighbours of an area: {degrees.min():,} to {degrees.max():,}, mean {degrees.mean():,.1f}"
        )

    @property
    def _title(self) -> str:
        within = f" within {self.distance:g} km" if self.distance else ""
        return f"Neighbours {_WORDS[self.rule]}{within}"

    def tables(self) -> dict[str, pd.DataFrame]:
        graph, centres = self.graph, shapely.centroid(self.polygons)
        astray = ~shapely.intersects(self.polygons, centres)
        centres[astray] = shapely.point_on_surface(self.polygons[astray])
        ends = np.column_stack([np.repeat(np.arange(len(graph)), graph.degrees), graph.indices])
        pairs = {
            "area_id": graph.ids[ends[:, 0]],
            "neighbour_id": graph.ids[ends[:, 1]],
            "weight": graph.weights,
            "geom": shapely.linestrings(shapely.get_coordinates(centres)[ends]),
        }
        areas = {
            "area_id": graph.ids,
            "geom": self.polygons,
            "neighbours": graph.degrees,
            "component": graph.components + 1,
        }
        return {"neighbours": pd.DataFrame(pairs), "neighbour_areas": pd.DataFrame(areas)}

    def details(self) -> dict[str, Any]:
        return {
            "title": self._title,
            "rule": self.rule,
            "distance_km": self.distance,
            "components": int(self.graph.components.max()) + 1,
            "islands": len(self.graph.islands),
        }


_WORDS = {
    "queen": "by a common border or corner",
    "rook": "by a common border",
    "distance": "with centroids",
    "inverse-distance": "by inverse distance",
    "pairs": "as listed",
}


def graph_for(
    study: AreaStudy, neighbours: str | Graph | Neighbours | None, distance: Distance | None = None
) -> Graph:
    """Return the graph of a study's areas, in their order, by a rule or from a graph of at least these."""
    if neighbours is None or (isinstance(neighbours, str) and neighbours in RULES):
        return neighbour_graph(study.ids, study.geometries, neighbours, distance)
    if not isinstance(neighbours, Graph | Neighbours):
        raise InputError(
            f"neighbours must be one of {', '.join(RULES)}, what db.neighbours returned, or in db.fit the "
            f"name of a stored graph; got {neighbours!r}"
        )
    if distance is not None:
        raise InputError("a distance goes with a rule, and these neighbours are made already; leave it out")
    return (neighbours if isinstance(neighbours, Graph) else neighbours.graph).among(study.ids)
