import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import geostpp as gs
from geostpp.cli import main
from geostpp.data.covariates import Raster
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.instants import boundary
from geostpp.models.geyer.interaction import Clock
from geostpp.models.geyer.model import Scale
from geostpp.models.geyer.pseudolikelihood import DummyScheme, set_up_trend
from geostpp.numerics.replicates import stream
from tests.models.geyer_cube import MODELS, estimates, records, scales, uniform

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.errors.GeostppWarning")

SCALES = [(0.08, 0.1, 1.5), (0.15, 0.2, math.inf)]


def geyer(study, **options):
    return gs.Geyer(**{"bootstrap": 0, "seed": 1, **options}).fit(study)


def sloping(count, seed):
    study = uniform(count, seed)
    return replace(study, events=replace(study.events, xy=study.events.xy ** [0.6, 1]))


def potential(points, r, q, s):
    """The exponent of γ in the density."""
    gaps = points[:, None] - points
    near = ((np.hypot(gaps[..., 0], gaps[..., 1]) <= r) & (np.abs(gaps[..., 2]) <= q)).sum(axis=1) - 1
    return near.sum() / 2 if math.isinf(s) else np.minimum(near, s).sum()


@pytest.mark.parametrize(
    ("placement", "border"),
    [("uniform", "none"), ("trend", "space"), ("cubes", "none"), ("uniform", "space-time")],
)
def test_estimates_are_those_of_a_plain_regression_on_the_same_dummy_points(placement, border):
    study = sloping(70, 3)
    options = {"method": "pseudo"} if placement == "cubes" else {"placement": placement}
    fit = geyer(study, formula="x", scales=SCALES, dummies=400, border=border, **options)
    scheme = DummyScheme.of(
        set_up_trend("x", None, study), Clock.of(study, None), placement, 400, Scale(*SCALES[0])
    )
    nodes = scheme.nodes(study.events, stream(1, 0))
    points, n = np.column_stack([nodes.xy, nodes.t]), len(study.events)
    rows = []
    for index, point in enumerate(points):
        rest = np.delete(points[:n], index, axis=0) if index < n else points[:n]
        changes = [potential(np.vstack([rest, point]), *each) - potential(rest, *each) for each in SCALES]
        rows.append([1, point[0], *changes])
    margin = {"none": [0, 0, 0], "space": [0.16, 0.16, 0], "space-time": [0.16, 0.16, 0.2]}[border]
    kept = (np.minimum(points, 1 - points) >= margin).all(axis=1)
    rows, event = np.array(rows)[kept], (np.arange(len(points)) < n)[kept]
    rho = np.full(len(rows), 400.0)
    if placement == "trend":
        rho *= gs.Poisson(formula="x").fit(study).intensity(*points[kept].T) / n

    def loss(theta):
        rate = np.exp(rows @ theta)
        if placement == "cubes":
            return rate @ np.exp(nodes.log_volume) - np.log(rate[event]).sum()
        return -np.log(np.where(event, rate, rho) / (rate + rho)).sum()

    best = minimize(loss, [4, 0, 0, 0], method="BFGS", jac="3-point")
    found = fit.parameters["estimate"].to_numpy()
    assert_allclose([*found[:2], *np.log(found[2:])], best.x, atol=1e-4)
    if placement != "cubes":
        assert fit.statistics["aic"] == pytest.approx(2 * best.fun + 8, abs=1e-4)


@pytest.mark.parametrize("step", [None, "year"])
def test_counting_weights_add_up_to_the_observed_volume(step):
    study = uniform(200, 1, 10, 3000)
    window, period = Window(shapely.Polygon([(0, 0), (10, 0), (0, 10)])), study.period.without([(400, 900)])
    events = study.events.select(window.contains(study.events.xy) & period.contains(study.events.t))
    study = gs.Study(events, window, period)
    scheme = DummyScheme.of(
        set_up_trend("1", None, study), Clock.of(study, step), "cubes", 900, Scale(1, 365, 1)
    )
    assert np.exp(scheme.nodes(events, stream(0)).log_volume).sum() == pytest.approx(50 * 2500)


