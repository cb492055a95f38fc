"""Relative hazard against direct sums and known rates, and as a user meets it."""

from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.stats import chi2

import geostpp as gs
from geostpp.cli import main
from geostpp.data.covariates import Raster, Series
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.summaries.separability.hazard import cut
from geostpp.summaries.separability.sample import gather

DAYS = 3000
WINDOW = Window(shapely.box(0, 0, 20, 20))
TIMES = np.arange(DAYS)[:, None] + np.array([0.0, 1.0])
NODES = np.arange(32.0)


def daily(counts, **series):
    t = np.arange(DAYS).repeat(counts) + 0.5
    events = Events(np.random.default_rng(0).uniform(0, 20, (len(t), 2)), t, resolution=1.0)
    covariates = {name: Series(values, TIMES) for name, values in series.items()}
    return Study(events, WINDOW, Period(0.0, float(DAYS)), covariates)


def rows(study, **options):
    return gs.summary("hazard", study, **{"bootstrap": 0, "seed": 1} | options).table()


def bell(values, bandwidth):
    return np.exp(-0.5 * (np.subtract.outer(NODES, values) / bandwidth) ** 2)


def on_nodes(rng, size):
    return np.concatenate([NODES, rng.binomial(31, 0.3, size - 32)])


def test_a_curve_and_a_surface_equal_direct_sums():
    rng = np.random.default_rng(0)
    a, b, counts = on_nodes(rng, DAYS), on_nodes(rng, DAYS), rng.poisson(0.3, DAYS)
    study, first, second = daily(counts, a=a, b=b), bell(a, 3), bell(b, 4)
    curve = rows(study, covariates="a", bandwidth=3, cutoff=0)
    assert_allclose(curve["hazard"], first @ counts / first.sum(axis=1), rtol=1e-9)
    assert_allclose(curve["relative"], curve["hazard"] / counts.mean())
    surface = rows(study, covariates="a,b", bandwidth="a=3,b=4", cutoff=0).dropna(subset="hazard")
    expected = (first * counts) @ second.T / (first @ second.T)
    at = tuple(surface[each].round().astype(int) for each in ("value", "value2"))
    assert_allclose(surface["hazard"], expected[at], rtol=1e-9)
    assert 200 < len(surface) < 32 * 32  # pairs that never occurred have none


def test_a_known_curve_is_recovered_under_a_skewed_covariate_where_the_naive_estimate_fails():
    rng = np.random.default_rng(1)
    wind = rng.lognormal(0, 0.7, DAYS)
    counts = rng.poisson(1 + wind)
    curve = rows(daily(counts, wind=wind)).query("0.4 < value < 3.5")
    truth = 1 + curve["value"]
    assert_allclose(curve["hazard"], truth, rtol=0.15)  # three standard errors of the 400 events at an end
    naive = np.exp(-0.5 * (np.subtract.outer(curve["value"].to_numpy(), wind) / 0.2) ** 2) @ counts
    assert np.corrcoef(naive, truth)[0, 1] < 0


