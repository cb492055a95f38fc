"""The model of marks through its public interface, on records simulated from known parameters."""

import json
import subprocess
import sys
from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

import geostpp as gs
from geostpp.cli import main
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.marks.residuals import dependence

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

START, END, BOX = "2020-06-01", "2020-07-01", shapely.box(0, 0, 100, 100)
TRUE_FORMULAS = {
    "hurdle": "power",
    "direction": "s(time, k=8)",
    "duration": "cos(direction) + power + s(space, k=20)",
    "speed": "kind + s(time, k=6)",
}


def hill(x, y):
    return np.exp(-((x - 40) ** 2 + (y - 60) ** 2) / 1500)


def record(count, seed=0):
    """The mean direction swings 40° either side of north, and speeds grow fourfold over the month."""
    rng = np.random.default_rng(seed)
    x, y, day = rng.uniform(0, 100, count), rng.uniform(0, 100, count), np.sort(rng.uniform(0, 30, count))
    power, kind = rng.normal(size=count), rng.choice(["cell", "line"], count)
    tracked = 0.5 + 0.6 * power + rng.normal(size=count) > 0
    angle = rng.vonmises(np.radians(40 * np.sin(day / 5)), 4)
    marks = {
        "direction_deg": np.degrees(angle) % 360,
        "duration_days": rng.lognormal(-4 + 0.5 * np.cos(angle) + 0.2 * power + hill(x, y), 0.4),
        "speed_km_per_day": rng.lognormal(5.5 + 0.3 * (kind == "line") + day / 22, np.exp(-1.5 + x / 100)),
    }
    time = pd.Timestamp(START) + pd.to_timedelta(day, unit="D").round("s")
    frame = pd.DataFrame({"x": x, "y": y, "time": time, "power": power, "kind": kind, "tracked": tracked})
    return frame.assign(**{name: np.where(tracked, each, np.nan) for name, each in marks.items()})


def study_of(frame, **more):
    return gs.Study.from_frames(frame, BOX, start=START, end=END, **more)


@pytest.fixture(scope="module")
def frame():
    return record(2500)


@pytest.fixture(scope="module")
def fit(frame):
    return gs.Marks(formula=TRUE_FORMULAS, scale_formula=["1", "speed ~ x"], seed=1).fit(study_of(frame))


@pytest.fixture(scope="module")
def small():
    return record(120)


def test_coefficients_are_recovered(fit):
    truth = {
        "hurdle: Intercept": 0.5,
        "hurdle: power": 0.6,
        "direction scale: Intercept": np.log(4),
        "duration_days: cos(direction)": 0.5,
        "duration_days: power": 0.2,
        "duration_days scale: Intercept": np.log(0.4),
        "speed_km_per_day: kind=line": 0.3,
        "speed_km_per_day scale: Intercept": -1.5,
        "speed_km_per_day scale: x": 0.01,
    }
    rows = fit.parameters.loc[list(truth)]
    assert fit.converged
    assert (abs(rows["estimate"] - list(truth.values())) < 3.5 * rows["sd"]).all()
    assert (rows["sd"] < 0.15 * np.abs(list(truth.values()))).all()


def test_partial_effects_follow_the_truth(fit):
    cells = fit.table("effect_maps")
    assert np.corrcoef(cells["effect"], hill(cells.centroid.x, cells.centroid.y))[0, 1] > 0.97
    curve = fit.table("effect_curves").query("part == 'direction'")
    assert np.corrcoef(curve["effect"], np.sin(curve["value"] / 5))[0, 1] > 0.97
    assert fit.table("smooth_terms").set_index("part")["edf"]["speed_km_per_day"] < 3  # a straight line


def test_residuals_of_the_true_model_are_standard_normal_and_independent(fit):
    residuals = fit.table("quantile_residuals").groupby("part")["residual"]
    assert len(residuals) == 4
    assert all(stats.kstest(values, "norm").pvalue > 0.0025 for _, values in residuals)
    curves = fit.table("residual_dependence")
    assert curves["estimate"].between(curves["lower"], curves["upper"]).mean() > 0.85


def test_residuals_show_what_the_model_lacks(frame):
    plain = gs.Marks(mark=["duration_days", "speed_km_per_day"], formula="1", scale_formula="1", seed=1)
    first = plain.fit(study_of(frame)).table("residual_dependence").groupby(["part", "curve"]).first()
    assert first.eval("estimate < lower")["duration_days", "variogram"]
    assert first.eval("estimate > upper")["speed_km_per_day", "autocorrelation"]


