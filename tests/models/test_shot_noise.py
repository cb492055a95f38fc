"""The shot-noise process against its formulas, and its fit against records with known parameters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import geostpp as gs
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.geometry.grid import square_cells
from geostpp.models.shot_noise.minimum_contrast import count_covariance, fit_zeta, margin_k
from geostpp.models.shot_noise.process import (
    ShotNoiseProcess,
    ShotNoiseSimulator,
    daily_counts,
    temporal_kernel,
)
from geostpp.numerics.contrast import minimum_contrast
from geostpp.summaries.second_order import K
from tests.models.shot_records import FORMULA, START, linear, simulate, study_of

STRONG = {"sigma": 3.0, "delta": 6000.0, "chi": linear(0.04, 6), "days": 730, "events": 2500, "side": 150.0}
TRUTH = {"sigma_km": 3.0, "delta": 6000.0, "zeta": 0.04}


def assert_mean(draws, truth):
    draws = np.array(draws)
    assert (np.abs(draws.mean(axis=0) - truth) < 4 * draws.std(axis=0) / np.sqrt(len(draws))).all()


@pytest.fixture(scope="module")
def study():
    return simulate(0, **STRONG)


@pytest.fixture(scope="module")
def fit(study):
    return gs.ShotNoise(formula=FORMULA, bootstrap=39, seed=1).fit(study)


def test_the_convolved_kernel_at_the_papers_estimates():
    process = ShotNoiseProcess(6.363, 2672.725, temporal_kernel("linear", 0.00316, 20))
    assert_allclose(
        process.overlap([0, 1, -2, 3, 20]), [0.184345, 0.046759, 0.043609, 0.040479, 0], atol=1e-6
    )
    r = np.linspace(0, 20, 2001)
    spread = 4 * process.sigma_km**2
    pair_correlation = 1 + process.delta * np.exp(-(r**2) / spread) / (np.pi * spread) * process.overlap(2)
    assert_allclose(np.trapezoid(2 * np.pi * r * pair_correlation, r), process.k(20, 2), 1e-6)


def test_missing_events_of_a_square_with_no_margin():
    cells, process = (
        square_cells(Window(shapely.box(0, 0, 50, 50)), 0.25),
        ShotNoiseProcess(2.0, 1.0, np.ones(1)),
    )
    kept = 1 - 2 * 2.0 / (50 * np.sqrt(2 * np.pi))
    assert_allclose(process.missing((0, 0, 50, 50), cells.xy, cells.area / 2500), 1 - kept**2, 2e-3)


@pytest.mark.parametrize(("decay", "zeta"), [("linear", 0.05), ("geometric", 0.6)])
def test_simulated_counts_k_and_autocorrelation_match_their_formulas(decay, zeta):
    process, lags, r = ShotNoiseProcess(3.0, 900.0, temporal_kernel(decay, zeta, 5)), np.arange(6), [3.0, 9.0]
    frame = study_of(np.array([[1.0, 1.0], [2, 2]]), np.array([0, 1]), 200, 60.0)
    cells, daily = square_cells(frame.window, 30), 3 + np.sin(np.arange(200) / 9)

    def density(xy):
        return np.where(xy[:, 0] < 30, 0.5, 1.5) / 3600

    simulator = ShotNoiseSimulator(process, frame.window, cells, density(cells.xy), frame.period, daily)
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        record = replace(frame, events=simulator(rng))
        xy, counts = record.events.xy, daily_counts(record.events.t, frame.period)
        weights = density(xy) * daily[record.events.t.astype(int) - START]
        k = K(distances=r, lags=[0, 2], domain="lagged").curves(record, lambda *_, w=weights: w)
        margin = margin_k(record, density(xy) * daily.sum(), np.array(r))
        found.append(
            [len(xy), (xy[:, 0] < 30).sum(), *k.estimate, *margin, *count_covariance(counts, daily, 6)]
        )
    edge = np.sqrt(2) * 3.0 / np.sqrt(2 * np.pi)  # how much of a step in λ₁ siblings straddle
    shared = (2.5 * 30 - edge * (0.5**2 + 1 + 1.5**2)) * (60 - 2 * edge) / 3600**2
    covariance = process.delta * shared * process.overlap(0) * process.autocorrelation(lags)
    second_order = [*process.k(k.r_km, k.lag_days), *process.margin_k(r, daily), *covariance]
    assert_mean(found, [daily.sum(), daily.sum() / 4, *second_order])
    assert_allclose(fit_zeta(covariance[:5], decay, 5), zeta, 1e-5)


def test_minimum_contrast_finds_a_curve_and_tells_a_bound():
    x = np.linspace(0.1, 3, 30)
    curve = np.where(x < 2.9, 2 * np.exp(-x / 0.7), np.nan)

    def solve(most):
        return minimum_contrast(
            curve, lambda p: p[0] * np.exp(-x / p[1]), [1, 0.2], [0.1, 0.1], [9, most], power=0.25
        )

    assert_allclose(solve(5).point, [2, 0.7], 1e-6)
    assert (solve(5).at_bound.tolist(), solve(0.5).at_bound.tolist()) == ([0, 0], [0, 1])


def test_the_fit_recovers_the_parameters(fit):
    rows = fit.parameters.loc[[*TRUTH, "memory_days"]]
    assert (np.abs(rows.estimate - [*TRUTH.values(), 6]) <= 3 * rows.sd).all()
    assert (rows.sd[:2] < 0.2 * rows.estimate[:2]).all()
    assert ((rows.lower <= rows.estimate) & (rows.estimate <= rows.upper)).all()
    assert fit.converged and not fit.notes and 0 < fit.statistics["missing_events"] < 0.01


def test_trend_errors_match_the_spread_of_estimates(fit):
    poisson = gs.Poisson(formula=FORMULA)
    fits = [poisson.fit(simulate(seed, **STRONG)).parameters for seed in range(1, 81)]
    spread = np.std([each.estimate for each in fits], axis=0, ddof=1)
    assert_allclose(fit.parameters.sd[:4], spread, rtol=3 / np.sqrt(2 * 79))
    assert (fits[0].sd < 0.8 * spread).all()


def test_the_background_is_the_poisson_trend(fit, study):
    where = ([10, 140], [5, 70], ["1986-07-01", "1992-02-29"])
    assert_allclose(fit.intensity(*where), gs.Poisson(formula=FORMULA).fit(study).intensity(*where), 1e-9)
    assert_allclose(fit._space(fit.cells.xy) @ fit.cells.area, 1)


def test_repeated_sites_and_a_missing_trend_do_not_mislead(study):
    rng, xy = np.random.default_rng(0), study.events.xy
    sites = rng.uniform(0, 150, (10, 2))[rng.integers(10, size=300)]
    days = np.concatenate([study.events.t // 1 - START, rng.choice(study.events.t // 1 - START, 300)])
    fit = gs.ShotNoise(memory="6d", bootstrap=0).fit(study_of(np.vstack([xy, sites]), days, 730, 150.0))
    assert_allclose(fit.parameters.estimate["sigma_km"], 3, 0.15)


@pytest.mark.parametrize("options", [{"method": "contrast"}, {"decay": "geometric"}, {"time": "kernel"}])
def test_other_ways_to_fit(study, options):
    fit = gs.ShotNoise(space="kernel", bandwidth=40, bootstrap=0, **options).fit(study)
    assert_allclose(fit.parameters.estimate["sigma_km"], 3, 0.5)
    assert_allclose(fit.table("fitted_intensity").expected.sum(), len(study.events), 1e-3)
    assert fit._daily(Period(START + 730, START + 1095)).sum() == pytest.approx(len(study.events) / 2, 0.01)


def test_no_clustering_is_said():
    with pytest.warns(gs.GeostppWarning, match=r"no clustering.*delta is at its lower bound"):
        fit = gs.ShotNoise(formula=FORMULA).fit(simulate(0, **{**STRONG, "delta": 0}))
    assert fit.parameters.note["delta"] == "at its bound"
    assert_mean(fit.simulate(20, seed=0).counts, len(fit.study.events))


def test_gaps_in_the_weather_are_left_out_and_future_weather_is_asked_for():
    heat = pd.Series(np.sin(np.arange(730.0)), pd.date_range("1986-04-01", periods=730))
    heat.iloc[100:120] = np.nan
    with pytest.warns(gs.GeostppWarning, match="'heat' has no value for 2.7% of the period"):
        fit = gs.ShotNoise(formula="heat", bootstrap=0).fit(simulate(0, **STRONG, covariates={"heat": heat}))
    assert not ((fit.simulator(fit.study.period, False)(np.random.default_rng(0)).t - START) // 20 == 5).any()
    with pytest.raises(gs.InputError, match=r"'heat' has no value .* 1988-03-31"):
        fit.simulate(end="1988-04-05")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "x:harmonics(1)"}, "both space and time"),
        ({"formula": "x", "space": "kernel"}, "kernel estimate"),
        ({"memory": "36h"}, "whole number of days"),
        ({"memory": 300}, "shorter memory"),
        ({"bandwidth": 3}, "belongs to a kernel"),
        ({"bootstrap": 5}, "at least 39"),
        ({"max_distance": "9000 km"}, "out of scale"),
    ],
)
def test_refusals(study, options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.ShotNoise(**options).fit(study)


def test_the_command_stores_a_fit_that_plots_and_reads(example, tmp_path):
    from geostpp.cli import main

    path = tmp_path / "fires.duckdb"
    with gs.connect(path, crs=25830) as db:
        db.import_window(example / "boundary.geojson", name="w")
        db.import_events(example / "fires.csv", name="e", crs=25830)
    options = "--name f --events e --window w --where cause='lightning' --formula harmonics(2) --memory 5d"
    with pytest.raises(SystemExit) as stop:
        main(["fit", "shot-noise", str(path), *options.split(), "--bootstrap", "0"])
    assert not stop.value.code
    with gs.connect(path) as db:
        assert db.load("f")._process.memory == 5
        assert db.sql("FROM fit_curves").curve.nunique() == 5
        assert len(db.plot("f", view="fit_curves").axes) == 6
        db.export("f", tmp_path / "f.html")
    assert "Size of clusters" in (tmp_path / "f.html").read_text()


def test_a_covariate_named_delta_is_read_as_a_covariate():
    heat = pd.Series(np.sin(np.arange(730.0)), pd.date_range("1986-04-01", periods=730))
    study = simulate(0, **STRONG, covariates={"delta": heat})
    fit = gs.ShotNoise(formula="delta", memory=6, bootstrap=0).fit(study)
    covariate, *own = (each.subject for each in fit.readings(fit.details()))
    assert covariate.startswith("delta higher by")
    assert own == [f"{each} of clusters" for each in ("Size", "Strength", "Fading", "Length")]