@pytest.mark.parametrize("method", ["logistic", "pseudo"])
def test_with_no_interaction_the_fit_is_the_poisson_fit(method):
    study = sloping(400, 2)
    poisson = gs.Poisson(formula="x + t").fit(study).parameters
    fit = geyer(study, formula="x + t", hard_core=(1e-6, 1e-6), method=method, dummies=100_000)
    # Dummy points add √(400 / 100,000) = 0.06 standard errors.
    assert (abs(fit.parameters["estimate"] - poisson["estimate"]) < 0.25 * poisson["sd"]).all()


def test_a_poisson_record_has_gamma_one_and_block_errors_match_the_scatter():
    fits = [
        geyer(uniform(1100, seed, 3), scales=[(0.06, 0.1, 2)], bootstrap=None, seed=seed)
        for seed in range(30)
    ]
    found = pd.DataFrame([each.parameters.loc["gamma_1"] for each in fits])
    sd = found["estimate"].std()
    assert abs(found["estimate"].mean() - 1) < 3 * sd / math.sqrt(30)
    assert abs(found["sd"].mean() / sd - 1) < 3 / math.sqrt(2 * 29)
    assert "blocks" in fits[0].notes[-1]


@pytest.fixture(scope="module")
def studies():
    return records(2, 12, 5, side=2.0)


@pytest.mark.parametrize("method", ["logistic", "pseudo"])
@pytest.mark.slow
def test_parameters_are_recovered(studies, method):
    found = np.log(
        [estimates(geyer(each, scales=scales(2), method=method, dummies=60_000))[:, 0] for each in studies]
    )
    error = found.std(axis=0, ddof=1) / math.sqrt(len(found))
    assert (abs(found.mean(axis=0) - np.log(MODELS[2][0])) < 4 * error).all()


@pytest.mark.slow
def test_the_bootstrap_is_seeded_and_as_wide_as_the_papers_errors():
    (study,) = records(2, 1, 7)
    first, second = (geyer(study, scales=scales(2), bootstrap=39, dummies=4000).parameters for _ in range(2))
    pd.testing.assert_frame_equal(first, second)
    assert ((first["lower"] < first["estimate"]) & (first["estimate"] < first["upper"])).all()
    # The sd of n draws errs by 1 / √(2n) of itself, and the paper rounds its errors to two decimals.
    wide = geyer(study, scales=scales(2), bootstrap=200, dummies=4000).parameters
    assert_allclose(wide["sd"].iloc[1:], [0.08, 0.08], rtol=3 / math.sqrt(400), atol=0.005)


def test_whole_years_make_the_day_of_the_year_irrelevant():
    rng, edges = np.random.default_rng(4), np.array([boundary(str(year)) for year in range(2001, 2010)])
    xy, year = 10 * rng.random((300, 2)), np.sort(rng.integers(8, size=300))
    frame = Window(shapely.box(0, 0, 10, 10)), Period(edges[0], edges[-1])
    yearly = gs.Study(Events(xy, (edges[year] + edges[year + 1]) / 2, resolution=365.25), *frame)
    dated = gs.Study(
        Events(xy, edges[year] + np.sort(rng.integers(365, size=300)) + 0.5, resolution=1), *frame
    )
    options = {"distances": [0.5], "lags": ["365d"]}
    tables = [geyer(yearly, **options), geyer(dated, step="year", **options)]
    tables = [each.table("scale_search").dropna() for each in tables]
    pd.testing.assert_frame_equal(*tables)
    near = (np.linalg.norm(xy[:, None] - xy, axis=2) <= 0.5) & (abs(year[:, None] - year) <= 1)
    assert tables[0]["saturation"].item() == near.sum(axis=1).max() - 1
    # Dummy points in continuous time would see two years of events where events see three: γ ≈ 1.22.
    assert abs(tables[0]["gamma"].item() - 1) < 3 / math.sqrt(2 * near.sum() - 600)


@pytest.mark.slow
def test_the_search_finds_the_true_scales_and_agrees_with_single_fits():
    (study,) = records(2, 1, 11, side=3.0)
    grid = {"distances": [0.05, 0.1, 0.2], "lags": [0.05, 0.1], "saturations": [1, 3], "max_scales": 2}
    fit = geyer(study, dummies=12_000, **grid)
    table = fit.table("scale_search")
    assert table["candidate"].max() == 1 + 12 + 3 * 3 * 4 and table["aic"].is_monotonic_increasing
    columns = ["r_km", "lag_days", "saturation"]
    assert_allclose(table.query("candidate == 1")[columns], scales(2))
    other = table.query("candidate == 9")
    alone = geyer(study, dummies=12_000, scales=other[columns].to_numpy())
    assert alone.statistics["aic"] == pytest.approx(other["aic"].iloc[0])
    assert_allclose(alone.parameters["estimate"].iloc[1:], other["gamma"], rtol=1e-4)


