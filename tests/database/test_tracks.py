import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose

import geostpp as gs
from geostpp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.errors.GeostppWarning")

X, Y = 500_000, 4_400_000
SCANS = [  # the cell, minutes, and kilometres east and north
    ("bent", 10, 3, 0),
    ("bent", 0, 0, 0),
    ("bent", 20, 3, 4),
    ("once", 5, 9, 9),
    ("still", 10, 5, 5),
    ("still", 20, 5, 5),
    ("lost", 30, 0, 8),
    ("lost", 90, -6, 8),
]


def scans(rows=SCANS):
    cell, minutes, east, north = map(np.array, zip(*rows, strict=True))
    time = pd.Timestamp("2020-06-01") + pd.to_timedelta(minutes, "min")
    return pd.DataFrame(
        {"cell": cell, "time": time, "x": X + 1000 * east, "y": Y + 1000 * north, "at": minutes}
    )


def line(*points):
    return shapely.LineString(np.multiply(points, 1000) + np.array([X, Y]))


@pytest.fixture
def db():
    with gs.connect(":memory:", crs=25830) as db:
        yield db


def test_scans_become_events_with_their_motion(db):
    report = db.import_tracks(scans(), name="cells", id="cell", crs=25830)
    found = db.sql("FROM cells ORDER BY event_id")
    assert found[["cell", "at", "scans", "tracked", "gap", "stationary"]].to_numpy().tolist() == [
        ["bent", 0, 3, True, False, False],
        ["once", 5, 1, False, False, False],
        ["still", 10, 2, True, False, True],
        ["lost", 30, 2, True, True, False],
    ]
    assert_allclose(found.duration_days * 1440, [20, np.nan, 10, 60])
    assert_allclose(found.length_km, [7, np.nan, 0, 6])
    assert_allclose(found.speed_km_per_day / 24, [21, np.nan, 0, 6])
    assert_allclose(found.direction_deg, [np.degrees(np.arctan2(3, 4)), np.nan, np.nan, 270])
    assert db.sql("FROM tracks").geometry.tolist() == [line((0, 0), (3, 0), (3, 4)), line((0, 8), (-6, 8))]
    assert "sorted" in report.detected and len(report.notes) == 2
    db.import_tracks(scans(), name="cells", id="cell", crs=25830, max_gap="1 h", replace=True)
    assert not db.sql("FROM cells").gap.any() and len(db.sql("FROM tracks")) == 2
    db.drop("cells")
    assert db.sql("FROM tracks").empty


def test_tied_scans_stop_the_import_or_are_set_aside(db):
    tied = scans([*SCANS, ("bent", 10, 7, 7)])
    with pytest.raises(gs.InputError, match=r"row 9: cell bent is seen twice .* in row 1;"):
        db.import_tracks(tied, name="cells", id="cell", crs=25830)
    assert db.import_tracks(tied, name="cells", id="cell", crs=25830, skip_bad_rows=True).rows_rejected == 1
    assert db.sql("FROM cells").length_km[0] == 7


def test_end_points_that_are_zero_empty_or_the_start_mean_no_track(db, tmp_path):
    ends = ["-0,9;40,1;02/06/2020 10:30", "0;0;", "NA;;", "-1;40;", "-1;40,2;NA", "-1,1;0;"]
    rows = [f"{end};02/06/2020 10:0{minute};-1;40" for minute, end in enumerate(ends)]
    (tmp_path / "t.csv").write_text("\n".join(["elon;elat;time;start_time;slon;slat", *rows]))
    options = {"end_x": "elon", "end_y": "elat", "end_time": "time", "time_format": "%d/%m/%Y %H:%M"}
    db.import_tracks(tmp_path / "t.csv", name="t", **options)
    found = db.sql("FROM t")
    assert found.tracked.tolist() == [True, False, False, False, True, False]
    assert_allclose(found.duration_days * 1440, [30, *[np.nan] * 5])
    bearing, _, metres = pyproj.Geod(ellps="WGS84").inv(-1, 40, -0.9, 40.1)
    assert_allclose([found.bearing_deg[0], found.length_km[0]], [bearing, metres / 1000], rtol=2e-4)
    # Two degrees east of the zone's meridian, true north lies 2° sin(latitude) west of grid north.
    assert_allclose(found.direction_deg[4], 360 - 2 * np.sin(np.radians(40)), atol=0.01)


