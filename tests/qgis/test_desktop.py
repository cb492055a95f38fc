"""The plugin on the layers of an open project: what it reads, shows, loads and leaves."""

import json
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio

import geostpp as gs
from tests.writers.test_qgis import assert_drawn

pytestmark = pytest.mark.slow
STUBBORN = f"""#!{sys.executable}
import json, os, pathlib, signal, sys, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
if child := os.fork():
    pathlib.Path(__file__).with_name("pids").write_text(f"{{os.getpid()}} {{child}}")
    print(json.dumps(dict(event="start", label="Waiting", depth=0, done=0, total=None)), file=sys.stderr)
time.sleep(120)
"""
"""Stands in for a command that has a worker, and that will not stop when asked."""


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    return tmp_path_factory.mktemp("desktop")


@pytest.fixture(scope="module")
def seen(qgis_python, environment, record, work):
    (work / "stubborn").write_text(STUBBORN)
    (work / "stubborn").chmod(0o755)
    codes = np.tile(np.where(np.arange(100) < 50, 1, 2).astype("uint8"), (100, 1))
    codes[50, 45] = 9  # the layer's properties call this no data
    grid = {"crs": "EPSG:25830", "transform": rasterio.Affine(2000, 0, 370e3, 0, -2000, 4470e3)}
    with rasterio.open(work / "classes.tif", "w", "GTiff", 100, 100, 1, dtype="uint8", **grid) as file:
        file.write(codes, 1)
    command = [qgis_python, Path(__file__).with_name("desktop_probe.py"), record, work / "classes.tif", work]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
    assert run.returncode == 0, run.stderr
    (work / "seen.json").write_text(run.stdout.splitlines()[-1])  # to look into a failure
    return json.loads(run.stdout.splitlines()[-1])


@pytest.fixture(scope="module")
def shown(record):
    """The events that the probe's layer shows: filtered, with one unsaved."""
    fires = geopandas.read_file(record / "fires.gpkg").query("cause != 'lightning'")
    rows = [*zip(fires.geometry.x, fires.date, fires.cause, strict=True), (450e3, "2006-06-06", "unsaved")]
    return pd.DataFrame(rows, columns=["x", "t", "cause"]).astype({"t": "datetime64[us]"})


def query(run, sql):
    assert run["ok"], run["errors"]
    with gs.connect(run["results"]["DATABASE"], read_only=True) as db:
        return db.sql(sql)


def test_events_are_those_that_the_layer_shows_whatever_the_type_of_time(seen, shown):
    chosen = shown.query("cause != 'accident'")
    assert 10 < len(chosen) < len(shown)
    for name, expected in {"forecast": shown, "again": shown, "intensity": chosen}.items():
        events = query(seen[name], "SELECT ST_X(geom) AS x, t FROM events ORDER BY x, t")
        expected = expected.sort_values(["x", "t"])
        assert list(events.x) == list(expected.x)
        assert list(events.t.dt.date) == list(expected.t.dt.date)
    assert set(events.t.dt.strftime("%H:%M")) == {"23:30"}


def test_a_raster_keeps_its_grid_legend_and_no_data_values(seen, shown):
    fitted = query(seen["forecast"], "SELECT parameter, estimate FROM parameters").set_index("parameter")
    assert list(fitted.index) == ["Intercept", "Land_cover_ano_2000=2"]
    odds = (shown.x >= 470e3).sum() / (shown.x < 470e3).sum()
    areas = 450 / 449  # each class is a half of 450 cells, and one in the west has no data
    assert fitted.estimate.iloc[1] == pytest.approx(np.log(odds / areas), abs=2e-4)
    assert "marsh" in Path(seen["forecast"]["results"]["REPORT"]).read_text()


def test_results_are_loaded_styled_and_on_the_time_slider(seen):
    layers = seen["layers"]["Fit and forecast"]
    assert [name for name, each in layers.items() if each["on"]] == ["Window", "Risk"]
    for name in ("Risk", "Uncertainty", "Areas"):
        assert layers[name]["renderer"] == "graduatedSymbol" and layers[name]["timed"]
    assert layers["Areas"]["count"] == 4
    assert seen["slider"] == ["2008-01-01", "2010-01-01"]


def test_each_frame_draws_its_own_period(seen, work):
    cells = geopandas.read_file(work / "a/b/intensity.gpkg", layer="kernel_intensity")
    cells["intensity_sd"] = np.nan  # the check is written for forecasts, whose classes are chosen alike
    for year in (2005, 2007):
        rows = cells.period_start.dt.year == year
        assert_drawn(cells, rows, work / f"{year}.png", (435e3, 4335e3, 505e3, 4405e3))


def test_a_second_run_replaces_nothing(seen, work):
    assert seen["again"]["results"]["OUTPUT"] == str(work / "a/b/run-2")
    assert seen["again"]["groups"] == ["Kernel intensity 2", "Kernel intensity", "Fit and forecast"]
    first, second = (seen["layers"][name] for name in ("Kernel intensity", "Kernel intensity 2"))
    assert first["Kernel intensity"]["count"] == 3 * second["Kernel intensity"]["count"]
    assert not list(work.rglob(".geostpp-*"))


def test_progress_rises_through_named_steps_and_warnings_are_plain(seen):
    run = seen["forecast"]
    assert run["percents"] == sorted(run["percents"]) and run["percents"][-1] == 100
    assert len(set(run["percents"])) > 8
    assert {"Importing events", "Fitting the model", "Forecasting"} <= set(run["texts"])
    assert any("Land_cover_ano_2000" in each for each in run["warnings"])  # its cell with no data


def test_cancelling_leaves_no_file_layer_or_process(seen, work):
    for name in ("cancelled", "stubborn"):
        assert not seen[name]["ok"] and seen[name]["groups"] == seen["again"]["groups"]
        assert seen[name]["seconds"] < 60  # left alone, the stand-in lasts twice that
    assert not (work / "cancelled").exists()
    for pid in (work / "pids").read_text().split():
        status = Path("/proc", pid, "status")
        assert not status.exists() or "zombie" in status.read_text()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("bad time", ["layer 'My fires'", "'cause'"]),
        ("no selection", ["'My fires' has no features"]),
        ("no command", ["no geostpp command at", "Settings > Options"]),
    ],
)
def test_bad_input_is_one_plain_message(seen, work, name, words):
    (message,) = seen[name]["errors"]
    assert not seen[name]["ok"] and not (work / "refused").exists()
    assert all(each in message for each in words), message
    assert not any(each in message for each in ("Traceback", ".gpkg", "--time-format", "in Python"))


def test_every_algorithm_and_parameter_has_help(seen):
    assert set(seen["help"]) == {"riskmap", "intensity", "forecast", "envelope"}
    assert all(text for texts in seen["help"].values() for text in texts)
    assert seen["unloaded"]
