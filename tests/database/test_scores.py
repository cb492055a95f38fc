import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from sklearn.metrics import brier_score_loss, roc_auc_score

import geostpp as gs
from geostpp.cli import main
from geostpp.database.results import bundle_of

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

CORNER = np.array([500_000, 4_400_000])
STUDY = {"events": "fires", "window": "region"}


def boxes(*bounds):
    return shapely.box(*(1000 * np.array(bounds) + np.tile(CORNER, 2)).T)


@pytest.fixture(scope="module")
def fires():
    rng = np.random.default_rng(0)
    columns = {
        "t": pd.Timestamp("2001") + pd.to_timedelta(np.sort(rng.integers(2191, size=900)), "D"),
        "cause": rng.choice(["arson", "lightning"], 900),
        "hectares": rng.exponential(10, 900),
    }
    points = shapely.points(CORNER + 40_000 * rng.beta(2, [4, 2], (900, 2)))
    return geopandas.GeoDataFrame(columns, geometry=points, crs=25830)


@pytest.fixture(scope="module")
def db(tmp_path_factory, fires):
    with gs.connect(tmp_path_factory.mktemp("scores") / "fires.duckdb") as db:
        db.import_window(geopandas.GeoDataFrame(geometry=boxes([0, 0, 39, 40]), crs=25830), name="region")
        db.import_events(fires, name="fires")
        halves = boxes([0, 0, 15, 40], [15, 0, 40, 40])
        db.import_areas(geopandas.GeoDataFrame({"id": ["w", "e"]}, geometry=halves, crs=25830), name="halves")
        study = db.study(**STUDY, end="2006-01-01", where="cause = 'arson'")
        for name, model in {"plane": gs.Poisson(formula="x + y"), "map": gs.Kernel(cell=4)}.items():
            db.fit(model, study, name=name)
            db.forecast(name, name=f"{name}_2006", cell=4, areas="halves", draws=100, seed=1)
        yield db


def stored(db, forecast):
    rows = db.sql("SELECT metric, value FROM scores WHERE forecast = ?", params=[forecast])
    assert rows["metric"].is_unique
    return rows.set_index("metric")["value"]


def by_hand(db, forecast, events):
    cells = db.sql("FROM risk WHERE forecast = ?", params=[forecast])
    counts = np.array([events.within(cell).sum() for cell in cells["geom"]])
    ratio = cells["expected"] / cells["expected"].sum() / (cells["area_km2"] / cells["area_km2"].sum())
    return cells, counts, np.average(np.log(ratio), weights=counts)


def test_scores_follow_from_the_stored_forecast(db, fires):
    db.score("plane_2006")
    result = db.score("plane_2006", against="map_2006")
    later = fires.query("t >= '2006' and cause == 'arson'")
    value, (cells, counts, gain) = stored(db, "plane_2006"), by_hand(db, "plane_2006", later)
    over = gain - by_hand(db, "map_2006", later)[2]
    expected = {
        "information_gain": gain,
        "information_gain_over_kernel": over,
        "information_gain_over_other": over,
        "brier": brier_score_loss(counts > 0, cells["p_any"]),
        "roc_area": roc_auc_score(counts > 0, cells["p_any"]),
        "observed": counts.sum(),
        "expected": cells["expected"].sum(),
    }
    assert_allclose(value[list(expected)], list(expected.values()), rtol=1e-9)
    areas, scored = db.sql("FROM area_risk WHERE forecast = 'plane_2006'"), result.table("score_counts")
    scored, columns = scored[scored["place"] == "area"], ["expected", "lower", "upper"]
    assert_allclose(scored[columns], areas[columns])
    assert list(scored["observed"]) == [later.within(each).sum() for each in areas["geom"]]
    assert repr(db.load("plane_2006_score")) == repr(result)


def test_a_forecast_of_large_events_is_scored_on_them(db, fires):
    study = db.study(**STUDY, end="2006-01-01", where="cause = 'arson'")
    db.fit(gs.Exceedance(mark="hectares", above=8), study, name="size")
    db.score(db.forecast("plane", name="large", size="size", cell=4, draws=50))
    _, counts, gain = by_hand(db, "large", fires.query("t >= '2006' and cause == 'arson' and hectares > 8"))
    assert_allclose(stored(db, "large")[["observed", "information_gain"]], [counts.sum(), gain])
    with pytest.raises(gs.InputError, match="other sizes"):
        db.score("large", against="plane_2006")


