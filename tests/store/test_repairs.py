"""A database, new or kept, can be written by the newest DuckDB once geostpp has written to it."""

import json
import lzma
import os
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import geostpp as gs
from geostpp.store import links

KEPT = Path(__file__).parents[1] / "fixtures" / "schema_1.duckdb.xz"
WRITER = """
import duckdb, sys
for step in ("CREATE TABLE theirs AS SELECT * FROM linked_copy; CHECKPOINT", "FROM theirs; FROM risk"):
    with duckdb.connect(sys.argv[1], config={"autoinstall_known_extensions": False}) as con:
        con.execute(step).fetchall()
"""
CASTS = """
SELECT function_name FROM duckdb_functions() WHERE macro_definition LIKE '%GEOMETRY"(%'
UNION ALL SELECT view_name FROM duckdb_views() WHERE sql LIKE '%GEOMETRY"(%'"""


def link_by_a_cast(db):
    """Write the view of linked events as it was in schema 1."""
    properties = json.loads(db.sql("SELECT properties FROM _geostpp.inputs WHERE name = 'linked'").iloc[0, 0])
    link = properties["link"]
    cast = link["select"].replace("ST_SetCRS(", "").replace(", 'EPSG:25830')", "::GEOMETRY('EPSG:25830')")
    link["select"] = cast
    db.sql(
        f"CREATE OR REPLACE VIEW linked AS {links.query(link)};"
        "UPDATE _geostpp.inputs SET properties = ? WHERE name = 'linked'",
        params=[json.dumps(properties)],
    )


@pytest.fixture(scope="module", params=["new", "kept"])
def path(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("repairs") / "a.duckdb"
    if request.param == "kept":
        path.write_bytes(lzma.decompress(KEPT.read_bytes()))
        assert gs.connect(path).sql(CASTS).iloc[:, 0].tolist() == ["working"]
    file = path.with_name("fires.parquet")
    pd.DataFrame({"x": [505e3], "y": [4405e3], "date": pd.Timestamp("2002-03-04")}).to_parquet(file)
    db = gs.connect(path)
    db.import_events(file, name="linked", crs=25830, link=True)
    if request.param == "kept":
        link_by_a_cast(db)
        away = file.rename(file.with_name("away"))
        db.sql("CREATE TABLE meanwhile AS SELECT 1")
        assert db.sql(CASTS).iloc[:, 0].tolist() == ["linked"]
        away.rename(file)
    db.sql("CREATE TABLE linked_copy AS FROM linked")
    return path


def test_no_cast_to_a_crs_is_left(path):
    db = gs.connect(path)
    assert db.sql(CASTS).empty
    rows = db.sql("FROM linked")
    assert rows.geometry.x.tolist() == [505e3] and rows.crs == 25830


def test_the_newest_duckdb_opens_and_writes_it(path):
    if not (python := os.environ.get("GEOSTPP_NEWEST_DUCKDB")):
        pytest.skip("GEOSTPP_NEWEST_DUCKDB names no Python; `make test-newest` makes one")
    done = subprocess.run([python, "-c", WRITER, path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert gs.connect(path).sql("FROM theirs").geometry.x.tolist() == [505e3]
