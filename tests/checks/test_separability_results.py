"""Separability tests as a user meets them: stored, in tables, within parts, exported and refused."""

import dataclasses
import itertools

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from rasterio.transform import Affine

import geostpp as gs
from geostpp.checks.partitions import partition
from geostpp.checks.separability import holm
from geostpp.cli import main
from geostpp.data.period import Period
from geostpp.data.seasons import Seasons
from geostpp.database.results import bundle_of
from geostpp.instants import to_datetimes
from geostpp.summaries.separability.pair import separability

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

DAYS = pd.date_range("2001-01-01", "2004-12-31")
EVENTS, SIDE = 600, 40_000
STUDY = ["--events", "fires", "--window", "region"]
QUICK = {"count": 99, "seed": 1, "block": 0}


@pytest.fixture(scope="module")
def record():
    """Sizes are twentyfold from July to September and depend on nothing else. March has no weather."""
    rng = np.random.default_rng(0)
    date = DAYS[rng.integers(len(DAYS), size=EVENTS)]
    fires = geopandas.GeoDataFrame(
        {
            "date": date,
            "burnt_ha": rng.lognormal(np.where(date.quarter == 3, 3, 0)),
            "cause": rng.choice(["arson", "lightning"], EVENTS),
            "crew": 1.0,
            "serial": rng.permutation(EVENTS),
        },
        geometry=shapely.points(rng.uniform(0, SIDE, (EVENTS, 2)) + np.array([500e3, 4400e3])),
        crs=25830,
    )
    return fires, pd.DataFrame({"date": DAYS, "wind": rng.gamma(4, size=len(DAYS))})[DAYS.month != 3]


@pytest.fixture(scope="module")
def path(record, tmp_path_factory):
    path = tmp_path_factory.mktemp("separability") / "fires.duckdb"
    square = shapely.box(500e3, 4400e3, 500e3 + SIDE, 4400e3 + SIDE)
    record[1].to_csv(path.with_name("weather.csv"), index=False)
    with gs.connect(path) as db:
        db.import_window(geopandas.GeoDataFrame(geometry=[square], crs=25830), name="region")
        db.import_events(record[0], name="fires")
        db.import_series(path.with_name("weather.csv"), name="weather")
    return path


@pytest.fixture
def db(path):
    with gs.connect(path) as db:
        yield db


@pytest.fixture
def study(db):
    return db.study(events="fires", window="region", start="2001-01-01", end="2005-01-01")


def test_holm_matches_closed_testing_by_bonferroni():
    p = np.array([0.04, 0.001, 0.3, 0.04, 0.012, 0.9])
    sets = [each for size in range(1, 7) for each in itertools.combinations(range(6), size)]
    closed = [max(min(1, len(each) * p[list(each)].min()) for each in sets if k in each) for k in range(6)]
    assert_allclose(holm(np.append(np.nan, p)), [np.nan, *closed])


def test_seasons_follow_the_calendar():
    seasons, period = Seasons.parse("10-01, 04-01,07-01"), Period(11323, 11323 + len(DAYS))
    assert seasons.labels == ["Apr to Jun", "Jul to Sep", "Oct to Mar"]
    truth = np.array([2, 0, 1, 2])[DAYS.quarter - 1]
    assert (seasons.index(np.arange(len(DAYS)) + 11323.5) == truth).all()
    assert [seasons.period(period, k).duration for k in range(3)] == np.bincount(truth).tolist()


def test_one_pair_is_stored_with_its_surfaces(db, study, tmp_path):
    result = db.test("separability", study, name="one", between="burnt_ha,season", **QUICK)
    direct = separability(study, "burnt_ha", "season", **QUICK)
    rows = db.sql("FROM tests WHERE test = 'one'").set_index("statistic")
    assert set(rows.index) == {"s1", "s2", "s3", "s4", "s5", "s6", "t"}
    assert rows["value"].to_dict() == {name.lower(): value for name, value in direct.statistics.items()}
    assert result.p_value == rows["p_value"].iloc[0] == 0.01
    surface = db.sql("FROM separability WHERE test = 'one'")
    assert_allclose(surface["difference"], (direct.joint - direct.separable).ravel())
    assert surface.query("first_value > 10").nlargest(1, "difference")["second_value"].between(182, 273).all()
    assert "and Jul to Sep" in " ".join(repr(db.load("one")).split())
    replicates = db.sql(f"FROM test_replicates WHERE test = 'one' AND statistic = '{rows.index[1]}'")
    assert (1 + (replicates["value"] >= rows["value"].iloc[1]).sum()) / 100 == rows["p_value"].iloc[1]
    assert "burnt_ha and season is rejected" in db.export("one", tmp_path / "a.html")[0].read_text("utf-8")


