"""Results as xarray, as figures, and in a notebook."""

import base64
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray

import geostpp as gs

WINDOW = shapely.Polygon([(5e5, 44e5), (5.2e5, 44e5), (5e5, 44.12e5)])


@pytest.fixture(scope="module")
def db():
    rng = np.random.default_rng(0)
    x, y = rng.uniform([5e5, 44e5], [5.2e5, 44.12e5], (600, 2)).T
    events = pd.DataFrame({"x": x, "y": y, "date": np.datetime64("2001-01-01") + rng.integers(0, 1095, 600)})
    with gs.connect(":memory:") as db:
        db.import_window(WINDOW, name="region", crs=25830)
        db.import_events(events[shapely.intersects_xy(WINDOW, x, y)], name="fires", crs=25830)
        db.fit(gs.Poisson(formula="x + y + t"), db.study(events="fires", window="region"), name="trend")
        db.forecast("trend", name="next", periods=2, cell=2, draws=50, seed=1)
        yield db


def test_cells_become_a_cube_with_each_row_at_its_place(db):
    cube = db.load("next").to_xarray()
    assert dict(cube.sizes) == {"time": 2, "y": 6, "x": 10}
    rows = db.sql("FROM risk")
    inner = rows.representative_point()
    at = {"time": rows["period_start"], "x": inner.x, "y": inner.y}
    picked = cube.sel({key: xarray.DataArray(each.to_numpy()) for key, each in at.items()}, method="nearest")
    for column in ("expected", "p_any", "area_km2", "cell_id", "period_end"):
        np.testing.assert_array_equal(picked[column], rows[column])
    assert int(cube["expected"].count()) == len(rows)


def test_gdal_finds_the_cube_on_the_map(db, tmp_path):
    db.load("next").to_xarray().to_netcdf(tmp_path / "risk.nc")
    with rasterio.open(f"netcdf:{tmp_path / 'risk.nc'}:expected") as raster:
        assert raster.crs.to_epsg() == 25830
        assert tuple(raster.bounds) == (5e5, 44e5, 5.2e5, 44.12e5)
        sampled = next(raster.sample([(503_500, 4_401_500)]))
    truth = db.sql("FROM risk WHERE ST_Contains(geom, ST_Point(503500, 4401500)) ORDER BY period_start")
    np.testing.assert_array_equal(sampled, truth["expected"])


def test_other_views_have_their_keys_as_dimensions(db):
    fit = db.load("trend")
    assert fit.to_xarray()["estimate"].sel(parameter="x") == fit.parameters.loc["x", "estimate"]
    k = gs.summary("k", fit.study, distances=[1, 2, 3], lags=[7, 30])
    rows = k.table().set_index(["r_km", "lag_days"])
    assert k.to_xarray()["estimate"].sel(r_km=2, lag_days=30) == rows.loc[(2, 30), "estimate"]
    simulation = fit.simulate(2, seed=1)
    np.testing.assert_array_equal(simulation.to_xarray()["x"], simulation.table().geometry.x)
    with pytest.raises(gs.InputError, match="unknown view 'risks'; did you mean 'risk'"):
        db.load("next").to_xarray("risks")


def test_a_notebook_shows_the_text_the_picture_and_every_table(db):
    page = replace(db.load("next"), notes=("<script>alarm</script>",))._repr_html_()
    assert "&lt;script&gt;alarm" in page
    assert "<script" not in page
    assert base64.b64decode(re.search('base64,([^"]+)', page)[1]).startswith(b"\x89PNG")
    assert re.findall(r'table\("(\w+)"\)', page) == ["risk", "total_risk"]


def test_a_result_with_no_database_and_no_crs_is_drawn():
    rng = np.random.default_rng(1)
    study = gs.Study.from_frames(
        rng.uniform(0, 10, (200, 2)), shapely.box(0, 0, 10, 10), time=rng.uniform(0, 700, 200)
    )
    fit = gs.Poisson(formula="x").fit(study)
    assert any(axes.images for axes in fit.plot().axes)
    assert float(fit.to_xarray("fitted_intensity")["expected"].sum()) == pytest.approx(200, rel=1e-3)
