import pickle
from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from geostpp.data.covariates import Raster, Series
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.summaries.separability.nulls import Permutation, episodes, strata
from geostpp.summaries.separability.pair import separability
from geostpp.summaries.separability.sample import gather

DAYS = 1461
WINDOW = Window(shapely.box(0, 0, 20, 20))
TIMES = np.arange(DAYS)[:, None] + np.array([0.0, 1.0])


def record(seed=0, size=300, interaction=0.0, copies=1):
    """Events whose rate is a product in two correlated series, unless there is an interaction."""
    rng = np.random.default_rng(seed)
    heat, noise = rng.normal(size=(2, DAYS))
    wind = 0.7 * heat + 0.7 * noise
    rate = np.exp(np.tanh(heat) + np.tanh(wind) - interaction * np.tanh(heat) * np.tanh(wind))
    day = np.sort(rng.choice(DAYS, size, p=rate / rate.sum())).repeat(copies)
    burnt = rng.normal(size=size).repeat(copies) + 0.1 * rng.normal(size=len(day))
    marks = {
        "burnt": np.exp(1.5 * burnt + interaction * heat[day]),
        "cause": rng.choice(np.array(["arson", "storm"], dtype=object), len(day)),
    }
    covariates = {
        "heat": Series(heat, TIMES),
        "wind": Series(wind, TIMES),
        "rain": Series(np.maximum(noise, 0) ** 2, TIMES),
        "slope": Raster(rng.random((1, 10, 10)), 0.0, 20.0, 2.0, 2.0),
        "cover": Raster(rng.integers(0, 3, (1, 10, 10)), 0.0, 20.0, 2.0, 2.0, categorical=True),
        "green": Raster(rng.random((2, 4, 4)), 0.0, 20.0, 5.0, 5.0, np.array([[0.0, 700], [700, DAYS]])),
    }
    events = Events(rng.uniform(0, 20, (len(day), 2)), day + 0.5, marks=marks, resolution=1.0)
    return Study(events, WINDOW, Period(0.0, float(DAYS)), covariates)


def marked(study, **marks):
    return replace(study, events=replace(study.events, marks=marks))


def bell(nodes, values, bandwidth):
    return np.exp(-0.5 * (np.subtract.outer(nodes, values) / bandwidth) ** 2)


def test_surfaces_and_statistics_equal_direct_sums_when_values_lie_on_nodes():
    rng, study = np.random.default_rng(1), record()
    nodes = np.arange(32.0)
    daily, mark = rng.binomial(31, 0.3, DAYS) * 1.0, rng.integers(0, 32, 300) * 1.0
    daily[:32], mark[:32] = nodes, nodes
    study = replace(marked(study, mark=mark), covariates={"c": Series(daily, TIMES)})
    found = separability(study, "mark", "c", bandwidths=(4, 3), log=False, cutoff=0, count=1, seed=0)
    c, widths = daily[study.events.t.astype(int)], np.r_[0.5, np.ones(30), 0.5]
    seen = np.outer(bell(nodes, nodes, 4) @ widths, bell(nodes, daily, 3).sum(axis=1))
    joint = bell(nodes, mark, 4) @ bell(nodes, c, 3).T / seen
    separable = np.outer(bell(nodes, mark, 4).sum(axis=1), bell(nodes, c, 3).sum(axis=1)) / 300 / seen
    assert_allclose(found.joint, joint, rtol=1e-9)
    assert_allclose(found.separable, separable, rtol=1e-9)
    gap, at = joint - separable, (mark.astype(int), c.astype(int))
    excess = (widths @ gap)[daily.astype(int)].sum()
    expected = {
        "S1": (abs(gap) / separable**0.5).max(),
        "S2": (abs(gap) / separable**0.5).min(),
        "S3": widths @ gap**2 @ widths,
        "S4": np.log(joint[at] / separable[at]).sum() - excess,
        "S5": (gap[at] ** 2).mean(),
        "S6": (gap**2).max(),
        "T": (joint[at] / separable[at]).sum() - excess - 300,
    }
    assert found.statistics == pytest.approx(expected, rel=1e-6)


def test_two_covariates_match_direct_sums_and_the_cut_off_is_on_the_denominator():
    study = record()
    found = separability(study, "heat", "wind", cutoff=0.05, count=1, seed=0)
    first, second = (bell(a.grid, study.covariates[a.name].values, a.bandwidth) for a in found.axes)
    day, seen, kept = study.events.t.astype(int), first @ second.T, np.isfinite(found.joint)
    direct = (first[:, day] @ second[:, day].T / seen)[kept]
    assert_allclose(found.joint[kept], direct, atol=0.02 * direct.max())  # binning widens kernels by 1%
    assert seen[~kept].max() < 1.05 * seen[kept].min()
    assert found.exposure[~kept].sum() / DAYS == pytest.approx(0.05, abs=0.005)


