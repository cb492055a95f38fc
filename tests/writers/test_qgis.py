"""What real QGIS makes of the exports, after their folder has been moved."""

import json
import os
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from geostpp.formats.writers import write
from tests.writers import bundles

pytestmark = pytest.mark.slow

QGIS_PYTHON = os.environ.get("GEOSTPP_QGIS_PYTHON", "/usr/bin/python3")
ODD_NAME = "año & 'next' <1>.v2"
SOURCES = [
    *("risk.qgz", "risk.gpkg|layername=risk", "risk.tif", "risk.gpkg|layername=window"),
    *("feet.qgz", "feet.gpkg|layername=risk", "feet.tif"),
    *("fit.qgz", "simulation.qgz", f"{ODD_NAME}.qgz"),
    *("areal.qgz", "areal.gpkg|layername=relative_risk"),
]


def in_feet():
    return bundles.forecast(bundles.FEET, periods=3)


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PROJ", "GDAL"))
    }
    environment |= {"QT_QPA_PLATFORM": "offscreen", "HOME": str(home), "XDG_RUNTIME_DIR": str(home)}
    check = [QGIS_PYTHON, "-c", "import qgis.core"]
    if (
        not Path(QGIS_PYTHON).exists()
        or subprocess.run(check, env=environment, capture_output=True).returncode
    ):
        (pytest.fail if os.environ.get("GEOSTPP_REQUIRE_QGIS") else pytest.skip)(f"{QGIS_PYTHON} has no QGIS")
    return environment


@pytest.fixture(scope="module")
def seen(environment, tmp_path_factory):
    home = tmp_path_factory.mktemp("qgis")
    folder = home / "before"
    folder.mkdir()
    results = {"risk": bundles.forecast(), "feet": in_feet()}
    for stem, bundle in results.items():
        write(bundle, folder / f"{stem}.tif")
    results |= {"fit": bundles.fit(), "simulation": bundles.simulation(), ODD_NAME: bundles.awkward()}
    for stem, bundle in (results | {"areal": bundles.areal()}).items():
        write(bundle, folder / f"{stem}.qgz")
    folder = folder.rename(home / "moved here")
    command = [QGIS_PYTHON, Path(__file__).with_name("qgis_probe.py"), *(folder / each for each in SOURCES)]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    return dict(zip(SOURCES, json.loads(run.stdout.splitlines()[-1]), strict=True))


def test_every_layer_of_every_project_opens_from_the_moved_folder(seen):
    layers = [layer for source in SOURCES if source.endswith(".qgz") for layer in seen[source]["layers"]]
    assert len(layers) > 25
    for layer in layers:
        assert layer["valid"] and layer["count"] > 0, layer
        assert "moved here" in layer["source"] and ".gpkg|" in layer["source"]


def test_a_project_has_its_layers_renderers_and_crs(seen):
    project = seen["risk.qgz"]
    assert {layer["name"]: layer["renderer"] for layer in project["layers"]} == {
        **dict.fromkeys(("Risk", "Uncertainty", "Areas"), "graduatedSymbol"),
        **dict.fromkeys(("Events", "Window", "Mesh"), "singleSymbol"),
    }
    assert {each["crs"] for each in (project, *project["layers"], seen["risk.tif"])} == {"EPSG:25830"}
    assert project["visible"] == ["Window", "Risk"]


@pytest.mark.parametrize("source", ["risk.qgz", "feet.qgz"])
def test_a_project_opens_on_the_window(seen, source):
    window = (bundles.forecast() if source == "risk.qgz" else in_feet()).tables["window"]
    view, whole = shapely.box(*seen[source]["extent"]), shapely.box(*window.total_bounds)
    assert view.contains(whole) and view.area < 3 * whole.area
    assert seen[source]["centre"] == pytest.approx(
        [-3.14, 39.68], abs=0.02
    )  # the middle of Castilla-La Mancha


@pytest.mark.parametrize("source", [each for each in SOURCES[:7] if "window" not in each])
def test_cells_are_drawn_in_the_colour_of_their_risk_in_the_first_period(seen, source):
    risk = (bundles.forecast() if source.startswith("risk") else in_feet()).tables["risk"]
    assert_drawn(risk, risk.period_start.dt.year == 2007, seen[source]["image"], seen[source]["extent"])


def assert_drawn(risk, rows, path, extent):
    classes, cells = bundles.themes_of("risk", risk)[0].classes(risk), risk[rows & (risk.area_km2 > 99.99)]
    expected = np.array([to_rgb(classes.colours[each]) for each in classes.index(cells.intensity.to_numpy())])
    assert_colours(cells, expected, path, extent)


