import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.models.cluster import projections
from geostpp.models.cluster.bootstrap import calibrated, intervals
from geostpp.models.cluster.minimum_contrast import fit_structures
from geostpp.models.cluster.process import ClusterProcess, field_correlation
from geostpp.models.cluster.projections import WeightedPattern, study_axes, untie
from geostpp.models.cluster.simulation import ClusterSimulator
from tests.models.cluster_formulas import pair_correlation, projected_correlation

WINDOW, PERIOD = Window(shapely.box(0, 0, 200, 200)), Period(0, 40)
APART = ClusterProcess(math.log(120 / 200**2 / 40), 8, 1.5, 0.03, 0.7, 25, 0.7, 2)


def record(seed, process=APART):
    return Study(ClusterSimulator(process, WINDOW, PERIOD)(np.random.default_rng(seed)), WINDOW, PERIOD)


def changed(study, **fields):
    return replace(study, events=replace(study.events, **fields))


def pattern_of(study, axes=None):
    return WeightedPattern(
        study.events.xy, study.events.t, np.ones(len(study.events)), axes or study_axes(study)
    )


@pytest.fixture(scope="module")
def fits():
    return [fit_structures(record(seed)) for seed in range(3)]


@pytest.mark.parametrize("variance", [0.0, 0.6])
def test_pair_correlations_averaged_over_simulations_match_the_formulas(variance):
    window, period = Window(shapely.Polygon([(0, 0), (60, 0), (60, 30), (20, 50), (0, 50)])), Period(0, 20)
    process = ClusterProcess(math.log(50 / window.area / 20), 5, 1.5, 0.2, variance, 6, variance, 1.5)
    simulator, rng = ClusterSimulator(process, window, period), np.random.default_rng(1)
    axes = study_axes(Study(simulator(rng), window, period))
    mean_count, curves = process.intensity * window.area * 20, ([], [])
    formulas = [projected_correlation(process, axes[k].middles, axes[1 - k]) for k in (0, 1)]
    for _ in range(150):
        pattern = pattern_of(Study(simulator(rng), window, period), axes)
        for side, kept in enumerate(curves):
            curve = pattern.curve(side)
            # Pooling differs between records, so the pairs are compared in four broad bands.
            pairs = (
                (curve.pool > 0).T @ axes[side].share * curve.estimate * (len(pattern.t) / mean_count) ** 2
            )
            theory = formulas[side] * axes[side].share @ (curve.pool > 0)
            bands = np.digitize(curve.at, axes[side].reach * np.array([0.06, 0.15, 0.4]))
            kept.append(np.bincount(bands, pairs, 4) / np.bincount(bands, theory, 4))
    for ratios in map(np.array, curves):
        error = ratios.std(axis=0) / math.sqrt(len(ratios))
        assert (error < 0.1).all()
        assert (np.abs(ratios.mean(axis=0) - 1) < 3.5 * error).all()


def test_no_variance_gives_the_neyman_scott_formulas():
    process, r, lags = ClusterProcess(-6.0, 5, 2.0, 0.5), np.array([0.1, 2, 5, 20]), np.array([0, 0.4, 3])
    in_space, in_time = np.exp(-(r**2) / 16) / (16 * np.pi), np.exp(-(lags**2)) / math.sqrt(np.pi)
    assert_allclose(pair_correlation(process, r, lags), 1 + np.outer(in_space, in_time) * math.exp(6))
    kept = 1 - 1 / math.sqrt(np.pi) / 40  # the mean lag between siblings is 2ω / √π
    projected = projected_correlation(process, r, study_axes(record(0))[1])
    assert_allclose(projected, 1 + in_space * math.exp(6) * kept / 40, rtol=1e-3)


def test_no_offspring_gives_the_log_gaussian_formula():
    r, lags = np.array([0.0, 3, 30]), np.array([0.0, 2])
    expected = np.exp(np.add.outer(1.5 * np.exp(-r / 10), 0.5 * np.exp(-lags / 4)))
    assert_allclose(pair_correlation(ClusterProcess(-6, 1, 0, 0, 1.5, 10, 0.5, 4), r, lags), expected)


@pytest.mark.parametrize("dimensions", [1, 2])
def test_the_blurred_field_matches_monte_carlo(dimensions):
    shifts = np.random.default_rng(0).normal(0, math.sqrt(2), (200_000, dimensions))
    r = np.array([0.0, 1, 3, 10])
    apart = [np.linalg.norm(shifts + each * np.eye(dimensions)[0], axis=1) for each in r]
    expected = np.exp(2 * np.exp(-np.array(apart) / 3)).mean(axis=1)
    assert_allclose(field_correlation(r, 1, 2, 3, dimensions), expected, rtol=0.004)
    assert_allclose(field_correlation(r, 1, 2, 3, dimensions, 16), expected, rtol=0.03)


