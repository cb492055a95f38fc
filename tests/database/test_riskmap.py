import importlib
import shutil

import duckdb
import geopandas
import pytest
import shapely
from numpy.testing import assert_allclose

import geostpp as gs
from geostpp.cli import main
from geostpp.instants import boundary

MODULE = importlib.import_module("geostpp.database.riskmap")
SQUARE = geopandas.GeoDataFrame(geometry=[shapely.box(450e3, 4300e3, 550e3, 4400e3)], crs=25830)
FILES = {"risk.duckdb", "risk.qgz", "risk.gpkg", "risk.tif", "risk.qml", "report.html"}


def riskmap(example, out, **options):
    defaults = {"crs": 25830, "start": "2004-01-01", "end": "2006-01-01", "cell": "10 km", "seed": 1}
    return gs.riskmap(example / "fires.csv", SQUARE, out=out, **defaults | options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def first(example, tmp_path_factory):
    out = tmp_path_factory.mktemp("riskmap") / "new" / "folder"
    riskmap(
        example, out, rasters=[example / "elevation.tif"], categorical=[example / "landuse.tif"], areas=SQUARE
    )
    return out


@pytest.fixture
def out(first, tmp_path, monkeypatch):
    """An earlier run. Later ones fit a quicker model."""
    monkeypatch.setattr(MODULE, "Recommended", lambda formula, step: gs.Poisson())
    return shutil.copytree(first, tmp_path / "out")


def test_the_folder_holds_the_next_year_from_a_cox_fit_on_the_rasters(first):
    assert set(contents(first)) == FILES
    with gs.connect(first / "risk.duckdb") as db:
        assert {"elevation", "range_km", "sd", "rho"} <= set(db.sql("FROM parameters").parameter)
        assert db.load("model").study.covariates["landuse"].categorical
        risk = db.sql("FROM risk")
        assert_allclose(db.sql("FROM area_risk").expected, risk.expected.sum())
    assert set(risk.period_start.dt.year) == {2006}
    assert_allclose(geopandas.read_file(first / "risk.gpkg", layer="risk").expected, risk.expected)


def test_a_second_run_replaces_its_own_results_and_keeps_the_users(example, out):
    with gs.connect(out / "risk.duckdb") as db:
        db.sql("CREATE TABLE mine AS SELECT 42 AS answer")
    riskmap(example, out, cell="50 km")
    assert set(contents(out)) == FILES
    with gs.connect(out / "risk.duckdb") as db:
        assert db.sql("FROM mine").answer[0] == 42
        assert len(db.sql("FROM risk")) == len(geopandas.read_file(out / "risk.gpkg", layer="risk")) == 4


def test_a_second_run_without_a_seed_keeps_that_of_the_import(example, out):
    riskmap(example, out, cell="50 km", origins=0, seed=None)
    with gs.connect(out / "risk.duckdb") as db:
        seeds = db.sql("SELECT properties->>'seed' AS seed FROM _geostpp.inputs WHERE name = 'events'").seed
    assert list(seeds) == ["1"]


@pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
def test_a_second_run_keeps_the_scores_of_the_first(example, out):
    with gs.connect(out / "risk.duckdb") as db:
        db.score("next", name="mine")
        before = db.sql("FROM scores WHERE #1 = 'mine'")
        with pytest.warns(gs.GeostppWarning, match="earlier forecast 'next' are kept.*: mine;"):
            riskmap(example, out, cell="50 km", origins=0)
        assert len(before) and db.sql("FROM scores WHERE #1 = 'mine'").iloc[:, 2:].equals(before.iloc[:, 2:])
        db.score("next", name="later")
        riskmap(example, out, cell="50 km", origins=0)  # the same forecast
        owned = db.sql("SELECT name, parent IS NOT NULL FROM results WHERE kind = 'score' ORDER BY 1")
        assert owned.to_numpy().tolist() == [["later", True], ["mine", False]]


@pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
def test_importing_the_same_file_again_leaves_the_results_fresh(example, out):
    with gs.connect(out / "risk.duckdb") as db:
        db.import_events(example / "fires.csv", name="events", crs=25830, replace=True)
        assert not db.info().description.str.contains("stale").any()


@pytest.mark.parametrize(
    "options",
    [
        {"crs": None},
        {"start": "1980", "end": "1981"},
        {"cell": "1 m"},
        {"rasters": ["missing.tif"]},
        {"step": "era"},
    ],
    ids=str,
)
def test_bad_input_changes_nothing(example, out, tmp_path, options):
    before = contents(out)
    for folder in (out, tmp_path / "new" / "folder"):
        with pytest.raises(gs.InputError):
            riskmap(example, folder, **options)
    assert contents(out) == before
    assert not (tmp_path / "new").exists()


def test_bad_input_adds_nothing_to_a_database_that_the_user_made(example, tmp_path):
    with duckdb.connect(tmp_path / "risk.duckdb") as con:
        con.execute("CREATE TABLE mine AS SELECT 42 AS answer")
    before = contents(tmp_path)
    with pytest.raises(gs.InputError):
        riskmap(example, tmp_path, crs=None)
    assert contents(tmp_path) == before


def test_a_users_table_in_the_way_is_not_replaced(example, out):
    with gs.connect(out / "risk.duckdb") as db:
        db.sql("CREATE TABLE slope AS SELECT 42 AS answer")
        with pytest.raises(gs.GeostppError, match="slope"):
            riskmap(example, out, rasters=[example / "slope.tif"])
        assert db.sql("FROM slope").answer[0] == 42


def test_a_change_made_to_the_database_during_the_run_is_not_lost(example, out, monkeypatch):
    def meddle(formula, step):
        db.sql("CREATE TABLE late AS SELECT 42 AS answer")
        return gs.Poisson()

    monkeypatch.setattr(MODULE, "Recommended", meddle)
    with gs.connect(out / "risk.duckdb") as db:
        with pytest.raises(gs.GeostppError, match="changed by another program"):
            riskmap(example, out)
        assert db.sql("FROM late").answer[0] == 42


def test_the_command_tells_what_it_read_before_it_fits(example, tmp_path, capsys):
    halves = [shapely.box(west, 4300e3, west + 50e3, 4400e3) for west in (450e3, 500e3)]
    geopandas.GeoDataFrame({"half": [1, 2]}, geometry=halves, crs=25830).to_file(tmp_path / "halves.gpkg")
    files = [example / "fires.csv", tmp_path / "halves.gpkg", "--where=half = 1"]
    with pytest.raises(SystemExit):
        main(["riskmap", *map(str, files), "--crs=25830", "--start=1980", "--end=1981", f"--out={tmp_path}"])
    printed = capsys.readouterr()
    assert "from 1998-01-07 to 2007-12-31" in printed.out and "error:" in printed.err
    assert printed.out.count("outside:") == 1


def test_rasters_get_names_that_formulas_take():
    files = ["a/Élévation (m).tif", "2020.tif", "risk.tif", "class.tif", "a/dem.tif", "b/DEM.tif"]
    expected = ["Elevation_m", "raster_2020", "raster_risk", "raster_class", "dem", "DEM_2"]
    assert MODULE._raster_names(files) == expected


@pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
def test_a_mark_and_a_threshold_map_the_large_events(example, out):
    with pytest.raises(gs.InputError, match="give both or neither"):
        riskmap(example, out, mark="burnt_ha")
    forecast = riskmap(example, out, mark="burnt_ha", above=5)
    large = forecast._size.statistics["events_above"]
    assert_allclose(forecast.table("total_risk").expected, large / 2, rtol=0.25)
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "events with burnt_ha above 5" in report and "There is no back-test" in report
    assert "too short" in forecast.notes[-1]


@pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
def test_the_back_test_is_of_the_large_events_that_were_mapped(example, out):
    riskmap(example, out, mark="burnt_ha", above=5, start="2003-01-01", origins=1)
    with gs.connect(out / "risk.duckdb") as db:
        events = db.load("model").study.events
        values = db.sql("FROM backtests").set_index(["metric", "model"]).value
    large = events.t[events.marks["burnt_ha"] > 5]
    later = (large >= boundary("2005")).sum()
    assert set(values["observed"]) == {later}
    assert_allclose(values["expected"], (len(large) - later) / 2, rtol=0.25)
    assert "to forecast the events with burnt_ha above 5" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_report_tells_how_the_method_did_on_the_last_years(example, tmp_path):
    riskmap(example, tmp_path, start="2002", end="2006", origins=5)
    with gs.connect(tmp_path / "risk.duckdb") as db:
        tested = db.sql("SELECT DISTINCT model, year(period_start) AS year FROM period_scores ORDER BY ALL")
        assert db.load("backtest").details()["cell_km"] == 10  # the grid to which early fires were rounded
    assert tested.to_numpy().tolist() == [[m, y] for m in ("kernel", "recommended") for y in (2004, 2005)]
    assert "How this method did in the past" in (tmp_path / "report.html").read_text()
