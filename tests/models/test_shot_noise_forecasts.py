"""Forecasts given the recent events, on records simulated here from the definition."""

import contextlib

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import geostpp as gs
from geostpp.cli import main
from geostpp.data.events import Events
from geostpp.data.history import History
from geostpp.data.period import Period
from geostpp.forecasting.forecast import forecast
from geostpp.geometry.grid import square_cells
from geostpp.models.shot_noise import prediction

SIDE, SIGMA, DELTA, FIRST = 100.0, 4.0, 6000.0, 14_610  # 2010-01-01
CHI = np.array([0.4, 0.24, 0.18, 0.12, 0.06])
MODEL = gs.ShotNoise(memory=5, bootstrap=0, seed=1)
QUICK = {"cell": 10, "draws": 40, "seed": 1}


@pytest.fixture(scope="module")
def record():
    """Four events a day for 360 days."""
    rng = np.random.default_rng(0)
    count = rng.poisson(365 * 140**2 / DELTA)
    mother = np.repeat(np.arange(count), rng.poisson(DELTA * 4 / SIDE**2, count))
    xy = rng.uniform(-20, 120, (count, 2))[mother] + SIGMA * rng.normal(size=(len(mother), 2))
    day = rng.integers(-5, 360, count)[mother] + rng.choice(5, len(mother), p=CHI)
    kept = np.flatnonzero(((xy > 0) & (xy < SIDE)).all(axis=1) & (day >= 0) & (day < 360))
    kept = kept[np.argsort(day[kept])]
    return Events(xy[kept], FIRST + day[kept] + 0.5)


@pytest.fixture(scope="module")
def study(record):
    box = shapely.box(0, 0, SIDE, SIDE)
    return gs.Study.from_frames(record.xy, box, time=record.t, start=float(FIRST), end=FIRST + 320.0)


@pytest.fixture(scope="module")
def fit(study):
    return MODEL.fit(study)


@pytest.mark.slow
def test_held_out_days_are_forecast_better_than_by_the_trend(record, fit):
    gains, rate = [], fit._daily(Period(FIRST, FIRST + 1))[0]
    cells = square_cells(fit.study.window, 2)
    for day in range(FIRST + 320, FIRST + 360):
        given = fit.condition_on(History.last_days(record, Period(FIRST, day), fit.history_days))
        xy, period = record.xy[np.floor(record.t) == day], Period(day, day + 1)
        excess = given.integrated_intensity(cells.xy, period) @ cells.area - rate
        gains.append(np.log(given.integrated_intensity(xy, period) * SIDE**2 / rate).sum() - excess)
    assert np.mean(gains) > 2 * np.std(gains) / np.sqrt(len(gains))


def test_a_quiet_spell_and_a_lone_event_have_closed_forms(fit):
    end, (sigma, delta, chi) = FIRST + 320, (fit._process.sigma_km, fit._process.delta, fit._process.chi)
    flat = fit._daily(Period(end, end + 1))[0] / SIDE**2
    xy = np.column_stack([50 + np.arange(0.0, 20, 2), np.full(10, 50.0)])
    void = np.exp(-delta * flat * np.append(0, np.cumsum(chi)[:-1]))  # by a mother's age tomorrow
    lone = Events(np.array([[50.0, 50]]), np.array([end - 0.5]))
    quiet, one = (
        fit.condition_on(History(events, Period(end - 15, end))).integrated_intensity(
            xy, Period(end, end + 1)
        )
        for events in (lone.select([False]), lone)
    )
    np.testing.assert_allclose(quiet, flat * chi @ void, rtol=1e-3)
    ages = chi * np.exp(-delta * flat * np.cumsum(chi))
    sibling = np.exp(-((xy[:, 0] - 50) ** 2) / (4 * sigma**2)) / (4 * np.pi * sigma**2)
    extra = flat * delta * sibling * (ages[:-1] @ chi[1:]) / ages.sum()
    np.testing.assert_allclose(one - quiet, extra, atol=0.1 * extra[0])  # 4 errors of 1,000 draws


@pytest.mark.parametrize("mothers", [4_000_000, 10_000])
def test_scenarios_and_simulations_agree_with_the_mean_and_each_other(fit, mothers, monkeypatch):
    monkeypatch.setattr(prediction, "_DRAWN_MOTHERS", mothers)
    end, rng, cells = FIRST + 320, np.random.default_rng(1), square_cells(fit.study.window, 2)
    period, west = Period(end, end + 2), cells.xy[:, 0] < 50
    mean = fit.integrated_intensity(cells.xy[west], period) @ cells.area[west]
    drawn = cells.area[west] @ fit.predictive_draws(np.array([end, end + 2.0]), 2000, rng)(cells.xy[west], 0)
    simulate = fit.simulator(period, conditional=True)
    counts = np.array([(simulate(rng).xy[:, 0] < 50).sum() for _ in range(2000)])
    for each in (drawn, counts):
        assert abs(each.mean() - mean) < 4 * each.std() / np.sqrt(2000)
    error = np.hypot(*(np.std((each - mean) ** 2) for each in (drawn, counts))) / np.sqrt(2000)
    assert abs(counts.var() - mean - drawn.var()) < 4 * error


