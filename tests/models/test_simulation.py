import numpy as np
import pytest
import shapely
from scipy import stats

from geostpp.data.covariates import Raster
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.instants import boundary
from geostpp.models.poisson.model import Poisson

OUTLINE = shapely.box(0, 0, 4, 2) - shapely.Polygon([(0.5, 0.5), (1.7, 0.6), (1.2, 1.8)])
PERIOD = Period(boundary("2020"), boundary("2021-09-01"), ((boundary("2020-03-01"), boundary("2020-05-01")),))
LATER = Period(boundary("2023-02-10"), boundary("2023-11-01"))
CELLS = shapely.intersection([shapely.box(x, y, x + 1, y + 1) for x in range(4) for y in range(2)], OUTLINE)


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    xy, t = rng.uniform(0, [4, 2], (3000, 2)), np.sort(rng.uniform(PERIOD.start, PERIOD.end, 3000))
    window = Window(OUTLINE)
    keep = window.contains(xy) & PERIOD.contains(t) & (rng.random(3000) < 0.5 + np.sin(t / 58) * xy[:, 0] / 9)
    z = Raster(np.array([[[0.0, 1.0]]]), 0, 2, 2, 2)
    study = Study(Events(xy[keep], t[keep]), window, PERIOD, {"z": z})
    return Poisson(formula="z * harmonics(1)").fit(study)


@pytest.mark.parametrize("period", [PERIOD, LATER])
def test_counts_places_and_times_follow_the_intensity(fit, period):
    simulate, rng = fit.simulator(period, conditional=False), np.random.default_rng(1)
    records = [simulate(rng) for _ in range(100)]
    xy, t = np.concatenate([each.xy for each in records]), np.concatenate([each.t for each in records])
    assert fit.study.window.contains(xy).all() and period.contains(t).all()
    assert all((np.diff(each.t) >= 0).all() for each in records)
    days = np.arange(period.start, period.end + 1)
    x, y = shapely.get_coordinates(shapely.point_on_surface(CELLS)).T[:, :, None]
    expected = 100 * fit.intensity(x, y, days[:-1] + 0.5) * shapely.area(CELLS)[:, None]
    observed = np.histogram2d(np.floor(xy) @ [2, 1], t, [np.arange(9), days])[0]
    seen = period.contains(days[:-1])
    pearson = ((observed - expected) ** 2 / expected)[:, seen]
    assert 0.001 < stats.chi2.sf(pearson.sum(), pearson.size) < 0.999
    assert abs(len(t) - expected[:, seen].sum()) < 4 * len(t) ** 0.5
    assert stats.kstest(t % 1, "uniform").pvalue > 0.001


def test_simulation_allows_for_the_estimates_error(fit):
    """Over the fitted period, the error of the rate adds as much variance as Poisson noise does."""
    counts, events = fit.simulate(400, seed=2).counts, len(fit.study.events)
    assert counts.mean() == pytest.approx(events, abs=4 * (2 * events / 400) ** 0.5 + 3)  # 3 = columns / 2
    assert counts.var() == pytest.approx(2 * events, rel=4 * (2 / 400) ** 0.5)


def test_the_seed_fixes_each_replicate(fit):
    first = fit.simulate(2)
    more = fit.simulate(3, seed=first.seed)
    assert np.array_equal(more.xy[: len(first.t)], first.xy) and np.array_equal(
        more.t[: len(first.t)], first.t
    )
    assert not np.array_equal(fit.simulate(2, seed=first.seed + 1).t, first.t)
    assert list(more.tables()["simulated_events"].groupby("replicate").size()) == list(more.counts)


def test_periods(fit):
    assert fit.simulate(end="2022", seed=0).period == Period(PERIOD.end, boundary("2022"))
    assert fit.simulate(start="2023-02-10", end="2023-11-01", seed=0).period == LATER
    nothing = fit.simulate(start="2023-01-01", end="2023-01-01T00:00:01", seed=0)
    assert nothing.tables()["simulated_events"].empty


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"count": 0}, "count must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"start": "2030"}, "give an end"),
        ({"start": "2030", "end": "2029"}, "must precede"),
        ({"count": 100_000, "end": "2100"}, "simulate fewer records"),
    ],
)
def test_refusals(fit, arguments, message):
    with pytest.raises(InputError, match=message):
        fit.simulate(**arguments)
