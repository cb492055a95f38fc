"""Every hint names an option that the command in hand has."""

import ast
import re
from pathlib import Path

import geopandas
import pandas as pd
import pytest
import shapely
import typer

import geostpp as gs
from geostpp.cli import app, main, register_commands
from geostpp.cli.hints import _leaves, keep_hints_true
from geostpp.errors import warn
from geostpp.flags import flags_in, for_step

SQUARE = geopandas.GeoDataFrame(geometry=[shapely.box(450e3, 4300e3, 550e3, 4400e3)], crs=25830)


@pytest.fixture(scope="module")
def options():
    register_commands()
    return {
        path: set(
            flags_in(" ".join(flag for each in command.params for flag in each.opts + each.secondary_opts))
        )
        for path, command in _leaves(typer.main.get_command(app), "")
    }


@pytest.fixture(scope="module")
def hinted():
    """Each flag in a text of the package below the command line, with a file that names it."""
    found, package = {}, Path(gs.__file__).parent
    for path in set(package.rglob("*.py")) - {*package.glob("cli/*.py")}:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                found |= dict.fromkeys(flags_in(node.value), path.name)
    return found


def test_every_flag_in_a_message_exists(options, hinted):
    assert len(hinted) > 30
    assert {flag: hinted[flag] for flag in set(hinted).difference(*options.values())} == {}


def test_riskmap_reads_events_with_every_option_of_their_import(options):
    assert options["import events"] - options["riskmap"] == {"name", "replace", "append", "link"}


def test_no_command_offers_a_flag_that_it_lacks(options, hinted):
    def complain(context):
        raise gs.InputError(warn("try " + " or ".join(f"--{flag}" for flag in hinted)))

    root = typer.main.get_command(app)
    commands = dict(_leaves(root, ""))
    for command in commands.values():
        command.invoke = complain
    keep_hints_true(root)
    for path, command in commands.items():
        with pytest.warns(gs.GeostppWarning) as warned, pytest.raises(gs.InputError) as raised:
            command.invoke(None)
        for message in (str(raised.value), str(warned[0].message)):
            assert set(re.findall(r"--([a-z-]+)", message)) == set(hinted) & options[path], path


def test_a_step_of_riskmap_names_the_command_whose_option_is_not_passed_on():
    said = for_step("give --crs (crs= in Python), not '--x'", "import raster", {})
    assert said == "give `geostpp import raster`'s option `crs`, not '--x'"


def test_riskmap_offers_the_windows_own_options_and_they_work(example, tmp_path, capsys):
    def refusal(window, *more):
        files = [str(example / "fires.csv"), str(tmp_path / window), f"--out={tmp_path / 'out'}"]
        with pytest.raises(SystemExit):
            main(["riskmap", *files, "--crs=25830", "--start=2007", "--unobserved=2007", *more])
        return capsys.readouterr().err

    for layer in "ab":
        SQUARE.to_file(tmp_path / "two.gpkg", layer=layer)
    SQUARE.to_file(tmp_path / "bare.shp")
    (tmp_path / "bare.prj").unlink()
    assert "--window-layer" in refusal("two.gpkg")
    assert "--window-crs (window_crs= in Python)" in refusal("bare.shp")
    areas = [f"--areas={tmp_path / 'two.gpkg'}", "--window-crs=25830"]
    assert "--areas-layer" in refusal("bare.shp", *areas)
    assert "in the observed part" in refusal("two.gpkg", "--window-layer=a", "--areas-layer=b", *areas)


def test_a_warning_in_sql_names_arguments():
    events = pd.DataFrame({"x": 5e5, "y": 4.35e6, "time": ["2001-05-01", "2003-05-01"]})
    with gs.connect(":memory:", crs=25830) as db:
        db.import_events(events, name="e", crs=25830)
        db.import_window(SQUARE, name="w")
        with pytest.warns(gs.GeostppWarning, match=r"unobserved := \[2002\] in SQL") as warned:
            db.sql("CALL geostpp_fit('poisson', name := 'f', events := 'e', \"window\" := 'w')")
    assert not flags_in(str(warned[0].message))