def test_space_gives_maps_that_add_up_to_the_events(db, study, tmp_path):
    db.test("separability", study, name="maps", between=["time", "space"], **QUICK)
    db.export("maps", tmp_path / "maps.qgz")
    maps = geopandas.read_file(tmp_path / "maps.gpkg", layer="separability_maps")
    assert list(maps["label"].unique()) == ["2001", "2002", "2003", "2004"]
    assert_allclose(maps.area.groupby(maps["slice"]).sum(), SIDE**2)
    for column in ("joint", "separable"):  # smoothing moves a few events over the edges
        assert (maps[column] * maps["area_km2"]).sum() == pytest.approx(EVENTS, rel=0.03)
    assert sum(bool(axes.images) for axes in db.plot("maps").axes) == 12


def test_a_season_of_one_quarter_is_mapped_by_month(db, study):
    db.test("separability", study, name="months", between="space,season", within="04-01,07-01", **QUICK)
    maps = db.sql("FROM separability_maps WHERE test = 'months' AND part = 'Apr to Jun'")
    assert set(maps["label"]) == {f"Apr to Jun: {month}" for month in ("Apr", "May", "Jun")}
    assert maps["difference"].abs().max() > 0.05 * maps["joint"].mean()


def test_every_pair_that_applies(db, study):
    with pytest.warns(gs.GeostppWarning, match=r"crew \(constant\); serial \(an identifier\)"):
        result = db.test("separability", study, name="all", count=299, seed=1, block=0)
    table = db.sql("FROM separability_tests WHERE test = 'all'")
    table = table.set_index(["first_variable", "second_variable"])
    names = ["space", "time", "season", "burnt_ha", "cause", "wind"]
    assert list(table.index) == list(itertools.combinations(names, 2))
    assert_allclose(table["p_adjusted"], holm(table["p_value"].to_numpy()))
    assert table["p_adjusted"]["season", "burnt_ha"] == result.p_value == pytest.approx(15 / 300)
    alone = gs.test("separability", study, between="cause,wind", count=299, seed=1, block=0)
    assert alone.p_value == table["p_value"]["cause", "wind"]
    assert len(db.plot("all").axes[0].texts) == 15


def test_the_right_seasons_remove_the_dependence(db, study, record):
    options = {"between": "burnt_ha,season", **QUICK}
    right = db.test("separability", study, name="parts", within="04-01,07-01,10-01", **options)
    counts = np.bincount(record[0]["date"].dt.quarter)
    assert list(right.table("separability_tests")["events"]) == [counts[2], counts[3], counts[1] + counts[4]]
    assert right.p_value > 0.05
    assert gs.test("separability", study, within=["02-01", "08-15"], **options).p_value == 0.02
    assert sum(bool(axes.images) for axes in db.plot("parts").axes) == 9


def test_parts_keep_their_own_days_and_ground(study, record):
    calm = partition(study, "wind:4")["wind up to 4"]
    days = record[1].query("wind <= 4")["date"]
    assert calm.period.duration == len(days)
    assert len(calm.events) == record[0]["date"].isin(days).sum()
    assert pd.DatetimeIndex(to_datetimes(calm.events.t)).normalize().isin(days).all()
    assert {name: len(part.events) for name, part in partition(study, "Cause").items()} == dict(
        record[0]["cause"].value_counts()
    )
    height = (np.array([[1.0, 5], [5, 5]]), Affine(1, 0, 0, 0, -1, 2))
    xy = np.random.default_rng(0).uniform(0, 2, (50, 2))
    square = gs.Study.from_frames(xy, shapely.box(0, 0, 2, 2), time=DAYS[:50], covariates={"height": height})
    low, high = partition(square, "height:2").values()
    assert low.window.geometry.equals(shapely.box(0, 1, 1, 2))
    assert high.window.area == pytest.approx(3)
    assert high.window.contains(high.events.xy).all()


