from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import geostpp as gs
from geostpp.data.covariates import Raster, Series
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.forecasting import backtest as module
from geostpp.forecasting.backtest import backtest
from geostpp.forecasting.forecast import forecast
from geostpp.instants import boundary
from geostpp.store.codec import encode

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

PERIOD = Period(boundary("2001"), boundary("2007"))
MONTHS = PERIOD.steps("month")
OPTIONS = {"cell": 4, "blocks": 12, "draws": 50, "seed": 1}


def record(seed, count=400):
    rng = np.random.default_rng(seed)
    events = Events(40 * rng.beta(2, [4, 2], (count, 2)), np.sort(rng.uniform(*PERIOD.edges, count)))
    heat = Series(rng.normal(seed, 1, len(MONTHS) - 1), np.column_stack([MONTHS[:-1], MONTHS[1:]]))
    return gs.Study(events, Window(shapely.box(0, 0, 40, 40)), PERIOD, {"heat": heat})


def spliced(study, other, events_from, heat_from):
    """The first study, with the other's events and weather from some dates on."""
    early = study.events.select(study.events.t < boundary(events_from))
    late = other.events.select(other.events.t >= boundary(events_from))
    heat, later = study.covariates["heat"], other.covariates["heat"].values
    values = np.where(MONTHS[:-1] < boundary(heat_from), heat.values, later)
    events = Events(np.vstack([early.xy, late.xy]), np.append(early.t, late.t))
    return replace(study, events=events, covariates={"heat": replace(heat, values=values)})


def values(result, model):
    return result.table().query("model == @model").set_index("metric")["value"]


def test_nothing_after_an_origin_reaches_its_fit(monkeypatch):
    fits, fit_before = [], module._fit_before
    monkeypatch.setattr(module, "_fit_before", lambda *args: fits.append(fit_before(*args)) or fits[-1])
    models = [
        gs.Poisson(formula="spline(heat) + x"),
        gs.LGCP(formula="heat", vertices=40, inference="mode"),
        gs.Recommended(formula="heat"),
    ]
    studies = record(0), spliced(record(0), record(5, 900), "2006", "2006")
    first, second = (backtest(models, each, origins=1, climatology=True, **OPTIONS) for each in studies)
    assert [fit.model.family for fit in fits[:4]] == ["poisson", "lgcp", "recommended", "kernel"]
    assert [encode(fit) for fit in fits[:4]] == [encode(fit) for fit in fits[4:]]
    before, after = first.table("score_counts"), second.table("score_counts")
    assert before[["expected", "lower", "upper"]].equals(after[["expected", "lower", "upper"]])
    assert not before["observed"].equals(after["observed"])


def test_a_step_is_forecast_with_its_own_weather_and_none_later():
    def scores(study):
        result = backtest(gs.Poisson(formula="heat"), study, origins=2, **OPTIONS)
        return result.table("period_scores").query("period_start < '2006'")

    study = record(0)
    pd.testing.assert_frame_equal(scores(study), scores(spliced(study, record(5), "2006", "2006")))
    assert not scores(study).equals(scores(spliced(study, record(5), "2006", "2005")))


def test_gains_are_those_of_separate_forecasts_averaged_over_origins(monkeypatch):
    study, model, gains = record(0), gs.Poisson(formula="x + y"), []
    for year in (2004, 2005, 2006):
        t, origin = study.events.t, boundary(str(year))
        earlier = replace(study, events=study.events.select(t < origin), period=Period(PERIOD.start, origin))
        expected = forecast(model.fit(earlier), cell=4, draws=20)._on_cells["expected"].reshape(10, 10)
        column, row = (study.events.xy[(t >= origin) & (t < boundary(str(year + 1)))] // 4).astype(int).T
        gains.append(np.log(100 * expected[row, column] / expected.sum()).mean())
    result = backtest({"plane": model}, study, **OPTIONS)
    plane, kernel = values(result, "plane"), values(result, "kernel")
    assert plane["information_gain"] == pytest.approx(np.mean(gains))
    assert plane["information_gain_over_kernel"] == pytest.approx(np.mean(gains) - kernel["information_gain"])
    monkeypatch.setenv("GEOSTPP_THREADS", "1")
    assert encode(backtest({"plane": model}, study, **OPTIONS)) == encode(result)


def test_models_share_the_ground_and_time_that_all_of_them_cover():
    study, ground = record(0), np.arange(16.0).reshape(1, 4, 4)
    ground[0, :, 0] = np.nan
    period = PERIOD.without([(boundary("2005"), boundary("2006-04"))])
    events = study.events.select(period.contains(study.events.t))
    study = replace(study, events=events, period=period, covariates={"z": Raster(ground, 0, 40, 10, 10)})
    result = backtest([gs.Poisson(formula="z"), gs.Poisson()], study, origins=2, **OPTIONS)
    totals = result.table("score_counts").query("place == 'total'")
    assert list(totals["period_start"].dt.year) == [2004, 2006] * 3
    last = totals.iloc[1::2].set_index("model")
    assert set(last["observed"]) == {np.sum((events.t >= boundary("2006")) & (events.xy[:, 0] >= 10))}
    rate = np.sum(events.t < boundary("2006")) / (boundary("2005") - PERIOD.start)
    assert last["expected"]["poisson 2"] == pytest.approx(rate * 275 * 0.75)


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        (gs.Kernel(), {"origins": 5}, "too short.*at most 4 origins"),
        (gs.Kernel(), {"origins": 0}, "origins must be"),
        ([], {}, "models must be"),
        (["lgcp"], {}, "models must be"),
        ([gs.Kernel(), gs.Kernel(step="month")], {}, "give the step"),
        (gs.Poisson(formula="rain"), {}, "'poisson' cannot be fitted.*rain"),
    ],
)
def test_what_cannot_be_tested_is_refused(models, options, message):
    with pytest.raises(gs.InputError, match=message):
        backtest(models, record(0), **OPTIONS, **options)


def test_a_part_year_is_not_tested():
    study = record(0)
    end = boundary("2006-11")
    study = replace(study, events=study.events.select(study.events.t < end), period=Period(PERIOD.start, end))
    assert set(backtest(gs.Kernel(), study, origins=1, **OPTIONS).table("period_scores").period_start) == {
        pd.Timestamp("2005")
    }


def test_a_fit_that_a_model_rests_on_is_fitted_again_at_each_origin(monkeypatch):
    study, seen = record(0), []
    model = gs.Geyer(trend=gs.Poisson(formula="x").fit(study), scales=["1km,30d,2"], bootstrap=0)
    monkeypatch.setattr(gs.Geyer, "estimate", lambda self, _: seen.append(self.trend) or self.trend)
    backtest(model, study, origins=2, **OPTIONS)
    assert sorted(fit.study.period.end for fit in seen) == [boundary("2005"), boundary("2006")]


def test_the_step_is_by_default_that_in_which_a_geyer_model_counts_lags():
    assert module._common_step({"geyer": gs.Geyer(step="month"), "poisson": gs.Poisson()}) == "month"


def test_a_back_test_of_large_events_records_its_mark_and_threshold():
    study = record(0)
    sizes = np.random.default_rng(1).exponential(20, len(study.events))
    study = replace(study, events=replace(study.events, marks={"ha": sizes}))
    size = gs.Exceedance(mark="ha", above=15, field=False, season=False, years=False)
    result = backtest(gs.Poisson(), study, origins=1, size=size, **OPTIONS)
    assert (result.details()["mark"], result.details()["above"]) == ("ha", 15)
    assert values(result, "poisson")["observed"] == np.sum(sizes[study.events.t >= boundary("2006")] > 15)
