"""The areal model as users meet it. Figures are checked against direct sums over the draws, and ArviZ."""

import sys
import warnings
from dataclasses import replace

import geopandas
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse, stats

import geostpp as gs
from geostpp.checks.suite import check
from geostpp.cli import main
from geostpp.extras import require_extra
from geostpp.models.areal import posterior
from geostpp.models.areal.checks import predictive_p_values
from geostpp.models.areal.likelihood import ArealProblem
from geostpp.models.areal.structure import Structure
from tests.models.areal_prior import draw_parameters

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

SIDE, SLOPE = 7, 0.004
MISSING, EMPTY = 3, 10
BRIEF = {"chains": 1, "draws": 20, "tune": 100, "seed": 1}
BOTH = {"counts": "obs_a,obs_b", "expected": "exp_a,exp_b"}


def squares():
    """One count is missing, and in one area nothing is expected."""
    rng = np.random.default_rng(0)
    x, y = np.indices((SIDE, SIDE)).reshape(2, -1)
    height, wet = rng.normal(500, 200, len(x)), rng.choice(["dry", "wet"], len(x))
    columns = {"code": [f"{k:02}" for k in range(len(x))], "height": height, "wet": wet}
    for name in "ab":
        expected = np.where(np.arange(len(x)) == EMPTY, 0, rng.uniform(5, 15, len(x)))
        mean = expected * np.exp(SLOPE * (height - 500) + 0.2 * (x - 3))
        columns[f"exp_{name}"] = expected
        columns[f"obs_{name}"] = rng.poisson(mean) * (rng.random(len(x)) < 0.75).astype(float)
    columns["obs_a"][MISSING] = np.nan
    west, south = 500_000 + 1000 * x, 4_400_000 + 1000 * y
    boxes = shapely.box(west, south, west + 1000, south + 1000)
    return geopandas.GeoDataFrame(columns, geometry=boxes, crs=25830)


def study_of(frame):
    return gs.AreaStudy.from_frame(frame, id="code")


@pytest.fixture(scope="module")
def arviz():
    pytest.importorskip("nutpie")
    return require_extra("arviz")


@pytest.fixture(scope="module")
def path(tmp_path_factory, arviz):
    path = tmp_path_factory.mktemp("areal") / "counts.duckdb"
    model = gs.Areal(
        **BOTH, formula="height", presence_formula="wet", threshold=1.5, chains=2, draws=250, tune=200, seed=1
    )
    with gs.connect(path) as db:
        db.import_areas(squares(), name="squares", id="code")
        db.fit(model, db.study(areas="squares"), name="joint")
    return path


@pytest.fixture
def db(path):
    with gs.connect(path) as db:
        yield db


@pytest.fixture(scope="module")
def fit(path):
    with gs.connect(path) as db:
        return db.load("joint")


@pytest.fixture(scope="module")
def draws(fit):
    """Every unknown (draws, ...), as ArviZ is given it."""
    return {name: np.concatenate(each.values) for name, each in fit.to_arviz().posterior.items()}


def mixture(values):
    """Equations 5.2 and 5.3 of the thesis for J2: the chance of presence and the relative Poisson mean."""
    frame = squares()
    height, wet = (
        (each - each.mean()).to_numpy()[:, None] for each in (frame["height"], 1.0 * (frame["wet"] == "wet"))
    )
    field, loading = values["field"].astype(float), values["loading"][..., None, :]
    probit = field * loading[..., :2] - values["threshold"][..., None, :]
    log_risk = field * loading[..., 2:] + values["intercept"][..., None, :] + values["unstructured"]
    probit = probit + wet * values["presence_coef"][..., None, :, 0]
    return stats.norm.cdf(probit), np.exp(log_risk + height * values["count_coef"][..., None, :, 0])


def deviance(values):
    frame = squares()
    counts, expected = frame[["obs_a", "obs_b"]].to_numpy(), frame[["exp_a", "exp_b"]].to_numpy()
    present, risk = mixture(values)
    chance = present * stats.poisson.pmf(counts, risk * expected) + (1 - present) * (counts == 0)
    return -2 * np.nansum(np.log(chance), axis=(-2, -1))


def test_a_coefficient_is_recovered_in_its_covariates_unit(fit):
    for outcome in ("obs_a", "obs_b"):
        found = fit.parameters.loc[f"height[count:{outcome}]"]
        assert abs(found.estimate - SLOPE) < 3 * found.sd < SLOPE