def test_lines_are_tracks_as_drawn_and_durations_must_be_positive(db):
    broken = shapely.MultiLineString([line((5, 5), (5, 4)), line((5, 3), (5, 1))])
    shapes = [line((0, 0), (2, 0), (2, 2)), shapely.Point(X, Y + 1), broken]
    times = {"time": "2020-06-01 10:00", "until": ["2020-06-01 16:00", None, "2020-06-01 10:00"]}
    frame = geopandas.GeoDataFrame(times, geometry=shapes, crs=25830)
    with pytest.raises(gs.InputError, match=r"row 3, column 'until'.* must be positive"):
        db.import_tracks(frame, name="t", end_time="until")
    frame.loc[2, "until"] = "2020-06-02 10:00"
    for source in (frame, pd.DataFrame(frame.to_wkt())):
        db.import_tracks(source, name="t", end_time="until", crs=25830, replace=True)
        found = db.sql("FROM t")
        assert_allclose(found[["speed_km_per_day", "direction_deg"]], [[16, 45], [np.nan] * 2, [3, 180]])
        assert found.gap.tolist() == [False, False, True] and found.geometry[0] == shapely.Point(X, Y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "cannot tell the tracks"),
        ({"id": "cel"}, "did you mean 'cell'"),
        ({"end_x": "x"}, "go together"),
        ({"id": "cell", "end_time": "time"}, "one or the other"),
        ({"end_x": "x", "end_y": "y", "max_gap": 1}, "needs --id"),
    ],
)
def test_unclear_options_are_refused(db, options, message):
    with pytest.raises(gs.InputError, match=message):
        db.import_tracks(scans(), name="cells", crs=25830, **options)


def test_a_record_with_no_track_and_clashing_names_is_kept_whole(db):
    report = db.import_tracks(scans().assign(gap=7), name="t", end_x="x", end_y="y", crs=25830)
    assert "no event" in report.notes[0] and (db.sql("FROM t").gap_2 == 7).all()
    assert db.plot("t").axes


def test_lines_that_share_an_id_are_joined_and_other_shapes_refused(db):
    shapes = [line((0, 0), (1, 0)), line((1, 0), (1, 2)), line((5, 5), (8, 9))]
    frame = geopandas.GeoDataFrame({"route": ["a", "a", "b"]}, geometry=shapes, crs=25830)
    db.import_lines(frame.to_crs(4326), name="grid", id="route")
    found = db.sql("FROM grid")
    assert found.line_id.tolist() == ["a", "b"]
    assert_allclose(found.length, [3000, 5000], rtol=1e-6)
    with pytest.raises(gs.InputError, match=r"row 1.* is not a line"):
        db.import_lines(frame.buffer(1), name="areas")


def test_commands_import_tracks_and_export_those_that_are_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scans().to_csv("scans.csv", index=False)
    pd.DataFrame({"wkt": [line((0, 0), (1, 1)).wkt]}).to_csv("lines.csv", index=False)
    for command in (
        [
            "import",
            "tracks",
            "d.duckdb",
            "scans.csv",
            "--name",
            "cells",
            "--id",
            "cell",
            "--crs",
            "25830",
            "--max-gap",
            "20min",
        ],
        ["import", "lines", "d.duckdb", "lines.csv", "--name", "grid", "--crs", "25830"],
        ["sql", "d.duckdb", "DELETE FROM cells WHERE gap"],
        ["export", "d.duckdb", "cells", "cells.qgz"],
        ["export", "d.duckdb", "cells", "cells.png"],
    ):
        with pytest.raises(SystemExit) as stop:
            main(command)
        assert not stop.value.code
    found = geopandas.read_file("cells.gpkg", layer="tracks")
    assert found.cell.tolist() == ["bent"] and found.length.tolist() == [7000]


def test_the_darwin_cells_and_the_tornadoes(field_data):
    folder = field_data / "storm-tracks"
    with gs.connect(":memory:") as db:
        db.import_tracks(folder / "darwin_cells.csv", name="cells", id="uid")
        found = db.sql("FROM cells ORDER BY uid")
    assert (len(found), (~found.tracked).sum()) == (128, 84)
    assert found.scans.tolist() == pd.read_csv(folder / "darwin_cells.csv").groupby("uid").size().tolist()
    with gs.connect(":memory:") as db:
        db.import_tracks(folder / "tornadoes.csv", name="t", end_x="elon", end_y="elat")
        found = db.sql("FROM t WHERE tracked AND len > 10")
    assert_allclose(np.median(found.length_km / found.len), 1.609, rtol=0.02)  # the record's own, in miles