def test_edge_correction_follows_holes_and_gaps():
    window = Window(shapely.box(0, 0, 100, 60).difference(shapely.Point(40, 30).buffer(20, 3)))
    period, rng = Period(0, 50).without([(10, 25)]), np.random.default_rng(0)
    xy, t = rng.uniform(0, [100, 60], (300_000, 2)), rng.uniform(0, 50, 300_000)
    xy, t = xy[window.contains(xy)][:200_000], t[period.contains(t)][:200_000]
    axes = study_axes(Study(Events(xy[:100], t[:100]), window, period))
    for axis, apart in zip(axes, (np.hypot(*(xy[::2] - xy[1::2]).T), abs(t[::2] - t[1::2])), strict=True):
        assert_allclose(axis.share.cumsum(), np.histogram(apart, axis.edges)[0].cumsum() / 1e5, atol=0.006)


def test_marks_are_each_events_weighted_neighbours():
    study = record(0)
    xy, t, count = study.events.xy, study.events.t, len(study.events)
    weights = np.random.default_rng(0).uniform(0.5, 1.5, count)
    space, time = axes = study_axes(study)
    curve = WeightedPattern(xy, t, weights, axes).curve(0, within=30)
    distance = np.hypot(*(xy[7] - xy).T)
    near = (distance > 0) & (np.abs(t - t[7]) <= time.edges[30])
    member = curve.pool > 0
    sums = np.histogram(distance[near], space.edges, weights=weights[7] * weights[near])[0] @ member
    assert sums.any()
    assert_allclose(curve.marks[7], sums / (count * space.share @ member * time.share[:30].sum()))


def test_sampling_pairs_keeps_their_total(monkeypatch):
    pattern = pattern_of(record(0))

    def total():
        curve = pattern.curve(0)
        return pattern.axes[0].share @ (curve.pool > 0) @ curve.estimate

    whole = total()
    monkeypatch.setattr(projections, "_PAIRS", 20_000)
    monkeypatch.setattr(projections, "_PAIRS_EACH", 1)
    assert total() != whole
    assert total() == pytest.approx(whole, rel=0.03)


@pytest.mark.slow
def test_well_separated_scales_are_recovered(fits):
    solutions = [each.solutions["hierarchical"] for each in fits]
    found = [(s.process.omega_km, s.process.omega_days, s.process.alpha, *s.alphas) for s in solutions]
    assert_allclose(np.median(found, axis=0), [1.5, 0.03, 8, 8, 8], rtol=0.25)
    for fit, solution in zip(fits, solutions, strict=True):
        assert solution.converged
        assert solution.process.intensity == pytest.approx(len(fit.study.events) / 200**2 / 40)
        assert fit.dividing_km > 1.5 and fit.dividing_days > 0.03
        for simpler in ("neyman-scott", "lgcp"):
            assert sum(solution.contrasts) < sum(fit.solutions[simpler].contrasts)


def test_a_trend_is_weighted_out():
    study = record(5, ClusterProcess(math.log(300 / 200**2 / 40), 12, 1.5, 0.03))
    chance = np.exp(-study.events.xy[:, 0] / 90)
    kept = np.random.default_rng(0).random(len(chance)) < chance
    found = fit_structures(replace(study, events=study.events.select(kept)), chance[kept])
    process = found.solutions["hierarchical"].process
    assert process.alpha == pytest.approx(12 * 90 / 200 * -math.expm1(-200 / 90), rel=0.25)
    assert process.sigma2_space < 0.25  # the log of the trend has a variance of 0.41
    assert any("cannot be told apart" in note for note in found.solutions["hierarchical"].notes)


def test_scales_that_are_alike_are_reported():
    found = fit_structures(record(0, replace(APART, omega_days=0.5, phi_days=0.5)), dividing_lag=2.0)
    assert (found.dividing_days, len(found.searches["time"])) == (2.0, 1)
    assert any("cannot be told apart in time" in note for note in found.solutions["hierarchical"].notes)


def test_a_third_level_is_reported():
    study, rng = record(0, replace(APART, omega_km=6)), np.random.default_rng(0)
    xy = study.events.xy.copy()
    xy[rng.choice(len(xy), 100, replace=False)] = xy[:100] + rng.normal(0, 0.1, (100, 2))
    notes = fit_structures(changed(study, xy=xy)).solutions["hierarchical"].notes
    assert any("finer level of clustering in space" in note for note in notes)


