import duckdb
import numpy as np
import pandas as pd
import pytest
import shapely

import geostpp as gs

BOX = shapely.box(5e5, 44e5, 51e4, 441e4)
XY = np.random.default_rng(0).uniform(BOX.bounds[:2], BOX.bounds[2:], (200, 2))
ROWS = pd.DataFrame({"x": XY[:, 0], "y": XY[:, 1], "t": pd.date_range("2001", periods=200, freq="5D")})
SETTINGS = "SELECT name, value FROM duckdb_settings()"
NEW_FORMAT = {"storage_compatibility_version": "v1.5.0"}


def forecast(db):
    study = db.study(events="fires", window="region")
    db.fit(gs.Poisson(formula="x"), study, name="fit", replace=True)
    return db.forecast("fit", name="next", cell=5, draws=20, seed=1, replace=True).table()["expected"].sum()


@pytest.fixture
def con():
    with duckdb.connect() as con:
        yield con


def test_it_works_beside_the_users_tables_and_leaves_the_connection_as_it_was(con):
    con.execute("SET TimeZone = 'Asia/Tokyo'; CREATE TABLE mine AS SELECT 7")
    con.register("frame", ROWS.assign(t=ROWS.t.dt.tz_localize("UTC")))
    con.execute("CREATE TEMP TABLE scratch AS FROM frame")
    before = dict(con.sql(SETTINGS).fetchall())
    with gs.connect(con) as db:
        db.import_window(BOX, name="region", crs=25830)
        db.import_events("FROM scratch SEMI JOIN frame USING (x)", name="fires", crs=25830)
        total = forecast(db)
        db.sql("CALL geostpp_simulate('fit', name := 'again')")
    assert before.items() <= dict(con.sql(SETTINGS).fetchall()).items()
    assert con.sql("FROM mine").fetchall() == [(7,)]
    assert con.sql("SELECT t FROM fires ORDER BY t").df().t.tolist() == ROWS.t.tolist()
    assert con.sql("FROM risk_in_areas('next', 'region')").df().expected.item() == pytest.approx(total)
    imported = con.sql("SELECT max(imported_at) FROM imports").fetchall()[0][0]
    assert abs(pd.Timestamp(imported, tz="UTC") - pd.Timestamp.now("UTC")) < pd.Timedelta(hours=1)
    temporary = "SELECT table_name FROM information_schema.tables WHERE table_catalog = 'temp' ORDER BY 1"
    assert con.sql(temporary).fetchall() == [("frame",), ("scratch",)]


def test_an_open_transaction_is_joined_and_left_to_the_user(con):
    db = gs.connect(con)
    con.execute('BEGIN; CREATE TABLE raw AS FROM "ROWS"')
    db.import_events("FROM raw", name="fires", crs=25830)
    assert db.crs == "EPSG:25830" and not con.cursor().sql("SHOW TABLES").fetchall()
    con.rollback()
    assert db.crs is None and db.info().empty

    con.begin()
    db.import_window(BOX, name="region", crs=25830)
    db.import_events(ROWS, name="fires", crs=25830)
    forecast(db)
    with pytest.raises(gs.InputError, match="already exists"):
        db.import_events(ROWS, name="fires", crs=25830)
    with pytest.raises(gs.InputError, match="cascade"):
        db.drop("fit")
    con.commit()
    assert con.cursor().sql("SELECT count(*) FROM results").fetchall() == [(2,)]

    con.begin()
    with pytest.raises(gs.InputError, match="your open transaction"):
        db.sql("DELETE FROM fires; FROM nowhere")
    with pytest.raises(gs.GeostppError, match="roll it back"):
        db.info()
    con.commit()  # half a change cannot be kept even so
    assert len(db.sql("FROM fires")) == len(ROWS)