def test_the_band_holds_the_truth_for_events_in_spells_only_if_blocks_hold_the_spells():
    held = {None: [], 0: []}
    for seed in range(30):
        rng = np.random.default_rng(seed)
        heat = rng.uniform(1, 2, DAYS // 10).repeat(10)
        study = daily(rng.poisson(2 * heat * rng.gamma(1, 1, DAYS // 10).repeat(10)), heat=heat)
        for block, shares in held.items():
            curve = rows(study, block=block, bandwidth=0.1, bootstrap=50).dropna(subset="hazard")
            shares.append((2 * curve["value"]).between(curve["lower"], curve["upper"]).mean())
    assert np.mean(held[None]) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / (30 * 4))  # four bumps to a curve
    assert np.mean(held[0]) < 0.75


def test_the_band_holds_a_slope_that_a_wide_kernel_flattens():
    held = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        heat = rng.normal(size=DAYS)
        curve = rows(daily(rng.poisson(0.2 * np.exp(0.7 * heat)), heat=heat), bandwidth=1, bootstrap=50)
        curve = curve.query("-1.6 < value < 1.6")
        held.append((0.2 * np.exp(0.7 * curve["value"])).between(curve["lower"], curve["upper"]).mean())
    assert np.mean(held) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / (30 * 3))  # three bandwidths to a curve


def test_copies_of_events_do_not_narrow_the_bandwidth():
    rng = np.random.default_rng(2)
    heat = rng.normal(size=DAYS)
    counts = rng.poisson(0.1 * np.exp(0.5 * heat))
    single, copied = (
        gs.summary("hazard", daily(counts * k, heat=heat), bootstrap=0).details()["axes"][0] for k in (1, 8)
    )
    assert copied["bandwidth"] == pytest.approx(single["bandwidth"], rel=0.3)  # candidates are 19% apart


def test_dry_days_are_a_point_of_their_own():
    rng = np.random.default_rng(3)
    rain = rng.exponential(5, DAYS) * (rng.random(DAYS) < 0.3)
    counts = rng.poisson(np.where(rain == 0, 1, 0.1))
    curve = rows(daily(counts, rain=rain))
    assert curve["label"].dropna().tolist() == ["0"]
    assert curve["hazard"][0] == pytest.approx(counts[rain == 0].mean())
    assert curve["hazard"][1:].max() < 0.25


def test_classes_of_a_raster_have_events_over_area_and_an_empty_one_the_exact_poisson_limit():
    cover = np.zeros((1, 20, 20))
    cover[..., 5:], cover[0, 0, 19] = 1, 2
    study = daily(np.arange(DAYS) % 10 == 0, wet=np.arange(DAYS) % 4 // 3 * 1.0)
    study = replace(study, events=replace(study.events, xy=study.events.xy * 0.9))
    raster = Raster(cover, 0.0, 20.0, 1.0, 1.0, categorical=True)
    study = replace(study, covariates={**study.covariates, "cover": raster})
    found, west = rows(study, covariates="cover", bootstrap=50), (study.events.xy[:, 0] < 5).sum()
    assert_allclose(found["exposure"], [100, 299, 1])
    assert_allclose(found["hazard"], [west / 100, (300 - west) / 299, 0], atol=1e-12)
    assert found["upper"][2] == pytest.approx(chi2.ppf(0.975, 2) / 2)
    both = rows(study, covariates="cover,wet", block="10d,2km", bootstrap=50)
    assert_allclose(both["hazard"][::2], found["hazard"] / 2250, atol=1e-12)
    for names in (["cover", "wet"], ["wet", "cover"]):
        sample = gather(study, names)
        for blocks in (cut(study, sample, each) for each in ("time", "space")):
            assert_allclose(blocks.tables(np.ones(len(blocks))), [sample.counts, sample.exposure])


def test_days_with_no_weather_leave_the_events_and_the_exposure():
    rng = np.random.default_rng(4)
    heat, counts = rng.normal(size=DAYS), rng.poisson(0.3, DAYS)
    heat[:500] = np.nan
    with pytest.warns(gs.GeostppWarning) as met:
        curve = rows(daily(counts, heat=heat))
    assert f"left out {counts[:500].sum()} events on days with no value of heat" in str(met[0].message)
    assert_allclose(curve[["events", "exposure"]].sum(), [counts[500:].sum(), 2500])
    assert 0 < curve["exposure"][curve["hazard"].isna()].sum() <= 0.002 * 2500


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": "flat"}, "constant"),
        ({"covariates": "brief"}, "too few events"),
        ({"covariates": None}, "this study has heat, flat, brief"),
        ({"covariates": "heat,flat,brief"}, "one or two"),
        ({"covariates": "heat,heat"}, "twice"),
        ({"covariates": "haet"}, "heat"),
        ({"covariates": "space"}, "not a covariate"),
        ({"block": "1000d"}, "only 3 blocks"),
        ({"block": "5km"}, "block"),
        ({"bootstrap": 3}, "20 or more"),
        ({"level": 95}, "probability"),
        ({"cutoff": 2}, "share"),
        ({"bandwidth": -1}, "positive"),
    ],
)
def test_refusals(options, message):
    heat = np.sin(np.arange(DAYS))
    study = daily(1, heat=heat, flat=heat * 0, brief=np.where(np.arange(DAYS) < 10, heat, np.nan))
    with pytest.raises(gs.InputError, match=message):
        rows(study, **{"covariates": "heat"} | options)


@pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
def test_it_is_stored_exported_and_goes_stale_with_its_covariate(tmp_path, capsys):
    rng, dates, path = np.random.default_rng(5), pd.date_range("2001", "2003"), tmp_path / "fires.duckdb"
    points = shapely.points(rng.uniform(0, 1e4, (200, 2)) + np.array([5e5, 44e5]))
    with gs.connect(path) as db:
        region = geopandas.GeoDataFrame(geometry=[shapely.box(5e5, 44e5, 5.1e5, 44.1e5)], crs=25830)
        db.import_window(region, name="region")
        fires = geopandas.GeoDataFrame({"date": rng.choice(dates, 200)}, geometry=points, crs=25830)
        db.import_events(fires, name="fires")
        heat, rain = rng.normal(size=(2, len(dates)))
        db.import_series(pd.DataFrame({"date": dates, "heat": heat, "rain": rain.clip(0)}), name="weather")
        study = db.study(events="fires", window="region")
        curve = db.summary("hazard", study, name="curve", covariates=["rain"], bootstrap=20, seed=1)
    options = "--name both --events fires --window region --covariates heat,rain --bootstrap 0"
    with pytest.raises(SystemExit) as stop:
        main(["summary", "hazard", str(path), *options.split()])
    assert not stop.value.code
    assert "Relative hazard by heat and rain" in capsys.readouterr().out
    with gs.connect(path) as db:
        assert repr(db.load("curve")) == repr(curve)
        for name, suffix in (("curve", "csv"), ("curve", "html"), ("both", "png")):
            db.export(name, tmp_path / f"{name}.{suffix}")
        assert_allclose(pd.read_csv(tmp_path / "curve.csv")["upper"], curve.table()["upper"])
        assert "Relative hazard by rain" in (tmp_path / "curve.html").read_text()
        assert (tmp_path / "both.png").read_bytes().startswith(b"\x89PNG")
        assert not db.info().description.str.contains("stale").any()
        db.sql("UPDATE weather SET rain = 2 * rain")
        assert "stale: weather changed" in db.info().set_index("name").description["curve"]
        with pytest.warns(gs.GeostppWarning, match="stale: weather changed"):
            db.export("curve", tmp_path / "late.csv")
