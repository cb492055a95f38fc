"""What a forecast or a simulation says, or refuses, when it goes beyond its record."""

import re

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import geostpp as gs
from geostpp.data.covariates import Raster, Series
from geostpp.forecasting.backtest import backtest
from geostpp.forecasting.forecast import forecast
from geostpp.instants import boundary

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

DAYS = np.arange(boundary("2016"), boundary("2021"))
LATER = boundary("2020") <= DAYS
TIMES = np.column_stack([DAYS, DAYS + 1])
WAVE = -np.cos(2 * np.pi * (DAYS - DAYS[0]) / 365.25)
HEAT, DAMP = 20 + 15 * WAVE, 0.55 - 0.35 * WAVE
RATE = 0.5 * np.exp(WAVE)


def study(rate=RATE, start="2016", end="2020", **covariates):
    rng = np.random.default_rng(0)
    t = np.repeat(DAYS, rng.poisson(rate)) + 0.5
    x, y, size = rng.uniform(0, 10, (3, len(t)))
    events = pd.DataFrame({"x": x, "y": y, "size": size, "time": t})
    return gs.Study.from_frames(
        events, shapely.box(0, 0, 10, 10), start=start, end=end, covariates=covariates
    )


def series(values, later):
    return Series(np.where(LATER, later, values), TIMES)


def stack(values, later):
    """The cells south of the window hold a code for missing values."""
    layers = series(values, later).values[:, None, None] * np.array([[1, 1.01], [1, 1], [1, 1]])
    layers[:, 2] = -9999
    return Raster(layers, 0, 10, 5, 5, TIMES)


def notes(fit, **options):
    return " ".join(forecast(fit, cell=5, draws=20, seed=1, **options).notes)


@pytest.mark.parametrize("kind", [series, stack])
@pytest.mark.parametrize(
    ("values", "later", "said"),
    [
        (HEAT, HEAT + 273.15, r"reaches 3\d\d.*range of 5\S* to 3[45]"),
        (HEAT + 273.15, HEAT, r"reaches 5.*range of 278"),
        (DAMP, 100 * DAMP, r"reaches (89|90).*range of 0.2"),
        (100 * DAMP, DAMP, r"reaches 0.2.*range of 20"),
        (HEAT, 1.8 * HEAT + 32, r"reaches 9[45].*against a usual"),
        (HEAT, np.where(boundary("2020-07-01") == DAYS, -9999, HEAT), r"reaches -(9999|10099)"),
    ],
    ids=["kelvin", "celsius", "per cent", "fraction", "fahrenheit", "code"],
)
def test_a_covariate_in_other_units_is_refused(kind, values, later, said):
    fit = gs.Poisson(formula="v").fit(study(v=kind(values, later)))
    with pytest.raises(gs.InputError, match=f"'v' {said}"):
        notes(fit)
    with pytest.raises(gs.InputError, match=f"'v' {said}"):
        fit.simulate(end="2021", seed=1)


def test_other_units_within_the_fitted_range_are_suspected():
    fahrenheit = 60 + 40 * WAVE
    fit = gs.Poisson(formula="v").fit(study(2 * RATE, v=series(fahrenheit, (fahrenheit - 32) / 1.8)))
    assert "check their units" in notes(fit, step="month", start="2020-07-01")


def test_the_model_of_size_and_back_tests_are_checked_too():
    record = study(v=series(HEAT, HEAT + 273.15))
    size = gs.Exceedance(mark="size", above=5, formula="v").fit(record)
    with pytest.raises(gs.InputError, match="'v' reaches 308"):
        notes(size.thin(gs.Poisson().fit(record)))
    with pytest.raises(gs.InputError, match="'v' reaches 308"):
        backtest(gs.Poisson(formula="v"), study(end="2021", **record.covariates), origins=1, cell=5)


@pytest.mark.parametrize(("peak", "said"), [(38, False), (46, True)])
def test_a_hotter_day_than_any_seen_is_forecast(peak, said):
    fit = gs.Poisson(formula="v").fit(study(v=series(HEAT, np.where(HEAT > 34.99, peak, HEAT))))
    for text in (notes(fit), notes(fit, step="day", start="2020-07-01")):
        assert (f"'v' reaches {peak}, outside its fitted range of 5 to 35" in text) == said


def test_a_storm_of_several_times_the_record_is_forecast():
    rain = np.random.default_rng(1).exponential(5, len(DAYS)) * (DAYS % 4 == 0)
    record = study(RATE * np.exp(-0.2 * rain), v=series(rain, 6 * rain.max()))
    assert "'v' reaches" in notes(gs.Poisson(formula="v").fit(record), step="day")


def test_a_trend_in_time_is_named_and_refused_once_it_runs_away():
    fit = gs.Poisson(formula="t").fit(study(0.3 * np.exp((DAYS - DAYS[0]) / 1000)))
    assert "because the trend in time (t)" in notes(fit) and "extrapolation" not in notes(fit)
    assert "is taken to 2024-01-01, so the result is an extrapolation" in notes(fit, periods=4)
    with pytest.raises(gs.InputError, match=r"trend in time \(t\).*against a usual"):
        notes(fit, start="2040")


def test_a_part_of_a_year_is_not_scaled_up_in_silence():
    fit = gs.Poisson().fit(study(start="2017-07-01", end="2017-08-11"))
    assert "covers only 41 days of the year" in notes(fit)
    assert "covers only 41 days of the year" in fit.simulate(end="2019", seed=1).notes[0]
    assert notes(fit, step="day") == ""


def test_a_forecast_like_its_record_draws_no_note():
    assert notes(gs.Poisson().fit(study())) == ""
    assert notes(gs.Poisson(formula="harmonics(1)").fit(study()), step="month", periods=12) == ""


def test_a_forecast_far_from_its_record_gives_the_usual_count_and_the_reason():
    record = study()
    january = (pd.to_datetime(record.events.t, unit="D").month == 1).sum() / 4
    assert f"against a usual {january:.1f} for such a period" in notes(gs.Poisson().fit(record), step="month")
    summers = notes(gs.Poisson().fit(study(4 * RATE * (WAVE > 0), start="2016-04-01", end="2017-10-01")))
    assert "the model has no seasons" in summers


@pytest.mark.slow
def test_a_rise_in_the_last_year_is_given_as_the_reason():
    record = study(RATE * np.where(boundary("2019") <= DAYS, 4, 1))
    said = notes(gs.Recommended().fit(record))
    recent = (record.events.t >= boundary("2019")).sum()
    assert f"recent level: 2019-01-01 to 2020-01-01 had {recent:,} events" in said
    assert_allclose(float(re.search(r"a usual ([\d.]+)", said)[1]), len(record.events) / 4, rtol=0.003)


def test_a_forecast_after_a_guessed_end_says_so():
    rate = 4 * RATE * (WAVE > 0)
    assert "it was taken to end on 2021-01-01" in notes(gs.Poisson().fit(study(rate, end=None)), step="month")
    assert "taken to end" not in notes(gs.Poisson().fit(study(rate, end=None)))
    assert "taken to end" not in notes(gs.Poisson().fit(study(rate, end="2021")), step="month")
