import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.special import ndtr

import geostpp as gs
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import allow_for_rounding
from geostpp.data.window import Window
from geostpp.forecasting.forecast import forecast
from geostpp.instants import boundary
from geostpp.models.kernel.fit import baseline

SIDE = 40
LINES = np.arange(0, SIDE + 1, 2.0)
PERIOD = Period(boundary("2001"), boundary("2007"))


def study_of(xy, period=PERIOD):
    t = np.linspace(period.start + 1, period.end - 1, len(xy))
    return gs.Study(Events(xy, t), Window(shapely.box(0, 0, SIDE, SIDE)), period)


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, SIDE, (12, 2))[rng.integers(12, size=500)] + rng.normal(0, 2, (500, 2))
    return study_of(xy[((xy > 0) & (xy < SIDE)).all(axis=1)])


def exact_shares(xy, bandwidth):
    """Each kernel's mass in the cells of 2 km, as a product of normal probabilities."""
    x, y = (np.diff(ndtr((LINES - xy[:, [axis]]) / bandwidth)) for axis in (0, 1))
    x, y = x / x.sum(axis=1, keepdims=True), y / y.sum(axis=1, keepdims=True)
    return 0.99 * y.T @ x / len(xy) + 0.01 / (len(LINES) - 1) ** 2


def test_the_forecast_is_the_edge_corrected_sum_at_the_average_rate(study):
    result = forecast(gs.Kernel(bandwidth="1500 m").fit(study), cell=2, draws=20)
    total = len(study.events) * 365 / PERIOD.duration
    assert_allclose(result.table()["expected"], total * exact_shares(study.events.xy, 1.5).ravel(), rtol=1e-5)


def test_the_bandwidth_is_the_best_on_the_last_three_years(study):
    xy, year = study.events.xy, PERIOD.step_index("year", study.events.t)
    column, row = (xy // 2).astype(int).T

    def gain(bandwidth):
        maps = {k: exact_shares(xy[year < k], bandwidth) for k in (3, 4, 5)}
        return np.mean([np.log(maps[k][row[year == k], column[year == k]]).mean() for k in maps])

    ladder = np.geomspace(0.2, 20, 100)
    chosen = gs.Kernel(cell=2).fit(study).parameters.estimate["bandwidth_km"]
    assert chosen == pytest.approx(max(ladder, key=gain), rel=0.1)  # both searches are that coarse


def test_repeated_sites_do_not_drive_the_bandwidth_to_zero():
    fit = gs.Kernel().fit(study_of(np.tile(np.random.default_rng(1).uniform(0, SIDE, (20, 2)), (12, 1))))
    assert fit.parameters.estimate["bandwidth_km"] >= 0.1  # a tenth of the default cell


def test_a_short_record_falls_back_on_scotts_rule(study):
    xy = study.events.xy
    with pytest.warns(gs.GeostppWarning, match="too short"):
        fit = gs.Kernel().fit(study_of(xy, Period(boundary("2001"), boundary("2002"))))
    assert_allclose(
        fit.parameters.estimate["bandwidth_km"], xy.var(axis=0).mean() ** 0.5 / len(xy) ** (1 / 6)
    )


def test_simulations_follow_the_map(study):
    records = gs.Kernel(bandwidth=3).fit(study).simulate(40, seed=2)
    count, west = len(study.events), exact_shares(study.events.xy, 3)[:, :10].sum()
    assert abs(records.counts.mean() - count) < 4 * np.sqrt(2 * count / 40)
    assert abs((records.xy[:, 0] < 20).mean() - west) < 4 * 0.5 / np.sqrt(len(records.t))
    assert PERIOD.contains(records.t).all()


@pytest.mark.parametrize(
    "options", [{"bandwidth": -1}, {"bandwidth": 1e9}, {"step": "decade"}, {"cell": "2"}]
)
def test_bad_settings_are_refused(study, options):
    with pytest.raises(gs.InputError):
        gs.Kernel(**options).fit(study)


def test_the_baseline_for_fine_cells_is_not_a_map_of_repeated_sites():
    sites = study_of(np.tile(np.random.default_rng(1).uniform(0, SIDE, (20, 2)), (12, 1)))
    fine, usual = (
        model.fit(sites).parameters for model in (baseline(sites.window, "year", 0.1), gs.Kernel())
    )
    assert fine.equals(usual)
    assert baseline(sites.window, "year", 4).cell == 4


@pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
def test_the_bandwidth_is_no_finer_than_rounded_positions_are_known():
    """Cells as wide as the grid favour the narrowest kernel, whose map within them is only the scatter."""
    rng = np.random.default_rng(0)
    nodes = 4 * rng.integers(0, 10, (30, 2)) + 2.0
    study = allow_for_rounding(study_of(nodes[rng.integers(30, size=600)]), "4 km")
    assert gs.Kernel(cell=4).fit(study).bandwidth == pytest.approx(4 / np.sqrt(12))
