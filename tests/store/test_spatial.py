"""Where the spatial extension comes from. Every INSTALL here is from a folder, never from the network."""

import os
import shutil
import tomllib
from pathlib import Path

import duckdb
import pytest
from packaging.requirements import Requirement

import geostpp as gs
from geostpp.store import spatial

WHEEL = spatial._wheel_file()
pytestmark = pytest.mark.skipif(WHEEL is None, reason="needs the wheel's copy of the extension")


@pytest.fixture(autouse=True)
def nothing_remembered(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(spatial, "_VERIFIED", set())


def loaded(folder):
    con = duckdb.connect(
        config={
            "allow_unsigned_extensions": True,
            "autoinstall_known_extensions": False,
            "custom_extension_repository": str(folder / "repository"),
            "extension_directory": str(folder / "installed"),
        }
    )
    spatial.load_signed_spatial(con)
    return con.execute("SELECT ST_X(ST_Point(3, 4)), current_setting('allow_unsigned_extensions')").fetchall()


def test_without_the_wheel_duckdb_installs_the_extension_once(tmp_path, monkeypatch):
    monkeypatch.setattr(spatial, "_wheel_file", lambda: None)
    platform = duckdb.sql("PRAGMA platform").fetchall()[0][0]
    (shelf := tmp_path / "repository" / f"v{duckdb.__version__}" / platform).mkdir(parents=True)
    with pytest.warns(gs.GeostppWarning), pytest.raises(gs.GeostppError, match="could not be installed"):
        loaded(tmp_path)
    shutil.copy(WHEEL, shelf)
    with pytest.warns(gs.GeostppWarning, match="downloading the spatial extension"):
        assert loaded(tmp_path) == [(3, False)]
    shutil.rmtree(shelf)
    assert loaded(tmp_path) == [(3, False)]


def test_a_signature_is_remembered_until_the_file_changes(tmp_path, monkeypatch):
    copy = Path(shutil.copy(WHEEL, tmp_path))
    monkeypatch.setattr(spatial, "_wheel_file", lambda: copy)
    assert not spatial._is_verified(copy)
    assert loaded(tmp_path) == [(3, False)]
    spatial._VERIFIED.clear()  # as in a new process
    assert spatial._is_verified(copy)
    before = copy.stat()
    with copy.open("rb+") as file:
        file.seek(-16, os.SEEK_END)  # within the signature
        file.write(bytes(16))
    os.utime(copy, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(gs.GeostppError, match=r"refuses its spatial extension.*signature"):
        loaded(tmp_path)
    assert not spatial._is_verified(copy)


@pytest.mark.parametrize(
    ("python", "system", "machine", "offline"),
    [
        ("3.11", "linux", "x86_64", True),
        ("3.14", "linux", "aarch64", True),
        ("3.14", "darwin", "arm64", True),
        ("3.12", "win32", "AMD64", True),
        ("3.12", "win32", "ARM64", False),
        ("3.15", "linux", "x86_64", False),
    ],
)
def test_the_wheel_is_required_only_where_it_exists(python, system, machine, offline):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    needs = {each.name: each for each in map(Requirement, project["dependencies"])}
    place = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    assert needs["duckdb-extension-spatial"].marker.evaluate(place) == offline
    assert "2.0.1" in needs["duckdb"].specifier
