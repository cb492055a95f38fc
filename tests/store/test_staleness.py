"""Results and counts go stale when what they saw changes, and only then."""

import lzma
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import geostpp as gs
from geostpp.database.provenance import require_stored, staleness
from geostpp.store import checksums

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
X, Y = np.random.default_rng(0).uniform(0, 4e3, (2, 200)) + np.array([[5e5], [44e5]])
FIRES = pd.DataFrame({"x": X, "y": Y, "date": pd.date_range("2020-01-01", periods=200), "cause": "arson"})
LATER = FIRES[:1].assign(date=pd.Timestamp("2021-06-01"))
KEPT = Path(__file__).parents[1] / "fixtures" / "schema_1.duckdb.xz"


@pytest.fixture
def db():
    with gs.connect(":memory:", crs=25830) as db:
        db.import_window(shapely.box(5e5, 44e5, 504e3, 4404e3), name="region", crs=25830)
        db.import_events(FIRES, name="fires", crs=25830, seed=1)
        yield db


def stale(db):
    return set(db.info().query("description.str.contains('stale')").name)


def fit(db):
    db.fit(gs.Poisson(), db.study(events="fires", window="region"), name="trend")


@pytest.mark.slow
def test_counts_and_what_is_fitted_to_them_follow_their_events(db, tmp_path):
    cells = {"name": "cells", "events": "fires", "window": "region", "cell": 1, "replace": True}
    model = gs.Areal(counts="obs", expected="exp")
    db.count(**cells)
    db.fit(model, db.study(areas="cells"), name="rates")
    db.simulate("rates", name="copies")
    db.neighbours(areas="cells", name="graph")
    db.count(**cells)
    db.sql("UPDATE fires SET cause = 'lightning'")
    assert not stale(db)
    db.sql("DELETE FROM fires WHERE event_id = 7")
    assert stale(db) == {"cells", "rates", "copies"}
    with pytest.warns(gs.GeostppWarning, match="'cells' are stale: fires changed.*count again"):
        db.fit(model, db.study(areas="cells"), name="rates", replace=True)
    with pytest.warns(gs.GeostppWarning, match="'cells' are stale"):
        db.export("cells", tmp_path / "cells.csv")
    db.count(**cells)
    assert stale(db) == {"rates"}  # the copies were cut loose from it


def test_later_events_change_only_counts_with_no_end(db):
    db.count(name="whole", events="fires", window="region", cell=2, by="cause")
    db.count(name="year", events="fires", window="region", cell=2, end="2021-01-01")
    db.import_events(FIRES, name="others", crs=25830)
    db.count(name="both", events="others", areas="whole")  # keeps the columns counted from fires
    db.import_events(LATER, name="fires", crs=25830, append=True)
    assert stale(db) == {"whole", "both"}


def test_counts_follow_their_areas_and_population(db):
    halves = shapely.box([5e5, 502e3], 44e5, [502e3, 504e3], 4404e3)
    db.import_areas(geopandas.GeoDataFrame({"people": [5, 5]}, geometry=halves, crs=25830), name="halves")
    db.count(name="halves", events="fires", areas="halves", replace=True)
    db.count(name="rates", events="fires", areas="halves", population="people")
    assert not stale(db)
    db.sql("UPDATE halves SET people = 6")
    assert stale(db) == {"rates"}


@pytest.mark.parametrize(("jitter", "moved"), [(None, set()), ("100 m", {"trend"})])
def test_the_seed_of_an_import_counts_only_if_it_moves_events(db, jitter, moved):
    again = {"name": "fires", "crs": 25830, "jitter": jitter, "replace": True}
    db.import_events(FIRES, **again, seed=1)
    fit(db)
    db.import_events(FIRES, **again)
    assert not stale(db)
    db.import_events(FIRES, **again, seed=2)
    assert stale(db) == moved


def test_another_hash_in_duckdb_makes_nothing_stale(db):
    fit(db)
    db.sql("CREATE MACRO hash(a) AS 7")
    assert not stale(db)
    db.sql("UPDATE fires SET cause = 'arsom' WHERE event_id = 1")
    assert stale(db) == {"trend"}


def test_the_results_of_schema_1_are_checked_as_they_were_made(tmp_path, monkeypatch):
    (tmp_path / "a.duckdb").write_bytes(lzma.decompress(KEPT.read_bytes()))
    db = gs.connect(tmp_path / "a.duckdb")
    entry = require_stored(db._store, db.load("trend"))
    assert staleness(db._store, entry) is None
    db.sql("UPDATE fires SET burnt_ha = burnt_ha + 1")
    assert "is stale: fires changed" in staleness(db._store, entry)
    monkeypatch.setattr(checksums, "_PROBE_HASH", 0)
    assert "cannot tell if fires, region" in staleness(db._store, entry)


def test_a_checksum_sees_values_but_not_order_batches_or_width(db, monkeypatch):
    def of(rows, number="INTEGER"):
        with db._store.reading() as con:
            query = f"(SELECT a::{number} AS a, b FROM (VALUES {rows}) AS t(a, b))"
            return checksums.checksum(con, query, {"a": number, "b": "VARCHAR"})[0]

    first = of("(1, 'x'), (2, 'y'), (0, NULL)")
    monkeypatch.setattr(checksums, "_BATCH_ROWS", 2)
    assert of("(0, NULL), (2, 'y'), (1, 'x')", "DOUBLE") == first
    others = [
        "(2, 'x'), (1, 'y'), (0, NULL)",
        "(1, 'x'), (2, 'y'), (0, '')",
        "(1, 'x'), (2, 'y'), (NULL, NULL)",
    ]
    assert len({first, *map(of, others)}) == 4
