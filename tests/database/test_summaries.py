import shlex

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

import geostpp as gs
from geostpp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

CORNER = np.array([500_000, 4_400_000])
XY = np.random.default_rng(0).uniform(0, 10, (120, 2))
STUDY = "--events fires --window region"


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    dates = np.datetime64("2001-01-01") + np.random.default_rng(1).integers(0, 730, len(XY))
    with gs.connect(tmp_path_factory.mktemp("summaries") / "fires.duckdb") as db:
        square = shapely.box(*CORNER, *(CORNER + 10_000))
        db.import_window(geopandas.GeoDataFrame(geometry=[square], crs=25830), name="region")
        fires = pd.DataFrame(CORNER + 1000 * XY, columns=["x", "y"]).assign(date=dates)
        db.import_events(fires, name="fires", crs=25830)
        db.fit(gs.Poisson(), db.study(events="fires", window="region"), name="flat")
        yield db


@pytest.fixture
def run(db, capsys):
    def run(line, status=0):
        command, kind, *rest = shlex.split(line)
        with pytest.raises(SystemExit) as stop:
            main([command, kind, str(db._store.path), *rest])
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.err if status else printed.out

    return run


def test_rows_stand_at_the_distances_asked_for(db, run):
    assert "K function: 120 events" in run(
        f"summary k --name k {STUDY} --distances 2km,500m --correction none"
    )
    rows = db.sql("FROM summaries WHERE summary = 'k'")
    assert list(rows)[:7] == ["summary", "r_km", "lag_days", "estimate", "theory", "lower", "upper"]
    assert list(rows["r_km"]) == [2, 0.5] and rows[["lag_days", "lower", "upper"]].isna().all(axis=None)
    assert_allclose(rows["estimate"], [100 * (pdist(XY) <= r).mean() for r in (2, 0.5)])
    assert_allclose(rows["theory"], np.pi * rows["r_km"] ** 2)
    assert "exists already" in run(f"summary k --name k {STUDY}", 1)


def test_a_flat_fit_weighs_by_its_intensity(db):
    study = db.study(events="fires", window="region")
    found = db.summary("k", study, name="weighted", intensity="flat", distances=[2], correction="none")
    assert_allclose(found.table()["estimate"], 2 * (pdist(XY) <= 2).sum() / 1.2**2 / 100, rtol=1e-5)
    assert list(db.sql("FROM results WHERE name = 'weighted'")["parent"]) == ["flat"]


@pytest.mark.parametrize(
    ("line", "picture"),
    [
        (f"summary pcf {STUDY} --distances 1km,2km --lags 7d,30d --intensity kernel", True),
        (f"summary acf {STUDY} --no-latent", True),
        (f"summary j {STUDY} --spacing 500m", False),
        (f"summary variation {STUDY} --cell 1km", True),
        (f"summary intensity {STUDY} --cell 1km", False),
        ("test envelope flat --count 19 --summary l --distances 1km,2km", True),
        (f"test envelope {STUDY} --count 19 --distances 1km,2km --lags 7d,30d", True),
        ("test quadrat --fit flat --count 19", False),
        (f"test quadrat {STUDY} --intensity kernel --count 19", False),
        (f"test knox {STUDY} --distance 1km --lag 7d --count 19", False),
    ],
)
def test_every_kind_is_stored_and_shown(db, run, tmp_path, line, picture):
    printed = run(f"{line} --name it --replace")
    loaded = db.load("it")
    assert printed.strip() == repr(loaded)
    for view, frame in loaded.tables().items():
        assert len(db.sql(f"FROM {view} WHERE #1 = 'it'")) == len(frame) > 0
    if picture or line.startswith("test"):
        page = db.export("it", tmp_path / "it.html")[0].read_text()
        assert (f'alt="Chart of {loaded.about.get("label")}"' in page) == picture
        assert ("p-value" in page) == line.startswith("test")
    db.drop("it")


def test_the_recorded_seed_repeats_a_test_with_no_database(db):
    study = db.study(events="fires", window="region")
    stored = db.test("envelope", study, name="first", distances=[1, 2], count=19)
    seed = int(db.sql("FROM results WHERE name = 'first'")["seed"].item())
    again = gs.test("envelope", study, distances=[1, 2], count=19, seed=seed)
    pd.testing.assert_frame_equal(again.table("summaries"), stored.table("summaries"))
    rows = db.sql("FROM tests WHERE test = 'first'")
    assert list(rows) == ["test", "statistic", "value", "p_value"] and rows["p_value"][0] == again.p_value


def test_results_go_stale_with_their_events(db):
    db.import_events("SELECT t, geom FROM fires", name="copy")
    study = db.study(events="copy", window="region")
    db.summary("g", study, name="old_g")
    db.test("quadrat", study, name="old_counts")
    db.sql("DELETE FROM copy WHERE event_id = 1")
    listed = db.info()
    assert set(listed["name"][listed["description"].str.contains("stale")]) == {"old_g", "old_counts"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"summary pfc {STUDY}", "did you mean 'pcf'"),
        (f"summary k {STUDY} --cell 1km", "'cell' does not apply"),
        (f"summary k {STUDY} --distances 1,2", "needs a number and a unit"),
        (f"summary k {STUDY} --intensity kernl", "did you mean 'kernel'"),
        (f"summary g {STUDY} --intensity flat", "'intensity' does not apply"),
        ("test envelope", "say what to test"),
        (f"test envelope flat {STUDY}", "leave out --events, --window"),
        ("test envelope flat --fit other", "two fits"),
        ("test envelope --fit flot", "did you mean 'flat'"),
    ],
)
def test_mistakes_are_explained_and_store_nothing(db, run, line, message):
    assert message in run(f"{line} --name bad", 1)
    assert db.sql("FROM results WHERE name = 'bad'").empty