def test_variogram_matches_the_double_sum():
    rng = np.random.default_rng(0)
    z, xy, t = rng.normal(size=36), rng.uniform(size=(36, 2)), np.arange(36.0)
    curve = dependence(z, xy, t, 0, 1).query("curve == 'variogram'")
    pairs = sorted((np.hypot(*(xy[i] - xy[j])), (z[i] - z[j]) ** 2 / 2) for i in range(36) for j in range(i))
    near = [each for each in pairs if each[0] < np.hypot(*np.ptp(xy, axis=0)) / 3]
    last = curve.iloc[-1]
    assert_allclose(last[["r_km", "estimate"]].tolist(), np.mean(near[-last["pairs"] :], axis=0))


def test_constant_terms_give_the_closed_form(small):
    logs = np.log(small["duration_days"].dropna())
    fit = gs.Marks(hurdle="tracked", mark="duration_days", formula="1").fit(study_of(small))
    row = fit.predict(50, 50, "2020-06-10").iloc[0]
    expected = [small["tracked"].mean(), np.exp(logs.mean()), logs.std(ddof=0)]
    assert_allclose(
        row[["hurdle_probability", "duration_days_median", "duration_days_sdlog"]], expected, 1e-4
    )
    log_likelihood = (stats.norm.logpdf(logs, logs.mean(), logs.std(ddof=0)) - logs).sum()
    assert_allclose(fit.statistics["duration_days: aic"], 4 - 2 * log_likelihood, rtol=1e-6)


def test_prediction_crosses_north_and_does_not_extrapolate_time(fit):
    given = {"power": 0, "kind": "cell"}
    found = fit.predict([50, 50, 50, 500], 50, ["2020-06-08", "2020-06-24", "2030-01-01", START], given=given)
    assert_allclose(found["direction_mean"][:2], [40, 320], atol=6)
    assert_allclose(np.log(found["speed_km_per_day_median"][2]), 5.5 + 15 / 22, atol=0.05)
    assert found.loc[3].isna().all()
    north, south = fit.predict(40, 60, START, given=given | {"direction_deg": [0, 180]})[
        "duration_days_median"
    ]
    assert_allclose(north / south, np.exp(2 * fit.parameters["estimate"]["duration_days: cos(direction)"]))
    with pytest.raises(gs.InputError, match="use the column 'power'"):
        fit.predict(1, 1, START)


def test_radians_and_degrees_give_one_fit(small):
    study = study_of(small.assign(angle=np.radians(small["direction_deg"])))
    options = {"mark": "duration_days", "formula": "cos(direction)"}
    degrees = gs.Marks(direction="direction_deg", **options).fit(study)
    radians = gs.Marks(direction="angle", angle_unit="radians", **options).fit(study)
    assert_allclose(radians.parameters["estimate"], degrees.parameters["estimate"], rtol=1e-6)
    assert radians.simulate(seed=1).table()["angle"].between(0, 2 * np.pi).all()


