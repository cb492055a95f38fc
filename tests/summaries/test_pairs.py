"""Second-order summaries against spatstat, brute force and hand calculation."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.spatial.distance import cdist

import geostpp as gs
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.errors import GeostppWarning, InputError
from geostpp.instants import boundary
from geostpp.summaries.second_order import CORRECTIONS, K, L, PairCorrelation
from tests.summaries.slow_pairs import archipelago, overlaps, ripley, scatter

RADII, LAGS = np.array([1.0, 2.0, 4.0]), np.array([0.0, 1.0, 3.0])


def summarise(statistic, study, intensity=None):
    return statistic.settled(study).curves(study, intensity)


def small(xy, t=None, box=(0, 0, 1, 1), period=(0, 10), **rest):
    t = np.full(len(xy), 5.0) if t is None else np.array(t, float)
    return Study(Events(np.array(xy, float), t, **rest), Window(shapely.box(*box)), Period(*period))


def test_the_fires_agree_with_spatstat(example):
    reference = json.loads((Path(__file__).parents[1] / "reference" / "k_function.json").read_text())
    with gs.connect(":memory:", crs=25830) as db:
        db.import_window(example / "boundary.geojson", name="region")
        db.import_events(example / "fires.csv", name="fires", crs=25830)
        fires = db.study(events="fires", window="region", rounding="none")
        recent = db.study(events="fires", window="region", start="2007", end="2008", rounding="none")
    for name, study, options in (
        ("k_isotropic_all", fires, {}),
        ("k_isotropic_2007", recent, {}),
        ("k_uncorrected_2007", recent, {"correction": "none"}),
        ("k_spacetime_2007", recent, {"lags": reference["lag_days"]}),
    ):
        found = summarise(K(distances=reference["r_km"], **options), study)
        assert_allclose(found.estimate, np.ravel(reference[name]), rtol=1e-4)


class Slow:
    """A record of dates with a gap, and the weights of all its pairs."""

    def __init__(self):
        rng, count = np.random.default_rng(3), 45
        window, period = archipelago(rng, 8), Period(0, 20, ((8, 11),))
        self.days = np.setdiff1d(np.arange(20), [8, 9, 10]) + 0.5
        xy, self.t = scatter(rng, window, count), np.sort(rng.choice(self.days, count))
        marks = {"cause": rng.choice(np.array(["a", "b", None]), count)}
        self.study = Study(Events(xy, self.t, marks=marks, resolution=1.0), window, period)
        self.distance, self.lag = cdist(xy, xy), self.t - self.t[:, None]
        self.distinct = ~np.eye(count, dtype=bool)
        self.room = shapely.distance(window.geometry.boundary, shapely.points(xy))
        self.margin = abs(self.t[:, None] - period.edges).min(axis=1)
        near, shared = self.distance < 5, np.ones((count, count))
        shared[near] = overlaps(window, (xy - xy[:, None])[near])
        circles = [ripley(window, xy[i], self.distance[i] + 1e-12) for i in range(count)]
        both_seen = np.isin(self.lag[..., None] + self.days, self.days).sum(axis=-1)
        self.space = {"isotropic": np.array(circles), "translation": window.area / shared}
        self.time = {
            "isotropic": np.where(np.isin(self.t[:, None] - self.lag, self.days), 1, 2),
            "translation": 17 / both_seen,
        }

    def k(self, domain, correction, r, h, weighted, least=0):
        area, count = self.study.window.area, len(self.t)
        size = {"space": area, "time": 17}.get(domain, area * 17)
        inverse = 1 / varying(self.study, "") if weighted else np.full(count, size / count)
        terms, centres = np.outer(inverse, inverse) * self.distinct, np.ones(count, bool)
        if domain in ("space", "time") and not weighted:
            terms *= count / (count - 1)
        if domain != "time":
            terms *= (self.distance <= r) * self.space.get(correction, 1)
            centres &= self.room >= r
        if domain in ("time", "spacetime"):
            terms *= (abs(self.lag) <= h) * self.time.get(correction, 1)
            centres &= self.margin >= h
        if domain == "lagged":
            busy = (self.lag == 0).sum(axis=1) >= least
            terms *= (self.lag == h) * np.outer(busy, busy)
            centres &= np.isin(self.t + h, self.days)
            size = area * np.isin(self.days + h, self.days).sum()
        if correction == "border":
            return terms[centres].sum() / inverse[centres].sum() if centres.any() else np.nan
        return terms.sum() / size


@pytest.fixture(scope="module")
def slow():
    return Slow()


def varying(study, margin):
    return 1.5 + np.sin(study.events.xy[:, 0] + study.events.t)


@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("domain", ["space", "time", "spacetime", "lagged"])
def test_k_matches_brute_force(slow, domain, correction):
    radii, lags = None if domain == "time" else RADII, None if domain == "space" else LAGS
    for intensity in (None, varying):
        for least in (0, 3) if domain == "lagged" else (0,):
            statistic = K(distances=radii, lags=lags, domain=domain, correction=correction, min_count=least)
            found = summarise(statistic, slow.study, intensity)
            expected = [
                slow.k(domain, correction, *at, intensity, least) for at in zip(*found[:2], strict=True)
            ]
            assert np.nanmax(expected) > 0
            assert_allclose(found.estimate, expected, rtol=1e-8)


def test_k_between_types_matches_brute_force(slow):
    a, b = (slow.study.events.marks["cause"] == kind for kind in "ab")
    area, terms = slow.study.window.area, slow.space["isotropic"] * (slow.distance <= 4) * slow.distinct
    between = K(distances=[4], mark="cause", types=("a", "b"))
    assert_allclose(summarise(between, slow.study).estimate, area * terms[np.ix_(a, b)].mean())
    within = summarise(replace(between, types=("a", "a")), slow.study)
    assert_allclose(within.estimate, area * terms[np.ix_(a, a)].sum() / a.sum() / (a.sum() - 1))
    inverse = 1 / varying(slow.study, "")
    expected = area * np.average(terms[np.ix_(a, b)], weights=np.outer(inverse[a], inverse[b]))
    assert_allclose(summarise(between, slow.study, varying).estimate, expected)


def test_numeric_types_may_be_given_as_text():
    study = small([(0.4, 0.5), (0.6, 0.5)], marks={"size": np.array([1.0, 2.0])})
    assert_allclose(summarise(K(distances=[0.25], mark="size", types=("1", 2)), study).estimate, 1)


def test_pair_correlation_matches_brute_force(slow):
    def kernel(u):
        return np.maximum(1 - u**2, 0)

    statistic = PairCorrelation(distances=[0, 0.5, 3], lags=[0, 1], width=1.5, lag_width=2.5)
    found, volume = summarise(statistic, slow.study), slow.study.window.area * 17
    weights = slow.space["isotropic"] * slow.time["isotropic"] * slow.distinct * volume / len(slow.t) ** 2
    for r, h, estimate, theory in zip(*found, strict=True):
        total = np.sum(weights * kernel((slow.distance - r) / 1.5) * kernel((abs(slow.lag) - h) / 2.5))
        area = quad(lambda s, r=r: 2 * np.pi * s * kernel((s - r) / 1.5), max(r - 1.5, 0), r + 1.5)[0]
        assert_allclose(estimate, total / area / kernel((abs(np.arange(-9, 10)) - h) / 2.5).sum())
        assert theory == 1


def test_two_events_in_the_unit_square():
    found = summarise(K(distances=[0.1, 0.25], correction="none"), small([(0.4, 0.5), (0.6, 0.5)]))
    assert_allclose(found.estimate, [0, 1])


@pytest.mark.parametrize(
    "distances", [[1], np.linspace(0, 1, 11), np.arange(1, 31) * 0.1, [3, "1000 m", 0, 3]]
)
@pytest.mark.parametrize("origin", [0, 0.1, 4095.7])
def test_ties_count_on_any_grid_of_distances(distances, origin):
    study = small(np.array([(0, 0), (1, 0), (0, 1)]) + origin, box=np.array([-5, -5, 5, 5]) + origin)
    found = summarise(K(distances=distances, correction="none"), study)
    assert_allclose(found.estimate[np.isclose(found.r_km, 1)], [200 / 3])
    assert not found.estimate[found.r_km < 0.99].any()


def test_lags_tie_in_hours_days_months_and_years():
    def pairs(t, lags, period, resolution=0.0):
        study = small([(0.5, 0.5)] * len(t), t, period=period, resolution=resolution)
        found = summarise(K(lags=lags, domain="time", correction="none"), study)
        return found.estimate / (period[1] - period[0]) * len(t) * (len(t) - 1) / 2

    assert_allclose(pairs(16383 + np.arange(48) / 24, ["1 h", "1 d"], (16380, 16390)), [47, 24 * 24 + 276])
    for unit, step in (("Y", 365.25), ("M", 365.25 / 12)):
        edges = np.array([boundary(np.datetime64("1999", unit) + k) for k in range(13)])
        found = pairs((edges[:-1] + edges[1:]) / 2, [0, step, 2 * step], edges[[0, -1]], step)
        assert_allclose(found, [0, 11, 21], rtol=1e-3)  # the period is made of even steps too


def test_values_come_back_as_given_and_l_is_a_length(slow):
    options = {"distances": ["2 km", 0.5, 2], "lags": ["1 w", "36 h"], "correction": "translation"}
    k, length = summarise(K(**options), slow.study), summarise(L(**options), slow.study)
    assert_array_equal(k.r_km, [2, 2, 0.5, 0.5, 2, 2])
    assert_array_equal(k.lag_days, [7, 1.5] * 3)
    assert_allclose(k.theory, np.pi * k.r_km**2 * ([15, 3] * 3))
    assert_allclose(length.theory, k.r_km)
    assert_allclose(length.estimate, k.r_km * np.sqrt(k.estimate / k.theory))


@pytest.mark.parametrize("kind", [K, L, PairCorrelation])
@pytest.mark.parametrize("domain", ["space", "time", "spacetime", "lagged"])
def test_defaults_settle_once_and_an_empty_replicate_gives_nan(slow, kind, domain):
    settled = kind(domain=domain).settled(slow.study)
    assert np.isfinite(settled.curves(slow.study).estimate).all()
    half = replace(slow.study, events=slow.study.events.select(np.arange(20)))
    assert settled.settled(half) == settled
    for count in (0, 1):
        found = settled.curves(replace(slow.study, events=slow.study.events.select(np.arange(count))))
        assert np.isnan(found.estimate).all()
        assert np.isfinite(found.theory).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distances": [500]}, "larger than the window"),
        ({"distances": [-1]}, "zero or more"),
        ({"distances": []}, "empty"),
        ({"distances": ["2"]}, "needs a number and a unit"),
        ({"lags": [21]}, "longer than the period"),
        ({"lags": [1], "domain": "space"}, "has no lags"),
        ({"distances": [1], "domain": "time"}, "has no distances"),
        ({"lags": [1.5], "domain": "lagged"}, "no multiple"),
        ({"domain": "lagged", "min_count": 40}, "leaves out every event"),
        ({"min_count": 2}, "'lagged' only"),
        ({"correction": "isotropc"}, "did you mean 'isotropic'"),
        ({"mark": "cause"}, "go together"),
        ({"mark": "cause", "types": "ab"}, "two values"),
        ({"mark": "cause", "types": ("a", None)}, "two values"),
        ({"mark": "caus", "types": ("a", "b")}, "did you mean 'cause'"),
        ({"mark": "cause", "types": ("a", "c")}, "unknown type of cause 'c'; choose from a, b"),
        ({"distances": np.linspace(0, 1, 400), "lags": np.linspace(0, 1, 400)}, "the limit is"),
    ],
)
def test_bad_options_are_explained(slow, options, message):
    with pytest.raises(InputError, match=message):
        K(**options).settled(slow.study)


def test_too_few_events_a_zero_intensity_and_long_lags_are_explained(slow):
    with pytest.raises(InputError, match="at least 2 events and the study has 1 event"):
        K().settled(small([(0.5, 0.5)]))
    with pytest.raises(InputError, match=r"zero or missing at 1 event \(event_id 1\)"):
        summarise(K(), slow.study, lambda study, margin: np.arange(len(study.events)))
    with pytest.warns(GeostppWarning, match="use shorter lags or the translation correction"):
        K(lags=[7]).settled(slow.study)
