import shutil

import geopandas
import pandas as pd
import pytest
import rasterio

import geostpp as gs
from geostpp.cli import main


@pytest.fixture(scope="module")
def database(example, tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "fires.duckdb"
    with gs.connect(path) as db:
        db.import_window(example / "boundary.geojson", name="region")
        db.import_events(example / "fires.csv", name="fires", crs=25830)
        db.import_raster(example / "elevation.tif", name="elevation")
        study = db.study(events="fires", window="region", start="2005-01-01", end="2007-01-01")
        db.fit(gs.Poisson(formula="elevation"), study, name="annual")
        db.forecast("annual", name="next", cell="10 km", seed=1)
    return path


def test_files_hold_what_the_database_holds(database, tmp_path):
    before = database.read_bytes()
    with gs.connect(database, read_only=True) as db:
        stored = db.sql("FROM risk ORDER BY cell_id")
        assert db.export("next", tmp_path / "risk.qgz") == [tmp_path / "risk.qgz", tmp_path / "risk.gpkg"]
        db.export("next", str(tmp_path / "risk.tif"))
        db.export("next", tmp_path / "report.html")
    layer = geopandas.read_file(tmp_path / "risk.gpkg", layer="risk").sort_values("cell_id")
    assert layer.crs.to_epsg() == 25830 and layer.expected.tolist() == stored.expected.tolist()
    with rasterio.open(tmp_path / "risk.tif") as raster:
        assert raster.descriptions[0] == "expected"
        assert raster.read(1, masked=True).sum() == pytest.approx(stored.expected.sum(), rel=1e-5)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Risk forecast for 2007" in report and "elevation higher by" in report
    assert database.read_bytes() == before


def test_results_are_plotted_by_name(database):
    with gs.connect(database) as db:
        assert db.plot("next").texts[0].get_text() == "Risk, 2007"
        assert db.plot("annual", view="fitted").texts[0].get_text() == "Observed and fitted events"
        with pytest.raises(gs.InputError, match="unknown view"):
            db.plot("next", view="fields")


def test_a_result_stands_for_its_name(database, tmp_path):
    with gs.connect(shutil.copy(database, tmp_path)) as db:
        forecast = db.load("next")
        db.export(forecast, tmp_path / "risk.csv")
        assert len(pd.read_csv(tmp_path / "risk.csv")) == len(forecast.table())
        assert db.plot(forecast).texts[0].get_text() == "Risk, 2007"
        assert db.drop(forecast) == ["next"]
        with pytest.raises(gs.InputError, match="this forecast is not stored"):
            db.plot(forecast)


def run(*args):
    with pytest.raises(SystemExit) as stop:
        main([str(each) for each in args])
    return stop.value.code


def test_the_command_names_what_it_wrote(database, tmp_path, capsys):
    assert run("export", database, "annual", tmp_path / "counts.csv", "--view", "fitted") == 0
    assert capsys.readouterr().out == f"wrote {tmp_path / 'counts.csv'}\n"
    assert pd.read_csv(tmp_path / "counts.csv").period_start.tolist() == ["2005-01-01", "2006-01-01"]


@pytest.mark.parametrize(
    ("name", "file", "message"),
    [("next", "fires.duckdb", "the database itself"), ("nxet", "risk.csv", "next")],
)
def test_the_command_refuses_and_writes_nothing(database, capsys, name, file, message):
    assert run("export", database, name, database.with_name(file)) == 1
    assert message in capsys.readouterr().err
    assert list(database.parent.iterdir()) == [database]
