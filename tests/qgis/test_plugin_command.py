"""The command's side of the plugin, which needs no QGIS."""

import ast
import configparser
import json
import sys
import zipfile
from pathlib import Path

import pytest

import geostpp as gs
from geostpp import progress
from geostpp.cli import main
from geostpp.cli.terminal import plain_warnings, progress_bars
from geostpp.errors import warn


def events(capsys):
    return [json.loads(line) for line in capsys.readouterr().err.splitlines()]


def test_the_zip_is_one_plugin_that_knows_its_command(archive):
    with zipfile.ZipFile(archive) as zipped:
        assert {Path(name).parent.name for name in zipped.namelist()} == {"geostpp_qgis"}
        metadata = configparser.ConfigParser()
        metadata.read_string(zipped.read("geostpp_qgis/metadata.txt").decode())
        assert zipped.read("geostpp_qgis/command.txt").decode() == str(
            Path(sys.executable).with_name("geostpp")
        )
    assert metadata["general"]["version"] == gs.__version__
    assert metadata["general"]["qgisMaximumVersion"] == "4.99"  # QGIS 4 takes a missing one for 3.99


def test_the_plugin_needs_only_qgis_and_an_old_python(archive):
    with zipfile.ZipFile(archive) as zipped:
        sources = [zipped.read(name) for name in zipped.namelist() if name.endswith(".py")]
    nodes = [node for source in sources for node in ast.walk(ast.parse(source, feature_version=(3, 8)))]
    modules = [each.name for node in nodes if isinstance(node, ast.Import) for each in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    assert {name.split(".")[0] for name in modules} - sys.stdlib_module_names == {"qgis", "processing"}


def test_another_suffix_is_refused(tmp_path, capsys):
    (tmp_path / "fires.duckdb").write_text("mine")
    with pytest.raises(SystemExit):
        main(["plugin", str(tmp_path / "fires.duckdb")])
    assert "geostpp.zip" in capsys.readouterr().err and (tmp_path / "fires.duckdb").read_text() == "mine"


def test_progress_and_warnings_as_json_lines(monkeypatch, capsys):
    monkeypatch.setenv("GEOSTPP_PROGRESS", "json")
    with plain_warnings(), progress_bars(), progress.task("Night"):
        for _ in progress.track(range(10_000), "Sheep"):
            pass
        warn("two\nlines")
    night, first, *steps, end, warning, dawn = events(capsys)
    assert first == {"event": "start", "label": "Sheep", "depth": 1, "done": 0, "total": 10_000}
    assert steps[-1] == first | {"event": "advance", "done": 10_000} and len(steps) < 1000
    assert end == steps[-1] | {"event": "end"} and dawn == night | {"event": "end"}
    assert warning == {"event": "warning", "message": "two\nlines"}


def test_steps_stop_at_the_first_error(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("GEOSTPP_PROGRESS", "json")
    steps = [["One", ["info", str(tmp_path / "none.duckdb")]], ["Two", ["plugin", str(tmp_path / "a.zip")]]]
    (tmp_path / "steps.json").write_text(json.dumps(steps))
    with pytest.raises(SystemExit) as stop:
        main(["plugin-steps", str(tmp_path / "steps.json")])
    last = events(capsys)[-1]
    assert stop.value.code == 1 and last["event"] == "error" and "no database" in last["message"]
    assert not (tmp_path / "a.zip").exists()
