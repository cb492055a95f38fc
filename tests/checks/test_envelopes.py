from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine
from scipy import stats

import geostpp as gs
from geostpp.checks.envelopes import as_recorded, envelope, smoothed, uniform
from geostpp.checks.weights import FixedWeights, TrendWeights
from geostpp.numerics import replicates
from geostpp.summaries.intensity import KernelWeights
from geostpp.summaries.statistic import Curves, Statistic

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

SQUARE = shapely.box(0, 0, 10, 10)
EAST = np.tile([0.0, 1.0], (2, 1)), Affine(5, 0, 0, 0, -5, 10)
DISTANCES = [0.3, 0.6, 0.9, 1.2]


def record(xy, rng, window=SQUARE, days=365, **options):
    frame = pd.DataFrame(xy, columns=["x", "y"]).assign(cause=rng.choice(["a", "b"], len(xy)))
    frame["date"] = np.datetime64("2001-01-01") + rng.integers(0, days, len(xy))
    end = np.datetime64("2001-01-01") + days
    return gs.Study.from_frames(frame, window, start="2001", end=end, covariates={"east": EAST}, **options)


def lopsided(rng, west=25, east=75):
    """A Poisson process that is denser in the eastern half."""
    halves = [rng.uniform([x, 0], [x + 5, 10], (rng.poisson(n), 2)) for x, n in ((0, west), (5, east))]
    return record(np.vstack(halves), rng)


def clustered(rng):
    return record(np.repeat(rng.uniform(1, 9, (25, 2)), 6, axis=0) + rng.uniform(-0.3, 0.3, (150, 2)), rng)


@dataclass(frozen=True)
class Spy(Statistic):
    """Keeps what it is shown."""

    mark: str | None = None
    seen: list = field(default_factory=list)
    label = "Spy"

    def settled(self, study):
        return self

    def curves(self, study, intensity=None):
        self.seen.append((study, intensity and intensity(study, "space")))
        return Curves(np.ones(1), np.full(1, np.nan), study.events.xy[:1, 0], np.ones(1))


@pytest.mark.parametrize("null", ["homogeneous", "fit"])
@pytest.mark.slow
def test_a_true_null_is_rejected_at_about_the_level(null):
    """With 9 replicates a p-value has mean 0.55 and sd 0.29, and is 0.1 one time in ten."""
    p, records = [], 50
    for seed in range(records):
        study = lopsided(np.random.default_rng([0, seed]), *((50, 50) if null == "homogeneous" else ()))
        subject = gs.Poisson(formula="east").fit(study) if null == "fit" else study
        options = {"count": 9, "seed": seed}
        curves = gs.test("envelope", subject, distances=DISTANCES, level=0.9, **options).table()["p_value"]
        counts = gs.test("quadrat", subject, cell=5, **options).p_value
        p.append([*curves, counts, gs.test("knox", study, distance=3, lag=40, **options).p_value])
    assert_allclose(np.mean(p, axis=0), 0.55, atol=3.5 * 0.29 / records**0.5)
    assert (np.array(p) <= 0.1).sum(axis=0).max() <= stats.binom.isf(0.001, records, 0.1)


def test_a_kernel_null_is_seldom_rejected_when_true():
    """It is approximate, and this bound is too wide to see by how much: studies/sizes_of_tests.py does."""
    options = {"distances": DISTANCES, "intensity": "kernel", "bandwidth": 1.5, "count": 9, "level": 0.9}
    studies = (lopsided(np.random.default_rng([1, seed])) for seed in range(40))
    p = [
        gs.test("envelope", each, seed=seed, **options).table()["p_value"]
        for seed, each in enumerate(studies)
    ]
    assert (np.array(p) <= 0.1).sum(axis=0).max() <= stats.binom.isf(0.001, 40, 0.1)


def test_clusters_are_found_and_a_trend_is_told_from_them():
    found = gs.test("envelope", clustered(np.random.default_rng(0)), distances=DISTANCES, count=39, seed=1)
    rows = found.table("summaries")
    assert list(found.table()["p_value"]) == [1 / 40] * 2 and (rows["estimate"] > rows["upper"]).all()
    assert "above the 95% global envelope at 4 of 4" in repr(found)
    fit = gs.Poisson(formula="east").fit(lopsided(np.random.default_rng(0), 100, 500))
    for intensity, excess in ((None, 1), ("constant", 13 / 9)):  # mean λ² over (mean λ)²
        rows = gs.test("envelope", fit, distances=[0.4], intensity=intensity, count=39, seed=1).table(
            "summaries"
        )
        assert_allclose(rows["mean"], excess * rows["theory"], rtol=0.07)


@pytest.mark.parametrize("intensity", [None, "kernel"])
def test_an_envelope_is_the_same_on_any_workers(monkeypatch, intensity):
    fit = gs.Poisson(formula="east").fit(lopsided(np.random.default_rng(2)))
    subject, found = fit.study if intensity else fit, []
    monkeypatch.setattr(replicates, "_THREAD_SECONDS", -1)
    for cores, seconds in (("1", 1e9), ("2", 1e9), ("2", -1)):
        monkeypatch.setenv("GEOSTPP_THREADS", cores)
        monkeypatch.setattr(replicates, "_PROCESS_SECONDS", seconds)
        found.append(gs.test("envelope", subject, distances=DISTANCES, intensity=intensity, count=19, seed=3))
    assert_array_equal(found[0].simulated, found[1].simulated)
    assert_array_equal(found[0].simulated, found[2].simulated)


