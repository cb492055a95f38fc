"""Graphs of neighbours against closed forms and brute force."""

import itertools

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

from geostpp import InputError, limits
from geostpp.geometry.adjacency import neighbour_graph
from geostpp.store import codec


def graph_of(polygons, rule=None, distance=None):
    ids = np.array([f"a{k}" for k in range(len(polygons))], dtype=object)
    return neighbour_graph(ids, np.array(polygons, dtype=object), rule, distance)


def lattice(columns, rows):
    xy = np.array(list(itertools.product(range(columns), range(rows))), dtype=float)
    return xy, shapely.box(*xy.T, *(xy + 1).T)


def voronoi(count):
    seeds = shapely.multipoints(np.random.default_rng(0).uniform(0, 100, (count, 2)))
    return shapely.intersection(
        shapely.get_parts(shapely.voronoi_polygons(seeds)), shapely.box(0, 0, 100, 100)
    )


@pytest.mark.parametrize("noise", [0, 2e-4])
@pytest.mark.parametrize(("rule", "norm"), [("queen", np.inf), ("rook", 1)])
def test_cells_have_the_moves_of_chess_despite_slivers_and_gaps(rule, norm, noise):
    xy, cells = lattice(7, 5)
    corners = shapely.get_coordinates(cells).reshape(-1, 5, 2)[:, :4]
    cells = shapely.polygons(corners + np.random.default_rng(1).uniform(-noise, noise, corners.shape))
    steps = np.linalg.norm(xy[:, None] - xy, ord=norm, axis=2)
    assert_array_equal(graph_of(cells, rule).matrix.toarray(), steps == 1)


def test_irregular_areas_match_every_pair_compared():
    areas = voronoi(60)
    expected = shapely.intersects(areas[:, None], areas) & ~np.eye(60, dtype=bool)
    assert_array_equal(graph_of(areas).matrix.toarray(), expected)
    assert_array_equal(graph_of(areas, "rook").matrix.toarray(), expected)  # no four cells meet


def test_borders_need_no_common_vertex_and_a_strait_parts_them():
    wall, inside = shapely.box(0, 0, 1, 3), shapely.box(0.2, 0.2, 0.4, 0.4)
    graph = graph_of([wall, shapely.box(1, 1, 2, 2), shapely.box(-1.01, 0, -0.01, 1), inside], "rook")
    assert graph.degrees.tolist() == [2, 1, 0, 1]


@pytest.mark.parametrize(
    ("rule", "reach"), [(None, 18), ("inverse-distance", 30), ("inverse-distance", None)]
)
def test_distance_weights_match_the_matrix_of_distances(rule, reach):
    centres = shapely.centroid(areas := voronoi(60))
    apart = shapely.distance(centres[:, None], centres) + np.diag(np.full(60, np.inf))
    expected = (apart <= (reach or 1e3)) / (apart if rule else 1)
    assert_allclose(graph_of(areas, rule, reach).matrix.toarray(), expected, rtol=1e-12)


def test_cells_exactly_at_the_distance_are_neighbours():
    cells = shapely.transform(lattice(6, 4)[1], lambda xy: 0.01 * xy + 4321.7)
    assert graph_of(cells, distance="10 m").degrees.sum() == 2 * (5 * 4 + 6 * 3)


def test_a_chain_a_pair_and_an_island_are_three_components():
    graph = graph_of([shapely.box(x, 0, x + 1, 1) for x in (9, 5, 6, 0, 1, 2)])
    graph = codec.decode(*codec.encode(graph))
    assert graph.components.tolist() == [2, 1, 1, 0, 0, 0]
    assert graph.ids[graph.islands].tolist() == ["a0"]
    assert "of 3, 2 areas" in graph.remarks[0]
    assert graph.among(np.array(["a5", "a3", "a4"])).matrix.toarray().tolist() == [
        [0, 0, 1],
        [0, 0, 1],
        [1, 1, 0],
    ]
    with pytest.raises(InputError, match="lacks 1 area"):
        graph.among(np.array(["a1", "b"]))


@pytest.mark.parametrize("rule", ["queen", "rook", "inverse-distance"])
def test_one_area_is_an_island(rule):
    assert graph_of([shapely.box(0, 0, 1, 1)], rule).islands.tolist() == [0]


@pytest.mark.parametrize(
    ("rule", "distance", "message"),
    [
        ("quen", None, "did you mean 'queen'"),
        ("distance", None, "need a distance"),
        ("rook", 3, "leave the distance out"),
        ("inverse-distance", None, "same centroid"),
    ],
)
def test_unusable_rules_are_refused(rule, distance, message):
    with pytest.raises(InputError, match=message):
        graph_of([shapely.box(0, 0, 3, 3), shapely.box(1, 1, 2, 2)], rule, distance)


def test_too_many_pairs_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "NEIGHBOUR_PAIRS", 100)
    with pytest.raises(InputError, match="more than 100 pairs"):
        graph_of(lattice(4, 4)[1], "inverse-distance")
