"""Records as agencies publish them, against the counts that come with them and plain readers."""

import csv
import importlib
import re

import geopandas
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import geostpp as gs

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")


@pytest.fixture
def db():
    with gs.connect(":memory:") as db:
        yield db


@pytest.mark.parametrize(
    ("file", "options", "count"),
    [
        ("castilla-la-mancha/fires.csv", {"crs": 25830}, 8488),
        ("pyrenees-orientales/promethee.csv", {}, 2121),
        ("storm-tracks/tornadoes.csv", {}, 12004),
    ],
)
def test_every_event_is_kept(db, field_data, file, options, count):
    report = db.import_events(field_data / file, name="e", **options)
    assert report.rows_read == report.rows_kept == len(db.sql("FROM e")) == count


def test_darwin_cells(db, field_data):
    db.import_events(field_data / "storm-tracks/darwin_cells.csv", name="e")
    scans = db.sql("SELECT count(*) AS n FROM e GROUP BY uid").n
    assert (len(scans), (scans == 1).sum()) == (128, 84)


def test_blue_mountains(db, field_data):
    folder = field_data / "blue-mountains"
    db.import_window(folder / "ecoregions.shp", name="w", where="US_L3NAME = 'Blue Mountains'")
    report = db.import_events(folder / "fires.csv", name="e")
    assert (report.rows_kept, report.outside) == (7662, 7662 - 3591)
    assert report.detected["time"].startswith("ReportDateTime")
    assert len(db.study(events="e", window="w").events) == 3591


@pytest.mark.parametrize(
    ("folder", "pattern"), [("blue-mountains", "%m/%d/%Y"), ("pyrenees-orientales", "%Y%m%d")]
)
def test_weather(db, field_data, folder, pattern):
    file = field_data / folder / "weather.csv"
    db.import_series(file, name="s")
    assert list(db.sql("FROM s").period_start) == sorted(
        pd.to_datetime(pd.read_csv(file, dtype=str).DATE, format=pattern)
    )


def test_promethee_keeps_its_coastal_cells(db, field_data):
    folder = field_data / "bouches-du-rhone"
    db.import_window(folder / "boundary.geojson", name="w")
    assert db.import_events(folder / "promethee.csv", name="e").rows_kept == 4917
    fires = db.sql("FROM e ORDER BY event_id")
    assert_allclose(fires.to_crs(27572).get_coordinates().iloc[0], [841000, 1823000], atol=0.1)
    communes = geopandas.read_file(folder / "communes.geojson").to_crs(db.crs).set_index("code").geometry
    named = communes.reindex(fires["Code INSEE"].astype(str))
    assert (fires.distance(named, align=False) < 1420).mean() > 0.96
    study = db.study(events="e", window="w")
    assert len(study.events) > fires.intersects(db.sql("FROM w").geometry[0]).sum()
    assert study.window.contains(study.events.xy).all()


def test_german_districts(db, field_data):
    db.import_areas(field_data / "germany-districts/districts.gpkg", name="a")
    ids = db.sql("FROM a").area_id
    assert len(ids) == 413
    assert "01001" in set(ids)


def test_firms(db, field_data):
    file = field_data / "downloads/firms_viirs.csv"
    db.import_events(file, name="e", time="acq_date,acq_time")
    found, plain = db.sql("FROM e ORDER BY event_id"), pd.read_csv(file, dtype=str)
    assert_array_equal(found.t, pd.to_datetime(plain.acq_date + plain.acq_time, format="%Y-%m-%d%H%M"))
    expected = plain[["longitude", "latitude"]].astype(float)
    assert_allclose(found.to_crs(4326).get_coordinates(), expected, atol=1e-6)


def test_degrees_minutes_and_seconds(db, field_data):
    def size(text):
        return sum(float(part) / 60**i for i, part in enumerate(re.findall(r"[\d.]+", text)))

    file = field_data / "downloads/odf_degrees_minutes_seconds.csv"
    db.import_events(file, name="e")
    found = db.sql("FROM e ORDER BY event_id")
    rows = list(csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines()))
    expected = [(-size(row["longitude"]), size(row["latitude"])) for row in rows]
    assert_allclose(found.to_crs(4326).get_coordinates(), expected, atol=1e-6)
    assert_array_equal(found.t, pd.to_datetime([row["report_date"] for row in rows], format="%m/%d/%y %H:%M"))


def test_bdiff_fires_lie_in_their_communes(db, field_data):
    file = field_data / "downloads/bdiff_by_commune.csv"
    db.import_areas(field_data / "bouches-du-rhone/communes.geojson", name="communes")
    db.import_events(file, name="e", area="Code INSEE", areas="communes")
    events = db.study(events="e", window="communes").events
    codes = pd.read_csv(file, sep=";", dtype=str)["Code INSEE"]
    assert len(events) == len(codes)
    communes = db.sql("FROM communes").set_index("area_id").geometry[codes[events.ids - 1]]
    assert communes.intersects(
        geopandas.GeoSeries.from_xy(*events.xy.T * 1000, crs=db.crs), align=False
    ).all()


def test_the_short_header_is_refused_by_name_or_read_rightly(db, field_data):
    try:
        db.import_events(field_data / "downloads/spc_tornadoes_short_header.csv", name="e")
    except gs.InputError as error:
        assert re.search(r"short_header.*\b24\b", str(error))
    else:
        assert_allclose(db.sql("FROM e").to_crs(4326).get_coordinates().iloc[0], [-90.22, 32.37])


@pytest.mark.slow
def test_riskmap_gives_the_window_a_condition_on_its_columns(field_data, tmp_path, monkeypatch):
    module, folder = importlib.import_module("geostpp.database.riskmap"), field_data / "blue-mountains"
    monkeypatch.setattr(module, "Recommended", lambda formula, step: gs.Poisson())
    monkeypatch.setattr(module, "_EXPORTS", ())
    where = "US_L3NAME = 'Blue Mountains'"
    gs.riskmap(folder / "fires.csv", folder / "ecoregions.shp", out=tmp_path, where=where, cell=50)
    with gs.connect(tmp_path / "risk.duckdb") as db:
        assert len(db.load("model").study.events) == 3591
