import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import geostpp as gs

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and POSIX signals"),
]


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    command = [sys.executable, Path(__file__).with_name("interruptions.py"), tmp_path_factory.mktemp("stops")]
    done = subprocess.run([*command, "10"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("how", ["kill", "interrupt", "full"])
def test_a_stop_at_any_moment_leaves_the_database_as_before_or_after(trials, how):
    assert "before" in {each["outcome"] for each in trials if each["how"] == how} <= {"before", "after"}


def test_some_kill_leaves_a_log_for_a_reader_to_meet(trials):
    assert any(each["log"] for each in trials if each["how"] == "kill")


def test_ctrl_c_stays_an_interrupt(trials):
    assert {each["error"] for each in trials if each["how"] == "interrupt"} - {None} == {
        "KeyboardInterrupt: "
    }


def test_a_full_disk_is_named(trials):
    for each in (each for each in trials if each["how"] == "full"):
        assert "is full" in each["error"] if each["error"] else each["outcome"] == "after"


def test_the_log_of_a_deleted_database_does_not_reach_a_new_one(tmp_path):
    (tmp_path / "a.duckdb.wal").write_bytes(b"left over" * 100)
    assert gs.connect(tmp_path / "a.duckdb", crs=25830).info().empty
    assert [each.name for each in tmp_path.iterdir()] == ["a.duckdb"]


def test_a_file_cut_short_and_a_sqlite_file_are_explained(tmp_path):
    gs.connect(tmp_path / "a.duckdb", crs=25830)
    os.truncate(tmp_path / "a.duckdb", 20_000)
    with pytest.raises(gs.GeostppError, match="damaged"):
        gs.connect(tmp_path / "a.duckdb")
    with closing(sqlite3.connect(tmp_path / "b.db")) as other:
        other.execute("CREATE TABLE a (b)")
    with pytest.raises(gs.InputError, match="not a DuckDB database"):
        gs.connect(tmp_path / "b.db")