def test_space_against_season_matches_direct_sums_in_either_order():
    study = record()
    found = separability(study, "space", "season", count=1, seed=0)
    space, season = found.axes
    centres = (space.cells.boxes[:, :2] + space.cells.boxes[:, 2:]) / 2
    near = bell(centres[:, 0], centres[:, 0], space.bandwidth)
    near *= bell(centres[:, 1], centres[:, 1], space.bandwidth)
    days = np.arange(DAYS) + 0.5
    of_year = np.concatenate([(np.arange(n) + 0.5) / n * 365.25 for n in (365, 365, 366, 365)])
    round_year = sum(bell(season.grid, of_year + turn, season.bandwidth) for turn in (-365.25, 0, 365.25))
    sums = (
        near[:, space.cells.locate(study.events.xy)] @ round_year[:, np.searchsorted(days, study.events.t)].T
    )
    direct = sums / np.outer(near @ space.cells.area, round_year.sum(axis=1))
    assert_allclose(found.joint, direct, atol=0.02 * direct.max())
    assert_allclose(separability(study, "season", "space", count=1, seed=0).joint, found.joint.T, rtol=1e-9)


def test_the_separable_surface_of_correlated_covariates_is_not_the_product_of_their_hazards():
    found = separability(record(size=50_000), "heat", "wind", bandwidths=0.3, cutoff=0.1, count=1, seed=0)
    down, across = (axis.kernel for axis in found.axes)
    near, seen = down @ found.counts @ across, down @ found.exposure @ across
    error = np.sqrt(down**2 @ found.counts @ across**2) / seen
    hazards = (
        kernel @ found.counts.sum(axis=other) / (kernel @ found.exposure.sum(axis=other))
        for kernel, other in ((down, 1), (across, 0))
    )
    product = np.outer(*hazards) * DAYS / 50_000
    assert np.nanmax(abs(near / seen - found.separable) / error) < 4.5  # the largest of some 50 normal errors
    assert np.nanmax(abs(found.joint - product) / error) > 20


@pytest.mark.parametrize(
    ("pair", "method", "copies"),
    [
        (("burnt", "heat"), "permutation", 1),
        (("burnt", "rain"), "simulation", 1),
        (("heat", "wind"), "auto", 1),
        (("burnt", "heat"), "auto", 3),
        (("heat", "wind"), "auto", 3),
    ],
)
def test_p_values_of_a_true_null_are_even(pair, method, copies):
    p_values = [
        separability(record(seed, copies=copies), *pair, method=method, count=19, seed=seed).p_value
        for seed in range(50)
    ]
    assert np.mean(p_values) == pytest.approx(0.525, abs=3.5 * 0.289 / 50**0.5)


@pytest.mark.parametrize("pair", [("burnt", "heat"), ("heat", "wind")])
def test_an_interaction_is_found(pair):
    assert separability(record(size=600, interaction=2.5), *pair, count=99, seed=0).p_value == 0.01


@pytest.mark.parametrize("pair", [("burnt", "heat"), ("heat", "wind")])
def test_clusters_are_noticed_and_would_mislead_if_ignored(pair):
    study = record(copies=4)
    found, naive = (separability(study, *pair, block=block, count=99, seed=0) for block in (None, 0))
    assert found.block and any(f"{found.block:g} d" in note for note in found.notes)
    assert naive.block is None and naive.p_value == 0.01
    assert found.replicates[:, 3].mean() > 2.5 * naive.replicates[:, 3].mean()


