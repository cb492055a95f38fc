import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from geostpp.data.window import Window
from geostpp.geometry.edges import (
    MAX_WEIGHT,
    _overlap_table,
    boundary_distance,
    isotropic_weights,
    translation_weights,
)
from geostpp.geometry.neighbours import Pairs
from tests.summaries.slow_pairs import archipelago, overlaps, ripley, scatter


def weights_about(window, centres, radii):
    first = np.repeat(np.arange(len(centres)), len(radii))
    pairs = Pairs(first, first, np.tile(np.asarray(radii, float), len(centres)), 0.0 * first)
    return isotropic_weights(window, np.asarray(centres, float))(pairs).reshape(len(centres), -1)


def shared_areas(window, shifts):
    each = np.arange(len(shifts))
    weigh = translation_weights(window, 0 * shifts, shifts, np.hypot(*shifts.T).max())
    return window.area / weigh(Pairs(each, each, np.hypot(*shifts.T), 0.0 * each))


@pytest.mark.parametrize("seed", range(4))
def test_isotropic_weights_match_brute_force_inside_on_edges_and_at_vertices(seed):
    rng = np.random.default_rng(seed)
    window = archipelago(rng)
    on_edges = shapely.line_interpolate_point(window.geometry.boundary, rng.random(15), normalized=True)
    centres = np.vstack([scatter(rng, window, 30), shapely.get_coordinates([window.geometry, *on_edges])])
    radii = rng.uniform(0.01, 15, 12)
    expected = [ripley(window, centre, radii) for centre in centres]
    assert_allclose(weights_about(window, centres, radii), expected, rtol=1e-7)


def test_isotropic_weights_at_zero_distance_tangents_and_corners():
    repeated_vertex = shapely.Polygon([(0, 0), (0, 2), (1, 2), (1, 1), (1, 1), (2, 1), (2, 0)])
    centres = [(0.5, 0.5), (1, 0), (0, 0), (1, 1)]
    expected = np.repeat([[1], [2], [4], [4 / 3]], 3, axis=1)
    assert_allclose(weights_about(Window(repeated_vertex), centres, [0, 0.2, 0.5]), expected)
    assert_allclose(weights_about(Window(repeated_vertex), centres, [0]), expected[:, :1])
    square = Window(shapely.box(0, 0, 1, 1))
    assert_allclose(weights_about(square, [(0, 0)], [1, np.sqrt(2)]), [[4, MAX_WEIGHT]])


def test_where_two_islands_touch_both_corners_count():
    window = Window(shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(1, 1, 2, 2)]))
    assert_allclose(weights_about(window, [(1, 1)], [0, 0.5]), 2)


@pytest.mark.parametrize(("corners", "error"), [(8, 1e-10), (40, 0.002)])
def test_translation_overlaps_match_polygon_overlays(corners, error):
    rng = np.random.default_rng(corners)
    window = archipelago(rng, corners)
    shifts = rng.normal(size=(40, 2)) * np.append(0, np.geomspace(1e-3, 3, 39))[:, None]
    assert_allclose(shared_areas(window, shifts), overlaps(window, shifts), atol=error * window.area, rtol=0)


def test_an_outline_too_jagged_for_the_table_keeps_to_the_wider_bound():
    rng = np.random.default_rng(300)
    window = archipelago(rng, 300)
    shifts = rng.normal(size=(40, 2)) * np.geomspace(1e-3, 3, 40)[:, None]
    _, cell = _overlap_table(window, np.hypot(*shifts.T).max())
    bound = cell * window.geometry.length / 4
    assert 0.002 < bound / window.area < 0.01
    assert_allclose(shared_areas(window, shifts), overlaps(window, shifts), atol=bound, rtol=0)


def test_islands_far_apart_keep_the_table_accurate():
    rng = np.random.default_rng(5)
    land = archipelago(rng).geometry
    window = Window(land.union(shapely.transform(land, lambda xy: xy + 3000)))
    shifts = rng.normal(size=(30, 2)) * np.geomspace(1e-2, 2, 30)[:, None]
    assert_allclose(shared_areas(window, shifts), overlaps(window, shifts), atol=0.002 * window.area, rtol=0)


def test_boundary_distance_matches_shapely():
    rng = np.random.default_rng(6)
    window = archipelago(rng, 200)
    xy = np.vstack([rng.normal((500, 4400), 8, (5000, 2)), shapely.get_coordinates(window.geometry)])
    expected = shapely.distance(window.geometry.boundary, shapely.points(xy))
    assert_allclose(boundary_distance(window, xy), expected, atol=1e-11)
    assert boundary_distance(window, np.empty((0, 2))).shape == (0,)
