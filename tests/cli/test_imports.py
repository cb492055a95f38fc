import io
import json
import subprocess
import sys

import pandas as pd
import pytest

import geostpp as gs
from geostpp import progress
from geostpp.cli import main
from geostpp.cli.terminal import progress_bars


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in args])
        return stop.value.code, *capsys.readouterr()

    return run


def test_every_kind_of_input_is_imported_listed_and_queried(run, example, tmp_path):
    (tmp_path / "v.csv").write_text("x,y\n0,0\n1000,0\n0,1000\n")
    (tmp_path / "t.csv").write_text("a,b,c\n0,1,2\n")
    (tmp_path / "s.csv").write_text("year,heat\n2001,3\n2002,4\n")
    assert run("init", "a.duckdb", "--crs", "EPSG:25830")[0] == 0
    sources = {
        "events": [example / "fires.csv", "--crs", "25830", "--where", "year(date) = 2007"],
        "window": [example / "boundary.geojson"],
        "areas": [example / "boundary.geojson", "--id", "name"],
        "raster": [example / "landuse.tif", "--categorical", "--labels", example / "landuse.csv"],
        "series": ["s.csv"],
        "mesh": ["v.csv", "t.csv"],
    }
    for kind, args in sources.items():
        code, out, err = run("import", kind, "a.duckdb", *args, "--name", f"my_{kind}")
        assert (code, err) == (0, "")
        assert out.startswith(f"Imported {kind} 'my_{kind}'")
    fires = pd.read_csv(example / "fires.csv").query("date >= '2007'")
    listed = {row["kind"]: row["rows"] for row in json.loads(run("info", "a.duckdb", "--format", "json")[1])}
    assert listed == {"events": len(fires), "window": 1, "areas": 1, "raster": 40000, "series": 2, "mesh": 1}
    assert "EPSG:25830" in run("info", "a.duckdb")[1]
    printed = pd.read_csv(io.StringIO(run("sql", "a.duckdb", "FROM my_events", "--format", "csv")[1]))
    assert printed["burnt_ha"].tolist() == fires["burnt_ha"].tolist()
    assert f"200 of {len(fires)} rows" in run("sql", "a.duckdb", "FROM my_events")[1]


def test_json_is_strict_and_exact(run):
    run("init", "a.duckdb", "--crs", "25830")
    query = """SELECT 1 / 3 AS third, 'nan'::DOUBLE AS nothing, NULL::INT AS missing, ST_Point(1, 2) AS geom,
               [1, 2] AS pair, TIMESTAMP '2020-01-02 03:04:05' AS t, true AS yes, 1.5 AS exact"""
    assert json.loads(run("sql", "a.duckdb", query, "--format", "json")[1]) == [
        {"third": 1 / 3, "nothing": None, "missing": None, "geom": "POINT (1 2)", "pair": [1, 2]}
        | {"t": "2020-01-02T03:04:05", "yes": True, "exact": 1.5}
    ]
    assert json.loads(run("sql", "a.duckdb", "FROM risk", "--format", "json")[1]) == []


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["import", "events", "a.duckdb", "missing.csv", "--name", "e"], "there is no file missing.csv"),
        (["init", "a.duckdb", "--crs", "4326"], "in degrees"),
        (["init", "no/a.duckdb", "--crs", "25830"], "folder does not exist"),
        (["sql", "a.duckdb", "SELECT 1"], "there is no database"),
        (["info", "."], "not a DuckDB database"),
    ],
)
def test_a_failure_is_one_line_and_leaves_nothing(run, tmp_path, args, message):
    code, out, err = run(*args)
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert err.startswith("error: ") and message in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (MemoryError(), 1, "memory"),
        (OSError(28, "full", "f"), 1, "f: full"),
    ],
)
def test_other_stops_are_plain_too(run, monkeypatch, error, status, message):
    def connect(*_, **__):
        raise error

    monkeypatch.setattr("geostpp.database.connect", connect)
    code, _, err = run("init", "a.duckdb", "--crs", "25830")
    assert code == status and message in err


def test_a_warning_is_a_plain_line(run, tmp_path):
    (tmp_path / "f.csv").write_text("lon,lat,date\n10,60,2020-01-01\n")
    code, _, err = run("import", "events", "a.duckdb", "f.csv", "--name", "e")
    assert (code, err.count("\n")) == (0, 1)
    assert err.startswith("warning: the working CRS is")


def test_a_terminal_shows_progress(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal)
    with progress_bars():
        assert list(progress.track(range(3), "Counting [sheep]")) == [0, 1, 2]
    assert "Counting [sheep]" in terminal.getvalue()


def test_help_and_version_load_nothing_heavy(run):
    assert run("--version")[1] == f"geostpp {gs.__version__}\n"
    script = "import sys, geostpp.cli as c; c.register_commands(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "pandas", "duckdb", "pyproj"} & set(loaded.split())