def test_beyond_the_memory_the_forecast_is_the_trend(fit):
    made = forecast(fit, start="2010-11-25", **QUICK)
    np.testing.assert_allclose(made.table("risk").expected, len(fit.study.events) / 320 / 100, rtol=1e-4)
    assert "trend alone" in made.notes[1]


@pytest.mark.slow
def test_the_posterior_covers_the_truth(study):
    found = gs.ShotNoise(memory=5, method="bayes", seed=1).fit(study)
    assert found.converged and found.statistics["r_hat"] < 1.05
    for name, truth in {"sigma_km": SIGMA, "delta": DELTA, "zeta": 0.06}.items():
        row = found.parameters.loc[name]
        assert abs(row.estimate - truth) < 3.5 * row.sd < 0.35 * truth


@pytest.fixture
def database(record, tmp_path):
    dates = pd.to_datetime(np.floor(record.t), unit="D")
    frame = pd.DataFrame({"x": 5e5 + 1e3 * record.xy[:, 0], "y": 44e5 + 1e3 * record.xy[:, 1], "date": dates})
    frame["cause"] = np.where(np.arange(len(frame)) % 10, "lightning", "other")
    frame[dates < "2010-11-01"].to_csv(tmp_path / "first.csv", index=False)
    frame[(dates >= "2010-11-01") & (dates < "2010-11-11")].to_csv(tmp_path / "second.csv", index=False)
    frame[dates >= "2010-11-11"].to_csv(tmp_path / "third.csv", index=False)
    days = pd.date_range("2010-01-01", "2010-11-13")
    pd.DataFrame({"date": days, "heat": np.sin(np.arange(len(days)))}).to_csv(tmp_path / "w.csv", index=False)
    with gs.connect(tmp_path / "db.duckdb") as db:
        db.import_events(tmp_path / "first.csv", name="fires", crs=25830)
        db.import_window(
            geopandas.GeoSeries([shapely.box(5e5, 44e5, 6e5, 45e5)], crs=25830).to_frame(), name="w"
        )
        db.import_series(tmp_path / "w.csv", name="weather")
    return tmp_path / "db.duckdb", frame[frame.cause == "lightning"].date


def test_appended_events_give_tomorrows_map_without_fitting_again(database, capsys):
    path, dates = database
    with gs.connect(path) as db:
        study = db.study(events="fires", window="w", where="cause = 'lightning'")
        db.fit(gs.ShotNoise(formula="heat", memory=5, bootstrap=0), study, name="daily")
        db.import_events(path.with_name("second.csv"), name="fires", crs=25830, append=True)
    arguments = [
        "forecast",
        str(path),
        "daily",
        "--name",
        "next",
        "--cell",
        "10km",
        "--draws",
        "40",
        "--seed",
        "1",
    ]
    with contextlib.suppress(SystemExit):
        main(arguments)
    shown = capsys.readouterr().out
    count = dates.between("2010-10-27", "2010-11-10").sum()
    assert f"conditioned on {count} events from 2010-10-27 to 2010-11-11" in shown and "R-hat" in shown
    with gs.connect(path) as db:
        made = db.load("next")
        assert made.table("total_risk").period_start[0] == pd.Timestamp("2010-11-11")
        with pytest.raises(gs.InputError, match="'heat' are missing from 2010-11-14"):
            db.forecast("daily", name="week", periods=7, **QUICK)
        unknown = db.forecast("daily", name="unknown", start="2010-11-13", **QUICK)
        quiet = db.forecast("daily", name="quiet", start="2010-11-13", observed=True, **QUICK)
        assert quiet.table("total_risk").expected[0] < unknown.table("total_risk").expected[0]
        assert "nothing is known from 2010-11-11 to 2010-11-13" in unknown.notes[1]

        db.import_events(path.with_name("third.csv"), name="fires", crs=25830, append=True)
        again = db.forecast("daily", name="again", start="2010-11-11", **QUICK)
        pd.testing.assert_frame_equal(again.table("risk"), made.table("risk"))
        scores = db.score("next").table("scores").set_index("metric").value
        assert scores["expected"] == pytest.approx(made.table("total_risk").expected[0])


def test_events_appended_after_a_long_pause_are_not_passed_over_in_silence(database):
    late = pd.DataFrame({"x": 5.5e5, "y": 44.5e5, "date": ["2013-06-01", "2013-06-02"], "cause": "other"})
    with gs.connect(database[0]) as db:
        db.fit(MODEL, db.study(events="fires", window="w"), name="paused")
        db.import_events(late, name="fires", crs=25830, append=True)
        with pytest.warns(gs.GeostppWarning, match="up to 2013-06-02.*--start 2013-06-03"):
            db.forecast("paused", name="a", **QUICK)
        assert "on 2 events" in db.forecast("paused", name="b", start="2013-06-03", **QUICK).notes[0]


def test_a_fit_that_holds_events_out_forecasts_from_its_own_end(database):
    with gs.connect(database[0]) as db:
        db.fit(MODEL, db.study(events="fires", window="w", end="2010-10-01"), name="early")
        assert "to 2010-10-01;" in db.forecast("early", name="a", **QUICK).notes[0]
        assert "to 2010-10-20;" in db.forecast("early", name="b", start="2010-10-20", **QUICK).notes[0]
