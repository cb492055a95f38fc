"""Pictures and readings of areal fits, and the two worked examples at a quick size."""

import math
import runpy
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb

import geostpp as gs
from geostpp.cli import main
from geostpp.formats.writers import write
from geostpp.models.areal.fit import ArealFit
from geostpp.plots.themes import NO_VALUE
from geostpp.tables.figures import figure
from tests.writers import bundles
from tests.writers.bundles import read

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

QUICK = {"draws": 150, "chains": 1, "rivals": "S1"}


def run_example(name, *folders, **options):
    pytest.importorskip("nutpie")
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))["main"](*folders, **options)


@pytest.mark.parametrize("column", ["relative_risk", "p_exceed", "p_zero", "estimate"])
def test_each_outcome_or_field_has_a_panel_in_the_colours_of_its_own_values(column):
    bundle = bundles.areal()
    table, key = ("area_fields", "field") if column == "estimate" else ("relative_risk", "outcome")
    frame, picture = bundle.tables[table], figure(bundle, column=column)
    picture.canvas.draw()
    image = np.asarray(picture.canvas.buffer_rgba())[::-1, :, :3] / 255
    classes = next(each for each in bundles.themes_of(table, frame) if each.column == column).classes(frame)
    assert [axes.get_title() for axes in picture.axes] == list(frame[key].unique())
    for axes in picture.axes:
        whole = frame[(frame[key] == axes.get_title()) & (frame.area > 1599e6)]
        x, y = axes.transData.transform(whole.centroid.get_coordinates()).astype(int).T
        colours = [(*classes.colours, NO_VALUE)[each] for each in classes.index(whole[column].to_numpy())]
        np.testing.assert_allclose(image[y, x], list(map(to_rgb, colours)), atol=1 / 255)


def test_a_ratio_of_one_is_in_the_pale_middle_class_whatever_the_other_values():
    frame = pd.DataFrame(
        dict.fromkeys(("relative_risk", "p_exceed", "p_zero", "pearson"), (1.0, 30.0, 0.5, 2.0))
    )
    classes = bundles.themes_of("relative_risk", frame)[0].classes(frame)
    labels = [classes.labels[each] for each in classes.index(frame.relative_risk.to_numpy())]
    assert labels == ["0.9 to 1.1", "over 4", "0.25 to 0.5", "1.5 to 2"]
    assert min(to_rgb(classes.colours[classes.labels.index("0.9 to 1.1")])) > 0.95


def test_a_column_must_be_mapped_and_goes_only_with_a_picture(tmp_path):
    with pytest.raises(gs.InputError, match="p_exceed"):
        write(bundles.areal(), tmp_path / "a.png", column="p_exced")
    with pytest.raises(gs.InputError, match="export a picture"):
        write(bundles.areal(), tmp_path / "a.csv", column="p_exceed")
    with pytest.raises(gs.InputError, match="no maps to choose from in fitted"):
        write(bundles.fit(), tmp_path / "a.png", view="fitted", column="expected")
    assert not list(tmp_path.iterdir())


