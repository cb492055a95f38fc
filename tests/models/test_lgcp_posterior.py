"""Whole fits, against another implementation, exact sampling and known parameters."""

import json
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.geometry.mesh import Mesh
from geostpp.models.lgcp.model import LGCP
from geostpp.numerics.threads import few_threads
from tests.models import lgcp_mcmc as mcmc
from tests.models.lgcp_records import HEIGHT, TRUTH, lattice, midpoints, simulated, years

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.errors.GeostppWarning")

REFERENCE = Path(__file__).parents[1] / "reference"
MESH, EDGES = lattice(6), years(4)
STUDY = simulated(MESH, EDGES, 1)
XY, AREA = midpoints(20)


@pytest.fixture(scope="module")
def fit():
    return LGCP(formula="height", mesh=MESH).fit(STUDY)


@pytest.fixture(scope="module")
def exact():
    with few_threads():
        return mcmc.sample(STUDY, MESH, EDGES, chains=16, length=300)


def test_the_optimum_matches_tmb_on_castilla_la_mancha(example):
    vertices, triangles = (pd.read_csv(REFERENCE / f"mesh_{part}.csv") for part in ("vertices", "triangles"))
    with rasterio.open(example / "elevation.tif") as elevation, rasterio.open(example / "slope.tif") as slope:
        study = Study.from_frames(
            pd.read_csv(example / "fires.csv"),
            geopandas.read_file(example / "boundary.geojson"),
            start="1998-01-01",
            end="2007-01-01",
            rounding="none",
            covariates={"elevation": elevation, "slope": slope},
        )
    mesh = Mesh.checked(vertices.to_numpy() / 1000, triangles.to_numpy())
    fit = LGCP(formula="elevation + slope", mesh=mesh, priors="flat", inference="mode").fit(study)
    ours, theirs = fit.parameters, json.loads((REFERENCE / "lgcp.json").read_text())
    theirs["Intercept"] -= np.log(365.25)

    assert fit.converged
    assert_allclose(ours.estimate[["range_km", "sd"]], [theirs["range_km"], theirs["sd"]], rtol=0.02)
    assert ours.estimate["rho"] == pytest.approx(theirs["rho"], abs=0.003)
    for name in ("Intercept", "elevation", "slope"):
        assert ours.estimate[name] == pytest.approx(theirs[name], abs=0.1 * ours.sd[name])
    assert fit.integrated_intensity(fit.cells.xy, study.period) @ fit.cells.area == pytest.approx(
        len(study.events), rel=0.02
    )


def test_the_sampler_follows_its_own_density():
    target = mcmc.Target(STUDY, MESH, EDGES, 10)
    state = 0.3 * np.random.default_rng(0).normal(size=(1, 5 + 4 * len(MESH)))
    state[0, :3] += [-11, 0, 3.5]
    steps = 1e-5 * np.eye(state.size)
    assert_allclose(
        target(state)[1][0], (target(state + steps)[0] - target(state - steps)[0]) / 2e-5, atol=1e-4
    )


@pytest.mark.slow
def test_parameters_match_exact_sampling(fit, exact):
    """Each bound and median cuts off its share of the exact draws, but for Monte Carlo error and 1%."""
    table = fit.parameters.loc[mcmc.NAMES]
    for column, level in (("lower", 0.025), ("estimate", 0.5), ("upper", 0.975)):
        share, error = mcmc.with_error(lambda draws: draws.mean(axis=0), exact[0] < table[column].to_numpy())
        assert (np.abs(share - level) < 4 * error + 0.01).all(), (column, share, error)


def test_the_field_matches_exact_sampling(fit, exact):
    """The field's average trades off against the intercept, with heavy tails, so their sum is compared."""
    truth = exact[1] + exact[0][:, :, 0, None, None]
    mean, mean_error = mcmc.with_error(lambda draws: draws.mean(axis=0), truth)
    sd, sd_error = mcmc.with_error(lambda draws: draws.std(axis=0), truth)
    field = fit.tables()["field"]["mean"].to_numpy().reshape(mean.shape)
    assert (np.abs(field + fit.parameters.estimate["Intercept"] - mean) < 4 * mean_error + 0.05 * sd).all()
    fields, coefficients = fit._posterior.draw(np.arange(4), 8000, np.random.default_rng(0))
    ours = (fields + fit.trend.unscale[0] @ coefficients).std(axis=2)
    assert (np.abs(ours - sd) < 4 * sd_error + 0.1 * sd).all()


