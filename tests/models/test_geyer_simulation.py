import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import geostpp as gs
from geostpp.data.events import Events
from geostpp.data.history import History
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.forecasting.forecast import forecast
from geostpp.geometry.grid import clip_grid
from geostpp.instants import boundary
from geostpp.models.geyer.interaction import Interaction, PapangelouFactor
from geostpp.models.geyer.simulation import NO_EVENTS, BirthDeathChain, Births
from geostpp.numerics.replicates import replicate

SIZES = [0.05, 0.1]


def in_cube(count, rng):
    return Events(rng.random((count, 2)), rng.random(count))


def cube_chain(interaction, rate, gamma, past=NO_EVENTS):
    births = Births(rate, np.array([[0.0, 0, 0], [1, 1, 1]]), in_cube)
    return BirthDeathChain(interaction, np.log(gamma), births, rate, past=past)


def assert_mean(values, truth, error=0.0):
    values = np.asarray(values, float)
    spread = np.sqrt(values.var(axis=0, ddof=1) / len(values) + error**2)
    assert (np.abs(values.mean(axis=0) - truth) <= 3.5 * spread).all(), (values.mean(axis=0), spread)


def exponents(points, radii, lags, saturations):
    """The powers of the γ in the density, by exact arithmetic on whole numbers."""
    gaps = np.abs(points[:, None] - points)
    near = [
        (((gaps[..., :2] ** 2).sum(axis=2) <= r * r) & (gaps[..., 2] <= q)).sum(axis=1) - 1
        for r, q in zip(radii, lags, strict=True)
    ]
    return np.array(
        [
            n.sum() / 2 if np.isinf(s) else np.minimum(n, s).sum()
            for n, s in zip(near, saturations, strict=True)
        ]
    )