def test_readings_of_an_areal_fit():
    a, b = "a-b", "c:[d]"
    rows = {
        f"intercept[{a}]": (0.1, 0, 0.2),
        f"threshold[{b}]": (-1, -1.645, 0),
        f"height[count:{a}]": (math.log(1.2) / 100, math.log(1.1) / 100, math.log(1.3) / 100),
        f"height[presence:{b}]": (-0.005, -0.011, 0.001),
        f"loading[shared:count:{b}]": (math.log(3), math.log(2), math.log(4)),
        "loading[common]": (0.5, 0.25, 0.75),
        f"difference[shared:count:{a}-{b}]": (-0.5, -0.9, -0.1),
        f"difference[shared:presence:{a}-{b}]": (0.5, -0.1, 0.9),
        f"spatial_share[count:{a}]": (0.8, 0.6, 0.9),
        f"share[own:count:{a}]": (0.25, 0.1, 0.5),
        f"sd[{a}]": (math.log(1.5), math.log(1.2), math.log(2)),
    }
    subjects = [
        ("intercept", a),
        ("threshold", b),
        ("coefficient", "height", "count", a),
        ("coefficient", "height", "presence", b),
        ("loading", "shared", "count", b),
        ("named_loading", "common"),
        ("loading_difference", "shared", "count", a, b),
        ("loading_difference", "shared", "presence", a, b),
        ("spatial_share", "count", a),
        ("field_share", "own", "count", a),
        ("unstructured_sd", a),
    ]
    frame = pd.DataFrame(rows, index=["estimate", "lower", "upper"]).T.reset_index(names="parameter")
    frame = frame.assign(sd=0.1, note=None, role=[each[0] for each in subjects])
    spreads = {part: {"height": 120.0} for part in ("count", "presence")}
    about = {name: each[1:] for name, each in zip(rows, subjects, strict=True)}
    details = {"likelihood": "zip", "spreads": spreads, "about": about}
    readings = [": ".join(each) for each in read(frame, details, ArealFit.readers)]
    wanted = [
        "is 16% (95% interval 5% to 50%)",  # Φ(−1), Φ(−1.645) and Φ(0)
        f"{a}, where present: height higher by 100: 20% more events (95% interval 10–30%)",
        "100: Less often present: the probit changes by −0.5 (95% interval −1.1 to 0.1). The record does not",
        "“shared” higher by 1: 3 times as many events",
        "higher by 0.5 (95% interval 0.25 to 0.75)",
        f"weighs more on {b} than on {a}",
        "does not show clearly that it weighs more",
        "80% (95% interval 60% to 90%) of the variation",
        "“own” in the count: It makes 25%",
        "up to 1.5 times higher or lower than usual (95% interval 1.2 to 2)",
    ]
    for words, reading in zip(wanted, readings, strict=True):
        assert words in reading


@pytest.fixture(scope="module")
def causes(tmp_path_factory):
    out = tmp_path_factory.mktemp("causes")
    run_example("fire_causes", out, cell="60 km", **QUICK)
    return out


@pytest.mark.manual
def test_the_fire_example_finds_lightning_where_it_was_counted(causes):
    risk = geopandas.read_file(causes / "causes.gpkg", layer="relative_risk")
    assert risk.groupby("outcome")["observed"].sum().to_dict() == {"obs_human": 7232, "obs_lightning": 1256}
    plain = risk[(risk.observed > 50) & (risk.observed > 1.5 * risk.expected)]
    assert set(plain.outcome) == {"obs_human", "obs_lightning"} and (plain.p_exceed > 0.95).all()
    page = (causes / "causes.html").read_text(encoding="utf-8")
    assert "obs_lightning, where present: elevation higher by" in page and "How the sampler did" in page
    assert "Convergence" in (causes / "check.html").read_text(encoding="utf-8")


@pytest.mark.manual
def test_traces_are_the_stored_draws_with_the_worst_mixed_first(causes):
    with gs.connect(causes / "fire_causes.duckdb", read_only=True) as db:
        axes = db.plot("causes", view="posterior_draws").axes[0]
        worst = db.sql(
            "FROM posterior_draws JOIN convergence USING (parameter) ORDER BY r_hat DESC, draw LIMIT 150"
        )
    assert axes.get_title().startswith(worst.parameter[0][:45])
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), worst.value)


@pytest.mark.manual
def test_the_command_line_maps_a_column_and_reports_a_simulation_and_a_comparison(causes):
    database = str(causes / "fire_causes.duckdb")
    for name, file, *more in (
        ("causes", "zero.png", "--column", "p_zero"),
        ("records", "records.html"),
        ("structures", "structures.html"),
    ):
        with pytest.raises(SystemExit, match="0"):
            main(["export", database, name, str(causes / file), *more])
    assert (causes / "zero.png").read_bytes() == (causes / "p_zero.png").read_bytes()
    assert "First simulated record" in (causes / "records.html").read_text(encoding="utf-8")
    assert "<td>S1</td>" in (causes / "structures.html").read_text(encoding="utf-8")


@pytest.mark.manual
def test_the_meningococcal_example_finds_the_known_cluster_of_type_b_at_aachen(field_data, tmp_path):
    run_example("meningococcal_types", field_data / "germany-districts", tmp_path, **QUICK)
    with gs.connect(tmp_path / "meningococcal.duckdb") as db:
        top = db.sql("FROM relative_risk JOIN districts USING (area_id) ORDER BY relative_risk DESC LIMIT 2")
        assert set(top.name) == {"Aachen", "Heinsberg"} and set(top.outcome) == {"obs_B"}
        assert db.load("types").parameters.loc["difference[shared:count:obs_B-obs_C]", "lower"] > 0
