"""The Database's graphs of neighbours."""

from typing import TYPE_CHECKING, Any

from geostpp.database.intake import Intake, Source
from geostpp.database.results import Results
from geostpp.database.stored import STORED
from geostpp.errors import InputError, suggestion, warn
from geostpp.formats.readers.area_tables import read_pairs
from geostpp.store import results
from geostpp.units import Distance

if TYPE_CHECKING:
    from geostpp.geometry.graphs import Neighbours


class Graphs(Intake, Results):
    def neighbours(
        self,
        *,
        name: str,
        areas: str,
        rule: str | None = None,
        distance: Distance | None = None,
        pairs: Source | None = None,
        replace: bool = False,
    ) -> "Neighbours":
        """Find which areas are neighbours, into the views ``neighbours`` and ``neighbour_areas``.

        Parameters
        ----------
        name
            The name of the graph.
        areas
            The name of imported or counted areas.
        rule : {"queen", "rook", "distance", "inverse-distance"}, optional
            By default "queen", a common border or corner, or "distance" if a distance is given.
        distance
            The furthest that neighbours' centroids lie apart, in kilometres or as text with a unit.
        pairs
            In place of a rule, a file, data frame or SQL query with the columns ``area_id``,
            ``neighbour_id`` and perhaps ``weight``.
        replace
            Replace a graph of this name.
        """
        if pairs is not None and (rule is not None or distance is not None):
            raise InputError("pairs are a graph already; leave out the rule and the distance")
        from geostpp.geometry.adjacency import RULES, Graph, neighbour_graph, settle_rule  # slow to load
        from geostpp.geometry.graphs import Neighbours

        if name in RULES:
            raise InputError(f"{name!r} names a rule, so a fit could not tell it from this graph; rename it")
        rule, reach = settle_rule(rule, distance) if pairs is None else ("pairs", None)
        with self._store.reading():
            results.require_free(self._store, name, "graph", replace)
            found = self._studies._areas(areas)
            inputs = self._studies._fingerprint([areas], columns=["area_id", "geom"])
        if pairs is None:
            graph = neighbour_graph(found.ids, found.geometries, rule, reach)
        else:
            graph = Graph.from_pairs(found.ids, *read_pairs(self._read(pairs, None), found.ids))
        result = Neighbours(
            rule=rule,
            distance=reach,
            _graph=graph,
            _polygons=found.geometries,
            _wkt=self.crs.to_wkt() if self.crs else None,
            notes=tuple(warn(note) for note in graph.remarks),
        )
        self._save(name, result, {"areas": areas, "rule": rule, "distance": distance}, inputs, None, replace)
        return result

    def _graph_of(self, neighbours: Any) -> tuple[Any, dict[str, Any]]:
        """Return the graph that a model's argument names and its fingerprints. A rule comes back as it is."""
        from geostpp.geometry.adjacency import RULES
        from geostpp.geometry.graphs import Neighbours

        if isinstance(neighbours, Neighbours):
            entry = STORED.get(neighbours)
        elif isinstance(neighbours, str) and neighbours not in RULES:
            stored = [each.name for each in results.entries(self._store).values() if each.kind == "graph"]
            if neighbours not in stored:
                raise InputError(
                    f"{neighbours!r} is neither a rule of neighbours nor a stored graph; "
                    f"{suggestion(neighbours, [*RULES, *stored])}"
                )
            entry, neighbours = results.load(self._store, neighbours)
        else:
            return neighbours, {}
        if entry and (reason := self._staleness(entry)):
            warn(f"{reason}; find the neighbours again")
        return neighbours._graph, entry.inputs if entry else {}
