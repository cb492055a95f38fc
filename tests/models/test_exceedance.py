"""The exceedance model and forecasts thinned by it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from scipy.special import expit

import geostpp as gs
from geostpp.data.period import Period, year_fraction
from geostpp.forecasting.forecast import forecast
from geostpp.instants import boundary, to_datetimes
from geostpp.latent.effects import IndependentEffect
from geostpp.latent.laplace import Laplace
from geostpp.latent.likelihoods import Bernoulli, LinearPredictor
from geostpp.latent.priors import Hyperparameter

START, END = boundary("2001"), boundary("2009")
PLAIN = {"mark": "ha", "above": 35, "field": False, "season": False, "years": False}


def angle(t):
    return 2 * np.pi * year_fraction(t)


def events_of(rng, count, log_odds, *, summer=0.0, span=(START, END)):
    """Poisson events on a 100 km square, about ``count`` times exp(-summer cos) of them."""
    t = rng.uniform(*span, rng.poisson(count * np.exp(summer)))
    t = t[rng.random(len(t)) < np.exp(-summer * (np.cos(angle(t)) + 1))]
    x, y = rng.uniform(0, 100, (2, len(t)))
    large = rng.random(len(t)) < expit(log_odds(x, y, t))
    return pd.DataFrame({"x": x, "y": y, "t": to_datetimes(t), "ha": np.where(large, 50.0, 35.0)})


def study_of(events, end="2009-01-01", side=100, **more):
    return gs.Study.from_frames(
        events, shapely.box(0, 0, side, 100), time="t", start="2001-01-01", end=end, **more
    )


@pytest.fixture(scope="module")
def events():
    return events_of(np.random.default_rng(1), 2000, lambda x, y, t: -2 + 0.02 * x)


def test_coefficients_match_a_plain_logistic_fit(events):
    columns, large = np.column_stack([np.ones(len(events)), events.x, events.y]), events.ha.to_numpy() > 35
    offset = events.y.to_numpy() / 100
    best = optimize.root(lambda b: columns.T @ (expit(columns @ b + offset) - large), np.zeros(3)).x
    p = expit(columns @ best + offset)
    sd = np.sqrt(np.linalg.inv(columns.T * (p * (1 - p)) @ columns).diagonal())
    fit = gs.Exceedance(formula="x + y + offset(y / 100)", **PLAIN).fit(study_of(events))
    assert (abs(fit.parameters.estimate - best) < 0.05 * sd).all()  # the prior, and mean against mode
    assert_allclose(fit.parameters.sd, sd, rtol=0.005)
    assert_allclose(fit.probability(events.x, events.y, events.t), p, rtol=0.02)
    assert_allclose(fit.table("fitted").expected.sum(), large.sum(), rtol=1e-4)
    assert np.isnan(fit.probability(101, 50, "2005-01-01"))


def test_the_evidence_matches_quadrature_and_its_slopes_differences():
    rng = np.random.default_rng(2)
    columns, outcome = rng.normal(size=(300, 2)), (rng.random(300) < 0.2) * 1.0
    terms = {IndependentEffect(np.ones(1), Hyperparameter("sd", "sd", 0)): columns[:, [k]] for k in range(2)}
    laplace = Laplace([Bernoulli(LinearPredictor(terms, offset=-1.0), outcome)], tolerance=1e-10)
    variances, grid = np.array([0.3, 0.02]), np.linspace(-1, 1, 61)
    found = laplace.evaluate(np.log(variances) / 2)
    u = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
    joint = stats.bernoulli.logpmf(outcome, expit(u @ columns.T - 1)).sum(axis=1)
    joint += stats.norm.logpdf(u, scale=np.sqrt(variances)).sum(axis=1)
    assert_allclose(-found.value, special.logsumexp(joint) + 2 * np.log(grid[1] - grid[0]), atol=0.01)
    for k, move in enumerate(1e-3 * np.eye(2)):
        up, down = (laplace.evaluate(found.point + h).value for h in (move, -move))
        assert_allclose(found.gradient[k], (up - down) / 2e-3, atol=1e-4)


def test_a_known_surface_and_season_are_recovered():
    def truth(x, y, t):
        return -2 + 2 * np.exp(-((x - 30) ** 2 + (y - 60) ** 2) / 800) - 0.8 * np.cos(angle(t))

    rng = np.random.default_rng(3)
    study = study_of(events_of(rng, 6000, truth))
    fit = gs.Exceedance(mark="ha", above=35).fit(study)
    (x, y), t = rng.uniform(0, 100, (2, 2000)), rng.uniform(END, END + 365, 2000)
    errors = special.logit(fit.probability(x, y, to_datetimes(t))) - truth(x, y, t)
    # Some 40 effective parameters from 6,000 outcomes of variance 0.15 err by about 0.2.
    assert np.sqrt(np.mean(errors**2)) < 0.25 < truth(x, y, t).std() / 3
    assert abs(fit.details()["season"]["peak"] - 182) < 30
    cells = fit.table("exceedance")
    assert cells.geom[cells.probability.idxmax()].distance(shapely.Point(30, 60)) < 12

    # The three ways to the probability agree: by point, by instant and by draws.
    xy, day = np.column_stack([x, y])[:20], np.array([END + 200])
    exact = fit._probability(xy, day.repeat(20))
    assert_allclose(next(fit._chances(xy, day)), exact, rtol=1e-9)
    draws = expit(fit._sampler(4000, rng)(xy, fit._mean_columns(xy, day, np.ones(1)), day))
    assert (abs(draws.mean(axis=1) - exact) < 4 * draws.std(axis=1) / np.sqrt(4000)).all()


def test_no_signal_gives_a_flat_map():
    rng = np.random.default_rng(4)
    studies = [study_of(events_of(rng, 800, lambda x, y, t: -2)) for _ in range(4)]
    fits = [gs.Exceedance(mark="ha", above=35).fit(study) for study in studies]
    flat = [fit for fit in fits if not fit.parameters.estimate[["sd", "season_sd"]].any()]
    assert len(flat) >= 3
    cells = flat[0].table("exceedance")
    assert np.ptp(cells.probability) < 1e-12
    assert_allclose(cells.probability, np.mean(flat[0].study.events.marks["ha"] > 35), rtol=0.05)


def test_the_seasons_of_rate_and_size_are_integrated_together():
    study = study_of(events_of(np.random.default_rng(5), 1000, lambda x, y, t: -2, summer=1))
    whole = gs.Poisson(formula="harmonics(1)").fit(study)
    size = gs.Exceedance(formula="harmonics(1)", **PLAIN).fit(study)
    # Exactly exp(-9 - 1.5 cos) events, each large with odds so small that they are exp(-12 - cos).
    known = (
        np.linalg.solve(whole.trend.unscale, [-9, 0, -1.5]),
        np.linalg.solve(size.trend.unscale, [-12, 0, -1]),
    )
    whole = replace(whole, coefficients=known[0], covariance=np.zeros((3, 3)))
    size = replace(size, _mean=known[1], _covariance=np.zeros((3, 3)))
    expected = forecast(size.thin(whole), cell=50, draws=20, seed=0).table("total_risk").expected
    assert_allclose(expected, 1e4 * 365 * np.exp(-21) * special.i0(2.5), rtol=0.003)
    assert special.i0(2.5) > 1.5 * special.i0(1.5) * special.i0(1)  # what separate averages would give


def test_a_daily_covariate_of_size_is_integrated_day_by_day(events):
    days = pd.date_range("2001-01-01", "2009-12-31")
    wind = pd.Series(np.random.default_rng(6).normal(size=len(days)), days)
    study = study_of(events, covariates={"wind": wind})
    whole, size = gs.Poisson().fit(study), gs.Exceedance(formula="wind", **PLAIN).fit(study)
    size = replace(size, _mean=np.array([-2.0, 1.5]))
    noon = days[days.year == 2009] + pd.Timedelta(hours=12)
    by_day = 1e4 * whole.intensity(50, 50, noon) * size.probability(50, 50, noon)
    result = forecast(size.thin(whole), step="month", periods=2, cell=50, draws=20, seed=0)
    assert_allclose(result.table("total_risk").expected, [by_day[:31].sum(), by_day[31:59].sum()], rtol=1e-9)


@pytest.mark.slow
def test_counts_of_large_events_are_calibrated():
    """The share of large events swings between years, so Poisson intervals would be far too narrow."""
    rng, scores, narrow = np.random.default_rng(7), [], []
    for _ in range(40):
        luck = rng.normal(-1.5, 0.4, 9)
        record = events_of(
            rng,
            5400,
            lambda x, y, t, luck=luck: luck[((t - START) // 365.25).astype(int)],
            span=(START, END + 365),
        )
        later = record.t >= "2009"
        study, count = study_of(record[~later]), (record.ha[later] > 35).sum()
        thinned = gs.Exceedance(**PLAIN | {"years": True}).fit(study).thin(gs.Poisson().fit(study))
        means = (
            1e4 * thinned.predictive_draws(np.array([END, END + 365]), 500, rng)(np.array([[50.0, 50]]), 0)[0]
        )
        for found, mixture in ((scores, means), (narrow, means.mean())):
            found.append(rng.uniform(*(stats.poisson.cdf(k, mixture).mean() for k in (count - 1, count))))
    assert stats.kstest(scores, "uniform").pvalue > 0.01
    covered = [np.sum(abs(np.array(each) - 0.5) < 0.45) for each in (scores, narrow)]
    assert covered[0] >= stats.binom.ppf(0.005, 40, 0.9) > covered[1]


def test_thinned_simulations_have_the_thinned_mean(events):
    study, year = study_of(events), Period(END, END + 365)
    thinned = gs.Exceedance(formula="x", **PLAIN).fit(study).thin(gs.Poisson().fit(study))
    counts = thinned.simulate(100, end="2010-01-01", seed=8).counts
    assert abs(counts.mean() - (events.ha > 35).sum() * year.duration / (END - START)) < 4 * counts.std() / 10


def test_missing_marks_are_counted_and_left_out(events):
    with pytest.warns(gs.GeostppWarning, match="ha is missing for 7 events"):
        fit = gs.Exceedance(**PLAIN).fit(study_of(events.assign(ha=events.ha.mask(events.index < 7))))
    assert (fit.statistics["events"], fit.statistics["events_without_mark"]) == (len(events) - 7, 7)


def test_separation_is_named(events):
    study = study_of(events.assign(ha=events.ha.mask(events.y > 90, 0)))
    with pytest.warns(gs.GeostppWarning, match=r"does not bound I\(y > 90\): .*separation"):
        fit = gs.Exceedance(formula="x + I(y > 90)", **PLAIN).fit(study)
    assert fit.probability(50, 95, "2009-06-01") < 0.1 * fit.probability(50, 50, "2009-06-01")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mark": "hb"}, "no column 'hb'"),
        ({"mark": "cause"}, "holds text, such as 'arson'"),
        ({"mark": "blank"}, "missing for every event"),
        ({"above": 50}, "0 of .* from 35 to 50"),
        ({"above": 1}, "at least 5 on each side"),
        ({"above": "35 ha"}, "must be a number"),
        ({"above": np.nan}, "must be a number"),
        ({"field": "no"}, "True or False"),
    ],
)
def test_bad_settings_are_refused(events, settings, message):
    with pytest.raises(gs.InputError, match=message):
        gs.Exceedance(**PLAIN | settings).fit(study_of(events.assign(cause="arson", blank=np.nan)))


def test_the_two_fits_must_agree(events):
    size = gs.Exceedance(**PLAIN).fit(study_of(events))
    earlier = gs.Poisson().fit(study_of(events[events.t < "2008"], end="2008-01-01"))
    with pytest.raises(gs.InputError, match="overlap the fit of size"):
        forecast(size.thin(earlier))
    whole = gs.Poisson().fit(study_of(events))
    with pytest.raises(gs.InputError, match="leaves out 70% of the window"):
        gs.Exceedance(**PLAIN).fit(study_of(events[events.x < 30], side=30)).thin(whole)
    with pytest.warns(gs.GeostppWarning, match="leaves out 20% of the window"):
        part = gs.Exceedance(**PLAIN).fit(study_of(events[events.x < 80], side=80))
        assert forecast(part.thin(whole), cell=10, draws=20).table().area_km2.sum() == pytest.approx(8000)