@pytest.mark.parametrize("model", [gs.Poisson(formula="0 + x + y"), gs.Kernel(bandwidth=0.2, step="day")])
def test_an_earlier_fit_is_the_trend_up_to_beta(model):
    study = sloping(300, 6)
    earlier = model.fit(study)
    fit = geyer(study, trend=earlier, hard_core=(1e-6, 1e-6), dummies=60_000)
    beta, (x, y), t = fit.parameters.loc["beta", "estimate"], study.events.xy.T, study.events.t
    assert beta == pytest.approx(300 / earlier.statistics["expected_events"], rel=0.02)
    columns = fit.trend.matrix(fit.study.covariates, study.events.xy, t)
    assert_allclose(
        np.exp(columns @ fit.trend.complete(fit._coefficients)), beta * earlier.intensity(x, y, t), rtol=1e-5
    )


def test_a_hard_core_takes_its_volume_out_of_the_integral():
    axis = np.arange(0.1, 1, 0.2)
    points = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), -1).reshape(-1, 3)
    study = replace(uniform(1, 0), events=Events(points[:, 1:], points[:, 0]))
    rate = math.exp(geyer(study, hard_core=(0.08, 0.1), dummies=100_000).parameters["estimate"].item())
    assert rate == pytest.approx(125 / (1 - 25 * math.pi * 0.08**2), rel=0.015)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scales": [(0.2, 0.2, 1), (0.1, 0.3, 1)]}, "out of order"),
        ({"scales": [(0.1, 0.2, 1), (0.1, 0.2, 2)]}, "out of order"),
        ({"hard_core": (0.1, 0.1)}, r"violates the hard core: \d+ events \(event_id"),
        ({"scales": [(1e-5, 1e-5, 1)]}, "scale 1 has no pairs"),
        ({"scales": [(0.1, 0.1, 1), (0.1 + 1e-8, 0.1, 2)]}, "no pairs beyond"),
        ({"scales": [(0.01, 0.01, 1)], "hard_core": (0.02, 0.02)}, "inside the hard core"),
        ({"scales": [(5, 5, 1)]}, "saturated at every event"),
        ({"scales": [(0.3, 0.1, 9)], "border": "space"}, "leaves no events"),
        ({"scales": "500m"}, "a distance, a lag and a saturation"),
        ({"scales": "500,1d,2"}, "needs a number and a unit"),
        ({"scales": "500m,1d,-2"}, "positive number of neighbours"),
        ({"scales": "500m,0d,2"}, "time is continuous"),
        ({"scales": "500m,1d,2", "lags": [1]}, "either the scales"),
        ({"trend": "earlier"}, "db.fit"),
        ({"distances": np.arange(1, 99) / 999, "max_scales": 9}, "candidates"),
    ],
)
def test_bad_models_get_a_clear_message(options, message):
    with pytest.raises(gs.InputError, match=message):
        geyer(uniform(150, 0), **options)


def test_a_scale_that_parts_events_from_dummy_points_is_refused_and_never_chosen():
    """Every event has a twin, so none is ever alone and the likelihood rises with γ for ever."""
    study = uniform(60, 0)
    xy, t = np.repeat(study.events.xy, 2, axis=0), np.repeat(study.events.t, 2)
    study = replace(study, events=Events(xy * (1 - 1e-3 * (np.arange(120) % 2))[:, None], t))
    with pytest.raises(gs.InputError, match="saturated at every event"):
        geyer(study, scales=[(0.1, 0.1, 1)])
    assert list(geyer(study, distances=[0.1], lags=[0.1], saturations=[1]).parameters.index) == ["Intercept"]


def test_an_attracting_strauss_component_is_called_invalid():
    (study,) = records(1, 1, 2, side=2.0)
    with pytest.warns(gs.GeostppWarning, match="cannot attract"):
        geyer(study, scales=[(0.1, 0.1, "strauss")])