@pytest.mark.parametrize("seed", range(12))
def test_change_statistics_are_log_ratios_of_densities_even_with_ties_and_piles(seed):
    rng = np.random.default_rng(seed)
    events, points = rng.integers(0, 9, (rng.integers(2, 70), 3)), rng.integers(0, 9, (15, 3))
    events[: len(events) // 4] = events[0]
    sizes = np.sort(rng.integers(1, 6, 3)), np.sort(rng.integers(0, 5, 3)), rng.choice([1, 2.5, 6, np.inf], 3)
    interaction = Interaction(0.1 * sizes[0], 0.1 * sizes[1], sizes[2], 0.1, 0.2)
    record, new = ((4321.7 + 0.1 * each[:, :2], 13000.3 + 0.1 * each[:, 2]) for each in (events, points))
    whole = exponents(events, *sizes)
    added = [exponents(np.vstack([events, point]), *sizes) - whole for point in points]
    removed = [whole - exponents(np.delete(events, i, 0), *sizes) for i in range(len(events))]
    assert_allclose(interaction.statistics(*record, *new), added)
    assert_allclose(interaction.at_events(*record), removed)
    core = [1], [2], [np.inf]
    barred = [
        exponents(np.vstack([events, point]), *core)[0] > exponents(events, *core)[0] for point in points
    ]
    assert_array_equal(interaction.forbidden(*record, *new), barred)


def test_with_lags_as_long_as_the_period_it_is_the_hybrid_of_spatstat():
    known = json.loads((Path(__file__).parents[1] / "reference" / "geyer.json").read_text())
    rng, (level, *log_gamma) = np.random.default_rng(0), known["coefficients"]
    events, points = (
        Events(np.array(known[key]), rng.random(len(known[key]))) for key in ("events", "points")
    )
    influence = PapangelouFactor(
        Interaction([0.06, 0.12, 0.2], [1] * 3, [1, 2.5, np.inf]), np.array(log_gamma), [events]
    )
    assert_allclose(np.exp(level) * influence.at(points.xy, points.t), known["at_points"], rtol=1e-9)
    assert_allclose(np.exp(level) * influence.at(events.xy, events.t), known["at_events"], rtol=1e-9)


def test_the_sweep_through_time_is_the_mean_of_the_factor():
    rng = np.random.default_rng(1)
    interaction = Interaction([0.1, 0.15, 0.2], [0.1, 0.2, 0.3], [1, 2.5, np.inf], 0.05, 0.1)
    records, log_gamma = [in_cube(count, rng) for count in (90, 0, 40)], np.array([0.5, -0.3, -0.1])
    xy, moments, weights = rng.random((60, 2)), np.linspace(0.2, 0.7, 30), rng.random(30)
    found = PapangelouFactor(interaction, log_gamma, records).over(xy, moments, weights)
    for column, events in zip(found.T, records, strict=True):
        direct = PapangelouFactor(interaction, log_gamma, [events]).at(
            xy.repeat(30, axis=0), np.tile(moments, 60)
        )
        assert_allclose(column, direct.reshape(60, 30) @ weights / weights.sum(), atol=1e-5)


@pytest.mark.parametrize(
    ("rate", "gamma", "saturation", "mean"),
    [(70, (1.5, 1.5), (2, 2), 168.8), (100, (0.5, 1.5), (1, 3), 252.9), (200, (0.8, 0.8), (1, 1), 157.4)],
)
def test_mean_counts_of_the_papers_models_match_an_independent_sampler(rate, gamma, saturation, mean):
    chain = cube_chain(Interaction(SIZES, SIZES, saturation), rate, gamma)
    assert_mean(replicate(lambda rng: len(chain.run(rng, 20_000)), 100, rate, ""), mean, 1.4)


def test_records_given_a_past_satisfy_the_georgii_nguyen_zessin_identity():
    interaction, gamma = Interaction([0.12, 0.2], [0.2, 0.4], [2, np.inf], 0.04, 0.1), [1.6, 0.8]
    past = in_cube(40, np.random.default_rng(2))
    past = replace(past, t=-0.4 * past.t)
    chain = cube_chain(interaction, 50, gamma, past)

    def innovations(rng):
        new, nodes = chain.run(rng), in_cube(600, rng)
        xy, t = np.vstack([past.xy, new.xy]), np.append(past.t, new.t)
        assert not interaction.violations(xy, t)[40:].any()
        there = interaction.statistics(xy, t, nodes.xy, nodes.t)
        rate = 50 * np.exp(there @ np.log(gamma)) * ~interaction.forbidden(xy, t, nodes.xy, nodes.t)
        own = np.column_stack([np.ones(len(new)), new.t < 0.15, interaction.at_events(xy, t)[40:]])
        return own.sum(axis=0) - rate @ np.column_stack([np.ones(600), nodes.t < 0.15, there]) / 600

    assert chain.pilot.converged
    assert_mean(replicate(innovations, 200, 3, ""), 0)


@pytest.mark.parametrize(("gamma", "saturation"), [(1.1, np.inf), (3.0, 50)])
def test_an_explosion_is_stopped(gamma, saturation):
    with pytest.raises(gs.GeostppError, match="explodes"):
        cube_chain(Interaction([0.1], [0.1], [saturation]), 100, [gamma]).run(np.random.default_rng(0))


@pytest.fixture(scope="module")
def yearly():
    """A fit on whole years in a triangle, with 2003 unobserved."""
    rng = np.random.default_rng(4)
    edges = np.array([boundary(str(year)) for year in range(2001, 2008)])
    period = Period(edges[0], edges[-1]).without([edges[2:4]])
    t = rng.choice(np.delete((edges[1:] + edges[:-1]) / 2, 2), 150)
    events = Events(20 * rng.dirichlet([2, 1, 1], 150)[:, :2], np.sort(t), resolution=365.25)
    study = gs.Study(events, Window(shapely.Polygon([(0, 0), (20, 0), (0, 20)])), period)
    return gs.Geyer(formula="x", scales=["1km,365d,2"], bootstrap=0, seed=1).fit(study)


def total(fit, period):
    cells = clip_grid(fit.study.window, *fit.grid_lines())
    return fit.integrated_intensity(cells.xy, period) @ cells.area


def test_a_gamma_of_one_gives_the_poisson_process_of_the_trend(yearly):
    fit = replace(yearly, _log_gamma=np.zeros(1))
    records = fit.simulate(120, seed=5)
    mean = total(fit, fit.study.period)
    assert_mean(records.counts, mean)
    assert_mean((records.counts - mean) ** 2, mean)
    x = np.linspace(0, 20, 2001)
    mean_x = np.average(x, weights=(20 - x) * np.exp(fit.parameters.estimate["x"] * x))
    assert_mean(records.xy[:, 0], mean_x, 0.01)
    assert fit.study.window.contains(records.xy).all()
    assert set(records.t) == set(fit.study.events.t)
    trace = records.table("simulation_trace")
    assert_mean(trace[~trace.burn_in].events[::16], mean)


def test_the_conditional_intensity_integrates_to_about_the_count(yearly):
    assert total(yearly, yearly.study.period) == pytest.approx(150, rel=0.03)  # the score equation


def test_a_forecast_is_the_mean_of_simulated_futures_and_follows_the_past(yearly):
    fit = replace(yearly, _coefficients=yearly._coefficients - [0.7, 0], _log_gamma=np.log([1.6]))
    expected = [forecast(replace(fit), cell=2, seed=seed).table("total_risk").expected[0] for seed in (1, 2)]
    assert expected[0] == expected[1]
    assert_mean(fit.simulate(150, end="2008-01-01", seed=6).counts, expected[0], 0.02 * expected[0])
    quiet = fit.condition_on(History(NO_EVENTS, fit.study.period))
    assert total(quiet, Period(fit.study.period.end, boundary("2008"))) < 0.9 * expected[0]
