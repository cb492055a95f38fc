"""The scripts of examples/ run at their full size, and find what docs/examples.md says."""

import re
import runpy
from pathlib import Path

import pytest

import geostpp as gs

EXAMPLES = Path(__file__).parents[1] / "examples"

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")


def run_example(name, *folders):
    runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"](*folders)


def test_every_example_has_a_test_and_is_in_the_manual():
    tests = " ".join(path.read_text(encoding="utf-8") for path in Path(__file__).parent.rglob("test_*.py"))
    run = re.findall(r'run_example\("(\w+)"', tests) + re.findall(r'"examples/(\w+)\.sql"', tests)
    page = (EXAMPLES.parent / "docs" / "examples.md").read_text(encoding="utf-8")
    scripts = [path for path in EXAMPLES.iterdir() if path.suffix in (".py", ".sql")]
    assert [path.name for path in scripts if path.stem not in run or path.name not in page] == []


@pytest.mark.manual
def test_size_depends_on_the_season_in_castilla_la_mancha(tmp_path):
    run_example("size_and_season", tmp_path)
    with gs.connect(tmp_path / "size_and_season.duckdb") as db:
        assert db.load("as_if_independent").p_value <= db.load("size_season").p_value < 0.05


@pytest.mark.manual
def test_lightning_fires_of_the_blue_mountains_come_in_storms(field_data, tmp_path):
    run_example("blue_mountains", field_data / "blue-mountains", tmp_path)
    with gs.connect(tmp_path / "blue_mountains.duckdb") as db:
        assert db.load("poisson_lagged").p_value < 0.05
        assert db.load("clusters").parameters.loc["delta", "lower"] > 0
        assert len(db.load("next_days").table("total_risk")) == 4


@pytest.mark.manual
def test_fires_of_the_bouches_du_rhone_attract_within_500_m(field_data, tmp_path):
    run_example("bouches_du_rhone", field_data / "bouches-du-rhone", tmp_path)
    with gs.connect(tmp_path / "bouches_du_rhone.duckdb") as db:
        assert db.load("geyer").parameters.loc["gamma_1", "lower"] > 1
        assert db.load("geyer_envelope").p_value > 0.05


@pytest.mark.manual
def test_fires_of_the_pyrenees_orientales_are_likelier_in_dry_air(field_data, tmp_path):
    run_example("pyrenees_orientales", field_data / "pyrenees-orientales", tmp_path)
    with gs.connect(tmp_path / "pyrenees_orientales.duckdb") as db:
        hazard = db.load("hazard_humidity").table().dropna(subset="hazard")
        assert hazard[hazard.value < 45].relative.min() > 1 > hazard[hazard.value > 75].relative.max()
        assert len(db.load("pairs").table()) == 28


@pytest.mark.manual
def test_the_darwin_example_finds_large_cells_likelier_to_be_seen_again(field_data, tmp_path):
    run_example("darwin_cells", field_data / "storm-tracks", tmp_path)
    with gs.connect(tmp_path / "darwin.duckdb") as db:
        assert db.load("tied").parameters.loc["hurdle: log(area)", "lower"] > 0


@pytest.mark.manual
def test_the_tornado_example_simulates_tracks_like_those_observed(field_data, tmp_path):
    run_example("tornadoes", field_data / "storm-tracks", tmp_path)
    with gs.connect(tmp_path / "tornadoes.duckdb") as db:
        km = db.sql("SELECT median(ST_Length(geom)) / 1000 FROM simulated_shapes").iloc[0, 0]
        seen = db.sql("SELECT length_km FROM tornadoes, region WHERE ST_Within(tornadoes.geom, region.geom)")
        assert seen.length_km.quantile(0.4) < km < seen.length_km.quantile(0.6)
        assert db.sql("FROM crossings").probability.between(0, 1, inclusive="neither").sum() == 5