def test_a_series_is_a_covariate(small):
    days = pd.date_range(START, END)
    wind = pd.Series(np.cos(np.arange(len(days))), days)
    values = wind[small["time"].dt.floor("D")].to_numpy()
    frame = small.assign(size=np.exp(2 * values + small["power"]))
    fit = gs.Marks(mark="size", formula="wind").fit(study_of(frame, covariates={"wind": wind}))
    assert_allclose(fit.parameters["estimate"][:2], np.polyfit(values, np.log(frame["size"]), 1)[::-1], 1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mark": "zeros"}, "zeros is zero for 3 of 120 events.*--hurdle zeros"),
        ({"mark": "duration"}, "duration is negative for 120.*ends after it starts"),
        ({"direction": "angle"}, "seems to hold radians"),
        ({"direction": "direction_deg", "angle_unit": "radians"}, "seems to hold degrees"),
        ({"direction": "coded"}, "cannot be an angle"),
        ({"mark": "kind"}, "holds text"),
        ({"mark": "zeroes"}, "did you mean 'zeros'"),
        ({"hurdle": "power"}, "power is negative"),
        ({"hurdle": "tracked", "formula": "s(space)"}, "linear terms only"),
        ({"hurdle": "tracked", "scale_formula": "x"}, "no scale"),
        ({"formula": "cos(direction_deg)"}, r"write cos\(direction\)"),
        ({"formula": "direction ~ duration_days"}, "cannot depend on duration_days"),
        ({"formula": "sped ~ x"}, "no part 'sped'"),
        ({"formula": ["x", "y"]}, "two formulas"),
        ({"formula": "s(kind)"}, "holds classes"),
        ({"formula": "s(space, k=500)"}, "smaller k"),
        ({"formula": "s(space, 10)"}, "cannot read"),
        ({"formula": "power:s(space)"}, "term by itself"),
        ({"formula": "space"}, r"write s\(space\)"),
        ({"formula": "0 + x"}, "keeps its intercept"),
        ({"cluster": "storms"}, "fit with db.fit"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(small, options, message):
    frame = small.assign(
        zeros=np.arange(120.0).clip(2) - 2,
        duration=-1.0,
        angle=np.radians(small["direction_deg"]),
        coded=small["direction_deg"].fillna(999),
    )
    with pytest.raises(gs.InputError, match=message):
        gs.Marks(**options).fit(study_of(frame))


def test_zeros_can_be_their_own_hurdle(small):
    frame = small.assign(size=small["duration_days"].fillna(0))
    fit = gs.Marks(hurdle="size", mark="size", formula="1").fit(study_of(frame))
    sizes = fit.simulate(100, seed=1).table()["size"]
    assert sizes.notna().all()
    assert_allclose((sizes > 0).mean(), small["tracked"].mean(), atol=0.025)  # 4 standard errors


def test_without_a_cluster_fit_marks_are_drawn_at_the_events(fit, frame):
    drawn = fit.simulate(seed=1).table()
    assert_allclose(drawn.geometry.x, frame["x"])
    for column in ("direction_deg", "duration_days", "speed_km_per_day"):
        assert stats.ks_2samp(drawn[column].dropna(), frame[column].dropna()).pvalue > 0.001
    with pytest.raises(gs.InputError, match="--cluster"):
        fit.simulate(end="2021-01-01")


@pytest.fixture(scope="module")
def storms(small):
    """A cluster fit that bears a known process."""
    process = ClusterProcess(beta=np.log(800 / 3e5), sigma2_time=1.5, phi_days=1.0)
    fit = gs.Cluster(structure="lgcp", bootstrap=0, seed=1).fit(study_of(small))
    return replace(fit, process=process)


def test_joint_simulation_shares_the_field_and_draws_tracks(storms):
    rng = np.random.default_rng(0)
    events, field = storms.simulator(storms.study.period, False).with_field(rng)
    count, tracked = len(events), field - field.mean() + rng.normal(size=len(events)) > 0
    frame = pd.DataFrame(events.xy, columns=["x", "y"]).assign(
        time=pd.to_datetime(events.t, unit="D"),
        tracked=tracked,
        direction_deg=np.degrees(rng.vonmises(np.pi / 2, 5, count)) % 360,
        length_km=rng.lognormal((events.t - events.t.mean()) / 15, 0.3),
    )
    fit = gs.Marks(formula="s(time, k=6)", cluster=storms, seed=1).fit(study_of(frame))
    loading = fit.parameters.loc["hurdle: field loading"]
    assert abs(loading["estimate"] - 1) < 3.5 * loading["sd"]
    # The true probit averages 0 over the events. There the field averages a little under its variance, 1.5.
    assert 0.9 < -fit.parameters["estimate"]["hurdle: Intercept"] / loading["estimate"] < 1.5
    assert fit._parts[0].result.level_sd > 0  # the cluster fit supplied that height

    later = fit.simulate(10, start="2025-06-01", end="2025-07-01", seed=1)
    cells, lines = later.table(), later.table("simulated_shapes")
    days = cells.groupby(["replicate", cells["t"].dt.day])["tracked"].agg(["size", "mean"])
    busy = days["size"] / days["size"].groupby("replicate").transform("mean")
    assert stats.spearmanr(busy, days["mean"]).statistic > 4 / np.sqrt(len(days))  # 0 with a fresh field
    moved = cells[cells["tracked"] == 1]
    assert cells["length_km"].notna().sum() == len(moved) == len(lines)
    start, end = shapely.get_coordinates(lines.geometry).reshape(-1, 2, 2).transpose(1, 0, 2)
    assert_allclose(start, shapely.get_coordinates(moved.geometry))
    assert_allclose(lines.length, moved["length_km"])
    assert_allclose(np.degrees(np.arctan2(*(end - start).T)) % 360, moved["direction_deg"], atol=1e-6)
    # The trend, extended for five years, would add 120 to the logarithm.
    drawn, seen = np.log(moved["length_km"]), np.log(frame["length_km"][tracked])
    assert_allclose([drawn.mean(), drawn.std()], [seen.mean(), seen.std()], atol=0.25)


def test_tracks_without_a_hurdle_are_warned_of_if_many_cells_have_none(storms, small):
    named = gs.Marks(direction="direction_deg", formula="1", cluster=storms)
    by_default = gs.Marks(formula="1", cluster=storms)
    for model, frame in ((named, small), (by_default, small[small["tracked"]])):
        said = f"only {small['tracked'].sum()} of the cluster fit's 120 events"
        assert any(said in note for note in model.fit(study_of(frame)).notes)
    assert not any(
        "hurdle" in note for note in named.fit(study_of(small.fillna(small.mean(numeric_only=True)))).notes
    )


def test_a_smooth_stays_in_its_range_where_the_record_has_no_events(storms):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 100, 200)
    y = (x + rng.normal(0, 3, 200)).clip(0, 100)
    frame = pd.DataFrame({"x": x, "y": y, "time": pd.Timestamp("2020-06-10 10:00")})
    frame["size"] = rng.lognormal((x - y) / 5, 0.1)  # the plane reaches 20 in a corner
    fit = gs.Marks(mark="size", formula="s(space)", cluster=storms).fit(study_of(frame))
    assert np.log(fit.simulate(seed=1).table()["size"].max() / frame["size"].max()) < 0.7


def test_the_command_line_stores_compares_exports_and_reopens(tmp_path, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return stop.value.code, "".join(capsys.readouterr())

    path, frame = tmp_path / "storms.duckdb", record(400)
    points = geopandas.points_from_xy(4e5 + 1000 * frame.pop("x"), 44e5 + 1000 * frame.pop("y"), crs=25830)
    with gs.connect(path) as db:
        db.import_window(shapely.box(4e5, 44e5, 5e5, 45e5), name="radar", crs=25830)
        db.import_events(geopandas.GeoDataFrame(frame, geometry=points), name="cells")
    command = ["fit", "marks", path, "--name", "m", "--events", "cells", "--window", "radar", "--seed", 1]
    parts = ["--hurdle", "tracked", "--mark", "speed_km_per_day"]
    code, text = run(*command, *parts, "--formula", "speed ~ te(space, time)", "--formula", "power")
    assert code == 0 and "ti(space, time)" in text and "AIC" in text
    assert run("compare", path, "m", "--name", "terms")[0] == 0
    assert run("simulate", path, "m", "--name", "again")[0] == 0
    for verb in ("residuals", "forecast"):
        code, text = run(verb, path, "m", "--name", "no")
        assert code == 1 and "quantile_residuals" in text
    assert run("export", path, "m", tmp_path / "m.html")[0] == 0
    assert (tmp_path / "m.html").read_text().count("<img") == 3
    assert run("export", path, "m", tmp_path / "m.qgz")[0] == 0
    assert geopandas.read_file(tmp_path / "m.gpkg", layer="effect_maps")["slice"].nunique() == 4

    with gs.connect(path) as db:
        tests = db.sql("FROM tests").set_index("statistic")
        changes = db.sql("FROM comparisons").set_index("dropped")["difference"]
        study = db.study(events="cells", window="radar")
        fresh = db.load("m").model.fit(study).predict(450, 4450, "2020-06-09", given={"power": 1})
    assert tests["p_value"]["hurdle: power"] < 1e-6 < tests["p_value"]["speed_km_per_day: ti(space, time)"]
    assert_allclose(changes["hurdle: power"], tests["value"]["hurdle: power"] - 2)
    script = (
        "import sys, geostpp; fit = geostpp.connect(sys.argv[1]).load('m');"
        "print(fit.predict(450, 4450, '2020-06-09', given={'power': 1}).values.tolist())"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=True)
    assert_allclose(json.loads(done.stdout), fresh, rtol=1e-9)


@pytest.mark.parametrize(("other", "twice"), [("power2", False), ("I(power**2)", True)])
def test_a_term_enters_twice_only_if_another_uses_its_variable(small, other, twice):
    study = study_of(small.assign(power2=small["power"] ** 2))
    fit = gs.Marks(mark="duration_days", formula=f"power + {other}").fit(study)
    assert any("more than once" in each.text for each in fit.readings({})) == twice