def test_a_pair_that_cannot_be_tested_leaves_the_others(study):
    with pytest.warns(gs.GeostppWarning, match="not tested.*'crew' is constant"):
        table = gs.test("separability", study, between="cause,crew,season", **QUICK).table(
            "separability_tests"
        )
    assert list(table["p_value"].notna()) == [False, True, False]
    assert table["p_adjusted"][1] == table["p_value"][1]


def test_a_mark_may_share_a_name_and_options_go_by_name(study):
    events = dataclasses.replace(study.events, marks={"season": study.events.marks["burnt_ha"]})
    options = {"between": "mark:season,season", "bandwidth": "season=20d,mark:season=0.5", **QUICK}
    found = gs.test("separability", dataclasses.replace(study, events=events), **options)
    assert found.table()["value"][0] == pytest.approx(
        gs.test("separability", study, between="burnt_ha,season", bandwidth=[0.5, 20], **QUICK).table()[
            "value"
        ][0]
    )


def test_a_fit_lends_its_events_and_the_result_goes_stale_with_the_weather(db, study):
    db.fit(gs.Poisson(), study, name="flat")
    db.test("separability", "flat", name="windy", between="burnt_ha,wind", **QUICK)
    db.sql("UPDATE weather SET wind = wind + 1")
    try:
        assert "weather changed" in bundle_of(db._store, "windy").notes[0]
    finally:
        db.sql("UPDATE weather SET wind = wind - 1")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between": "season"}, "there are 1"),
        ({"between": "season,seson"}, "did you mean 'season'"),
        ({"between": "season,Season"}, "named twice"),
        ({"between": 3}, "names of variables"),
        ({"within": "02-30,07-01"}, "not a day that every year has"),
        ({"within": "04-01"}, "two or more"),
        ({"within": "case"}, "did you mean 'cause'"),
        ({"within": "burnt_ha"}, "600 parts"),
        ({"within": "wind:a"}, "not all numbers"),
        ({"within": 4}, "cannot cut"),
        ({"bandwidth": "wind=2"}, "not being tested"),
        ({"method": "guess"}, "unknown method"),
        ({"cell": 2}, "does not apply"),
    ],
)
def test_refusals(study, options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.test("separability", study, **{"between": "burnt_ha,season", **options})


@pytest.fixture
def run(path, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["test", "separability", str(path), *STUDY, "--count", "19", "--name", *arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--between", "crew,season"], "'crew' is constant"),
        (["--between", "burnt_ha,season", "--where", "serial < 5"], "too few events: 5 "),
    ],
)
def test_the_command_refuses_in_one_line(run, path, arguments, message):
    status, _, error = run("refused", *arguments)
    assert status == 1
    (line,) = (each for each in error.splitlines() if not each.startswith("warning: "))
    assert message in line
    with gs.connect(path) as db:
        assert db.sql("FROM results WHERE name = 'refused'").empty


def test_the_command_counts_the_events_on_days_with_no_weather(run, path, record):
    lacking = (record[0]["date"].dt.month == 3).sum()
    status, printed, _ = run(
        "gaps", "--between", "burnt_ha,wind", "--start", "2001-01-01", "--end", "2005-01-01"
    )
    assert not status
    assert f"left out {lacking} events on days with no value of wind" in printed
    assert "left out of the exposure 124 days" in printed
    with gs.connect(path) as db:
        assert db.sql("FROM separability_tests WHERE test = 'gaps'")["events"].item() == EVENTS - lacking


def test_the_quadrat_and_knox_tests_keep_and_draw_their_evidence(db, study):
    squares = db.test("quadrat", study, name="squares", cell=10, count=19, seed=1)
    cells = db.sql("FROM quadrat_counts WHERE test = 'squares'")
    assert cells["observed"].sum() == EVENTS
    assert_allclose(cells["expected"], EVENTS / 16)
    assert (cells["pearson"] ** 2).sum() == pytest.approx(squares.table()["value"][0])
    assert db.plot("squares").axes[0].images
    knox = db.test("knox", study, name="knox", distance=3, lag=20, count=49, seed=1)
    permuted = db.sql("FROM test_replicates WHERE test = 'knox'")["value"]
    assert knox.p_value == (1 + (permuted >= knox.table()["value"][0]).sum()) / 50
    assert sum(bar.get_height() for bar in db.plot("knox").axes[0].patches) == 49