def test_replicates_are_recorded_as_the_data_were():
    rng, spy, ring = np.random.default_rng(3), Spy(mark="cause"), SQUARE - shapely.box(3, 3, 7, 7)
    study = record(rng.uniform(0, 10, (300, 2)), rng, ring, 1095, unobserved=[2002])
    envelope(spy, study, count=19, seed=0)
    for replicate, _ in spy.seen[1:]:
        events = replicate.events
        assert sorted(events.marks["cause"]) == sorted(study.events.marks["cause"])
        assert (events.t % 1 == 0.5).all() and events.resolution == 1 and (np.diff(events.t) >= 0).all()
        assert study.window.contains(events.xy).all() and study.period.contains(events.t).all()
    assert len(spy.seen) == 20


def test_yearly_times_are_rounded_to_the_middles_of_the_calendar():
    rng = np.random.default_rng(4)
    study = gs.Study.from_frames(rng.uniform(0, 10, (90, 2)), SQUARE, time=rng.integers(2003, 2006, 90))
    replicate = as_recorded(uniform(study)(rng), study, (), rng)
    assert set(replicate.events.t) == set(study.events.t)


def test_a_trend_is_estimated_again_for_each_replicate():
    spy = Spy()
    envelope(spy, gs.Poisson(formula="east").fit(lopsided(np.random.default_rng(5))), count=19, seed=0)
    for study, weights in spy.seen:
        east = study.events.xy[:, 0] >= 5
        assert_allclose(weights, np.where(east, east.sum(), (~east).sum()) / 50, rtol=1e-5)


def test_a_cox_process_is_simulated_with_a_fresh_field():
    rng, spy = np.random.default_rng(6), Spy()
    xy = np.vstack([rng.uniform(0, 2, (150, 2)), rng.uniform(0, 10, (50, 2))])
    envelope(spy, gs.LGCP(step="none").fit(record(xy, rng)), count=19, seed=0)
    assert np.median([(study.events.xy < 2).all(axis=1).mean() for study, _ in spy.seen[1:]]) < 0.3
    assert all(np.allclose(weights, len(study.events) / 100, rtol=1e-4) for study, weights in spy.seen)


@pytest.mark.parametrize("margin", ["space", "time", "both"])
def test_the_margins_of_a_fit_are_its_integrals(margin):
    study = lopsided(np.random.default_rng(7))
    fit, (x, y), t = gs.Poisson(formula="east + t").fit(study), study.events.xy.T, study.events.t
    days = study.period.start + 0.5 + np.arange(365)
    expected = {
        "both": fit.intensity(x, y, t),
        "space": fit.intensity(x[:, None], y[:, None], days).sum(axis=1),
        "time": 50 * (fit.intensity(2, 5, t) + fit.intensity(7, 5, t)),
    }
    for weights in (TrendWeights(fit, fit.study), FixedWeights(fit)):
        assert_allclose(weights(study, margin), expected[margin], rtol=5e-3)  # time is integrated in slots


@pytest.mark.parametrize("width", [2.0, 50.0])
def test_the_kernel_null_draws_from_the_cut_kernel_at_twice_the_bandwidth(width):
    study = gs.Study.from_frames(np.tile([1.0, 5.0], (4000, 1)), SQUARE, time=np.ones(4000), start=0, end=10)
    simulate = smoothed(
        study, KernelWeights(bandwidth=width / 2, time_bandwidth=width / 2), space=True, time=True
    )
    events, truth = simulate(np.random.default_rng(8)), stats.truncnorm(-1 / width, 9 / width, 1, width)
    assert min(stats.kstest(each, truth.cdf).pvalue for each in (events.xy[:, 0], events.t)) > 0.001


def test_replicates_with_too_few_events_are_left_out_and_counted():
    rng = np.random.default_rng(9)
    fit = gs.Poisson().fit(record(rng.uniform(0, 10, (3, 2)), rng))
    found = gs.test("envelope", fit, distances=[5], count=60, seed=0)
    assert f"{60 - len(found.simulated)} replicates had too few events" in repr(found)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("envelop", {}, "did you mean 'envelope'"),
        ("envelope", {"count": 5}, "at least 19"),
        ("envelope", {"level": 95}, "level must be"),
        ("envelope", {"summary": "intensity"}, "unknown summary function"),
        ("envelope", {"summary": "g", "lags": [1]}, "'lags' does not apply to the summary 'g'"),
        ("envelope", {"bandwidth": 2}, "belongs to a kernel"),
        ("envelope", {"intensity": "kernel", "time_bandwidth": 2}, "no lags"),
        ("envelope", {"intensity": "annual"}, "--fit"),
        ("envelope", {"distances": [500]}, "larger than the window"),
        (
            "envelope",
            {"distances": [6], "correction": "border", "count": 19},
            "had enough events|no distance",
        ),
        ("quadrat", {"lag": 1}, "does not apply to the test 'quadrat'"),
        ("knox", {"distance": 1}, "--lag"),
    ],
)
def test_bad_options_are_explained(kind, options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.test(kind, lopsided(np.random.default_rng(0)), **options)


def test_the_envelope_between_types_is_random_labelling():
    rng, options = np.random.default_rng(0), {"mark": "cause", "types": ("a", "b"), "distances": DISTANCES}

    def rejects(study, seed, **more):
        return gs.test("envelope", study, count=19, seed=seed, **options, **more).p_value <= 0.05

    shuffled = [clustered(rng) for _ in range(30)]
    assert sum(rejects(each, k) for k, each in enumerate(shuffled)) <= stats.binom.ppf(0.999, 30, 0.05)
    apart = shuffled[0]
    apart.events.marks["cause"][:] = np.where(apart.events.xy[:, 0] // 2 % 2, "a", "b")
    assert rejects(apart, 0)
    with pytest.warns(gs.GeostppWarning, match="clustering of all events alike can reject it"):
        assert rejects(shuffled[1], 0, intensity="constant")
