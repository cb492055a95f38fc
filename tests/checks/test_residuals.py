from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import geostpp as gs
from geostpp.checks.residuals import residuals
from geostpp.checks.tallies import chi_square, left_out_pit
from geostpp.data.areas import Areas
from geostpp.data.covariates import Raster
from geostpp.data.events import Events
from geostpp.instants import to_datetimes, to_days
from tests.checks.residual_records import COVARIATES, END, PERIOD, START, WINDOW, study
from tests.models import lgcp_records

LINE = np.arange(100) + 0.5
POINTS = np.column_stack([np.tile(LINE, 100), np.repeat(LINE, 100)])
POINTS = POINTS[WINDOW.contains(POINTS)]
DAYS = np.arange(START, END) + 0.5
DAYS = DAYS[PERIOD.contains(DAYS)]


@pytest.fixture(scope="module")
def fit():
    return gs.Poisson(formula="height + heat").fit(study(1, height=0.8, heat=0.5))


@pytest.fixture(scope="module")
def brute(fit):
    """The two factors of the intensity, on every square kilometre and on every observed day."""
    beta = fit.parameters["estimate"]
    in_space = np.exp(beta["Intercept"] + beta["height"] * COVARIATES["height"].sample(POINTS, 0))
    return in_space, np.exp(beta["heat"] * COVARIATES["heat"].sample(POINTS, DAYS))


def compare(table, fit, brute):
    events = fit.study.events
    for row in table.itertuples():
        start, end = to_days([row.period_start, row.period_end])
        here = shapely.contains_xy(row.geom, *events.xy.T) & (events.t >= start) & (events.t < end)
        mass = brute[0][shapely.contains_xy(row.geom, *POINTS.T)].sum()
        assert row.observed == here.sum()
        assert_allclose(row.expected, mass * brute[1][(start <= DAYS) & (end > DAYS)].sum(), rtol=1e-9)
    assert_allclose(table["pearson"], (table["observed"] - table["expected"]) / np.sqrt(table["expected"]))


@pytest.mark.parametrize("step", [None, "year"])
def test_cells_and_areas_match_brute_force(fit, brute, step):
    boxes = shapely.box([-5, 13, 40, 200], [-5, 8, 40, 200], [47, 77, 90, 210], [55, 31, 95, 210])
    areas = Areas(np.array(list("abcd"), object), boxes)
    result = residuals(fit, cell=16, areas=areas, step=step, seed=1)
    cells = result.table("residuals")
    compare(cells, fit, brute)
    compare(result.table(), fit, brute)
    assert set(result.table()["area_id"]) == set("abc")
    assert abs(cells["raw"].sum()) < 1e-4
    smoothed = (cells["smoothed"] * cells["area_km2"]).groupby(cells["period_start"]).sum()
    assert_allclose(smoothed, cells.groupby("period_start")["raw"].sum(), atol=1e-8)


def test_unobserved_months_have_no_rows(fit, brute):
    table = residuals(fit, cell=100, step="month", seed=1).table("period_residuals")
    months, index = np.unique(to_datetimes(DAYS).astype("datetime64[M]"), return_inverse=True)
    assert_array_equal(table["period_start"].to_numpy("datetime64[M]"), months)
    assert_allclose(table["expected"], brute[0].sum() * np.bincount(index, brute[1]), rtol=1e-9)
    assert table["observed"].sum() == len(fit.study.events)


def test_an_event_on_a_border_counts_once():
    record = study(2, count=100)
    xy = np.array([[50, 10], [50, 50], [0, 0], [100, 0], [50, 100.0]])
    fit = gs.Poisson().fit(replace(record, events=Events(xy, record.events.t[:5])))
    halves = Areas(np.array(["west", "east"], object), shapely.box([0, 50], 0, [50, 100], 100))
    assert residuals(fit, areas=halves, seed=1).table()["observed"].tolist() == [1, 4]


def test_covariates_match_brute_force(fit, brute):
    names = ["height", "soil", "heat", "green", "x", "y", "t", "weekday"]
    result, events = residuals(fit, against=names, covariates=COVARIATES, seed=1), fit.study.events

    def value(name, xy, t):
        if name in COVARIATES:
            return COVARIATES[name].sample(xy, t)
        dates = to_datetimes(t).astype("datetime64[D]")
        return {
            **{"x": xy[:, 0], "y": xy[:, 1], "t": t - START},
            "month": dates.astype("datetime64[M]").astype(int) % 12 + 1,
            "weekday": (dates - np.datetime64("2001-01-01")).astype(int) % 7 + 1,  # a Monday
        }[name]

    bins = result.table()
    assert set(bins["against"]) == {*names, "month"}
    half = COVARIATES["green"].times[0, 1]
    quarters = np.concatenate([POINTS - 0.25, POINTS + 0.25])  # strips along x and y are half a km wide
    for row in bins.itertuples():

        def within(xy, t, row=row):
            found = value(row.against, xy, t)
            return (found >= row.low) & (found <= row.high)

        assert row.observed == within(events.xy, events.t).sum()
        if row.against in ("heat", "t", "month", "weekday"):
            expected = brute[0].sum() * brute[1][within(POINTS, DAYS)].sum()
        else:
            expected = sum(
                np.tile(brute[0] / 2, 2)[within(quarters, DAYS[part][0])].sum() * brute[1][part].sum()
                for part in (half > DAYS, half <= DAYS)
            )
        assert_allclose(row.expected, expected, rtol=1e-9)
    for _, curve in result.table("cumulative_residuals").groupby("against"):
        assert curve["observed"].iloc[-1] == len(events) and abs(curve["raw"].iloc[-1]) < 1e-4


