"""A short command spends its time loading libraries, so it must load only those that it uses."""

import subprocess
import sys

import pytest

import geostpp as gs

SCRIPT = """
import sys
from geostpp.cli import main
try:
    main(sys.argv[1:])
except SystemExit as stop:
    assert not stop.code
print(*sys.modules)
"""
NEVER = {"numba", "sklearn", "matplotlib", "rasterio", "pyogrio", "joblib", "jinja2", "arviz", "distributed"}
FIT = "fit poisson a.duckdb --name trend --events fires --window region --formula x --replace"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    import geopandas
    import pandas as pd
    import shapely

    folder = tmp_path_factory.mktemp("start")
    fires = pd.DataFrame({"x": range(500_100, 504_000, 100), "y": 4_402_000})
    with gs.connect(folder / "a.duckdb", crs=25830) as db:
        db.import_window(
            geopandas.GeoSeries([shapely.box(5e5, 44e5, 504e3, 4404e3)], crs=25830), name="region"
        )
        db.import_events(fires.assign(date=pd.date_range("2020-01-01", periods=39)), name="fires", crs=25830)
        db.fit(gs.Poisson(), db.study(events="fires", window="region"), name="trend")
    return folder


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("--help", {"numpy", "pandas", "duckdb", "pyproj", "pyarrow", "scipy"}),
        ("info a.duckdb", {"scipy", "formulaic"}),
        ("sql a.duckdb SELECT(1)", {"scipy", "formulaic"}),
        (FIT, {"scipy.optimize", "scipy.stats"}),
    ],
)
def test_a_command_loads_only_what_it_uses(command, unused, folder):
    output = subprocess.check_output([sys.executable, "-c", SCRIPT, *command.split()], cwd=folder, text=True)
    loaded = set(output.splitlines()[-1].split())
    assert "geostpp.cli" in loaded
    assert not loaded & (NEVER | unused)
