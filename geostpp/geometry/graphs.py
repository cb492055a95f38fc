"""A graph of neighbours as a stored result, and the graph that a model's argument stands for."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import shapely

from geostpp.data.area_study import AreaStudy
from geostpp.data.result import Result
from geostpp.errors import InputError
from geostpp.geometry.adjacency import RULES, Graph, neighbour_graph
from geostpp.records import Fields, record, renamed
from geostpp.units import Distance


def _name_fields(fields: Fields) -> Fields:
    return renamed(fields, _graph="graph", _polygons="polygons", _wkt="wkt")


@record("graph_of_areas", upgrades=[_name_fields])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Neighbours(Result):
    """The neighbours of each area. ``rule`` is "pairs" if a user listed them, and ``distance`` is in km."""

    _public = ("distance", "rule")
    kind: ClassVar[str] = "graph"

    rule: str
    distance: float | None
    graph: Graph
    polygons: np.ndarray
    wkt: str | None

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

    @property
    def crs_wkt(self) -> str | None:
        return self.wkt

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
