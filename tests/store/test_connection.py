import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pandas as pd
import pyproj
import pytest
import shapely

import geostpp as gs
from geostpp.store.connection import Store
from geostpp.store.names import quote

UTM = pyproj.CRS(25830)
HOLDER = (
    "import duckdb, sys; c = duckdb.connect(sys.argv[1], read_only={}); print(flush=True); sys.stdin.read()"
)


@pytest.fixture
def path(tmp_path):
    gs.connect(tmp_path / "a.duckdb", crs=UTM).close()
    return tmp_path / "a.duckdb"


def held(path, read_only):
    command = [sys.executable, "-c", HOLDER.format(read_only), str(path)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def test_inner_blocks_join_one_transaction(path):
    store = Store(path)
    with pytest.raises(ZeroDivisionError), store.writing() as con:
        con.execute("CREATE TABLE outer_one (a INT)")
        with store.writing() as inner:
            inner.execute("CREATE TABLE inner_one (a INT)")
        assert store.query("FROM inner_one").empty
        raise ZeroDivisionError
    assert not {"outer_one", "inner_one"} & set(store.query("SHOW TABLES")["name"])


def test_a_failed_first_write_leaves_no_file_and_no_crs(tmp_path):
    store = Store(tmp_path / "new.duckdb")
    with pytest.raises(gs.InputError), store.writing(crs=UTM) as con:
        con.execute("FROM nowhere")
    assert store.crs is None
    assert not list(tmp_path.iterdir())


def test_a_database_in_use_is_explained(path, monkeypatch):
    monkeypatch.setattr("geostpp.store.access._LOCK_PATIENCE", 0)
    db = gs.connect(path)
    db.sql("CREATE TABLE mine AS SELECT 1 AS a")
    with held(path, read_only=False) as other:  # which can open it, since db holds no lock
        assert other.stdout.readline()
        with pytest.raises(gs.GeostppError, match=f"in use by another program.*{other.pid}"):
            db.sql("FROM mine")


def test_queries_share_the_file_with_other_readers(path):
    with held(path, read_only=True) as other:
        assert other.stdout.readline()
        assert gs.connect(path).sql("SELECT 7 AS a")["a"].item() == 7


def test_threads_take_turns(path):
    db = gs.connect(path)
    db.sql("CREATE TABLE mine (a INT)")

    def work(number):
        (db if number % 2 else gs.connect(path)).sql("INSERT INTO mine VALUES (?)", params=[number])
        return len(db.sql("FROM mine"))

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(work, range(8))) == 8


@pytest.mark.parametrize("name", ["a.csv", "a.duckdb"])
@pytest.mark.parametrize("lines", [1, 5000])
def test_a_file_that_is_no_database_is_refused_untouched(tmp_path, name, lines):
    (tmp_path / name).write_text(text := "x,y\n" * lines)
    with pytest.raises(gs.InputError, match="not a DuckDB database"):
        gs.connect(tmp_path / name, crs=UTM)
    assert (tmp_path / name).read_text() == text


def test_a_newer_schema_is_refused(path):
    gs.connect(path).sql("UPDATE _geostpp.database SET version = 999")
    with pytest.raises(gs.GeostppError, match=r"999.*upgrade"):
        gs.connect(path)


def test_read_only_refuses_changes(path):
    with pytest.raises(gs.GeostppError, match="read-only"):
        gs.connect(path, read_only=True).sql("CREATE TABLE mine (a INT)")


def test_a_users_view_is_not_replaced_by_one_of_results(tmp_path):
    with duckdb.connect(tmp_path / "own.duckdb") as con:
        con.execute("CREATE VIEW risk AS SELECT 1 AS mine")
    with pytest.raises(gs.GeostppError, match="'risk'"):
        gs.connect(tmp_path / "own.duckdb", crs=UTM)
    assert list(gs.connect(tmp_path / "own.duckdb").sql("FROM risk")) == ["mine"]


@pytest.mark.parametrize("crs", [UTM, pyproj.CRS("+proj=laea +lat_0=40 +lon_0=-3 +datum=WGS84")])
def test_geometry_keeps_its_crs_even_one_set_after_the_schema(tmp_path, crs):
    store, name = Store(tmp_path / "a.duckdb"), quote('odd"; name')
    with store.writing():
        pass
    with store.writing(crs=crs) as con:
        store.create(con, name, pd.DataFrame({"a": [1.0], "geom": [shapely.Point(1, 2)]}))
        store.insert(con, name, pd.DataFrame({"geom": [None], "a": [float("nan")]}))
    again = Store(tmp_path / "a.duckdb")
    rows = again.query(f"SELECT a IS NULL AS missing, geom FROM {name}")
    assert rows["missing"].tolist() == [False, True]
    assert rows.geometry.tolist() == [shapely.Point(1, 2), None]
    assert rows.crs.equals(crs) and again.crs.equals(crs)
    assert (
        "GEOMETRY('"
        in again.query("SELECT column_type FROM (DESCRIBE risk) WHERE column_name = 'geom'").iloc[0, 0]
    )


def test_a_script_is_all_or_nothing(path):
    db = gs.connect(path)
    with pytest.raises(gs.InputError, match="nowhere"):
        db.sql("CREATE TABLE mine (a INT); FROM nowhere")
    assert "mine" not in db.sql("SHOW TABLES")["name"].tolist()


def test_extensions_that_a_script_loads_must_be_signed(path):
    assert not gs.connect(path).sql("SELECT current_setting('allow_unsigned_extensions')").iloc[0, 0]


def test_nothing_passes_from_one_database_to_the_next(path, tmp_path):
    """Both files have one name, and are served by one engine."""
    (tmp_path / "other").mkdir()
    with gs.connect(path) as one, gs.connect(tmp_path / "other" / path.name, crs=UTM) as other:
        limit = "SELECT current_setting('memory_limit')"
        before = other.sql(limit).iloc[0, 0]
        one.sql("SET memory_limit = '123MB'")
        one.sql("CREATE TEMP TABLE passing AS SELECT 1")
        one.sql("CREATE TABLE mine AS SELECT 1")
        assert other.sql(limit).iloc[0, 0] == before
        for table in ("passing", "mine"):
            with pytest.raises(gs.InputError, match="does not exist"):
                other.sql(f"FROM {table}")
