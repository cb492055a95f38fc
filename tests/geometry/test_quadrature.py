import numpy as np
import shapely
from numpy.testing import assert_allclose

from geostpp.data.covariates import Raster
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.geometry.quadrature import grid_lines, merge_lines, time_slots

WINDOW = Window(shapely.box(0, 0, 6, 3))


def test_lines_include_those_of_every_raster():
    rasters = [Raster(np.zeros((1, 3, 4)), -1, 4, 2, 2), Raster(np.zeros((1, 2, 3)), 0, 3, 2.5, 1.5)]
    (x, y), stride = grid_lines(WINDOW, rasters, np.inf, 1e6)
    assert (list(x), list(y), stride) == ([0, 1, 2.5, 3, 5, 6], [0, 1.5, 2, 3], 1)


def test_wide_cells_are_divided_evenly():
    (x, y), _ = grid_lines(WINDOW, [], 2, 1e6)
    assert (list(x), list(y)) == ([0, 2, 4, 6], [0, 1.5, 3])


def test_lines_are_thinned_to_the_budget_and_keep_the_ends():
    (x, y), stride = grid_lines(WINDOW, [], 0.01, 1000)
    assert stride % 2 == 1 and 500 < (len(x) - 1) * (len(y) - 1) <= 1000
    assert (x[0], y[0], x[-1], y[-1]) == WINDOW.bounds


def test_lines_that_differ_by_rounding_are_one():
    assert_allclose(merge_lines(0, 1, [np.array([0.1 + 0.2, 2]), np.array([0.3, 1 - 1e-15])]), [0, 0.3, 1])


def test_slots_tile_the_observed_time():
    slots = time_slots(Period(0.5, 5, ((2.25, 4),)), [np.array([[-3, 1.5]])], 1)
    assert slots.tolist() == [[0.5, 1], [1, 1.5], [1.5, 2], [2, 2.25], [4, 5]]
    assert time_slots(Period(0, 9, ((0, 2), (8, 9))), [], None).tolist() == [[2, 8]]
