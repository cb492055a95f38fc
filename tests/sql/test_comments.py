import contextlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from rasterio import Affine

import geostpp as gs
from geostpp.database.verbs import VERBS
from geostpp.store.statements import statement

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def con(tmp_path_factory, plain, describe_schema):
    """A database with an import of each kind, whose CRS came after its schema."""
    folder = tmp_path_factory.mktemp("comments")
    x, y = 5e5 + np.array([0, 900, 0]), 44e5 + np.array([0, 0, 900])
    rows = pd.DataFrame({"x": x, "y": y, "t": pd.date_range("2020", periods=3), "mine": 1})
    rows.to_parquet(folder / "rows.parquet")
    box, grid = shapely.box(5e5, 44e5, 501e3, 4401e3), Affine(500, 0, 5e5, 0, -500, 4401e3)
    with (
        pytest.MonkeyPatch.context() as patch,
        gs.connect(folder / "all.duckdb") as db,
        contextlib.ExitStack() as stack,
    ):
        describe_schema(patch)
        stack.enter_context(db._store.writing())
        db.import_series(rows[["t", "mine"]], name="weather")
        db.import_window(box, name="region", crs=25830)
        db.import_areas("FROM region", name="zones")
        db.import_lines("SELECT ST_Boundary(geom) AS geom FROM region", name="roads")
        db.import_events(rows, name="odd 'fires'", crs=25830)
        db.import_events(folder / "rows.parquet", name="linked", crs=25830, link=True)
        db.import_tracks(rows.assign(id=1).drop(columns="mine"), name="storms", id="id", crs=25830)
        db.import_raster((np.ones((2, 2, 2)), grid), name="green", time=2020, crs=25830)
        db.import_mesh(rows[["x", "y"]], np.array([[0, 1, 2]]), name="mesh")
    with plain(folder / "all.duckdb", read_only=True) as con:
        yield con


def test_everything_of_ours_has_a_comment(con):
    bare = con.sql(
        """WITH entries(name, comment, internal) AS (
               SELECT table_name, comment, internal FROM duckdb_tables()
               UNION ALL SELECT view_name, comment, internal FROM duckdb_views()
               UNION ALL SELECT function_name, comment, internal FROM duckdb_functions()
                   WHERE database_name = current_database()
               UNION ALL SELECT table_name || '.' || column_name, comment, internal FROM duckdb_columns())
           SELECT name FROM entries WHERE NOT internal AND comment IS NULL"""
    ).fetchall()
    assert {name for (name,) in bare} == {"weather.mine", "odd 'fires'.mine", "linked.mine", "storms.id"}


def test_no_comment_is_listed_twice_or_for_what_does_not_exist(con):
    columns = set(con.sql("SELECT table_name, column_name FROM duckdb_columns()").fetchall())
    columns |= {("*", column) for _, column in columns}
    rows = con.sql(statement("columns", "comments")).fetchall()
    listed = [(name, column) for names, column, _ in rows for name in names.split()]
    assert len(set(listed)) == len(listed)
    assert {each for each in set(listed) - columns if each[0] != "inputs"} == set()


def test_the_manual_lists_every_view_macro_and_procedure(con):
    def tabled(*pages):
        text = "".join((DOCS / page).read_text(encoding="utf-8") for page in pages)
        return set(re.findall(r"`(\w+)[`(]", " ".join(re.findall(r"(?m)^\|[^|]*", text))))

    views = con.sql("SELECT view_name FROM duckdb_views() WHERE NOT internal AND view_name <> 'linked'")
    assert {name for (name,) in views.fetchall()} <= tabled("sql.md", "checking.md", "scoring.md")
    macros = con.sql(
        "SELECT function_name FROM duckdb_functions() WHERE NOT internal AND schema_name = 'main'"
    )
    assert {name for (name,) in macros.fetchall()} <= tabled("macros.md")
    assert {f"geostpp_{verb}" for verb in VERBS} <= tabled("scripts.md")
