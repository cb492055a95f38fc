"""A QGIS profile with the plugin installed from its zip, and a small record to run it on."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import geopandas
import pandas as pd
import pytest


def require(command, environment):
    """Skip, or fail where QGIS is required, unless the command works."""
    if not shutil.which(command[0]):
        problem = f"there is no {command[0]}"
    else:
        run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
        if not run.returncode:
            return
        problem = f"{command[0]} does not run: {(run.stdout + run.stderr).strip()[-300:]}"
    (pytest.fail if os.environ.get("GEOSTPP_REQUIRE_QGIS") else pytest.skip)(problem)


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "geostpp.zip"
    subprocess.run([Path(sys.executable).with_name("geostpp"), "plugin", path], check=True)
    return path


@pytest.fixture(scope="session")
def environment(archive, tmp_path_factory):
    """The command is not on the PATH, and the clock is far from Greenwich."""
    home = tmp_path_factory.mktemp("home")
    plugins = home / ".local/share/QGIS/QGIS3/profiles/default/python/plugins"
    with zipfile.ZipFile(archive) as zipped:
        zipped.extractall(plugins)
    folders = [each for each in os.get_exec_path() if not Path(each, "geostpp").exists()]
    dropped = ("PYTHON", "XDG", "GEOSTPP_COMMAND", "GEOSTPP_SCHEDULER")
    return {name: value for name, value in os.environ.items() if not name.startswith(dropped)} | {
        "QT_QPA_PLATFORM": "offscreen",
        "HOME": str(home),
        "XDG_RUNTIME_DIR": str(home),
        "PATH": os.pathsep.join(folders),
        "TZ": "America/Los_Angeles",
    }


@pytest.fixture(scope="session")
def qgis_python(environment):
    python = os.environ.get("GEOSTPP_QGIS_PYTHON", "/usr/bin/python3")
    require([python, "-c", "import qgis.core"], environment)
    return python


@pytest.fixture(scope="session")
def qgis_process(environment):
    """Debian's launcher adds an option that only the desktop knows, so the program itself is run."""
    program = os.environ.get("GEOSTPP_QGIS_PROCESS") or shutil.which("qgis_process.bin") or "qgis_process"
    require([program, "plugins", "enable", "geostpp_qgis"], environment)
    return program


@pytest.fixture(scope="session")
def record(example, tmp_path_factory):
    """Three years of fires in a square of 60 km, which is in degrees, and the square's two halves."""
    from shapely import box

    folder = tmp_path_factory.mktemp("record")
    fires = pd.read_csv(example / "fires.csv").query("date >= '2005'")
    fires = fires[fires.x.between(441_000, 499_000) & fires.y.between(4_341_000, 4_399_000)]
    points = geopandas.points_from_xy(fires.pop("x"), fires.pop("y"), crs=25830)
    geopandas.GeoDataFrame(fires, geometry=points).to_file(folder / "fires.gpkg", index=False)
    halves = [box(440e3, 4340e3, 470e3, 4400e3), box(470e3, 4340e3, 500e3, 4400e3)]
    areas = geopandas.GeoDataFrame({"name": ["west", "east"]}, geometry=halves, crs=25830)
    areas.to_file(folder / "halves.gpkg")
    areas.dissolve().to_crs(4326).to_file(folder / "square.gpkg")
    return folder