def test_a_true_model_gives_unit_variance_and_a_uniform_pit():
    fit = gs.Poisson(formula="height").fit(study(3, count=12_000, height=0.8))
    table = residuals(fit, cell=5, step="year", seed=1).table()
    squares = table["pearson"] ** 2
    assert abs(squares.mean() - 1) < 3.5 * squares.sem()
    assert stats.kstest(table["pit"], "uniform").pvalue > 0.001


def test_the_left_out_pit_is_uniform_where_the_in_sample_one_is_not():
    """Each count has a log-normal mean of its own, and draws come from its exact posterior."""
    rng, grid = np.random.default_rng(4), np.linspace(-2.5, 2.5, 501)
    counts = rng.poisson(8 * np.exp(rng.normal(0, 0.35, 3000)))
    weights = np.cumsum(
        stats.poisson.pmf(counts[:, None], 8 * np.exp(grid)) * stats.norm.pdf(grid, 0, 0.35), 1
    )
    means = 8 * np.exp([grid[np.searchsorted(each, each[-1] * rng.random(200))] for each in weights])
    plain = stats.poisson.cdf(counts[:, None] - rng.integers(0, 2, (3000, 1)), means).mean(axis=1)
    pit = left_out_pit(counts, means, rng)
    assert stats.kstest(plain, "uniform").pvalue < 1e-10
    assert np.isfinite(pit).mean() > 0.99 and stats.kstest(pit[np.isfinite(pit)], "uniform").pvalue > 0.001


def test_voronoi_cells_of_a_cox_fit():
    mesh, edges = lgcp_records.lattice(9), lgcp_records.years(6)
    record = lgcp_records.simulated(mesh, edges, 5, Intercept=np.log(150 / 1e4 / 365))
    fit = gs.LGCP(formula="height", step="year", mesh=mesh).fit(record)
    result = residuals(fit, mesh=True, cell=10, step="year", seed=1)
    table, (points, area) = result.table(), lgcp_records.midpoints(160)

    def nearest(xy):
        return np.linalg.norm(xy[:, None] - mesh.vertices, axis=2).argmin(axis=1)

    for (_, part), start, end in zip(table.groupby("period_start"), edges, edges[1:], strict=False):
        xy = record.events.xy[(record.events.t >= start) & (record.events.t < end)]
        mass = fit.intensity(*points.T, start + 1) * area * (end - start)
        assert_array_equal(part["observed"], np.bincount(nearest(xy), minlength=81)[part["voronoi_id"]])
        # The fit's quadrature is coarser than these points.
        assert_allclose(
            part["expected"], np.bincount(nearest(points), mass, 81)[part["voronoi_id"]], rtol=0.1
        )
    assert_allclose(table["expected"].sum(), result.table("residuals")["expected"].sum())
    assert stats.kstest(result.table("residuals")["pit"].dropna(), "uniform").pvalue > 0.001


def test_chi_square_pools_small_counts():
    expected, observed = np.array([2, 4, 10, 3, 1.0]), np.array([1, 2, 12, 5, 0])
    assert_allclose(chi_square(observed, expected), stats.chisquare([3, 17], [6, 14]).pvalue)
    assert np.isnan(chi_square(np.array([1, 2]), np.array([1.5, 1.5])))


def test_the_seed_decides_the_pit(fit):
    first, again, other = (residuals(fit, cell=25, seed=seed).table()["pit"] for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"against": "hieght"}, "did you mean 'height'"),
        ({"against": 3}, "cannot take residuals against 3"),
        ({"mesh": True}, "has no mesh"),
        ({"step": "decade"}, "unknown step"),
        ({"bins": 1}, "bins must be"),
        ({"cell": "5"}, "needs a number and a unit"),
        ({"cell": "1 m"}, "too large"),
        ({"bandwidth": -1}, "bandwidth must be positive"),
        ({"areas": Areas(np.array(["a"]), np.array([shapely.box(200, 0, 210, 9)]))}, "none of the areas"),
        ({"against": "far", "covariates": {"far": Raster(np.ones((1, 2, 2)), 500, 9, 1, 1)}}, "has no value"),
    ],
)
def test_bad_input(fit, options, message):
    with pytest.raises(gs.InputError, match=message):
        residuals(fit, **options)


def test_times_in_whole_years_have_no_season(fit):
    yearly = replace(fit, study=replace(fit.study, events=replace(fit.study.events, resolution=365.25)))
    assert "month" not in set(residuals(yearly, against="x", seed=1).table()["against"])
    for options in ({"step": "month"}, {"against": "heat"}):
        with pytest.raises(gs.InputError, match="rounded to about 365"):
            residuals(yearly, **options)