@pytest.mark.parametrize(
    "mine", ["TABLE Results AS SELECT 7", "TEMP VIEW risk AS SELECT 7", "MACRO risk_at(a) AS TABLE SELECT 7"]
)
def test_nothing_of_the_users_is_replaced(con, mine):
    con.execute(f"BEGIN; CREATE {mine}")
    name = mine.split(" AS")[0].split()[-1]
    with pytest.raises(gs.GeostppError, match=f"'{name.split('(')[0].lower()}'.*rename yours"):
        gs.connect(con, crs=25830)
    con.commit()
    assert con.sql(f"FROM {name.replace('(a)', '(1)')}").fetchall() == [(7,)]


def test_what_would_be_misread_is_refused(con):
    db = gs.connect(con)
    con.register("fires", ROWS)
    with pytest.raises(gs.InputError, match="already has a table 'fires'"):
        db.import_events("FROM fires", name="fires", crs=25830)
    db.import_events("FROM fires", name="events", crs=25830)
    for change, message, undo in [
        ("CREATE TEMP TABLE events AS SELECT 1", "'events' hides", "DROP TABLE temp.events"),
        ("CREATE SCHEMA other; USE other", "run USE", "USE memory.main"),
        ("SET default_order = 'desc'", "descending", "RESET default_order"),
    ]:
        con.execute(change)
        with pytest.raises(gs.GeostppError, match=message):
            db.info()
        con.execute(undo)
    with pytest.raises(gs.GeostppError, match="read-only"):
        gs.connect(con, read_only=True).sql("DELETE FROM events")
    assert db.info()["rows"].tolist() == [len(ROWS)]
    con.close()
    with pytest.raises(gs.GeostppError, match="has been closed"):
        db.info()


def test_a_file_in_an_older_format_keeps_its_working_crs(tmp_path, plain):
    with duckdb.connect(tmp_path / "old.duckdb") as con:
        with pytest.warns(gs.GeostppWarning, match="forget their CRS"):
            db = gs.connect(con, crs=25830)
        db.import_window(BOX, name="region", crs=25830)
        db.import_events(ROWS[:100], name="fires", crs=25830)
        forecast(db)
    with gs.connect(tmp_path / "old.duckdb") as db:
        assert not db.info()["description"].str.contains("stale").any()
        db.import_events(ROWS, name="fires", crs=25830, append=True)
        with pytest.warns(gs.GeostppWarning, match="earlier fit"):
            total = forecast(db)
        assert db.sql("FROM risk").crs == "EPSG:25830"
    with plain(tmp_path / "old.duckdb") as con:
        assert con.sql("FROM risk_in_areas('next', 'region')").df().expected.item() == pytest.approx(total)


def test_a_path_that_the_user_has_open(tmp_path):
    path = tmp_path / "a.duckdb"
    gs.connect(path, crs=25830).close()
    with duckdb.connect(path) as con:
        con.execute("SET TimeZone = 'Asia/Tokyo'")
        gs.connect(path).import_window(BOX, name="region", crs=25830)
        assert con.sql("SELECT current_setting('TimeZone') FROM region").fetchall() == [("Asia/Tokyo",)]
        with pytest.raises(gs.GeostppError, match="read-only"):
            gs.connect(path, read_only=True).sql("DELETE FROM region")
    with duckdb.connect(path, read_only=True) as con:
        for db in (gs.connect(path), gs.connect(con)):
            assert len(db.info()) == 1
            with pytest.raises(gs.GeostppError, match="read-only"):
                db.drop("region")
    with duckdb.connect(path, config=NEW_FORMAT) as con:
        with pytest.raises(gs.GeostppError, match="pass that connection"):
            gs.connect(path)
        assert gs.connect(con).drop("region") == ["region"]


def test_an_attached_file_is_used_if_it_is_current(con, tmp_path):
    con.execute('CREATE TABLE results AS FROM "ROWS"')
    con.execute(f"ATTACH '{tmp_path / 'a.duckdb'}' AS a (STORAGE_VERSION 'v1.5.0'); USE a")
    gs.connect(con).import_events("FROM memory.results", name="fires", crs=25830)
    con.close()
    assert gs.connect(tmp_path / "a.duckdb").sql("SELECT ST_CRS(geom) FROM fires").iloc[0, 0] == "EPSG:25830"