def test_a_field_without_offspring_is_reported():
    found = fit_structures(record(0, ClusterProcess(math.log(800 / 200**2 / 40), 1, 0, 0, 1, 15, 1, 1)))
    assert "clusters cannot be told apart" in found.solutions["hierarchical"].notes[0]
    process = found.solutions["lgcp"].process
    assert not process.has_offspring
    assert 0.4 < process.sigma2_space < 2.5 and 0.4 < process.sigma2_time < 2.5


def test_independent_events_are_fitted_as_next_to_poisson():
    found = fit_structures(record(0, ClusterProcess(math.log(400 / 200**2 / 40))))
    assert "no more clustered than chance" in found.solutions["hierarchical"].notes[0]
    assert not any(each.process.has_field for each in found.solutions.values())
    for structure in ("hierarchical", "neyman-scott"):  # the variance of a count is 1 + α times its mean
        assert found.solutions[structure].process.alpha < 0.02


def test_bootstrap_intervals_hold_the_estimate_and_repeat(fits):
    process, rows = fits[0].solutions["hierarchical"].process, intervals(fits[0], "hierarchical", 50, 1)
    for name, value in vars(process).items():
        assert rows[name][1] < value < rows[name][2]
    # Each event but one of a cluster gives two displacements, which bounds how well ω can be known.
    best = 1.5 / math.sqrt(4 * len(fits[0].study.events))
    assert best / 2 < rows["omega_km"][0] < 5 * best
    simple = intervals(fits[0], "lgcp", 50, 1)
    assert simple == intervals(fits[0], "lgcp", 50, 1)
    assert set(simple) == {"beta", "sigma2_space", "phi_km", "sigma2_time", "phi_days"}


def test_joint_refits_find_the_point_behind_a_curve(fits):
    solution = fits[0].solutions["hierarchical"]
    for problem, point in zip(solution.problems, solution.points, strict=True):
        truths = point + np.random.default_rng(0).uniform(-0.2, 0.2, (5, 5))
        truths = truths.clip(problem.lower, problem.upper)
        assert_allclose(problem.refit(problem.theory(truths), point), truths, atol=0.02)


def test_calibration_widens_a_bootstrap_that_is_too_narrow():
    rng = np.random.default_rng(0)
    first = rng.normal(0, 1, (4000, 1))
    limits = [
        np.ravel(calibrated(np.zeros(1), first, first, first[:, None] + rng.normal(0, sd, (4000, 200, 1))))
        for sd in (1.0, 0.5)
    ]
    assert_allclose(limits, [[-1.96, 1.96], [-2.94, 2.94]], atol=0.25)


def test_rounded_values_are_jittered_within_their_step():
    study = record(0)
    events, rng = study.events, np.random.default_rng(0)
    rounded = changed(study, xy=events.xy.round(), t=np.floor(events.t) + 0.5, resolution=1.0)
    xy, t, steps, notes = untie(rounded, rng)
    assert steps == pytest.approx((1, 1))
    assert len(np.unique(t)) == len(t) and (np.floor(t) == np.floor(events.t)).all()
    assert 0.4 < np.abs(xy - rounded.events.xy).max() <= 0.5
    assert "tied positions" in notes[0] and "jittered within 1 days, their recorded resolution" in notes[1]
    assert any("upper limit" in note for note in fit_structures(rounded).solutions["hierarchical"].notes)


def test_a_grid_that_is_turned_a_little_keeps_its_step():
    study, (cos, sin) = record(0), (np.cos(0.01), np.sin(0.01))
    turned = changed(study, xy=5 * (study.events.xy / 5).round() @ [[cos, sin], [-sin, cos]])
    assert untie(turned, np.random.default_rng(0)).steps[0] == pytest.approx(5)


def test_a_few_exact_ties_are_left_out():
    study = record(0)
    xy = study.events.xy.copy()
    xy[:20] = xy[0]
    untied = untie(changed(study, xy=xy), np.random.default_rng(0))
    assert (untied.xy == xy).all()
    assert "20 of" in untied.notes[0] and "left out" in untied.notes[0]


def test_bad_input_is_refused(fits):
    study = record(0)
    for bad, options, message in [
        (changed(study, t=np.full(len(study.events), 3.0)), {}, "only 1 distinct time"),
        (replace(study, events=study.events.select(np.arange(9))), {}, "9 events"),
        (study, {"max_distance": -1}, "max_distance must lie"),
        (study, {"max_lag": 1e-7}, "too few pairs"),
        (study, {"dividing_distance": 500}, "dividing_distance must lie"),
        (study, {"alpha_from": "spce"}, "did you mean 'space'"),
        (study, {"intensity": np.zeros(len(study.events))}, "positive and finite"),
    ]:
        with pytest.raises(InputError, match=message):
            fit_structures(bad, **options)
    with pytest.raises(InputError, match="bootstrap must be"):
        intervals(fits[0], "hierarchical", 3, 0)
