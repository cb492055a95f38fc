from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import geostpp as gs
from geostpp.data.covariates import Raster
from geostpp.data.events import Events
from geostpp.data.period import Period, year_fraction
from geostpp.data.window import Window
from geostpp.forecasting.forecast import forecast
from geostpp.geometry.grid import square_cells
from geostpp.instants import boundary
from geostpp.store.codec import decode, encode

WINDOW = Window(shapely.box(0, 0, 100, 60).difference(shapely.box(40, 20, 50, 30)))
CELLS = square_cells(WINDOW, 2)
NEXT = Period(boundary("2010"), boundary("2011"))


def season(t):
    return np.exp(1.5 * np.cos(2 * np.pi * (year_fraction(t) - 0.6)))


@pytest.fixture(scope="module")
def truth():
    """A smooth hill, a rough covariate with coefficient 0.5, one recurring site, and an empty class."""
    rng = np.random.default_rng(0)
    rough, classes = Raster(rng.normal(size=(1, 30, 50)), 0, 60, 2, 2), np.ones((1, 30, 50))
    classes[0, :3, :3] = 2
    cover = Raster(classes, 0, 60, 2, 2, categorical=True)
    share = np.exp(
        2 * np.exp(-((CELLS.xy - [70, 30]) ** 2).sum(axis=1) / 400) + 0.5 * rough.sample(CELLS.xy, 0)
    )
    share[CELLS.locate(np.array([[21.0, 11.0]]))] *= 30
    share[cover.sample(CELLS.xy, 0) == 2] = 0
    return share / share.sum(), {"rough": rough, "cover": cover}


def record(truth, count, end="2010", seed=1):
    rng, period = np.random.default_rng(seed), Period(boundary("2000"), boundary(end))
    days = np.arange(period.start, period.end) + 0.5
    t = np.sort(rng.choice(days, count, p=season(days) / season(days).sum()))
    xy = CELLS.scatter(rng.choice(len(CELLS), count, p=truth[0]), rng)
    return gs.Study(Events(xy, t, resolution=1.0), WINDOW, period, truth[1])


def expected(fit, period):
    pixels = square_cells(WINDOW, 0.5)
    return np.bincount(CELLS.locate(pixels.xy), fit.integrated_intensity(pixels.xy, period) * pixels.area)


@pytest.fixture(scope="module")
def fit(truth):
    return gs.Recommended(formula="rough + cover", step="month").fit(record(truth, 3000))


def test_the_forecast_has_most_of_the_true_maps_information(fit, truth):
    share, counts = truth[0][truth[0] > 0], expected(fit, NEXT)
    gain = share @ np.log(counts[truth[0] > 0] / counts.sum() * len(CELLS))
    assert gain > 0.9 * share @ np.log(share * len(CELLS))
    assert fit.converged


def test_the_coefficient_is_recovered_and_an_empty_class_keeps_some_risk(fit):
    rough, empty = fit.parameters.loc["rough"], fit.parameters.loc["cover=2"]
    assert abs(rough.estimate - 0.5) < 3 * rough.sd < 0.1
    assert empty.note == "no events"
    assert 0 < fit.intensity(1, 59, "2010-08-01") < fit.intensity(11, 59, "2010-08-01")


def test_the_fitted_counts_sum_to_the_record(fit):
    assert_allclose(expected(fit, fit.study.period).sum(), 3000, rtol=1e-3)
    assert_allclose(fit.table("fitted")["expected"].sum(), 3000)


def test_months_follow_the_season(fit):
    totals = forecast(fit, periods=12, cell=20, draws=20, seed=0).table("total_risk")["expected"]
    days = np.arange(NEXT.start, NEXT.end) + 0.5
    shares = np.histogram(days, NEXT.steps("month"), weights=season(days))[0] / season(days).sum()
    # Four harmonics pool each month with its neighbours, so its share errs less than its own count would.
    assert (abs(totals / totals.sum() / shares - 1) < 3 * np.sqrt(9 / 12 / (3000 * shares))).all()
    assert_allclose(totals.sum(), 300, rtol=3 / np.sqrt(3000))


def test_intensity_density_draws_and_simulations_agree(fit):
    august = Period(boundary("2010-08"), boundary("2010-09"))
    days = np.arange(august.start, august.end, 0.25) + 0.125
    for period, times in ((august, days), (Period(august.start - 730, august.end - 730), days - 730)):
        by_day = fit.intensity(CELLS.xy[::50, :1], CELLS.xy[::50, 1:], times)
        assert_allclose(by_day.sum(axis=1) / 4, fit.integrated_intensity(CELLS.xy[::50], period), rtol=1e-6)
    pixels, mean = square_cells(WINDOW, 0.5), expected(fit, august).sum()
    totals = pixels.area @ fit.predictive_draws(august.edges, 400, np.random.default_rng(0))(pixels.xy, 0)
    assert abs(totals.mean() - mean) < 4 * totals.std() / 20 + 0.01 * mean  # totals are set on a coarser grid
    simulated = fit.simulate(60, start="2010-08", end="2010-09", seed=0)
    assert abs(simulated.counts.mean() - mean) < 4 * simulated.counts.std() / np.sqrt(60)
    assert WINDOW.contains(simulated.xy).all()


def test_a_stored_fit_forecasts_identically(fit):
    first, second = (
        forecast(each, cell=20, draws=50, seed=3).table() for each in (fit, decode(*encode(fit)))
    )
    assert first.equals(second)


def test_a_record_that_stops_in_spring_is_not_taken_for_a_quiet_year(truth):
    fit = gs.Recommended().fit(record(truth, 1000, end="2005-05-01"))
    # Five whole seasons and the quiet start of a sixth.
    total = expected(fit, Period(boundary("2006"), boundary("2007"))).sum()
    assert_allclose(total, 1000 / 5.1, rtol=3 / np.sqrt(200))


@pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
@pytest.mark.parametrize("case", ["few", "one year", "one place", "years only", "a gap"])
def test_thin_records_still_give_a_sane_forecast(truth, case):
    study = record(truth, 8 if case == "few" else 100, end="2001" if case == "one year" else "2010")
    events, period = study.events, study.period
    if case == "one place":
        events = replace(events, xy=np.full((100, 2), 10.3))
    elif case == "years only":
        events = replace(
            events, t=period.start + ((events.t - period.start) // 365.3 + 0.5) * 365.3, resolution=365.25
        )
    elif case == "a gap":
        period = period.without([(boundary("2007"), boundary("2009"))])
        events = events.select(period.contains(events.t))
    result = forecast(
        gs.Recommended().fit(replace(study, events=events, period=period)), cell=20, draws=200, seed=0
    )
    total, rate = result.table("total_risk").iloc[0], len(events) / period.duration * 365
    assert total["lower"] <= rate <= total["upper"]
    assert (result.table()["expected"] > 0).all()


def test_bad_input_is_refused(truth):
    with pytest.raises(gs.InputError, match="at least 5 events"):
        gs.Recommended().fit(record(truth, 3))
    with pytest.raises(gs.InputError, match="unknown step"):
        gs.Recommended(step="decade")
    with pytest.raises(gs.InputError, match="roughh"):
        gs.Recommended(formula="roughh").fit(record(truth, 50))