def test_dic_is_the_sum_over_the_draws(fit, draws):
    mean = deviance(draws).mean()
    for suffix, centre in (("", np.mean), ("_median", np.median)):
        effective = mean - deviance({name: centre(each, axis=0) for name, each in draws.items()})
        found = [fit.statistics[f"{name}{suffix}"] for name in ("dic", "pd")]
        assert_allclose(found, [mean + effective, effective], rtol=1e-5)  # effects are in single precision


def test_waic_intervals_and_mixing_agree_with_arviz(fit, arviz):
    data = fit.to_arviz()
    assert data.log_likelihood.sizes["observation"] == 2 * SIDE**2 - 3
    assert data.posterior.attrs["converged"] == fit.converged
    if hasattr(arviz, "waic"):  # ArviZ 1 has none
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # that some variances are large
            waic = arviz.waic(data, scale="deviance")
        assert_allclose([fit.statistics["waic"], fit.statistics["pd_waic"]], [waic.elpd_waic, waic.p_waic])
    names = [f"loading[{each}]" for each in data.posterior.link.values]
    found, mixing = fit.parameters.loc[names], fit.table("convergence").set_index("parameter").loc[names]
    assert_allclose(found.estimate, data.posterior.loading.median(("chain", "draw")))
    assert_allclose(found[["lower", "upper"]], arviz.hdi(data, 0.95, var_names="loading").loading)
    assert_allclose(mixing.r_hat, arviz.rhat(data, var_names="loading").loading, atol=1e-3)
    assert_allclose(mixing.effective_size, arviz.ess(data, var_names="loading").loading, rtol=0.15)
    assert fit.statistics["divergences"] == data.sample_stats.diverging.sum()


def test_differences_and_shares_are_taken_draw_by_draw(fit, draws):
    loading, found = draws["loading"], fit.parameters.estimate
    assert_allclose(found["difference[shared:count:obs_a-obs_b]"], np.median(loading[:, 2] - loading[:, 3]))
    spatial, noise = (loading[:, 3:] * draws["field"][..., 0]).var(1), draws["unstructured"][..., 1].var(1)
    assert_allclose(found["spatial_share[count:obs_b]"], np.median(spatial / (spatial + noise)), rtol=1e-5)


def test_a_covariate_called_loading_is_read_as_a_covariate(fit):
    design = replace(fit._setting.designs["count"], names=("loading",))
    setting = replace(fit._setting, designs=fit._setting.designs | {"count": design})
    estimates = {name.replace("height", "loading"): each for name, each in fit._estimates.items()}
    renamed = replace(fit, _setting=setting, _estimates=estimates)
    before = [(subject.replace("height", "loading"), text) for subject, text in fit.readings(fit.details())]
    assert renamed.readings(renamed.details()) == before
    assert any("where present: loading higher by" in subject for subject, _ in before)


def test_shares_of_two_fields_follow_their_squared_loadings():
    problem = chain_problem(4, "poisson", {"one": ["count"], "two": ["count"]})
    field = [[1, 1], [1, -1], [-1, 1], [-1, -1]]
    values = draw_parameters(problem, np.random.default_rng(0), loading=[1, 2], field=field, unstructured=0)
    expected = {"spatial_share[count:a]": 1, "share[one:count:a]": 0.2, "share[two:count:a]": 0.8}
    found = posterior.shares(problem.structure, values)
    assert {name: each.draws for name, each in found.items()} == pytest.approx(expected)


def test_the_views_summarise_the_draws(db, draws):
    present, risk = mixture(draws)
    mean, kept = risk * squares()[["exp_a", "exp_b"]].to_numpy(), np.arange(SIDE**2) != EMPTY
    expected = {
        "relative_risk": np.median(present * risk, axis=0),
        "fitted": (present * mean).mean(axis=0),
        "p_exceed": (present * risk > 1.5).mean(axis=0),
        "p_zero": (1 - present + present * np.exp(-mean)).mean(axis=0),
        "p_absent": 1 - present.mean(axis=0),
    }
    rows = db.sql("FROM relative_risk WHERE fit = 'joint' AND outcome = 'obs_a' ORDER BY area_id")
    for name, values in expected.items():
        assert_allclose(rows[name][kept], values[kept, 0], rtol=1e-5, err_msg=name)
    assert shapely.equals_exact(
        rows.geom.to_numpy(), squares().geometry.to_numpy(), 1e-6, normalize=True
    ).all()
    assert rows.observed.isna()[MISSING] and rows.fitted[MISSING] > 0
    assert rows.relative_risk.isna()[EMPTY] and (rows.fitted[EMPTY], rows.p_zero[EMPTY]) == (0, 1)
    field = db.sql("FROM area_fields WHERE fit = 'joint' AND field = 'shared' ORDER BY area_id")
    assert_allclose(field.estimate, np.median(draws["field"][..., 0], axis=0), rtol=1e-6)


