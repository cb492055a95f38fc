import shutil
import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import geostpp as gs
from geostpp.database.results import bundle_of
from tests.forecasting.toy import Toy

CORNER = np.array([500_000.0, 4_400_000.0])
EVENTS = 120
DAYS = 3 * 365


def frame(geometry, **columns):
    return geopandas.GeoDataFrame(
        columns, geometry=shapely.transform(geometry, lambda xy: xy * 1000 + CORNER), crs=25830
    )


def weather(path, end):
    days = pd.date_range("2001-01-01", end, inclusive="left")
    pd.DataFrame({"date": days, "heat": np.where(days.year < 2004, 1.0, 3.0)}).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("results")
    dates = np.datetime64("2001-01-01") + rng.integers(0, DAYS, EVENTS)
    halves = [shapely.box(-5, -5, 4, 15), shapely.box(4, -5, 15, 15)]
    with gs.connect(folder / "fires.duckdb") as db:
        db.import_window(frame([shapely.box(0, 0, 10, 10)]), name="region")
        db.import_events(frame(shapely.points(rng.uniform(0, 10, (EVENTS, 2))), date=dates), name="fires")
        db.import_areas(frame(halves, code=["01", "02"]), name="halves", id="code")
        db.import_series(weather(folder / "heat.csv", "2004-01-01"), name="heat")
        db.fit(gs.Poisson(), study(db), name="flat")
    return folder / "fires.duckdb"


@pytest.fixture
def path(template, tmp_path):
    return shutil.copy(template, tmp_path)


@pytest.fixture
def db(path):
    with gs.connect(path) as db:
        yield db


def study(db):
    return db.study(events="fires", window="region", start="2001-01-01", end="2004-01-01")


def test_a_flat_fit_forecasts_its_mean_rate_in_every_view(db):
    db.forecast("flat", name="next", cell="2 km", areas="halves")
    total = EVENTS * 366 / DAYS
    risk = db.sql("FROM risk WHERE forecast = 'next'")
    assert_allclose(risk.expected, np.full(25, total / 25))
    assert_allclose(risk.total_bounds, [*CORNER, *(CORNER + 10_000)])
    areas = db.sql("FROM area_risk")
    assert list(areas.area_id) == ["01", "02"]
    assert_allclose(areas.expected, [0.4 * total, 0.6 * total])
    assert_allclose(db.sql("FROM total_risk").expected, total)


def test_a_fit_reopened_in_a_new_process_forecasts_identically(db, path):
    fit = db.fit(gs.Poisson(formula="x + y"), study(db), name="tilted")
    db.forecast(fit, name="here", cell=2, seed=5)
    code = (
        "import sys, geostpp; geostpp.connect(sys.argv[1]).forecast('tilted', name='there', cell=2, seed=5)"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True)
    here, there = (
        db.sql("SELECT * EXCLUDE forecast FROM risk WHERE forecast = ?", params=[name])
        for name in ("here", "there")
    )
    assert len(here) == 25
    assert here.equals(there)
    assert list(db.sql("FROM results WHERE kind = 'forecast'").parent) == ["tilted", "tilted"]


def test_the_name_is_checked_before_the_work_and_no_lock_is_held_during_it(db, path, monkeypatch):
    original, calls = Toy.fit, []

    def fit(model, study):
        write = "import sys, duckdb; duckdb.connect(sys.argv[1]).execute('CREATE TABLE mine (a INT)')"
        calls.append(subprocess.run([sys.executable, "-c", write, path]).returncode)
        return original(model, study)

    monkeypatch.setattr(Toy, "fit", fit)
    with pytest.raises(gs.InputError, match="exists already"):
        db.fit(Toy(), study(db), name="flat")
    db.fit(Toy(), study(db), name="toy")
    assert calls == [0]


