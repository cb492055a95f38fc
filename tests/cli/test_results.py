import json
import shutil

import geopandas
import numpy as np
import pytest
import shapely
from scipy.spatial import Delaunay

import geostpp as gs
from geostpp.cli import main
from geostpp.database.results import bundle_of

STUDY = ["--events", "fires", "--window", "region", "--start", "1998-01-01", "--end", "2000-01-01"]


@pytest.fixture(scope="module")
def path(example, tmp_path_factory):
    path = tmp_path_factory.mktemp("commands") / "fires.duckdb"
    square = geopandas.GeoDataFrame(geometry=[shapely.box(450e3, 4300e3, 550e3, 4400e3)], crs=25830)
    with gs.connect(path) as db:
        db.import_events(example / "fires.csv", name="fires", crs=25830)
        db.import_window(square, name="region")
    return path


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.err if status else printed.out

    return run


def test_from_a_fit_to_its_results_and_back_to_nothing(run, path):
    assert "poisson fit" in run("fit", "poisson", path, "--name", "p", *STUDY, "--formula", "x", "--seed", 1)
    printed = run("forecast", path, "p", "--name", "f", "--cell", "10km", "--periods", 2, "--level", 0.8)
    assert "100 cells of 10 km" in printed
    assert printed.count("80% interval") == 2
    assert "3 records" in run("simulate", path, "p", "--name", "s", "--count", 3, "--seed", 4)
    assert "without x" in run("compare", path, "p", "--name", "c")
    assert "needs a number and a unit" in run("forecast", path, "p", "--name", "g", "--cell", 2, status=1)
    assert "--cascade" in run("drop", path, "p", status=1)
    assert run("drop", path, "p", "--cascade") == "dropped p, f, s, c\n"
    assert "no fit named 'p'" in run("forecast", path, "p", "--name", "f", status=1)


def test_the_flags_of_a_cox_fit_reach_its_specification(run, path):
    flags = ["--edge", "25km", "--inference", "mode", "--range-prior", "20km", "--sd-prior", "2"]
    assert "range_km" in run("fit", "lgcp", path, "--name", "cox", *STUDY, *flags)
    with gs.connect(path) as db:
        stored = json.loads(db.sql("FROM results WHERE name = 'cox'").specification[0])
        assert (stored["family"], stored["inference"], stored["sd_prior"]) == ("lgcp", "mode", 2)
        assert db.sql("SELECT count(DISTINCT period_start) AS n FROM field").n[0] == 2
        assert "mesh" in bundle_of(db._store, "cox").tables
    assert "and a unit" in run("fit", "lgcp", path, "--name", "bad", *STUDY, "--range-prior", 9, status=1)
    assert "nowhere" in run("fit", "lgcp", path, "--name", "bad", *STUDY, "--mesh", "nowhere", status=1)


def test_a_cox_fit_uses_an_imported_mesh(run, path):
    x, y = np.meshgrid(np.linspace(425e3, 575e3, 7), np.linspace(4275e3, 4425e3, 7))
    vertices = np.column_stack([x.ravel(), y.ravel()])
    with gs.connect(path) as db:
        db.import_mesh(vertices, Delaunay(vertices).simplices, name="lattice")
        run("fit", "lgcp", path, "--name", "own", *STUDY, "--mesh", "lattice", "--inference", "mode")
        assert len(db.sql("FROM fit_mesh WHERE fit = 'own'")) == 2 * 6 * 6
        stored = db.sql("FROM results WHERE name = 'own'").iloc[0]
    assert json.loads(stored.specification)["mesh"] == "lattice"
    assert set(json.loads(stored.inputs)) == {"fires", "region", "lattice"}


def test_a_fit_gives_the_key_to_its_classes(run, path, example, tmp_path):
    copy = shutil.copy(path, tmp_path)
    with gs.connect(copy) as db:
        db.import_raster(example / "landuse.tif", name="cover", labels=example / "landuse.csv")
    printed = run(
        "fit", "poisson", copy, "--name", "classes", *STUDY, "--formula", "cover", "--rounding=none"
    )
    assert "cover: 2 farm, 3 meadow" in printed and "each against 1 urban" in printed
