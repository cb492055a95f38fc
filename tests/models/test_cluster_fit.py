"""The cluster family through every verb, on records simulated with known parameters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import geostpp as gs
from geostpp.checks.quadrats import covariate_tests
from geostpp.cli import main
from geostpp.data.covariates import Series
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.forecasting.forecast import forecast
from geostpp.instants import to_datetimes
from geostpp.models.cluster.estimation import trend_error
from geostpp.models.cluster.fit import ClusterFit
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.cluster.simulation import ClusterSimulator, MeanIntensity
from tests.writers.bundles import read

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

WINDOW, PERIOD = Window(shapely.box(400, 4400, 600, 4600)), Period(18262, 18353)  # January to March 2020
TRUTH = ClusterProcess(np.log(200 / 40_000 / 91), 8, 2, 0.05, 0.3, 30, 0.5, 3)


def study_of(process, rate=None):
    return Study(ClusterSimulator(process, WINDOW, PERIOD, rate)(np.random.default_rng(0)), WINDOW, PERIOD)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path, events = tmp_path_factory.mktemp("cluster") / "storms.duckdb", study_of(TRUTH).events
    db, (x, y) = gs.connect(path, crs=25830), 1000 * events.xy.T
    db.import_window(shapely.transform(WINDOW.geometry, lambda xy: 1000 * xy), name="ground", crs=25830)
    db.import_events(pd.DataFrame({"x": x, "y": y, "t": to_datetimes(events.t)}), name="cells", crs=25830)
    with pytest.raises(SystemExit) as stop:
        options = "--name storms --events cells --window ground --start 2020-01-01 --end 2020-03-01"
        main(["fit", "cluster", str(path), *options.split(), "--bootstrap", "50", "--seed", "1"])
    assert not stop.value.code
    return db


def test_the_stored_fit_recovers_the_storms_and_gives_their_sizes(stored):
    rows = stored.sql("FROM parameters WHERE fit = 'storms'").set_index("parameter")
    for name in ("alpha", "omega_km", "omega_days"):
        assert rows.loc[name, "estimate"] == pytest.approx(getattr(TRUTH, name), rel=0.25)
        assert rows.loc[name, "lower"] < rows.loc[name, "estimate"] < rows.loc[name, "upper"]
    assert rows.loc["storm_radius_km", "upper"] == pytest.approx(2 * rows.loc["omega_km", "upper"])
    assert rows.loc["storm_duration_hours", "estimate"] == pytest.approx(2.4, rel=0.25)
    assert stored.load("storms").parameters["estimate"].equals(rows["estimate"])


def test_the_three_models_are_stored_charted_and_read(stored, tmp_path):
    curves = set(stored.sql("SELECT curve FROM fit_curves")["curve"])
    assert curves >= {f"{m}:{s}" for m in ("space", "time") for s in ("hierarchical", "neyman-scott", "lgcp")}
    fit, figure = stored.load("storms"), stored.plot("storms", view="fit_curves")
    for axes, scale in zip(figure.axes, ("dividing_km", "dividing_days"), strict=True):
        (shade,) = axes.patches
        assert shade.get_x() + shade.get_width() == pytest.approx(fit.statistics[scale])
        assert len(axes.lines) == 5
    assert "Size of a storm" in stored.export("storms", tmp_path / "fit.html")[0].read_text()


def test_readings_use_plain_units():
    rows = pd.DataFrame({"parameter": ["omega_days", "omega_km", "phi_days"], "estimate": [0.05, 52, np.nan]})
    rows = rows.assign(sd=np.nan, lower=[0.025, np.nan, np.nan], upper=[0.125, np.nan, np.nan], note=None)
    rows = rows.assign(role=["spread_in_time", "spread_in_space", "range_in_time"])
    length, size = read(rows, {"family": "cluster", "formula": "1"}, ClusterFit.readers)
    assert "2.4 hours (95% interval 1.2 to 6)" in length.text and "104 km" in size.text


def test_a_covariate_named_alpha_is_read_as_a_covariate():
    days = PERIOD.start + np.arange(91.0)
    alpha = Series(np.sin(days), np.column_stack([days, days + 1]))
    study = replace(study_of(TRUTH), covariates={"alpha": alpha})
    fit = gs.Cluster(formula="alpha", structure="neyman-scott", bootstrap=0, seed=0).fit(study)
    covariate, *own = (each.subject for each in fit.readings(fit.details()))
    assert covariate.startswith("alpha higher by")
    assert own == ["Events in a storm", "Size of a storm", "Length of a storm", "Number of storms"]


def test_the_other_verbs_take_the_fit(stored):
    stored.forecast("storms", name="march", cell=25, draws=100, seed=0)
    stored.score("march", name="scored", events="cells", observed=True)
    stored.simulate("storms", name="again", count=2, seed=0)
    verdicts = stored.check("storms", name="checked", count=19, seed=0).table()
    assert "fails" not in set(verdicts["verdict"])
    assert set(stored.info()["kind"]) >= {"forecast", "score", "simulation", "check"}
    with pytest.raises(gs.InputError, match="no likelihood"):
        stored.compare("storms", name="terms")


def test_forecast_intervals_hold_the_counts_of_simulated_records(stored):
    fit = stored.load("storms")
    total = forecast(fit, cell=50, draws=200, level=0.8, seed=0).table("total_risk").iloc[0]
    counts = fit.simulate(200, start="2020-03-01", end="2020-04-01", seed=1).counts
    assert abs(counts.mean() - total["expected"]) < 4 * stats.sem(counts)
    inside = np.mean((counts >= total["lower"]) & (counts <= total["upper"]))
    assert abs(inside - 0.8) < 4 * np.sqrt(2 * 0.16 / 200)
    assert total["upper"] - total["lower"] > 5 * 2.56 * np.sqrt(total["expected"])  # Poisson's width


def test_the_trend_has_the_error_of_a_clustered_record():
    """Tight clusters of Poisson(α) events multiply the variance of any sum over events by 1 + α."""
    process = ClusterProcess(TRUTH.beta, 8, 0.2, 0.01)
    trend = gs.Poisson(formula="x").fit(study_of(process))
    covariance, level_sd = trend_error(trend, process, 0)
    assert covariance.diagonal() / trend.covariance.diagonal() == pytest.approx(9, rel=4 * np.sqrt(2 / 200))
    assert level_sd == pytest.approx(np.sqrt(9 / len(trend.study.events)), rel=0.2)


def test_a_trend_is_recovered_and_simulated_under():
    process = replace(TRUTH, sigma2_space=0, sigma2_time=0)
    rate = MeanIntensity(
        lambda xy, t: process.intensity * np.exp((xy[:, 0] - 500) / 100), 2.72 * process.intensity
    )
    fit = gs.Cluster(formula="x", structure="neyman-scott", bootstrap=0, seed=0).fit(study_of(process, rate))
    rows = fit.parameters
    assert abs(rows.loc["x", "estimate"] - 0.01) < 3 * rows.loc["x", "sd"] < 0.01
    assert rows.loc["omega_km", "estimate"] == pytest.approx(2, rel=0.25) and "phi_km" not in rows.index
    simulated = fit.simulate(60, seed=0)
    assert abs(simulated.counts.mean() - len(fit.study.events)) < 4 * stats.sem(simulated.counts)
    assert simulated.xy[:, 0].mean() == pytest.approx(fit.study.events.xy[:, 0].mean(), abs=2)


def test_checks_along_a_variable_hold_their_size_under_systems_and_see_a_missed_trend(stored):
    fit = replace(stored.load("storms"), process=ClusterProcess(TRUTH.beta - 1, 3, 2, 0.05, 0.5, 100))
    simulate, rng = fit.simulator(fit.study.period, conditional=False), np.random.default_rng(0)

    def p_value(events, seed):
        record = replace(fit, study=replace(fit.study, events=events))
        return covariate_tests(record, {}, ["x"], 19, seed)["x"]

    values = [p_value(simulate(rng), seed) for seed in range(20)]
    assert abs(np.mean(values) - 0.525) < 4 * np.sqrt(1 / 12 / 20)
    assert p_value(fit.study.events.select(fit.study.events.xy[:, 0] < 450), 0) == 0.05


def test_the_plain_lgcp_has_no_storms():
    process = ClusterProcess(
        np.log(800 / 40_000 / 91), sigma2_space=0.7, phi_km=12, sigma2_time=0.7, phi_days=2
    )
    fit = gs.Cluster(structure="lgcp", bootstrap=0, seed=0).fit(study_of(process))
    assert list(fit.parameters.index) == ["Intercept", "phi_km", "sigma2_space", "phi_days", "sigma2_time"]
    total = forecast(fit, cell=50, draws=50, seed=0).table("total_risk").iloc[0]
    assert total["expected"] == pytest.approx(len(fit.study.events) * 30 / 91)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": "thomas"}, "structure"),
        ({"bootstrap": 10}, "at least 50"),
        ({"max_lag": "-2d"}, "max_lag"),
        ({"structure": "lgcp", "dividing_distance": 5}, "one level"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.Cluster(**options)
