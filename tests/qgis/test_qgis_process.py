"""Each algorithm under qgis_process gives what the library gives from the same files."""

import json
import subprocess
from pathlib import Path

import geopandas
import pytest
from numpy.testing import assert_allclose

import geostpp as gs

pytestmark = pytest.mark.slow


@pytest.fixture
def run(qgis_process, environment, record, tmp_path):
    def run(algorithm, **parameters):
        study = {"EVENTS": record / "fires.gpkg", "TIME": "date", "WINDOW": record / "square.gpkg"}
        words = [f"{name}={value}" for name, value in (study | parameters).items()]
        command = [
            qgis_process,
            "run",
            f"geostpp:{algorithm}",
            "--json",
            "--",
            f"OUTPUT={tmp_path / 'año 1'}",
        ]
        done = subprocess.run(
            [*command, *words], env=environment, capture_output=True, text=True, timeout=600
        )
        assert done.returncode == 0, done.stdout + done.stderr
        results = json.loads(done.stdout)["results"]
        assert Path(results["REPORT"]).is_file() and Path(results["DATABASE"]).is_file()
        return results

    return run


@pytest.fixture
def db(record, tmp_path):
    with gs.connect(tmp_path / "direct.duckdb") as db:
        db.import_events(record / "fires.gpkg", name="fires")
        db.import_window(record / "square.gpkg", name="square")
        yield db


def assert_same(source, direct, *columns):
    path, layer = source.split("|layername=")
    table = geopandas.read_file(path, layer=layer)
    assert len(table) > 1
    assert_allclose(table[list(columns)], direct[list(columns)], rtol=1e-6)


def test_risk_map(run, record, example, tmp_path):
    halves, elevation = record / "halves.gpkg", example / "elevation.tif"
    results = run("riskmap", RASTERS=elevation, AREAS=halves, AREA_ID="name", CELL=10, ORIGINS=0, SEED=0)
    gs.riskmap(
        *(record / "fires.gpkg", record / "square.gpkg"),
        **{"out": tmp_path, "rasters": [elevation], "areas": halves, "area_id": "name", "crs": 25830},
        **{"cell": 10, "origins": 0, "seed": 0},
    )
    with gs.connect(tmp_path / "risk.duckdb") as db:
        assert_same(results["RISK"], db.sql("FROM risk ORDER BY cell_id"), "cell_id", "expected", "p_any")
        areas = db.sql("FROM area_risk ORDER BY area_id DESC")
        assert_same(results["AREA_RISK"], areas, "expected", "lower", "upper")


def test_kernel_intensity(run, db):
    results = run("intensity", BANDWIDTH=7.5, CELL=5, START="2006-01-01")
    study = db.study(events="fires", window="square", start="2006-01-01")
    db.summary("intensity", study, name="direct", bandwidth=7.5, cell=5)
    assert_same(results["KERNEL_INTENSITY"], db.sql("FROM kernel_intensity ORDER BY cell_id"), "intensity")


def test_fit_and_forecast(run, db, example):
    rasters = {"RASTERS": example / "elevation.tif", "CATEGORICAL": example / "landuse.tif"}
    results = run("forecast", MODEL="poisson", **rasters, END="2007-07-01", STEP="month", PERIODS=2, SEED=3)
    db.import_raster(rasters["RASTERS"], name="elevation")
    db.import_raster(rasters["CATEGORICAL"], name="landuse", categorical=True, labels=example / "landuse.csv")
    study = db.study(events="fires", window="square", end="2007-07-01")
    db.fit(gs.Poisson(formula="elevation + landuse"), study, name="fit")
    db.forecast("fit", name="direct", step="month", periods=2, seed=3)
    assert_same(results["RISK"], db.sql("FROM risk ORDER BY period_start, cell_id"), "expected", "p_any")
    with gs.connect(results["DATABASE"], read_only=True) as made:
        terms = "SELECT parameter FROM parameters ORDER BY 1"
        assert made.sql(terms).equals(db.sql(terms))


def test_envelope_test(run, db):
    results = run("envelope", COUNT=19, DISTANCES="2km,5km,10km", SEED=1)
    study = db.study(events="fires", window="square")
    db.test("envelope", study, name="direct", summary="l", count=19, distances=[2, 5, 10], seed=1)
    assert_same(results["SUMMARIES"], db.sql("FROM summaries ORDER BY r_km"), "estimate", "lower", "upper")
    assert results["P_VALUE"] == db.sql("FROM tests WHERE statistic = 'erl'").p_value.item()