def test_blocks_end_at_silences_and_change_places_whole():
    t = np.array([0, 1, 9, 10, 11, 30, 31, 50, 52, 54, 56, 58, 60]) + 0.5
    assert np.bincount(episodes(record(), t, 8))[1:].tolist() == [2, 3, 2, 4, 2]
    sample = gather(record(size=20, copies=3), ["burnt", "heat"])
    (rows,) = strata(np.arange(60) // 3)
    assert rows.tolist() == np.arange(60).reshape(20, 3).tolist()
    table = Permutation(sample.events, sample.shape, (rows,))(np.random.default_rng(0))
    for axis in (0, 1):
        assert_allclose(table.sum(axis=axis), sample.counts.sum(axis=axis), atol=1e-12)


@pytest.mark.parametrize("second", ["space", "time", "season", "cause", "rain", "slope", "cover", "green"])
@pytest.mark.parametrize("first", ["burnt", "heat"])
def test_every_kind_of_pair_accounts_for_its_events(first, second):
    found = separability(record(), first, second, cutoff=0, count=1, seed=0)
    assert np.nansum(found.separable * found.exposure) == pytest.approx(300, rel=0.1)
    assert np.isfinite(found.replicates).all() and found.counts.sum() == pytest.approx(300)


def test_a_seed_repeats_and_the_result_is_a_plain_value():
    first, second = (separability(record(), "heat", "wind", count=45, seed=3) for _ in range(2))
    assert first.replicates.shape == (45, 7)
    assert_allclose(pickle.loads(pickle.dumps(first)).replicates, second.replicates)


def test_skewed_marks_get_logarithms_and_zeros_stay_apart():
    burnt, rain = gather(record(), ["burnt", "rain"]).axes
    assert burnt.log and not burnt.zero and rain.zero
    assert rain.kernel[0].sum() == 1
    assert not gather(record(), ["burnt"], log={"burnt": False}).axes[0].log
    dry = (record().covariates["rain"].values == 0).sum()
    assert gather(record(), ["rain"]).exposure[0] == pytest.approx(dry)


def test_a_stray_value_that_stretches_an_axis_is_reported():
    values = np.append(np.random.default_rng(0).normal(size=299), -9999)
    assert "stray values" in gather(marked(record(), mark=values), ["mark"]).notes[0]
    assert not gather(marked(record(), mark=np.clip(values, -3, 3)), ["mark"]).notes


def test_cross_validation_narrows_the_kernel_for_two_sharp_modes():
    rng = np.random.default_rng(0)
    study = marked(record(), mark=rng.choice([-5, 5], 300) + rng.normal(size=300))
    scott, chosen = (gather(study, ["mark"], bandwidths=rule).axes[0] for rule in ("scott", "likelihood"))
    assert chosen.bandwidth < 0.7 < scott.bandwidth


def test_days_without_weather_leave_numerator_and_exposure_alike():
    study = record()
    heat = np.where(np.arange(DAYS) < 365, np.nan, study.covariates["heat"].values)
    study = replace(study, covariates={**study.covariates, "heat": Series(heat, TIMES)})
    later = replace(study, events=study.events.select(study.events.t > 365), period=Period(365.0, DAYS))
    found, expected = (separability(each, "heat", "wind", count=1, seed=0) for each in (study, later))
    assert found.left_out == (study.events.t < 365).sum() and found.exposure.sum() == pytest.approx(
        DAYS - 365
    )
    assert f"left out {found.left_out} events on days with no value of heat" in found.notes[0]
    assert_allclose(found.joint, expected.joint)


@pytest.mark.parametrize(
    ("pair", "options", "message"),
    [
        (("brunt", "heat"), {}, "did you mean 'burnt'"),
        (("heat", "HEAT"), {}, "named twice"),
        (("flat", "heat"), {}, "is constant"),
        (("rare", "heat"), {}, "too few events: 5"),
        (("wind", "heat"), {}, "write mark:wind or covariate:wind"),
        (("rain", "heat"), {"method": "permutation"}, "never occurred"),
        (("burnt", "heat"), {"method": "simulation", "block": 7}, "only permutation keeps blocks"),
        (("burnt", "heat"), {"log": {"heat": True}}, "no log scale"),
        (("burnt", "heat"), {"bandwidths": {"rain": 1}}, "not being tested"),
        (("burnt", "heat"), {"bandwidths": (1, -1)}, "positive number"),
        (("burnt", "space"), {"bandwidths": (1, "1 m")}, "out of scale"),
        (("burnt", "heat"), {"block": "2y"}, "out of scale"),
        (("burnt", "heat"), {"cutoff": 2}, "share of the exposure"),
        (("burnt", "heat"), {"count": 0}, "whole number"),
    ],
)
def test_bad_input_is_explained(pair, options, message):
    study = record()
    burnt = study.events.marks["burnt"]
    rare = np.where(np.arange(300) < 5, burnt, np.nan)
    with pytest.raises(InputError, match=message):
        separability(marked(study, burnt=burnt, wind=burnt, flat=np.ones(300), rare=rare), *pair, **options)


def test_whole_years_allow_space_against_time_but_not_the_season():
    study = record()
    years = np.array([182.5, 547.5, 913, 1278.5])[np.minimum(study.events.t // 365.25, 3).astype(int)]
    study = replace(study, events=replace(study.events, t=years, resolution=365.25))
    found = separability(study, "space", "time", count=1, seed=0)
    assert np.nansum(found.joint * found.exposure) == pytest.approx(300, rel=0.05)
    with pytest.raises(InputError, match="too coarse"):
        separability(study, "space", "season")