def log_intensities(exact, xy, step):
    parameters, fields = (draws.reshape(-1, *draws.shape[2:]) for draws in exact)
    return parameters[:, :1] + parameters[:, 1:2] * HEIGHT.sample(xy, 0) + fields[:, step] @ MESH.basis(xy).T


def test_the_mean_map_and_the_criteria_match_exact_sampling(fit, exact):
    events, total, plug_in, at_events = STUDY.events, 0, 0, []
    for step, days in enumerate(np.diff(EDGES)):
        logs = log_intensities(exact, XY, step)
        mean = np.exp(logs).mean(axis=0)
        assert_allclose(fit.intensity_at(XY, np.full(len(XY), EDGES[step] + 9)), mean, rtol=0.06)
        total, plug_in = (
            total + mean.sum() * AREA * days,
            plug_in + np.exp(logs.mean(axis=0)).sum() * AREA * days,
        )
        at_events.append(log_intensities(exact, events.xy[np.digitize(events.t, EDGES) == step + 1], step))
    logs = np.hstack(at_events)
    log_mean = special.logsumexp(logs, axis=0) - np.log(len(logs))
    assert fit.statistics["dic"] == pytest.approx(
        -2 * logs.mean(axis=0).sum() + 4 * total - 2 * plug_in, abs=2
    )
    assert fit.statistics["waic"] == pytest.approx(
        2 * (total - log_mean.sum() + logs.var(axis=0).sum()), abs=2
    )


def test_field_draws_match_the_table_and_repeat_with_their_seed(fit):
    draws, table = fit.sample_field(4000, seed=0).reshape(4000, -1), fit.tables()["field"]
    assert (np.abs(draws.mean(axis=0) - table["mean"]) < 4.5 * table["sd"] / 4000**0.5).all()
    assert_allclose(draws.std(axis=0), table["sd"], rtol=0.1)
    assert_array_equal(fit.sample_field(3, seed=1), fit.sample_field(3, seed=1))


@pytest.mark.parametrize("year", [2, 4, 7])
def test_mean_scenarios_and_simulations_agree_in_and_after_the_study(fit, year):
    edges = years(8)[year : year + 2]
    density = fit.integrated_intensity(XY, Period(*edges))
    draws = fit.predictive_draws(edges, 4000, np.random.default_rng(0))(XY, 0).astype(float)
    totals = draws.sum(axis=0) * AREA
    assert totals.mean() == pytest.approx(density.sum() * AREA, abs=4 * stats.sem(totals))
    assert (np.abs(draws.mean(axis=1) - density) < 5 * stats.sem(draws, axis=1) + 0.02 * density).all()
    counts = fit.simulate(150, start=str(2001 + year), end=str(2002 + year), seed=0).counts
    assert counts.mean() == pytest.approx(density.sum() * AREA, abs=4 * stats.sem(counts))


def test_later_fields_follow_the_autoregression():
    fit = LGCP(formula="height", mesh=MESH, inference="mode").fit(STUDY)
    range_km, sd, rho = fit.parameters.estimate[["range_km", "sd", "rho"]]
    last, later = fit._posterior.draw(np.array([3, 6]), 20_000, np.random.default_rng(0))[0]
    stationary = np.linalg.inv(fit._posterior.field.matern.precision(range_km, sd).toarray())
    white = np.linalg.solve(np.linalg.cholesky((1 - rho**6) * stationary), later - rho**3 * last)
    assert_allclose(white @ white.T / 20_000, np.eye(len(MESH)), atol=5 * (2 / 20_000) ** 0.5)


@pytest.mark.slow
def test_intervals_cover_the_truth():
    tables = [
        LGCP(formula="height", mesh=MESH).fit(simulated(MESH, EDGES, seed)).parameters for seed in range(16)
    ]
    truth = pd.Series(TRUTH)
    covered = sum((table.lower < truth) & (truth < table.upper) for table in tables)
    assert covered.min() >= stats.binom.ppf(0.001, len(tables), 0.95)
