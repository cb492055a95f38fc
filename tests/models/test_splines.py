import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator, make_smoothing_spline

from geostpp.design import splines
from geostpp.errors import InputError

RNG = np.random.default_rng(0)
XY, T = RNG.uniform(0, 50, (700, 2)), RNG.uniform(0, 30, 700)


def ridge_fit(margin, values, y, weight):
    columns = margin.columns(values)
    return np.linalg.solve(columns.T @ columns + np.diag(weight * margin.penalty), columns.T @ y)


def test_a_full_basis_interpolates_as_the_thin_plate_spline():
    xy, y = XY[:25], np.sin(XY[:25, 0] / 9) + XY[:25, 1] / 30
    margin = splines.thin_plate(xy, 40)
    expected = RBFInterpolator(xy, y, kernel="thin_plate_spline")(XY[25:])
    assert_allclose(margin.columns(XY[25:]) @ ridge_fit(margin, xy, y, 0), expected, atol=1e-8)


def test_a_full_basis_of_one_variable_is_the_cubic_smoothing_spline():
    t, fine = np.linspace(0, 30, 15), np.linspace(0, 30, 6001)
    margin, y = splines.thin_plate(t, 15), np.sin(t)
    bends = np.diff(margin.columns(fine)[:, 2], 2) / 0.005**2
    unit = (bends**2).sum() * 0.005 / margin.penalty[2]
    ours = margin.columns(fine) @ ridge_fit(margin, t, y, 2 * unit)
    assert_allclose(ours, make_smoothing_spline(t, y, lam=2)(fine), atol=1e-5)


def test_the_cyclic_penalty_is_the_integrated_squared_curvature():
    margin = splines.cyclic(T, 9, 24)
    fine = margin.columns(np.linspace(0, 24, 2001)[:-1])
    bends = np.roll(fine, 1, axis=0) - 2 * fine + np.roll(fine, -1, axis=0)
    roughness = bends.T @ bends
    assert_allclose(roughness / roughness[1, 1], np.diag(margin.penalty), rtol=1e-3, atol=1e-2)
    assert_allclose(margin.columns(T - 72), margin.columns(T), atol=1e-10)


def test_margins_are_orthonormal_with_a_constant_first():
    for margin, values in [(splines.thin_plate(XY, 30), XY), (splines.thin_plate(T, 40), T)]:
        columns = margin.columns(values)
        assert_allclose(columns.T @ columns / len(values), np.eye(len(margin.penalty)), atol=1e-7)
        assert_allclose(columns[:, 0], 1)


def test_a_basis_ignores_units_origin_and_the_order_of_rows():
    y, moved = np.sin(XY[:, 0] / 9), 1000 * XY + 4e6
    fits = [
        margin.columns(values) @ ridge_fit(margin, values, y, 3)
        for margin, values in [(splines.thin_plate(XY, 20), XY), (splines.thin_plate(moved[::-1], 20), moved)]
    ]
    assert_allclose(*fits, atol=1e-7)


def test_a_tensor_product_is_centred_and_holds_its_margins():
    space, time = (splines.thin_plate(XY, 10), XY), (splines.thin_plate(T, 4), T)
    product = splines.smooth(space, time)
    columns = product.columns(XY, T)
    assert columns.shape == (700, 39) and product.penalties.shape == (2, 39)
    assert_allclose(columns.mean(axis=0), 0, atol=1e-10)
    assert_allclose(columns[:, :3], splines.smooth(time).columns(T), atol=1e-10)
    assert_allclose(columns[:, 3::4], splines.smooth(space).columns(XY), atol=1e-10)
    assert_allclose(product.penalties[0, 3::4], space[0].penalty[1:])
    assert product.columns(XY[:0], T[:0]).shape == (0, 39)


def test_tied_values_shrink_the_basis():
    assert len(splines.thin_plate(np.round(T / 10), 10).penalty) == 4
    assert len(splines.cyclic(np.round(T / 6) * 6, 11, 24).penalty) == 4


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: splines.thin_plate(T > 9, 5), "too few distinct"),
        (lambda: splines.thin_plate(T[:0], 5), "too few distinct"),
        (lambda: splines.thin_plate(np.column_stack([T, 2 * T]), 9), "one line"),
        (lambda: splines.thin_plate(XY, 3), "at least 4"),
        (lambda: splines.thin_plate(np.append(T, np.nan), 5), "missing"),
        (lambda: splines.cyclic(np.arange(50), 5, 1), "too few distinct"),
        (lambda: splines.cyclic(T, 5, 0), "positive period"),
    ],
)
def test_unusable_values_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