def test_periods_that_were_not_observed_are_refused_unless_vouched_for(db, fires, tmp_path):
    db.forecast("plane", name="two", periods=2, cell=4, draws=20)
    with pytest.raises(gs.InputError, match=r"only in part.*--periods"):
        db.score("two")
    assert len(db.score("two", periods=1).table("score_counts").query("place == 'total'")) == 1
    db.import_events(fires.query("t < '2006'"), name="early")
    with pytest.raises(gs.InputError, match=r"has not been observed.*fitted period.*--observed"):
        db.score("map_2006", events="early")
    db.import_events(
        "FROM early UNION ALL (SELECT * REPLACE (DATE '2099-01-01' AS t) FROM early LIMIT 1)", name="typo"
    )
    with pytest.raises(gs.InputError, match=r"apart from 1 event \(event_id \d+\) dated 2099-01-01"):
        db.score("map_2006", events="typo")
    db.score("map_2006", events="early", observed=True)
    quiet = stored(db, "map_2006")
    assert quiet["observed"] == 0 and np.isnan(quiet["information_gain"]) and quiet["total_coverage"] == 0
    db.export("map_2006_score", tmp_path / "quiet.html")
    assert "no event came" in (tmp_path / "quiet.html").read_text()


def test_forecasts_that_cannot_be_paired_or_redrawn_are_refused(db):
    db.fit(gs.Poisson(), db.study(**STUDY, end="2006-01-01"), name="flat")
    db.forecast("flat", name="coarse", cell=10, draws=20)
    flat = db.score("coarse").table().set_index("metric")["value"]
    assert_allclose(flat[["information_gain", "top_10_share"]], [0, 0.1], atol=1e-9)
    with pytest.raises(gs.InputError, match="same cells"):
        db.score("coarse", against="map_2006")
    with pytest.raises(gs.InputError, match="a forecast is needed"):
        db.score("flat")
    db.fit(gs.Poisson(), db.study(**STUDY), name="flat", replace=True)
    with pytest.raises(gs.InputError, match="has been replaced"):
        db.score("coarse")


def test_events_where_none_were_expected_are_owned_up_to(db, fires, tmp_path):
    x = (fires.geometry.x - CORNER[0]) / 1000
    db.import_events(fires[(x < 20) | (fires["t"] >= "2006")], name="spreading")
    study = db.study(events="spreading", window="region", end="2006-01-01")
    db.forecast(db.fit(gs.Poisson(formula="C(x > 520)"), study, name="west"), name="none", cell=4, draws=20)
    with pytest.warns(gs.GeostppWarning, match="expects none at all"):
        db.score("none")
    value = stored(db, "none")
    assert value["events_at_zero_risk"] == (x.between(20, 39) & (fires["t"] >= "2006")).sum()
    assert value["information_gain"] == -np.inf and np.isfinite(value["information_gain_mixed"])
    db.export("none_score", tmp_path / "none.html")
    assert "did worse than the kernel map" in (tmp_path / "none.html").read_text()


def test_the_report_owns_up_to_a_method_that_lost(db, tmp_path):
    fit = db.fit(gs.Poisson(), db.study(**STUDY), name="even")
    db.forecast(fit, name="next", cell=4, draws=20)
    assert bundle_of(db._store, "next").backtest is None
    db.backtest(fit, name="past", cell=4, areas="halves", draws=50, seed=1)
    db.export("next", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "did worse than the kernel map, by more than chance" in page and "ahead in 0 of 3 years" in page
    assert len(db.plot("past").axes) == 6
    assert db.drop("even", cascade=True) == ["even", "next", "past"]


def test_the_commands(db, capsys):
    def run(command, options):
        with pytest.raises(SystemExit) as stop:
            main([*command.split(), str(db._store.path), *options.split()])
        return stop.value.code, "".join(capsys.readouterr())

    study = "--events fires --window region"
    assert "bandwidth_km" in run("fit kernel", f"--name k {study} --bandwidth 3km")[1]
    readings = db.load("k").readings({})
    assert [each.subject for each in readings] == ["Smoothing", "Rate"] and "6 km" in readings[0].text
    assert "over 'map_2006'" in run("score", "plane_2006 --against map_2006")[1]
    code, text = run("backtest", f"--name b {study} --models poisson --formula x --origins 2 --cell 4km")
    assert code == 0 and "2 years from 2005-01-01" in text
    assert list(db.sql("SELECT DISTINCT model FROM backtests WHERE backtest = 'b' ORDER BY 1").model) == [
        "kernel",
        "poisson",
    ]
    code, text = run("backtest", "--name c --fit k --origins 9")
    assert code == 1 and "too short" in text