def chain_problem(areas, likelihood, declared):
    return ArealProblem(
        counts=np.zeros((areas, 1)),
        log_offset=np.zeros((areas, 1)),
        presence_design=np.zeros((areas, 0)),
        count_design=np.zeros((areas, 0)),
        weights=sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(areas, areas), format="csr"),
        structure=Structure.of(declared, ["a"], likelihood),
        likelihood=likelihood,
    )


def probability(likelihood, counts, present, mean):
    poisson = stats.poisson.pmf(counts, mean)
    if likelihood == "hurdle":
        return np.where(counts == 0, 1 - present, present * poisson / -np.expm1(-mean))
    return poisson if likelihood == "poisson" else present * poisson + (1 - present) * (counts == 0)


@pytest.mark.parametrize("likelihood", ["zip", "hurdle", "poisson"])
def test_predictive_p_values_match_enumeration(likelihood):
    """With every draw the same, a p-value is a sum over all the records that two areas could have."""
    rng, count, means, values = np.random.default_rng(0), 4000, np.array([1.3, 2.9]), np.arange(30)
    problem = replace(chain_problem(2, likelihood, {}), counts=np.array([[0.0], [5]]))
    one = draw_parameters(problem, rng, threshold=-0.5, intercept=0, unstructured=np.log(means)[:, None])
    found = predictive_p_values(problem, one.map(lambda each: np.stack([each] * count)), rng)

    def least(y):
        def loss(log_mean):
            return -np.log(probability(likelihood, y, 1, np.exp(log_mean)))

        return y and optimize.minimize_scalar(loss, bounds=(-20, 4), method="bounded").fun

    chance = probability(likelihood, values, stats.norm.cdf(0.5), means[:, None])
    squares = (values - (chance @ values)[:, None]) ** 2
    measures = {
        "p_pearson": squares / (chance * squares).sum(axis=1, keepdims=True),
        "p_deviance": -np.log(chance) - [least(y) for y in values],
        "p_zeros[a]": np.tile(values == 0, (2, 1)).astype(float),
    }
    for name, each in measures.items():
        total = np.add.outer(*each)
        exact = (np.outer(*chance) * (1 + np.sign(total - total[0, 5])) / 2).sum()
        assert found[name] == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / count)), name


def test_simulated_counts_follow_the_fit(db, fit):
    result = db.simulate("joint", name="records", count=400, seed=1)
    assert_array_equal(result.counts[:5], fit.simulate(5, seed=1).counts)
    assert_array_equal(db.load("records").counts, result.counts)
    rows = db.sql(
        """SELECT avg(count) AS mean, stddev(count) / 20 AS error, any_value(fitted) AS fitted
           FROM simulated_counts JOIN relative_risk USING (outcome, area_id)
           WHERE fit = 'joint' AND simulation = 'records' GROUP BY outcome, area_id"""
    )
    assert len(rows) == 2 * SIDE**2 and (abs(rows["mean"] - rows.fitted) <= 4.5 * rows.error).all()


def test_a_comparison_holds_the_criteria_of_separate_fits(db):
    study, own = db.study(areas="squares"), {"west": ["count:obs_a"], "both": {"presence": "same"}}
    first = db.fit(gs.Areal(**BOTH, **BRIEF), study, name="first")
    rivals = {"mine": own, "again": {"shared": ["presence", "count"]}}
    assert "again is the same model as J2" in str(db.compare("first", name="rivals", structures=rivals))
    rows, other = db.sql("FROM structure_comparisons"), gs.Areal(**BOTH, **BRIEF, structure=own).fit(study)
    assert list(rows.structure) == ["J2", "mine"] and not rows.converged.any()
    for name in ("dic", "dic_median", "waic"):
        assert_allclose(rows[name], [first.statistics[name], other.statistics[name]])
    assert_allclose(rows.waic_difference, rows.waic - rows.waic.min(), atol=1e-9)
    assert {"loading[same]", "loading[west:count:obs_a]"} <= set(other.parameters.index)


