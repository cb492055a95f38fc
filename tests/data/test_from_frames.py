import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose
from rasterio.transform import Affine

import geostpp as gs

SQUARE = shapely.box(0, 0, 1, 1)


def test_frames_give_the_same_study_as_a_database(example):
    table = pd.read_csv(example / "fires.csv")
    fires = gpd.GeoDataFrame(table.iloc[:, 2:], geometry=gpd.points_from_xy(table.x, table.y), crs=25830)
    region = gpd.read_file(example / "boundary.geojson")
    with rasterio.open(example / "elevation.tif") as dataset:
        direct = gs.Study.from_frames(fires, region, end="2007-01-01", covariates={"elevation": dataset})
    with gs.connect(":memory:") as db:
        db.import_events(fires, name="fires")
        db.import_window(region, name="region")
        db.import_raster(example / "elevation.tif", name="elevation")
        stored = db.study(events="fires", window="region", end="2007-01-01")
        assert_allclose(direct.covariates["elevation"].values, stored.covariates["elevation"].values)
    assert len(direct.events) == (table.date < "2007").sum()
    assert (direct.period, direct.crs) == (stored.period, stored.crs)
    assert np.array_equal(direct.events.xy, stored.events.xy)
    assert np.array_equal(direct.events.t, stored.events.t)
    assert direct.events.marks["cause"].tolist() == stored.events.marks["cause"].tolist()


def test_bare_arrays_are_kilometres_and_days():
    xy = np.array([[0.5, 0.5], [1, 0.5], [0, 0], [1.01, 0.5]])
    covariates = {
        "height": (np.array([[1, 2], [3, 4]]), Affine(0.5, 0, 0, 0, -0.5, 1)),
        "heat": pd.Series([10.0, 20, 30, 40], pd.date_range("1970-01-01", periods=4)),
    }
    with pytest.warns(gs.GeostppWarning, match="left out 1 event"):
        study = gs.Study.from_frames(
            xy, SQUARE, time=[2.5, 1.5, 0.5, 3], start=0, end=4, covariates=covariates
        )
    events = study.events
    assert (study.period.duration, study.window.area, events.ids.tolist()) == (4, 1, [3, 2, 1])
    assert study.covariates["height"].sample(events.xy, events.t).tolist() == [3, 4, 4]
    assert study.covariates["heat"].sample(events.xy, events.t).tolist() == [10, 20, 30]


def test_degrees_are_projected():
    points = gpd.GeoSeries.from_xy([10, 11, 10], [60, 60, 61], crs=4326)
    with pytest.warns(gs.GeostppWarning, match="working CRS"):
        study = gs.Study.from_frames(points, shapely.box(9, 59, 12, 62), time=["2020-01-01"] * 3)
    assert_allclose(np.hypot(*(study.events.xy[1:] - study.events.xy[0]).T), [55.8, 111.4], atol=0.1)


@pytest.mark.parametrize(
    ("events", "window", "message"),
    [
        (gpd.GeoSeries.from_xy([0.5], [0.5]), SQUARE, "no CRS"),
        ([[5, 5]], SQUARE, "no event .* inside the window"),
        ([[np.nan, 5]], SQUARE, "no position"),
        ([[0.5, 0.5]], shapely.Point(0, 0), "polygons are needed"),
        ("fires.csv", SQUARE, "must be a GeoDataFrame"),
    ],
)
def test_bad_input_is_explained(events, window, message):
    with pytest.raises(gs.InputError, match=message):
        gs.Study.from_frames(events, window, time=["2020-01-01"])
