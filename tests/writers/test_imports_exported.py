"""Imports and counts by area can be drawn and exported, like results."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import geostpp as gs

HALVES = [shapely.box(500e3, 4300e3, 510e3, 4310e3), shapely.box(510e3, 4300e3, 540e3, 4310e3)]
X = [501e3, 502e3, 503e3, 530e3]


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    days = pd.date_range("2020-01-01", periods=4)
    halves = geopandas.GeoDataFrame({"code": ["w", "e"]}, geometry=HALVES, crs=25830)
    with gs.connect(tmp_path_factory.mktemp("imports") / "a.duckdb") as db:
        db.import_events(pd.DataFrame({"x": X, "y": 4305e3, "date": days}), name="fires", crs=25830)
        db.import_areas(halves, name="halves")
        db.import_window(halves, name="region")
        db.import_lines(halves.set_geometry(halves.boundary), name="roads")
        db.import_series(pd.DataFrame({"date": days, "wind": 1.0}), name="weather")
        db.count(name="counted", events="fires", areas="halves")
        yield db


def test_counts_open_in_qgis_by_number_and_by_ratio(db, tmp_path):
    _, data = db.export("counted", tmp_path / "a.qgz")
    areas = geopandas.read_file(data, layer="areas")
    assert areas[["obs", "exp"]].to_numpy().tolist() == [[3, 1], [1, 3]]
    styles = geopandas.read_file(data, layer="layer_styles")
    assert list(styles.styleName) == ["Events", "Observed over expected"]
    assert db.plot("counted").legends[0].get_title().get_text() == "Events counted"
    assert db.export("counted", tmp_path / "a.html")[0].read_text(encoding="utf-8").count("<img") == 2


@pytest.mark.parametrize(
    ("name", "title", "rows"),
    [
        ("fires", "4 events", 4),
        ("halves", "2 areas", 2),
        ("roads", "2 lines", 2),
        ("region", "The window", 1),
    ],
)
def test_an_import_is_drawn_and_written_whole(db, tmp_path, name, title, rows):
    assert db.plot(name).texts[0].get_text() == title
    assert len(geopandas.read_file(db.export(name, tmp_path / "a.qgz")[1], layer=0)) == rows
    with pytest.raises(gs.InputError, match="nothing to report"):
        db.export(name, tmp_path / "a.html")


def test_events_keep_their_places(db, tmp_path):
    np.testing.assert_array_equal(pd.read_csv(db.export("fires", tmp_path / "a.csv")[0]).x, X)


def test_other_imports_say_why_not(db, tmp_path):
    with pytest.raises(gs.InputError, match=r"is an import \(series\)"):
        db.export("weather", tmp_path / "a.csv")
