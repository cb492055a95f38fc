import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay, KDTree

from geostpp import limits
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.geometry.mesh import Mesh
from geostpp.geometry.meshing import build_mesh

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
HALVES = [[0, 1, 2], [0, 2, 3]]


@pytest.fixture(scope="module")
def perforated():
    """An irregular mesh with gaps, as far from the origin as projected coordinates are."""
    xy = np.random.default_rng(0).normal([500, 4400], 30, (150, 2))
    triangles = Delaunay(xy).simplices
    return Mesh(xy, triangles[np.arange(len(triangles)) % 7 > 0])


def test_checking_turns_triangles_counter_clockwise_and_keeps_the_numbering():
    mesh = Mesh.checked(SQUARE, [[0, 2, 1], [0, 2, 3]])
    assert len(mesh) == 4
    assert_array_equal(mesh.vertices, SQUARE)
    assert_array_equal(mesh.triangles, HALVES)
    assert shapely.is_ccw(shapely.get_exterior_ring(mesh.polygons)).all()


@pytest.mark.parametrize(
    ("vertices", "triangles", "message"),
    [
        ([[0, 0, 0]] * 3, HALVES, r"rows of x and y, got a table of shape \(3, 3\)"),
        ([["a", "b"]], HALVES, "all numeric"),
        (SQUARE, [], "rows of three vertex numbers"),
        (SQUARE, [[0, 1, 2], [0, 2]], "rows of three vertex numbers"),
        (SQUARE, [[1, 2, 3], [1, 3, 4]], "not one of its vertices.*number 1,.*from 0 to 3"),
        (SQUARE, [[0, 1, 2], [0, 2, -1]], "not one of its vertices"),
        (SQUARE, [[0, 1, 2], [0, 2, 2.5]], "not one of its vertices"),
        (SQUARE, [[0, 1, 2], [0, 2, np.nan]], "not one of its vertices"),
        ([*SQUARE[:3], [np.nan, 1]], HALVES, "missing or infinite.*number 3,"),
        ([*SQUARE, [1, 1]], [[0, 1, 2], [0, 4, 3]], "vertices given twice.*number 4,"),
        ([*SQUARE, [2, 2]], HALVES, "no triangle uses.*number 4,"),
        ([*SQUARE, [2, 0]], [*HALVES, [0, 1, 4]], "no area.*number 2,"),
        (SQUARE, [*HALVES, [1, 1, 2]], "no area"),
        (SQUARE, [*HALVES, [2, 1, 0]], "1 triangle given twice"),
        (SQUARE, [[0, 1, 2], [0, 1, 3]], "2 triangles overlapping"),
        ([*SQUARE, [0.6, 0.1], [0.8, 0.1], [0.8, 0.3]], [*HALVES, [4, 5, 6]], "overlapping"),
        ([*SQUARE, [0.5, 0.5]], [[0, 1, 2], [0, 4, 3], [4, 2, 3]], "lying on a side.*number 4,"),
        (np.zeros((limits.MESH_VERTICES + 1, 2)), HALVES, "too large for memory"),
    ],
)
def test_a_faulty_mesh_is_refused(vertices, triangles, message):
    with pytest.raises(InputError, match=message):
        Mesh.checked(vertices, triangles)


def test_locate_agrees_with_trying_every_triangle(perforated):
    xy = np.random.default_rng(1).normal([500, 4400], 45, (3000, 2))
    holds = shapely.contains_xy(perforated.polygons[:, None], *xy.T)
    inside = holds.any(axis=0)
    corners, weights = perforated.locate(xy)
    assert 500 < inside.sum() < 2500
    assert corners.dtype == np.int32
    assert np.isnan(weights[~inside]).all()
    assert_array_equal(corners[inside], perforated.triangles[holds.argmax(axis=0)[inside]])
    rebuilt = np.einsum("nk,nkd->nd", weights, perforated.vertices[corners])
    assert_allclose(rebuilt[inside], xy[inside], rtol=1e-13)