def test_covariate_values_imported_after_the_fit_are_used(db, tmp_path):
    db.fit(Toy(), study(db), name="toy")
    with pytest.raises(gs.InputError, match=r"'heat'.*climatology=True"):
        db.forecast("toy", name="next", cell=5)
    usual = db.forecast("toy", name="usual", cell=5, climatology=True)
    db.import_series(weather(tmp_path / "more.csv", "2005-01-01"), name="heat", replace=True)
    hot = db.forecast("toy", name="hot", cell=5)
    stale = db.info().set_index("name").description.str.contains("stale: heat changed")
    assert list(stale[["toy", "usual", "hot"]]) == [False, True, False]
    assert_allclose(hot.table().expected, 3 * usual.table().expected)
    db.sql("UPDATE heat SET heat = 2 WHERE year(period_start) = 2002")
    with pytest.warns(gs.GeostppWarning, match="stale: heat changed"):
        db.forecast("toy", name="revised", cell=5)


def test_a_fit_object_must_be_the_stored_one(db):
    old = db.load("flat")
    db.fit(gs.Poisson(formula="x"), study(db), name="flat", replace=True)
    for stray in (old, gs.Poisson().fit(study(db))):
        with pytest.raises(gs.InputError, match="not stored in the database"):
            db.simulate(stray, name="fake")


def test_simulations_are_stored_inside_the_window_and_period(db):
    made = db.simulate("flat", name="fake", count=3, start="2005-01-01", end="2006-01-01", seed=1)
    events = db.sql("FROM simulated_events WHERE simulation = 'fake'")
    assert events.replicate.value_counts().sort_index().to_dict() == dict(enumerate(made.counts, 1))
    assert set(events.t.dt.year) == {2005}
    assert events.within(shapely.box(*CORNER, *(CORNER + 10_000))).all()


def test_a_comparison_holds_the_criteria_of_the_smaller_fits(db):
    full = db.fit(gs.Poisson(formula="x"), study(db), name="tilted")
    db.compare(full, name="terms")
    flat_aic = 2 - 2 * (EVENTS * np.log(EVENTS / (100 * DAYS)) - EVENTS)
    table = db.sql("FROM comparisons WHERE comparison = 'terms' AND criterion = 'aic'")
    assert list(table.dropped.fillna("nothing")) == ["nothing", "x"]
    assert_allclose(table.difference, [0, flat_aic - full.statistics["aic"]], atol=1e-6)
    with pytest.raises(gs.InputError, match="no term to drop"):
        db.compare("flat", name="none")
    with pytest.raises(gs.InputError, match=r"no AIC.*back-test"):
        db.compare(db.fit(gs.Kernel(bandwidth=2), study(db), name="heat"), name="none")


def test_a_bundle_shows_what_the_fit_saw_and_says_when_that_has_changed(db):
    db.forecast("flat", name="next", cell=5, seed=3)
    assert not bundle_of(db._store, "next").notes
    db.sql("DELETE FROM fires WHERE event_id < 10")
    bundle = bundle_of(db._store, "next")
    assert list(bundle.tables) == [
        "risk",
        "total_risk",
        "parameters",
        "fit_statistics",
        "fitted",
        "events",
        "window",
    ]
    assert len(bundle.tables["events"]) == EVENTS
    assert_allclose(bundle.tables["window"].area, 1e8)
    assert {"fit": "flat", "family": "poisson", "cell_km": 5, "seed": 3}.items() <= bundle.details.items()
    assert "stale: fires changed" in bundle.notes[0]


def test_a_forecast_cut_loose_from_its_fit_still_exports(db, tmp_path):
    db.forecast("flat", name="next", cell=5)
    with pytest.warns(gs.GeostppWarning, match="no longer belong"):
        db.fit(gs.Poisson(formula="x"), study(db), name="flat", replace=True)
    assert "parameters" not in bundle_of(db._store, "next").tables
    db.export("next", tmp_path / "report.html")
    assert "since been replaced" in (tmp_path / "report.html").read_text()
