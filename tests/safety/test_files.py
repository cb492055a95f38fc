"""Files that are cut short, read-only, locked or unable to grow."""

import ctypes
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

import geostpp as gs
from geostpp.database.drafts import drafted_folder
from geostpp.store import access, failures

X, Y = np.random.default_rng(0).uniform(0, 1e4, (2, 50))
FIRES = pd.DataFrame({"x": 5e5 + X, "y": 44e5 + Y, "t": pd.Timestamp("2020-01-31")})
NOISE = "CREATE TABLE {} AS SELECT random() AS a FROM range({})"
WRITES = [
    lambda db: db.import_events(FIRES, name="more", crs=25830),
    lambda db: db.sql("CREATE TABLE mine AS SELECT 1"),
    lambda db: db.drop("fires"),
]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original") / "a.duckdb"
    with gs.connect(path) as db:
        db.import_events(FIRES, name="fires", crs=25830)
        db.sql(NOISE.format("noise", 600_000))
    return path


@pytest.fixture
def path(original, tmp_path):
    return Path(shutil.copy(original, tmp_path))


def contents(folder):
    return {each.name: each.read_bytes() for each in folder.iterdir()}


def leave_a_log(path):
    script = """import duckdb, os, sys
con = duckdb.connect(sys.argv[1]); con.execute("CREATE TABLE late AS FROM range(9)"); os._exit(0)"""
    subprocess.run([sys.executable, "-c", script, path], check=True)


@contextmanager
def file_size_limit(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("log", [False, True])
def test_a_file_cut_anywhere_is_refused_untouched(path, log):
    db, size = gs.connect(path), path.stat().st_size
    if log:
        leave_a_log(path)
    for cut in (size - 1, size - 2**18, size * 3 // 4, size // 2, 12_288, 5000):
        os.truncate(path, cut)
        before = contents(path.parent)
        for write in WRITES[:2]:
            with pytest.raises(gs.GeostppError, match="damaged"):
                write(db)
        assert contents(path.parent) == before


def test_a_file_that_duckdb_has_trimmed_is_whole(path):
    db, size = gs.connect(path), path.stat().st_size
    db.sql("DROP TABLE noise")
    for write in WRITES:
        write(db)
    assert path.stat().st_size < size and len(db.sql("FROM more")) == 50


def test_a_change_left_in_the_log_is_an_error_and_is_not_lost(path):
    db = gs.connect(path)
    with (
        file_size_limit(path.stat().st_size),
        pytest.raises(gs.GeostppError, match=r"only in .*\.wal.*is full"),
    ):
        db.sql(NOISE.format("more", 100_000) + ";" + NOISE.format("most", 100_000))
    assert len(db.sql("FROM more")) == 100_000
    db.sql("DROP TABLE most")
    assert list(contents(path.parent)) == ["a.duckdb"]


@pytest.mark.parametrize("caught", [False, True])
def test_a_draft_that_cannot_grow_leaves_the_folder_as_it_was(path, caught):
    before = contents(path.parent)
    with (
        file_size_limit(path.stat().st_size),
        pytest.raises(gs.GeostppError, match="full") as raised,
        drafted_folder(path, []) as draft,
    ):
        try:
            gs.connect(draft).sql(NOISE.format("more", 100_000) + ";" + NOISE.format("most", 100_000))
        except gs.GeostppError:
            if not caught:
                raise
    assert ".geostpp-" not in str(raised.value) and contents(path.parent) == before


@pytest.mark.parametrize(
    ("folder", "message"), [(False, "duckdb is read-only"), (True, "folder .* is read-only")]
)
def test_a_read_only_database_is_read_and_plainly_refuses_changes(path, folder, message, monkeypatch):
    closed, real = path.parent if folder else path, os.access
    monkeypatch.setattr(os, "access", lambda each, mode: each != closed and real(each, mode))  # even for root
    db, before = gs.connect(path), contents(path.parent)
    for write in WRITES:
        with pytest.raises(gs.GeostppError, match=message):
            write(db)
    assert db.info().rows.tolist() == [50] and contents(path.parent) == before


@pytest.mark.parametrize("holder", ["", "\n\nFile is already open in \nC:\\QGIS\\qgis.exe (PID 42)"])
def test_a_lock_is_recognised_in_the_language_of_windows(holder, monkeypatch):
    words = "Le processus ne peut pas accéder au fichier car ce fichier est utilisé par un autre processus."

    def attach():  # DuckDB takes its message for UTF-8
        f'IO Error: Cannot open file "a.duckdb": {words}{holder}'.encode("cp1252").decode()

    with monkeypatch.context() as patch:
        patch.setattr(access, "_LOCK_PATIENCE", 0)
        patch.setattr("locale.getencoding", lambda: "cp1252")
        if not holder:
            patch.setattr(ctypes, "FormatError", lambda n: words if n == 32 else f"error {n}", raising=False)
            patch.setattr(sys, "platform", "win32")
        with pytest.raises(duckdb.IOException) as raised:
            access._patiently(attach)
        message = str(failures.explain(raised.value, "a.duckdb"))
    assert "is locked" in message and ("qgis.exe, process 42" in message) == bool(holder)
