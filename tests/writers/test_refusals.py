"""A failed export explains itself and leaves the folder as it was."""

import errno

import pytest

from geostpp.errors import GeostppError, InputError
from geostpp.formats.writers import project, write
from tests.writers import bundles


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("make", "name", "view", "message"),
    [
        (bundles.forecast, "risk.gpgk", None, "did you mean '.gpkg'"),
        (bundles.forecast, "risk", None, "cannot tell a format"),
        (bundles.forecast, "missing/risk.csv", None, "there is no folder"),
        (bundles.forecast, "folder.csv", None, "it is a folder"),
        (bundles.forecast, "a|b.qgz", None, "plainer name"),
        (bundles.forecast, "risk.csv", "areas_risk", "did you mean 'area_risk'"),
        (bundles.forecast, "risk.gpkg", "risk", "holds the whole result"),
        (bundles.forecast, "risk.tif", "area_risk", "no grid of cells"),
        (bundles.forecast, "risk.png", "total_risk", "has no picture"),
        (bundles.simulation, "risk.tif", None, "no grid of cells"),
        (bundles.comparison, "risk.qgz", None, "nothing to map"),
        (bundles.simulation, "survey.qgz", None, "not written by geostpp"),
        (bundles.simulation, "database.gpkg", None, "the database itself"),
        (bundles.simulation, "database.qgz", None, "the database itself"),
        (bundles.simulation, "link.csv", None, "the database itself"),
    ],
)
def test_a_refusal_changes_nothing(tmp_path, make, name, view, message):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "database.gpkg").write_text("a database")
    (tmp_path / "link.csv").symlink_to(tmp_path / "database.gpkg")
    bundles.forecast().tables["window"].to_file(tmp_path / "survey.gpkg")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        write(make(), tmp_path / name, view=view, protect=[tmp_path / "database.gpkg"])
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), GeostppError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_half_way_keeps_the_earlier_files(tmp_path, monkeypatch, failure, raised):
    write(bundles.simulation(), tmp_path / "risk.qgz")
    before = contents(tmp_path)

    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(project, "render", fail)  # by then the new GeoPackage has been written
    with pytest.raises(raised):
        write(bundles.fit(), tmp_path / "risk.qgz")
    assert contents(tmp_path) == before


def test_an_export_replaces_its_own_files_and_what_readers_left_beside_them(tmp_path):
    write(bundles.simulation(), tmp_path / "risk.qgz")
    (tmp_path / "risk.gpkg-wal").write_text("pages of the old file")
    assert write(bundles.fit(), tmp_path / "risk.qgz") == [tmp_path / "risk.qgz", tmp_path / "risk.gpkg"]
    assert set(contents(tmp_path)) == {"risk.qgz", "risk.gpkg"}
    assert b"simulated_events" not in contents(tmp_path)["risk.gpkg"]


def test_a_disk_that_fills_at_any_point_keeps_the_earlier_geopackage(tmp_path):
    resource = pytest.importorskip("resource")
    (path,) = write(bundles.simulation(), tmp_path / "risk.gpkg")
    before, usual = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in range(4096, path.stat().st_size - 4096, 12_288):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
        try:
            with pytest.raises(GeostppError, match="disk has room"):
                write(bundles.simulation(), path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert contents(tmp_path) == before
