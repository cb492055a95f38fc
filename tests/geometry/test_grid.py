import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from geostpp import InputError
from geostpp.data.window import Window
from geostpp.geometry.grid import clip_grid, square_cells

DISC_WITH_ISLAND = Window(
    shapely.Point(3, 4).buffer(9).difference(shapely.Point(1, 1).buffer(2)).union(shapely.box(20, 0, 21, 3.3))
)


@pytest.mark.parametrize("size", [2, 0.7, 100])
def test_cells_match_one_overlay_for_each(size):
    cells = square_cells(DISC_WITH_ISLAND, size)
    overlays = shapely.intersection(shapely.box(*cells.boxes.T), DISC_WITH_ISLAND.geometry)
    assert_allclose(cells.area, shapely.area(overlays), rtol=1e-9)
    assert_allclose(cells.area.sum(), DISC_WITH_ISLAND.area, rtol=1e-12)
    assert_allclose(cells.boxes / size, np.round(cells.boxes / size), atol=1e-9)
    assert DISC_WITH_ISLAND.contains(cells.xy).all()


def test_a_hole_almost_on_the_grid_lines_leaves_positive_weights():
    window = Window(shapely.box(0, 0, 1, 1).difference(shapely.box(0.4 + 1e-13, 0.4, 0.6, 0.6 - 1e-13)))
    cells = clip_grid(window, np.linspace(0, 1, 11), np.linspace(0, 1, 11))
    assert (cells.area > 0).all()
    assert_allclose(cells.area.sum(), 0.96)


def test_scattered_points_are_uniform_and_found_in_their_cells():
    rng = np.random.default_rng(0)
    cells = square_cells(DISC_WITH_ISLAND, 5)
    cell = rng.choice(len(cells), 20_000, p=cells.area / cells.area.sum())
    xy = cells.scatter(cell, rng)
    assert (cells.locate(xy) == cell).all()
    assert DISC_WITH_ISLAND.contains(xy).all()
    centre = shapely.get_coordinates(DISC_WITH_ISLAND.geometry.centroid)[0]
    assert (abs(xy.mean(0) - centre) < 4 * xy.std(0) / np.sqrt(len(xy))).all()


def test_a_grid_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="use cells of at least"):
        square_cells(DISC_WITH_ISLAND, 1e-4)
