import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from shapely import affinity

from geostpp import limits
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.geometry.mesh import Mesh
from geostpp.geometry.meshing import build_mesh


def jagged_ring():
    """20,000 vertices in near-duplicate pairs, and a spike of 1°."""
    angle = np.linspace(0, 2 * np.pi, 10_000, endpoint=False)
    radius = np.random.default_rng(0).uniform(48, 52, len(angle))
    angle, radius = np.column_stack([angle, angle + 1e-11]).ravel(), np.repeat(radius, 2)
    ring = shapely.Polygon(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]))
    return ring | shapely.Polygon([(40, -0.7), (120, 0), (40, 0.7)])


SHAPES = {
    "square": lambda: shapely.box(0, 0, 1, 1),
    "hole": lambda: shapely.box(0, 0, 100, 100) - shapely.box(20, 20, 80, 80),
    "islands": lambda: shapely.union_all(
        shapely.buffer(shapely.points([[0, 0], [300, 40], [120, 200]]), [10, 6, 0.1])
    ),
    "specks": lambda: shapely.box(0, 0, 0.01, 0.01) | shapely.box(1000, 0, 1000.01, 0.01),
    "strip": lambda: affinity.rotate(shapely.box(0, 0, 200, 0.5), 37),
    "upright strip": lambda: shapely.box(0, 0, 2, 200),
    "wedge": lambda: shapely.Polygon([(0, -2), (100, 0), (0, 2)]),
    "jagged": jagged_ring,
}
SQUARE = Window(shapely.box(0, 0, 100, 100))


@pytest.fixture(scope="module", params=SHAPES)
def window(request):
    return Window(affinity.translate(SHAPES[request.param](), 500, 4400))


def smallest_angle(mesh):
    corners = mesh.vertices[mesh.triangles] @ [1, 1j]
    turn = (np.roll(corners, 1, axis=1) - corners) / (np.roll(corners, -1, axis=1) - corners)
    return np.angle(turn, deg=True).min()  # negative for a clockwise triangle


@pytest.mark.parametrize("vertices", [30, 100, 421, 2000])
def test_any_window_gets_a_sound_mesh_of_the_size_asked_for(window, vertices):
    mesh = build_mesh(window, vertices=vertices)
    assert abs(len(mesh) - vertices) <= 0.05 * vertices
    assert smallest_angle(mesh) > 24.999
    Mesh.checked(mesh.vertices, mesh.triangles)
    covered = shapely.union_all(mesh.polygons)
    assert covered.contains(window.geometry)
    assert not covered.interiors
    assert covered.exterior.distance(window.geometry.convex_hull) >= window.diameter / 5


def test_the_mesh_is_the_same_from_metres_and_from_feet(window):
    foot = 1200 / 3937
    other = Window(
        shapely.transform(window.geometry, lambda xy: (xy * 1000 / foot) * (foot / 1000)).reverse()
    )
    first, second = build_mesh(window, vertices=300), build_mesh(other, vertices=300)
    assert_array_equal(first.triangles, second.triangles)
    assert_allclose(first.vertices, second.vertices, rtol=0, atol=1e-6)


def test_an_edge_length_holds_over_the_whole_window(window):
    edge = window.diameter / 40
    mesh = build_mesh(window, edge=edge)
    assert_allclose(mesh.edge_length(window), edge)
    meeting = shapely.intersects(window.geometry, mesh.polygons)
    assert mesh.areas[meeting].max() <= 1.001 * np.sqrt(3) / 4 * edge**2


def test_most_vertices_are_spent_on_the_window():
    mesh = build_mesh(SQUARE)
    assert abs(len(mesh) - 500) <= 25
    assert len(mesh.voronoi(SQUARE)[0]) > 0.66 * len(mesh)


@pytest.mark.parametrize("extension", [0, 0.01, 10, 300])
def test_the_extension_is_as_wide_as_asked(extension):
    mesh = build_mesh(SQUARE, edge=5, extension=extension)
    mesh.require_covers(SQUARE)
    assert smallest_angle(mesh) > 24.999
    assert (
        extension
        <= shapely.union_all(mesh.polygons).exterior.distance(SQUARE.geometry)
        < 1.15 * extension + 10
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vertices": 100, "edge": 5}, "both were given"),
        ({"vertices": 29}, "from 30 to 200,000"),
        ({"vertices": limits.MESH_VERTICES + 1}, "from 30 to 200,000"),
        ({"vertices": 100.5}, "whole number"),
        ({"edge": 0.01}, "too large for memory"),
        ({"edge": 1e-12}, "too large for memory"),
        ({"edge": 0}, "edge must be"),
        ({"edge": np.nan}, "edge must be"),
        ({"edge": "5"}, "edge must be"),
        ({"edge": 5000}, "edge must be.* km"),
        ({"extension": -1}, "extension must be"),
        ({"extension": np.inf}, "extension must be"),
    ],
)
def test_impossible_sizes_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        build_mesh(SQUARE, **options)


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        (shapely.box(0, 0, 1000, 1e-6), {"edge": 1e-3}),
        (SHAPES["specks"](), {"edge": 1e-3, "extension": 1e-3}),
    ],
)
def test_a_window_of_little_area_can_still_need_too_many_vertices(geometry, options, monkeypatch):
    monkeypatch.setattr(limits, "MESH_VERTICES", 2000)
    with pytest.raises(InputError, match="too large for memory"):
        build_mesh(Window(geometry), **options)


def test_asking_for_the_limit_stays_within_it(monkeypatch):
    monkeypatch.setattr(limits, "MESH_VERTICES", 2000)
    assert 1900 <= len(build_mesh(SQUARE, vertices=2000)) <= 2000
