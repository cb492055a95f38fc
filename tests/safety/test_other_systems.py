"""What differs on Windows and in containers, by mocks."""

import ctypes
import io
import os
import sqlite3
import struct
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

import geostpp as gs
from geostpp import limits
from geostpp.cli import main
from geostpp.formats.staging import OWNER, staged


def export(folder):
    with staged(folder / "map.qgz", []) as stage:
        stage.draft.write_text("project")
        with closing(sqlite3.connect(stage.draft.with_suffix(".gpkg"))) as file:
            file.execute(f"CREATE TABLE layer_styles AS SELECT '{OWNER}' AS owner")
    return stage.written


def test_a_second_export_to_a_network_share(tmp_path, monkeypatch):
    """The address of a share is file://server/path; the path's first folder stands in for the server."""
    monkeypatch.setattr(Path, "as_uri", lambda path: f"file:/{path}")
    assert export(tmp_path) == export(tmp_path) == [tmp_path / "map.qgz", tmp_path / "map.gpkg"]


def test_drafts_are_not_made_in_owner_only_folders(tmp_path, monkeypatch):
    """On Windows, mode 0o700 gives a folder permissions that its files keep when they are moved."""
    modes, mkdir = [], os.mkdir

    def noting(path, mode=0o777):
        if Path(path).parent == tmp_path:
            modes.append(mode)
        mkdir(path, mode)

    monkeypatch.setattr(os, "mkdir", noting)
    export(tmp_path)
    gs.connect(tmp_path / "a.duckdb", crs=25830).close()
    assert modes == [0o777, 0o777] and not list(tmp_path.glob(".geostpp-*"))


def test_redirected_output_is_utf8_whatever_the_code_page(tmp_path, monkeypatch):
    gs.connect(tmp_path / "a.duckdb", crs=25830).close()
    for name, query in {"stdout": "SELECT 'Łódź' AS city", "stderr": 'FROM "Łódź"'}.items():
        stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
        monkeypatch.setattr(sys, name, stream)
        with pytest.raises(SystemExit):
            main(["sql", str(tmp_path / "a.duckdb"), query, "--format", "csv"])
        assert "Łódź" in stream.buffer.getvalue().decode("utf-8")


def test_windows_is_asked_for_its_memory(monkeypatch):
    def report(status):
        assert ctypes.string_at(status, 4) == struct.pack("I", 64)
        ctypes.memmove(status, struct.pack("IIQ", 64, 50, 10**9), 16)
        return 1

    monkeypatch.delattr(os, "sysconf")
    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=report))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    with pytest.raises(gs.InputError, match=r"0\.7 GB can be used"):
        limits.require_memory(1e9, "the fit", "coarsen it")


@pytest.mark.parametrize(
    ("group", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/docker/abc", "memory/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_container_or_a_job(tmp_path, group, file):
    files = {
        "proc/self/cgroup": group,
        f"sys/fs/cgroup/{file}": "2000\n",
        "sys/fs/cgroup/job/step/memory.max": "max",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(limits._container_limits(tmp_path)) == [2000]
