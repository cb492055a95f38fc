"""Events that stay in Parquet give the studies that a copy of them gives."""

import shutil
from importlib.resources import files

import duckdb
import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import geostpp as gs
from geostpp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
REGION = shapely.Polygon([(4e5, 43e5), (5e5, 43.2e5), (5.3e5, 44e5), (4.2e5, 44.3e5)])
SPAN = {"start": "2002-01-01", "end": "2004-01-01"}


@pytest.fixture(scope="module")
def record():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(2e5, 8e5, 4000), rng.uniform(41e5, 47e5, 4000)
    lon, lat = pyproj.Transformer.from_crs(25830, 4326, always_xy=True).transform(x, y)
    when = pd.Timestamp("2001-01-01") + pd.to_timedelta(rng.permutation(1461 * 24)[:4000], "h")
    cause = rng.choice(["arson", "lightning"], 4000)
    return pd.DataFrame({"x": x, "y": y, "lon": lon, "lat": lat, "date": when, "cause": cause})


@pytest.fixture
def db(tmp_path):
    with gs.connect(tmp_path / "linked.duckdb") as db:
        db.import_window(REGION, name="region", crs=25830)
        yield db


def by_year(frame, folder):
    frame.assign(yr=frame["date"].dt.year).to_parquet(folder, partition_cols=["yr"], index=False)
    return folder


def points(frame, **settings):
    def write(path):
        geometry = geopandas.points_from_xy(frame["lon"], frame["lat"], crs=4326)
        geopandas.GeoDataFrame(frame[["date", "cause"]], geometry=geometry).to_parquet(path, **settings)

    return write


def forms(frame):
    metres, date = frame.drop(columns=["lon", "lat"]), frame["date"]
    parts = {"year": date.dt.year, "month": date.dt.month, "day": date.dt.day, "hour": date.dt.hour}
    zoned = date.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    return {
        "partitions": (lambda path: by_year(metres, path), {"crs": 25830}),
        "degrees": (frame.drop(columns=["x", "y"]).to_parquet, {}),
        "geometry": (points(frame), {}),
        "covering": (points(frame, write_covering_bbox=True), {}),
        "zone": (metres.assign(date=zoned).to_parquet, {"crs": 25830}),
        "parts": (metres.drop(columns="date").assign(**parts).to_parquet, {"crs": 25830}),
        "text": (
            metres.assign(date=date.dt.strftime("%d/%m/%Y %H")).to_parquet,
            {"crs": 25830, "time_format": "%d/%m/%Y %H"},
        ),
    }


def wanted(frame):
    chosen = shapely.intersects_xy(REGION, frame["x"], frame["y"]) & frame["date"].dt.year.isin([2002, 2003])
    return frame[chosen].sort_values("date")


@pytest.mark.parametrize("form", ["partitions", "degrees", "geometry", "covering", "zone", "parts", "text"])
def test_a_study_holds_the_rows_in_its_window_and_period(db, record, tmp_path, form):
    write, options = forms(record)[form]
    write(tmp_path / "events.parquet")
    report = db.import_events(tmp_path / "events.parquet", name="fires", link=True, **options)
    events, truth = db.study(events="fires", window="region", **SPAN).events, wanted(record)
    assert report.rows_kept == len(record)
    np.testing.assert_allclose(events.xy * 1000, truth[["x", "y"]], rtol=0, atol=1e-3)
    np.testing.assert_allclose(events.t, (truth["date"] - pd.Timestamp(0)) / pd.Timedelta(days=1))
    assert list(events.marks["cause"]) == list(truth["cause"])
    by_id = db.sql("SELECT event_id, t FROM fires").set_index("event_id")["t"]
    assert list(by_id[events.ids]) == list(truth["date"])


