"""Every option and awkward records: a usable fit, or else a clear error."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.errors import GeostppError, GeostppWarning, InputError
from geostpp.models.comparison import compare
from geostpp.models.lgcp.estimation import mesh_for
from geostpp.models.lgcp.model import LGCP
from tests.models.lgcp_records import lattice, simulated, study_of, uniform, years

pytestmark = [
    pytest.mark.filterwarnings("ignore::geostpp.errors.GeostppWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

MESH, EDGES = lattice(6), years(4)
STUDY = simulated(MESH, EDGES, 1)
PERIOD, EVENTS = STUDY.period, STUDY.events


def usable(study, *, converges=True, steady=True, **options):
    """Fit, and check that the map holds the observed total and that the next step expects a like rate."""
    size = {} if "vertices" in options else {"mesh": MESH}
    fit = LGCP(**{"formula": "height", **size, **options}).fit(study)
    table, cells, period = fit.parameters.drop(columns="note"), fit.cells, study.period
    assert fit.converged or not converges
    assert np.isfinite(table.to_numpy()).all()
    assert np.isfinite([*fit.statistics.values()]).all()
    assert ((table.lower <= table.estimate) & (table.estimate <= table.upper)).all()
    assert fit.integrated_intensity(cells.xy, period) @ cells.area == pytest.approx(
        len(study.events), rel=0.02
    )
    assert fit.tables()["fitted"].expected.sum() == pytest.approx(len(study.events), rel=0.02)
    ahead = Period(*period.next_steps(fit.forecast_step, 1))
    rate = fit.integrated_intensity(cells.xy, ahead) @ cells.area / ahead.duration
    assert 1 / 3 < rate / (len(study.events) / period.duration) < (3 if steady else 20)
    return fit


@pytest.mark.parametrize(
    ("step", "days", "steps"), [("month", 365, 12), ("week", 70, 10), ("day", 9, 9), ("none", 365, 1)]
)
def test_each_step(step, days, steps):
    edges = EDGES[0] + np.linspace(0, days, 4)
    fit = usable(simulated(MESH, edges, 1, Intercept=np.log(0.02 / days)), step=step)
    assert fit.sample_field(2, seed=0).shape == (2, steps, len(MESH))
    assert ("rho" in fit.parameters.index) == (step != "none")


@pytest.mark.parametrize("inference", ["full", "mode"])
@pytest.mark.parametrize("priors", ["pc", "paper", "flat"])
def test_each_prior_and_inference(priors, inference):
    study = simulated(MESH, EDGES, 1, Intercept=-9.5)
    height = usable(study, priors=priors, inference=inference).parameters.loc["height"]
    assert height.estimate == pytest.approx(0.5, abs=4 * height.sd)


def test_terms_in_time_and_in_space_times_time():
    table = usable(STUDY, formula="height * harmonics(1)", inference="mode").parameters
    seasonal = table[table.index.str.contains("harmonics|sin|cos")]
    assert len(seasonal) == 4
    assert (seasonal.estimate.abs() < 4 * seasonal.sd).all()


def test_an_empty_year_is_quiet_and_an_unobserved_one_is_unknown():
    period = PERIOD.without([(EDGES[1], EDGES[2])])
    unobserved = study_of(EVENTS.xy, EVENTS.t, period)
    empty, unknown = usable(replace(unobserved, period=PERIOD), steady=False), usable(unobserved)
    assert empty.statistics["steps"] == unknown.statistics["steps"] == 4
    cells, typical = empty.cells, len(unobserved.events) / 3
    quiet, usual = (
        fit.integrated_intensity(cells.xy, Period(*EDGES[1:3])) @ cells.area for fit in (empty, unknown)
    )
    assert quiet < typical / 3
    assert usual == pytest.approx(typical, rel=0.4)
    assert len(unknown.tables()["fitted"]) == 3
    assert any("as unobserved" in note for note in empty.notes)
    assert not any("as unobserved" in note for note in unknown.notes)

    # Only the ceiling on the field keeps this forecast finite, and all three routes must apply it.
    edges = years(5)[-2:]
    mean = empty.integrated_intensity(cells.xy, Period(*edges)) @ cells.area
    totals = cells.area @ empty.predictive_draws(edges, 2000, np.random.default_rng(0))(cells.xy, 0)
    assert totals.mean() == pytest.approx(mean, abs=4 * stats.sem(totals))
    counts = empty.simulate(100, start="2005", end="2006", seed=0).counts
    assert counts.mean() == pytest.approx(mean, abs=4 * totals.std() / 10)
    assert typical / 3 < np.median(totals) < 3 * typical


def test_a_single_year_says_that_rho_is_its_prior():
    fit = usable(study_of(EVENTS.xy, EVENTS.t, Period(*EDGES[:2])))
    assert any("rho comes from its prior" in note for note in fit.notes)
    median = 1 - (np.log((1 + np.exp(-1.75 * 2**0.5)) / 2) / 1.75) ** 2
    assert fit.parameters.estimate["rho"] == pytest.approx(median, abs=0.03)


def test_a_part_year_counts_as_part_of_a_year():
    fit = usable(uniform(1000, Period(EDGES[0], EDGES[2] + 90), 1))
    assert_allclose(fit.tables()["fitted"].expected, 1000 * np.array([365, 365, 90]) / 820, rtol=0.15)


def test_poisson_data_give_a_flat_map():
    fit = usable(uniform(400, PERIOD, 1))
    assert_allclose(fit.integrated_intensity(fit.cells.xy, PERIOD), 400 / 1e4, rtol=0.25)


@pytest.mark.parametrize("inference", ["full", "mode"])
def test_five_events(inference):
    fit = usable(uniform(5, PERIOD, 1), inference=inference)
    assert fit.integrated_intensity(fit.cells.xy, Period(*years(9)[-2:])) @ fit.cells.area < 5


@pytest.mark.parametrize("study", [uniform(5, PERIOD, 1), uniform(400, PERIOD, 1)], ids=["five", "poisson"])
def test_flat_priors_own_up_when_the_data_hold_no_field(study):
    try:
        message = " ".join(LGCP(mesh=MESH, priors="flat").fit(study).notes)
    except GeostppError as error:
        message = str(error)
    assert "default priors" in message


@pytest.mark.parametrize(
    ("count", "place", "inference"),
    [pytest.param(60, 41.3, "full", marks=pytest.mark.slow), (2000, 50.0, "mode")],
)
def test_all_events_at_one_place(count, place, inference):
    t = np.random.default_rng(0).uniform(PERIOD.start, PERIOD.end, count)
    fit = usable(study_of(np.full((count, 2), place), t, PERIOD), converges=False, inference=inference)
    near = np.hypot(*(fit.cells.xy - place).T) < 25
    assert (fit.integrated_intensity(fit.cells.xy, PERIOD) * fit.cells.area)[near].sum() > 0.9 * count
    assert any("pile up" in note for note in fit.notes)


def test_holes_and_islands():
    hole = shapely.box(36 + 1e-9, 36, 64, 64 - 1e-9)  # almost on the mesh's edges
    window = Window(shapely.MultiPolygon([shapely.box(0, 0, 80, 100) - hole, shapely.box(92, 5, 99, 12)]))
    study = study_of(EVENTS.xy, EVENTS.t, PERIOD, window)
    for options in ({}, {"vertices": 60}):
        fit = usable(study, inference="mode", **options)
        assert fit.cells.area.min() > 0
        assert fit.cells.area.sum() == pytest.approx(8000 - 28**2 + 49)
        assert_array_equal(np.isnan(fit.intensity([50, 95, 85], [50, 8, 50], "2002-06-01")), [1, 0, 1])
        assert window.contains(fit.simulate(3, seed=0).xy).all()


@pytest.mark.parametrize("range_prior", [30_000, "30 m"])
def test_a_prior_far_off_scale_warns(range_prior):
    with pytest.warns(GeostppWarning, match="far off the scale"):
        usable(STUDY, range_prior=range_prior, converges=False)


def test_a_mesh_must_cover_the_window():
    with pytest.raises(InputError, match="leaves out 19% of the window"):
        LGCP(mesh=lattice(4, margin=-5)).fit(STUDY)


@pytest.mark.parametrize("size", [{"vertices": 150_000}, {"edge": 0.3}, {"edge": 1e-9}])
def test_a_mesh_too_large_is_refused_before_it_is_built(size, monkeypatch):
    monkeypatch.delattr("geostpp.models.lgcp.estimation.build_mesh")
    with pytest.raises(InputError, match="GB of memory"):
        LGCP(step="week", **size).fit(STUDY)


@pytest.mark.parametrize(
    "options",
    [
        {"step": "decade"},
        {"priors": "vague"},
        {"inference": "mcmc"},
        {"vertices": 3},
        {"vertices": 100, "edge": 5},
        {"edge": -1},
        {"sd_prior": 0},
        {"sd_prior": "big"},
        {"priors": "flat", "range_prior": 10},
    ],
)
def test_bad_options(options):
    with pytest.raises(InputError):
        LGCP(**options)


def test_dropping_a_real_term_costs_more_than_dropping_an_idle_one():
    study = simulated(MESH, EDGES, 1, Intercept=-10, rho=0.3)
    comparison = compare(LGCP(formula="height + harmonics(1)", mesh=MESH, inference="mode").fit(study))
    change = dict(zip(comparison.dropped, comparison.values - comparison.values[0], strict=True))
    assert (change["height"] > 20).all()
    assert (change["change of the field in time"] > 20).all()
    assert (change["harmonics(1)"] < 10).all()


def test_the_unchanging_field_is_compared_on_the_same_mesh():
    study, model = uniform(800, PERIOD, 0), LGCP()
    (reduced,) = model.reductions().values()
    assert reduced.step == "none"
    assert_array_equal(mesh_for(reduced, study).vertices, mesh_for(model, study).vertices)