def test_points_on_sides_and_corners_are_inside(perforated):
    a, b, _ = perforated.vertices[perforated.triangles.T]
    xy = np.concatenate([a + share * (b - a) for share in (0, 0.1, 1 / 3, 1)])
    corners, weights = perforated.locate(xy)
    assert (weights >= 0).all()
    assert_allclose(weights.sum(axis=1), 1, rtol=1e-14)
    assert_allclose(np.einsum("nk,nkd->nd", weights, perforated.vertices[corners]), xy, rtol=1e-13)


def test_rounding_at_the_boundary_is_forgiven_and_no_more():
    mesh = Mesh.checked(SQUARE, HALVES)
    assert_allclose(
        mesh.basis([[1 + 1e-8, 0.25], [-1e-8, -1e-8]]).toarray(), [[0, 0.75, 0.25, 0], [1, 0, 0, 0]]
    )
    assert np.isnan(mesh.locate([[1.0001, 0.5], [np.nan, 0.5], [0.5, np.inf], [1e300, 1e300]])[1]).all()


def test_the_basis_reproduces_a_plane_and_refuses_points_outside():
    mesh = Mesh.checked(SQUARE, HALVES)
    xy = np.random.default_rng(2).random((50, 2))
    assert_allclose(mesh.basis(xy) @ (mesh.vertices @ [2, -3] + 5), xy @ [2, -3] + 5)
    assert mesh.basis(np.empty((0, 2))).shape == (0, 4)
    with pytest.raises(InputError, match=r"leaves out 1 point, the first at \(2.000, 0.500\)"):
        mesh.basis([[0.5, 0.5], [2, 0.5]])


def test_a_window_left_uncovered_is_refused_with_its_share():
    mesh = Mesh.checked(SQUARE, HALVES)
    mesh.require_covers(Window(shapely.box(0, 0, 1 + 1e-8, 1)))
    with pytest.raises(InputError, match="leaves out 20% of the window"):
        mesh.require_covers(Window(shapely.box(0, 0, 1.25, 1)))
    for method in (mesh.require_covers, mesh.edge_length):
        with pytest.raises(InputError, match="leaves out 100% of the window"):
            method(Window(shapely.box(5, 5, 6, 6)))


def test_a_gap_among_the_triangles_does_not_count_as_covered(perforated):
    window = Window(shapely.box(480, 4380, 520, 4420))
    share = 1 - shapely.area(shapely.intersection(perforated.polygons, window.geometry)).sum() / window.area
    with pytest.raises(InputError, match=f"leaves out {100 * share:.3g}% "):
        perforated.require_covers(window)


def test_edge_length_ignores_triangles_away_from_the_window():
    mesh = Mesh.checked([[0, 0], [4, 0], [0, 3], [50, 0], [90, 0], [50, 30]], [[0, 1, 2], [3, 4, 5]])
    assert mesh.edge_length(Window(shapely.box(0, 0, 1, 1))) == 4


def test_voronoi_cells_hold_the_points_nearest_their_vertex():
    window = Window(shapely.box(500, 4400, 600, 4500) - shapely.box(540, 4440, 560, 4460))
    mesh = build_mesh(window, vertices=200)
    numbers, cells = mesh.voronoi(window)
    assert len(numbers) < len(mesh)
    assert shapely.area(cells).min() > 0
    assert_allclose(shapely.area(cells).sum(), 9600, rtol=1e-10)
    xy = np.random.default_rng(3).uniform([500, 4400], [600, 4500], (1000, 2))
    xy = xy[window.contains(xy)]
    holder = shapely.contains_xy(cells[:, None], *xy.T).argmax(axis=0)
    assert_array_equal(numbers[holder], KDTree(mesh.vertices).query(xy)[1])


def test_voronoi_cells_of_a_square_grid_are_squares():
    xy = np.mgrid[0:11, 0:11].reshape(2, -1).T / 10
    numbers, cells = Mesh(xy, Delaunay(xy).simplices).voronoi(Window(shapely.box(0, 0, 1, 1)))
    assert_array_equal(numbers, np.arange(121))
    assert_allclose(shapely.area(cells), np.where(xy % 1 == 0, 0.05, 0.1).prod(axis=1))