def assert_colours(cells, expected, path, extent):
    image, (west, south, east, north) = imread(path), extent
    column = ((cells.centroid.x - west) / (east - west) * image.shape[1]).astype(int)
    row = ((north - cells.centroid.y) / (north - south) * image.shape[0]).astype(int)
    assert len(np.unique(expected, axis=0)) >= 4
    np.testing.assert_allclose(image[row, column, :3], expected, atol=1 / 255)


def test_styles_apply_by_themselves(seen):
    assert seen["risk.gpkg|layername=risk"]["renderer"] == "graduatedSymbol"
    assert seen["risk.tif"]["renderer"] == "singlebandpseudocolor"
    assert seen["risk.tif"]["labels"] == seen["risk.gpkg|layername=risk"]["labels"]
    assert all(label.endswith(" events per 100 km²") for label in seen["risk.tif"]["labels"])
    outline = imread(seen["risk.gpkg|layername=window"]["image"])[..., :3]
    assert 0.9 < (outline == 1).all(axis=2).mean() < 1  # QGIS's own style would fill it


def test_periods_are_shown_one_at_a_time(seen):
    project = seen["feet.qgz"]
    counts = {layer["name"]: layer["count"] for layer in project["layers"]}
    assert [counts[f"Risk {year}"] for year in (2007, 2008, 2009)] == [len(in_feet().tables["risk"]) / 3] * 3
    assert project["visible"] == ["Window", "Risk 2007"]
    assert project["exclusive"] == ["Periods"]


def test_days_play_on_the_time_slider_in_any_time_zone(environment, tmp_path):
    yearly, days = bundles.forecast(periods=2), pd.date_range("2007-07-01", periods=3)
    risk = yearly.tables["risk"].copy()
    number = (risk.period_start.dt.year - 2007).to_numpy()
    risk["period_start"], risk["period_end"] = days[number], days[number + 1]
    write(replace(yearly, tables={"risk": risk, "window": yearly.tables["window"]}), tmp_path / "days.qgz")
    command = [QGIS_PYTHON, Path(__file__).with_name("qgis_slider_probe.py"), tmp_path / "days.qgz", "2"]
    for zone in ("America/Los_Angeles", "Australia/Darwin"):
        run = subprocess.run(
            command, env=environment | {"TZ": zone}, capture_output=True, text=True, timeout=300
        )
        assert run.returncode == 0, run.stderr
        seen = json.loads(run.stdout.splitlines()[-1])
        assert seen["animated"] and seen["visible"] == ["Window", "Risk"]
        assert seen["frames"][1]["span"] == ["2007-07-02 00:00", "2007-07-03 00:00"]
        for frame, day in zip(seen["frames"], (0, 1, 0), strict=True):  # the last has the slider off
            assert_drawn(risk, number == day, frame["image"], seen["extent"])


def test_other_results_show_their_own_layer(seen):
    assert seen["fit.qgz"]["visible"] == ["Window", "Fitted intensity"]
    assert seen["simulation.qgz"]["visible"] == ["Simulated events, replicate 1", "Window"]
    assert seen["simulation.qgz"]["layers"][0]["count"] == 300


def test_an_areal_fit_opens_on_the_first_outcome_with_the_others_and_the_fields_at_hand(seen):
    project, risk = seen["areal.qgz"], bundles.areal().tables["relative_risk"]
    assert project["visible"] == ["Relative risk lightning", "No value"]
    assert project["exclusive"] == ["Fields", "Outcomes"]
    counts = {layer["name"]: layer["count"] for layer in project["layers"]}
    for name in ("Chance of a relative risk above 1.5", "Chance of no event"):
        assert counts[f"{name} {bundles.OUTCOME}"] == len(risk) / 2
    assert counts["Field shared"] == len(risk) / 2
    classes = bundles.themes_of("relative_risk", risk)[0].classes(risk)
    whole = risk[(risk.outcome == "lightning") & (risk.area > 1599e6)]
    expected = [to_rgb(classes.colours[each]) for each in classes.index(whole.relative_risk.to_numpy())]
    for source in (project, seen["areal.gpkg|layername=relative_risk"]):
        assert_colours(whole, np.array(expected), source["image"], source["extent"])


def test_markup_in_a_name_stays_text(seen):
    title = seen[f"{ODD_NAME}.qgz"]["title"]
    assert bundles.AWKWARD[:-1] in title and "did not converge" in title
