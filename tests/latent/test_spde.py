import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from scipy.sparse.linalg import spsolve

from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.geometry.elements import mass, stiffness
from geostpp.geometry.mesh import Mesh
from geostpp.geometry.meshing import build_mesh
from geostpp.latent import spde
from geostpp.latent.spde import Matern

WINDOW = Window(shapely.box(0, 0, 100, 100))


def square_grid(side, step):
    xy = np.mgrid[0:side, 0:side].reshape(2, -1).T * float(step)
    first = np.arange(side**2).reshape(side, side)[:-1, :-1].reshape(-1, 1, 1)
    return Mesh.checked(xy, (first + np.array([[0, side, side + 1], [0, side + 1, 1]])).reshape(-1, 3))


@pytest.fixture(scope="module", params=["graded", "right angles", "two pieces"])
def mesh(request):
    if request.param == "graded":
        return build_mesh(WINDOW, vertices=80)
    grid = square_grid(6, 20)
    if request.param == "right angles":
        return grid
    return Mesh.checked([*grid.vertices, *(grid.vertices + 150)], [*grid.triangles, *(grid.triangles + 36)])


def dense_precision(mesh, range_km, sd):
    c, g, kappa2 = np.diag(mass(mesh)), stiffness(mesh).toarray(), 8 / range_km**2
    return (kappa2**2 * c + 2 * kappa2 * g + g @ np.linalg.inv(c) @ g) / (4 * np.pi * kappa2 * sd**2)


def test_one_triangle_follows_the_cotangent_formula():
    triangle = Mesh.checked([[0, 0], [4, 0], [0, 3]], [[0, 1, 2]])
    assert_allclose(mass(triangle), [2, 2, 2])
    expected = [[3 / 8 + 2 / 3, -3 / 8, -2 / 3], [-3 / 8, 3 / 8, 0], [-2 / 3, 0, 2 / 3]]
    assert_allclose(stiffness(triangle).toarray(), expected)


def test_a_square_grid_gives_the_five_point_stencil():
    grid = square_grid(5, 3)
    assert_allclose(mass(grid).reshape(5, 5)[1:-1, 1:-1], 9)
    stencil = stiffness(grid).toarray()[12].reshape(5, 5)
    assert_allclose(stencil, np.pad([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], 1))


def test_planes_are_integrated_exactly(mesh):
    region = shapely.union_all(mesh.polygons)
    plane = mesh.vertices @ [3, -4] + 7
    assert_allclose(mass(mesh).sum(), region.area)
    assert_allclose(mass(mesh) @ plane, region.area * (3 * region.centroid.x - 4 * region.centroid.y + 7))
    assert_allclose(plane @ stiffness(mesh) @ plane, 25 * region.area)
    assert_allclose(stiffness(mesh) @ np.ones(len(mesh)), 0, atol=1e-13)


def test_precision_and_its_derivative_match_dense_algebra_on_one_pattern(mesh):
    field, step = Matern(mesh), 1e-5
    precision, derivative = field.precision(40, 1.5), field.range_derivative(40, 1.5)
    assert_allclose(precision.toarray(), dense_precision(mesh, 40, 1.5), atol=1e-13)
    change = dense_precision(mesh, 40 * np.exp(step), 1.5) - dense_precision(mesh, 40 * np.exp(-step), 1.5)
    assert_allclose(derivative.toarray(), change / (2 * step), atol=1e-8)
    for matrix in (precision, derivative):
        assert matrix.has_canonical_format
        assert (matrix != matrix.T).nnz == 0
        assert_array_equal(matrix.indptr, field.indptr)
        assert_array_equal(matrix.indices, field.indices)


@pytest.mark.parametrize("dense_up_to", [0, 1000])
@pytest.mark.parametrize("range_km", [2, 40, 500])
def test_the_determinant_matches_dense_algebra(mesh, range_km, dense_up_to, monkeypatch):
    monkeypatch.setattr(spde, "_DENSE_VERTICES", dense_up_to)
    field, dense = Matern(mesh), dense_precision(mesh, range_km, 0.7)
    slope = np.trace(np.linalg.solve(dense, field.range_derivative(range_km, 0.7).toarray()))
    assert_allclose(field.log_determinant(range_km, 0.7), [np.linalg.slogdet(dense)[1], slope], rtol=1e-8)


def test_the_covariance_converges_to_the_matern_function():
    range_km, sd, errors = 30, 1.5, []
    for edge in (4, 2, 1):
        mesh = build_mesh(WINDOW, edge=edge)
        centre = np.linalg.norm(mesh.vertices - 50, axis=1).argmin()
        covariance = spsolve(Matern(mesh).precision(range_km, sd), 1.0 * (np.arange(len(mesh)) == centre))
        scaled = np.sqrt(8) / range_km * np.linalg.norm(mesh.vertices - mesh.vertices[centre], axis=1)
        scaled[centre] = 1e-12
        error = covariance / sd**2 - scaled * special.k1(scaled)
        errors.append(np.abs(error[WINDOW.contains(mesh.vertices)]).max())
    # The error is of order (κh)² log(κh), so halving the edge h divides it by nearly three or more.
    assert errors[0] > 2.5 * errors[1] > 2.5**2 * errors[2]
    assert errors[2] < 0.01


def test_the_default_extension_keeps_the_boundary_from_inflating_the_variance():
    mesh = build_mesh(WINDOW)
    variance = np.diag(np.linalg.inv(Matern(mesh).precision(40, 1).toarray()))[WINDOW.contains(mesh.vertices)]
    # Without an extension the variance doubles along a side and is four times too large in a corner.
    assert_allclose(variance, 1, atol=0.15)


def test_draws_have_the_inverse_of_the_precision_as_covariance(mesh):
    count = 20_000
    draws = Matern(mesh).sample(40, 1.5, count, np.random.default_rng(0))
    assert draws.shape == (len(mesh), count)
    white = np.linalg.cholesky(dense_precision(mesh, 40, 1.5)).T @ draws
    assert_allclose(white @ white.T / count, np.eye(len(mesh)), atol=4 * np.sqrt(2 / count))


@pytest.mark.parametrize(("range_km", "sd"), [(0, 1), (np.inf, 1), (10, -1), (10, np.nan)])
def test_impossible_parameters_are_refused(range_km, sd):
    with pytest.raises(InputError, match="positive and finite"):
        Matern(square_grid(3, 1)).precision(range_km, sd)
