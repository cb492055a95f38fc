"""Under a Poisson process, the mean of each corrected estimate is its theory."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.summaries.second_order import K, PairCorrelation
from tests.summaries.slow_pairs import archipelago, scatter

WINDOW = archipelago(np.random.default_rng(0), 20)
PERIOD = Period(0, 30, ((12, 18),))
PEAK = 0.25
RECORDS = 30


def share(xy):
    return np.where(xy[:, 1] > 4400, 1.0, 0.4)


def season(t):
    return np.where(t < 15, 1.0, 0.5)


def true_intensity(study, margin):
    west, _, east, north = WINDOW.bounds
    northern = WINDOW.geometry.intersection(shapely.box(west, 4400, east, north)).area
    space = 0.4 * WINDOW.area + 0.6 * northern if margin == "time" else share(study.events.xy)
    return PEAK * space * (18 if margin == "space" else season(study.events.t))


def record(rng, thinned, dates):
    count = rng.poisson(PEAK * WINDOW.area * 30)
    xy, t = scatter(rng, WINDOW, count), np.sort(rng.uniform(0, 30, count))
    kept = PERIOD.contains(t) & (rng.random(count) < (share(xy) * season(t) if thinned else 0.6))
    return Study(
        Events(xy, np.floor(t) + 0.5 if dates else t, resolution=float(dates)).select(kept), WINDOW, PERIOD
    )


@pytest.fixture(scope="module")
def records():
    rng = np.random.default_rng(1)
    kinds = [(thinned, dates) for thinned in (False, True) for dates in (False, True)]
    return {kind: [record(rng, *kind) for _ in range(RECORDS)] for kind in kinds}


def deviations(statistic, studies, weighted):
    """The mean's distance from the theory in standard errors, and the curves of one record."""
    settled = statistic.settled(studies[0])
    curves = [settled.curves(study, true_intensity if weighted else None) for study in studies]
    ratios = np.array([each.estimate / each.theory for each in curves])
    errors = ratios.std(axis=0, ddof=1) / np.sqrt(len(studies))
    assert errors.max() < 0.04
    return (ratios.mean(axis=0) - 1) / errors, curves[0]


CASES = {
    "space": (K, {"distances": [0.5, 1.5]}, False, lambda r, h: np.pi * r**2),
    "time": (K, {"lags": [0.5, 3], "domain": "time"}, False, lambda r, h: 2 * h),
    "spacetime": (K, {"distances": [1.5], "lags": [1, 3]}, False, lambda r, h: 2 * np.pi * r**2 * h),
    "dates": (K, {"distances": [1.5], "lags": [0, 3]}, True, lambda r, h: np.pi * r**2 * (2 * h + 1)),
    "lagged": (K, {"distances": [1.5], "lags": [0, 7], "domain": "lagged"}, False, lambda r, h: np.pi * r**2),
    "pcf": (PairCorrelation, {"distances": [0, 0.2, 1], "width": 0.5}, False, lambda r, h: 1),
    "pcf in both": (
        PairCorrelation,
        {"distances": [0.5], "lags": [0, 2], "width": 1, "lag_width": 1},
        False,
        lambda r, h: 1,
    ),
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("correction", ["border", "translation", "isotropic"])
@pytest.mark.parametrize("case", CASES)
def test_corrected_estimates_are_unbiased(records, case, correction, weighted):
    kind, options, dates, theory = CASES[case]
    z, curves = deviations(kind(correction=correction, **options), records[weighted, dates], weighted)
    assert_allclose(curves.theory, theory(curves.r_km, curves.lag_days))
    assert abs(z).max() < 4  # about 90 comparisons in all


def test_with_no_correction_the_estimate_runs_low(records):
    z, _ = deviations(K(distances=[1.5], correction="none"), records[False, False], False)
    assert z[0] < -10


def test_the_theory_allows_for_truncation(records):
    statistic = K(distances=[2], lags=[0, 1], domain="lagged", min_count=24)
    z, curves = deviations(statistic, records[False, True], False)
    assert (curves.theory < 0.95 * np.pi * 4).all()
    assert abs(z).max() < 4