@pytest.fixture
def path(tmp_path):
    """A database with events, a window and a Poisson fit."""
    study, path = uniform(150, 0, 10, 1000), str(tmp_path / "a.duckdb")
    x, y = (study.events.xy * 1000 + [5e5, 44e5]).T
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta(study.events.t.astype(int), "D")
    with gs.connect(path) as db:
        db.import_window(shapely.box(5e5, 44e5, 51e4, 441e4), name="w", crs=25830)
        db.import_events(pd.DataFrame({"x": x, "y": y, "date": dates}), name="e", crs=25830)
        db.fit(gs.Poisson(formula="x"), db.study(events="e", window="w"), name="p")
    return path


@pytest.mark.parametrize("way", ["command", "sql"])
def test_a_backtest_does_not_make_its_step_the_one_in_which_lags_are_counted(path, monkeypatch, way):
    fitted = []

    def estimate(model, study):
        fitted.append(model)
        return gs.Poisson().fit(study)  # in place of a search, which is slow

    monkeypatch.setattr(gs.Geyer, "estimate", estimate)
    if way == "command":
        flags = (
            "--events e --window w --name b --models geyer --formula x --step month --origins 1 --draws 20"
        )
        with pytest.raises(SystemExit) as stop:
            main(["backtest", path, *flags.split(), "--cell", "5km"])
        assert not stop.value.code
    else:
        with gs.connect(path) as db:
            db.sql(
                """CALL geostpp_backtest(models := ['geyer'], name := 'b', events := 'e', window := 'w',
                    formula := 'x', step := 'month', origins := 1, cell := 5, draws := 20)"""
            )
    assert {(model.formula, model.step) for model in fitted} == {("x", None)}


@pytest.mark.parametrize("name", ["beta", "gamma_1"])
def test_a_covariate_named_like_a_parameter_is_read_as_a_covariate(name):
    study = sloping(300, 0)
    slope = Raster(np.linspace(0, 1, 10)[None, None], 0.0, 1.0, 0.1, 1.0)

    def readings(covariate, earlier):
        named = replace(study, covariates={covariate: slope})
        trend = {"trend": gs.Poisson(formula=covariate).fit(named)} if earlier else {"formula": covariate}
        fit = geyer(named, scales=SCALES[:1], dummies=1000, **trend)
        return fit.readings(fit.details())

    effect, interaction = readings(name, earlier=False)
    assert effect.subject.startswith(f"{name} higher by")
    assert interaction.subject.startswith("Within 0.08 km")
    assert [effect.text, interaction.text] == [each.text for each in readings("slope", earlier=False)]
    assert [each.subject for each in readings(name, earlier=True)] == [
        "Far from other events",
        interaction.subject,
    ]


def test_the_command_line_stores_a_fit_and_its_search(path, tmp_path, capsys):
    common = ["fit", "geyer", path, "--events", "e", "--window", "w", "--trend", "p", "--bootstrap", "0"]
    given = ["--name", "g", "--scale", "500m,365d,4", "--scale", "2km,2y", "--step", "year"]
    for options in (given, ["--name", "s", "--distances", "1km,2km", "--lags", "100d", "--seed", "1"]):
        with pytest.raises(SystemExit) as stop:
            main([*common, *options])
        assert not stop.value.code
    assert "0.5 km, 1 year, saturation 4" in capsys.readouterr().out
    with gs.connect(path) as db:
        assert list(db.sql("FROM parameters WHERE fit = 'g'")["parameter"]) == ["beta", "gamma_1", "gamma_2"]
        assert sorted(db.sql("FROM scale_search")["scales"]) == [0, 1, 1, 2, 2]
        assert_allclose(db.load("s").table("scale_search")["aic"], db.sql("FROM scale_search")["aic"])
        for name, words in (("g", "Within 2 km and 2 years"), ("s", "Scale search")):
            db.export(name, tmp_path / f"{name}.html")
            assert words in (tmp_path / f"{name}.html").read_text()


def test_a_fit_that_expects_far_too_many_events_says_so(example):
    with gs.connect(":memory:") as db:
        db.import_events(example / "fires.csv", name="fires", crs=25830)
        db.import_window(example / "boundary.geojson", name="region")
        study = db.study(events="fires", window="region", rounding="none")
    with pytest.warns(gs.GeostppWarning, match="times the events recorded"):
        gs.Geyer(scales=["500m,365d,4", "2km,730d,7"], bootstrap=0, seed=1).fit(study)