def test_results_equal_those_of_a_copy_and_go_stale_only_with_their_own_rows(db, record, tmp_path):
    days = record.drop(columns=["lon", "lat"]).assign(date=record["date"].dt.floor("D"))
    folder = by_year(days, tmp_path / "events")
    with pytest.raises(SystemExit, match="0"):
        main(
            ["import", "events", db._store.label, str(folder), "--name", "linked", "--crs", "25830", "--link"]
        )
    db.import_events(days, name="copied", crs=25830)
    for name in ("linked", "copied"):
        study = db.study(events=name, window="region", end="2004-01-01", where="cause = 'arson'")
        db.fit(gs.Poisson(formula="x"), study, name=f"{name}_fit")
        db.forecast(f"{name}_fit", name=f"{name}_next", cell=50, draws=50, seed=1)
        db.score(f"{name}_next", name=f"{name}_score", seed=1)
        db.count(name=f"{name}_counts", events=name, window="region", cell=50, by="cause", **SPAN)
    for result in ("fit", "score"):
        pd.testing.assert_frame_equal(
            *(db.load(f"{n}_{result}").table() for n in ("linked", "copied")), rtol=1e-6
        )
    assert db.sql("FROM linked_counts EXCEPT FROM copied_counts").empty

    def stale():
        described = db.info().set_index("name")["description"]
        return ["stale" in described[name] for name in ("linked_fit", "linked_score")]

    by_year(days.assign(x=days["x"] + 1e6), folder)
    assert stale() == [False, False]
    by_year(wanted(days), folder)
    assert stale()[0]


def test_files_that_a_study_does_not_need_are_not_read(db, record, tmp_path):
    """Everything but the footer is wiped from the files of other places and times."""
    frame, folder = record.drop(columns=["lon", "lat"]), tmp_path / "events"
    parts = frame.assign(east=frame["x"] > 6e5, late=frame["date"] >= "2004-01-02")
    parts.to_parquet(folder, partition_cols=["east", "late"], index=False)
    db.import_events(folder, name="fires", crs=25830, link=True)
    for file in (each for each in folder.rglob("*.parquet") if "=true" in str(each).lower()):
        content = file.read_bytes()
        footer = int.from_bytes(content[-8:-4], "little") + 8
        file.write_bytes(content[:4] + bytes(len(content) - 4 - footer) + content[-footer:])
    assert len(db.study(events="fires", window="region", **SPAN).events) == len(wanted(record))
    with pytest.raises(gs.GeostppError):
        db.sql("SELECT sum(ST_X(geom)) FROM fires")


def test_a_plain_client_reads_the_view_and_dropping_it_keeps_the_files(db, record, tmp_path):
    folder = by_year(record.drop(columns=["lon", "lat"]), tmp_path / "it's [here]")
    db.import_events(folder, name="fires", crs=25830, link=True, where="cause = 'arson'")
    with duckdb.connect(db._store.label, read_only=True) as con:
        con.load_extension(str(next(files("duckdb_extension_spatial").glob("**/spatial.duckdb_extension"))))
        assert con.sql("SELECT count(*) FROM fires").fetchone()[0] == (record["cause"] == "arson").sum()
    db.drop("fires")
    assert len(pd.read_parquet(folder)) == len(record)


def test_bad_links_are_explained(db, record, tmp_path):
    frame, path = record.drop(columns=["lon", "lat"]), tmp_path / "events.parquet"

    def link(source=path, **options):
        return db.import_events(source, name="fires", crs=25830, link=True, replace=True, **options)

    with pytest.raises(gs.InputError, match="there is no Parquet file at"):
        link()
    with pytest.raises(gs.InputError, match="only Parquet files"):
        link(frame)
    frame.to_csv(path)
    with pytest.raises(gs.InputError, match="cannot be read as Parquet"):
        link()
    frame.assign(date=frame["date"].dt.strftime("%d %B %Y")).to_parquet(path)
    with pytest.raises(gs.InputError, match="need their times as dates"):
        link()
    frame.assign(x=frame["x"].mask(frame.index < 2)).to_parquet(path)
    with pytest.raises(gs.InputError, match=r"2 rows of .* with no time or no position"):
        link()
    with pytest.raises(gs.InputError, match="leave out --jitter"):
        link(jitter=1)
    assert link(skip_bad_rows=True).rows_rejected == 2
    with pytest.raises(gs.InputError, match="stays in its files"):
        db.import_events(frame, name="fires", crs=25830, append=True)
    with pytest.raises(gs.InputError, match="no event of 'fires' lies inside the window in 1990"):
        db.study(events="fires", window="region", start="1990-01-01", end="1991-01-01")

    db.fit(gs.Poisson(), db.study(events="fires", window="region", **SPAN), name="flat")
    shutil.move(path, tmp_path / "moved.parquet")
    with pytest.raises(gs.InputError, match="no such file is there now"):
        db.study(events="fires", window="region", **SPAN)
    assert "stale" in db.info()["description"].iloc[-1]
    link(tmp_path / "moved.parquet", skip_bad_rows=True)
    assert "stale" not in db.info()["description"].iloc[-1]