def test_a_default_comparison_takes_each_distinct_structure_and_drops_terms(arviz):
    model = gs.Areal(counts="obs_a", likelihood="poisson", formula="height", **BRIEF)
    rows = model.fit(study_of(squares())).compare().table()
    assert list(rows.structure) == ["J2", "J1A", "J2 without height"]  # one field, or two


def test_the_check_finds_what_a_model_lacks(arviz):
    frame = squares()
    frame["obs_a"] = np.round(frame["exp_a"] * np.exp(np.arange(SIDE**2) // SIDE / 2 - 1))
    model = gs.Areal(counts="obs_a", expected="exp_a", likelihood="poisson", **BRIEF | {"draws": 300})
    subject = "Spatial pattern left in obs_a"
    for structure, verdict in (({}, "fails"), ("J2", "passes")):
        rows = check(replace(model, structure=structure).fit(study_of(frame)), seed=1).table()
        assert rows.set_index("subject").verdict[subject] == verdict


def test_chains_settled_on_different_outcomes_are_told_from_slow_ones():
    rng, structure = np.random.default_rng(0), Structure.of("J2", "ab", "poisson")
    noise, modes = rng.normal(0, 0.1, (2, 400, 2)), np.array([[[2.0, 1.0]], [[1.0, 2.0]]])
    assert "'shared' to 'a' and others to 'b'" in posterior.multimodality(structure, modes + noise)
    assert posterior.multimodality(structure, modes[0] + noise) is None
    assert posterior.multimodality(structure, modes + noise.cumsum(axis=1) / 20) is None


@pytest.mark.slow
def test_outcomes_with_unrelated_patterns_are_not_sent_for_more_draws(arviz):
    frame, (x, y) = squares(), np.indices((SIDE, SIDE)).reshape(2, -1)
    frame["obs_a"], frame["obs_b"] = np.round(50 * np.exp(0.8 * (np.array([x, y]) - 3)))
    model = gs.Areal(counts="obs_a,obs_b", likelihood="poisson", chains=8, draws=300, tune=200, seed=1)
    fit = model.fit(study_of(frame))
    assert not fit.converged
    advice = check(fit, seed=1).table().to_string(), *fit.compare("S1").notes[:1], str(fit)
    assert all("more draws will not help" in each for each in advice)


def test_the_commands_fit_and_say_that_short_chains_did_not_converge(path, db, capsys):
    def run(command, status=0):
        with pytest.raises(SystemExit) as stop:
            main([str(path) if each == "DB" else each for each in command.split()])
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.out + printed.err

    run("neighbours DB --name borders --areas squares --rule rook")
    command = "fit areal DB --name short --areas squares --counts obs_a,obs_b --expected exp_a,exp_b "
    command += "--chains 1 --draws 20 --tune 100 --seed 1 --likelihood hurdle --neighbours borders "
    assert "not valid JSON" in run(command + "--structure {shared}", 1)
    assert "a name and a number" in run(command + "--prior loading_scale", 1)
    command += '--structure {"f":["count"]} --loading-prior gamma --prior loading_scale=0.001'
    assert "DID NOT CONVERGE" in run(command)
    rows = db.sql("FROM parameters WHERE fit = 'short' AND parameter LIKE 'loading%'")
    assert len(rows) == 2 and (rows.upper < 0.02).all() and not rows.converged.any()
    assert db.load("short")._setting.graph.degrees.max() == 4
    for command in (
        "simulate DB short --name more",
        "check DB short",
        "compare DB short --name c --structures S2",
    ):
        assert "did not converge" in run(command).lower()
    assert db.sql("FROM checks WHERE subject = 'Convergence'").verdict.tolist() == ["fails"]
    assert "Convergence" in path.with_name("counts_short_check.html").read_text(encoding="utf-8")


def test_a_fit_goes_stale_only_with_the_columns_that_it_used(arviz):
    with gs.connect(":memory:") as db:
        db.import_areas(squares(), name="squares", id="code")
        db.fit(gs.Areal(counts="obs_a", **BRIEF), db.study(areas="squares"), name="a")
        for column, stale in (("obs_b", False), ("obs_a", True)):
            db.sql(f"UPDATE squares SET {column} = {column} + 1")
            assert db.info().description.str.contains("stale").any() == stale


def test_verbs_that_need_events_refuse(db, fit):
    for call in (
        lambda: db.forecast("joint", name="x"),
        lambda: db.residuals("joint", name="x"),
        lambda: db.backtest("joint", name="x"),
        lambda: db.test("envelope", "joint", name="x"),
        lambda: gs.test("envelope", fit),
        lambda: fit.intensity(0, 0, "2020-01-01"),
        lambda: db.simulate("joint", name="x", start="2020-01-01", end="2021-01-01"),
        lambda: db.crossings(db.simulate("joint", name="one", seed=1), name="x", features="squares"),
        lambda: db.crossings("one", name="x", features="squares"),
        lambda: db.fit(gs.Poisson(), db.study(areas="squares"), name="x"),
    ):
        with pytest.raises(gs.InputError, match="counts by area"):
            call()


def test_without_the_extra_a_fit_says_what_to_install_and_a_stored_one_still_serves(db, monkeypatch):
    for name in ("nutpie", "arviz"):
        monkeypatch.setitem(sys.modules, name, None)
    stored = db.load("joint")
    assert stored.simulate(seed=1).counts.shape == (1, SIDE**2, 2)
    for call in (stored.to_arviz, lambda: db.fit(stored.model, db.study(areas="squares"), name="x")):
        with pytest.raises(gs.GeostppError, match=r"geostpp\[nuts\]"):
            call()


@pytest.mark.parametrize(
    ("column", "rows", "value", "message"),
    [
        ("obs_b", 5, -1, r"'obs_b' is negative in area '05' \(-1\)"),
        ("obs_b", 5, 2.5, r"'obs_b' is not a whole number in area '05' \(2.5\)"),
        ("obs_b", 5, np.inf, "too large in area '05'"),
        ("obs_b", EMPTY, 2, "'exp_b' is zero beside a positive count of 'obs_b' in area '10'"),
        ("obs_b", slice(None), 0, "'obs_b' is zero in every area"),
        ("obs_b", slice(None), np.nan, "'obs_b' is missing in every area"),
        ("exp_b", 5, -1, "'exp_b' is negative"),
        ("exp_b", 5, np.nan, "'exp_b' is missing beside a known count"),
        ("height", 5, np.nan, "'height' has no value in area '05'"),
    ],
)
def test_bad_values_are_named(column, rows, value, message):
    frame = squares()
    study = study_of(frame)
    frame.loc[rows, column] = value  # afterwards, since from_frame takes an infinity for a missing value
    study = replace(study, columns={**study.columns, column: frame[column].to_numpy(float)})
    with pytest.raises(gs.InputError, match=message):
        gs.Areal(**BOTH, formula="height").fit(study)


def test_a_single_area_is_refused():
    with pytest.raises(gs.InputError, match="only one"):
        gs.Areal(counts="obs_a", **BRIEF).fit(study_of(squares().query("obs_a > 0")[:1]))


def test_a_graph_of_other_areas_is_refused():
    with gs.connect(":memory:") as db:
        db.import_areas(squares(), name="squares", id="code")
        db.import_areas(squares()[1:], name="fewer", id="code")
        db.neighbours(name="partial", areas="fewer")
        with pytest.raises(gs.InputError, match="00"):
            db.fit(gs.Areal(**BOTH, neighbours="partial"), db.study(areas="squares"), name="x")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"structure": "J5"}, "structure"),
        ({"structure": {"f": ["count:obs_c"]}}, "obs_c"),
        ({"structure": {1: ["count"]}}, "name of a field"),
        ({"likelihood": "poisson", "presence_formula": "wet"}, "no presence part"),
        ({"population": "people"}, "not both"),
        ({"expected": "a,b,c"}, "one for each outcome"),
        ({"formula": "log1p(obs_a)"}, "cannot explain itself"),
        ({"formula": "offset(height)"}, "are the offset"),
        ({"priors": {"scale": 2}}, "loading_scale"),
        ({"priors": {"loading_scale": 0}}, "positive number"),
        ({"counts": [3, 0, 1]}, "names of columns"),
    ],
)
def test_bad_settings_are_refused_at_once(settings, message):
    with pytest.raises(gs.InputError, match=message):
        gs.Areal(**BOTH | settings)
