import json
from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import pyproj
import pytest
from numpy.testing import assert_allclose

from geostpp.errors import GeostppError, GeostppWarning, InputError
from geostpp.forecasting.forecast import forecast
from geostpp.store import results
from geostpp.store.connection import Store
from tests.forecasting.toy import WINDOW, Toy, toy_study

FEET = pyproj.CRS(2227).to_wkt()
STUDY = replace(toy_study(), crs=FEET)
FIT = Toy().fit(STUDY)
FORECAST = forecast(FIT, cell=1, draws=20, seed=7)


def save(store, name, result, **options):
    return results.save(store, name, result, specification={"rate": np.nan}, inputs={}, **options)


def count(store, table):
    return store.query(f"SELECT count(*) AS n FROM {table}").n[0]


@pytest.fixture
def store():
    store = Store(":memory:")
    save(store, "next", FORECAST, parent=save(store, "toy", FIT))
    return store


def test_a_result_comes_back_and_its_rows_are_in_the_working_crs(store, monkeypatch):
    monkeypatch.setattr(results, "_PART_BYTES", 100)
    original = forecast(FIT, cell=0.5, draws=20)
    save(store, 'it\'s "odd"; --', original)
    _, loaded = results.load(store, 'it\'s "odd"; --')
    assert loaded.table().equals(original.table())
    rows = results.rows(store, "next", "risk")
    pd.testing.assert_frame_equal(rows.drop(columns="geom"), FORECAST.table().drop(columns="geom"))
    assert rows.crs.to_epsg() == 2227
    assert_allclose(rows.area.sum() * (1.2 / 3937) ** 2, WINDOW.area)


def test_the_views_work_in_plain_duckdb_and_show_convergence(tmp_path):
    store = Store(tmp_path / "risk.duckdb")
    save(store, "next", FORECAST, parent=save(store, "bad", Toy(converges=False).fit(STUDY)))
    with duckdb.connect(store.path, read_only=True, config={"autoinstall_known_extensions": False}) as con:
        assert con.sql("SELECT fit, parameter, sd, converged FROM parameters").fetchall() == [
            ("bad", "rate", None, False)
        ]
        assert_allclose(con.sql("SELECT sum(area_km2) FROM risk").fetchone(), WINDOW.area)
        parent, seed, details = con.sql(
            "SELECT parent, seed, details FROM results WHERE name = 'next'"
        ).fetchone()
    assert (parent, seed, json.loads(details)["fit"]) == ("bad", 7, "bad")


def test_a_name_is_reused_only_with_replace_and_by_the_same_kind(store):
    with pytest.raises(InputError, match="--replace"):
        save(store, "next", FORECAST)
    with pytest.raises(InputError, match="name of a fit"):
        save(store, "toy", FORECAST, replace=True)
    save(store, "next", FORECAST, replace=True)
    assert count(store, "risk") == len(FORECAST.table())


def test_replacing_a_fit_cuts_its_forecasts_loose_unless_it_is_the_same(store):
    old = save(store, "toy", FIT, replace=True)
    assert results.find(store, "next").parent == "toy"
    with pytest.warns(GeostppWarning, match="no longer belong to it: next"):
        save(store, "toy", Toy(rate=1.0).fit(STUDY), replace=True)
    entry, loaded = results.load(store, "next")
    assert entry.parent is None
    assert "since been replaced" in loaded.notes[-1]
    with pytest.raises(GeostppError, match="replaced in the meantime"):
        save(store, "late", FORECAST, parent=old)


def test_blobs_are_shared_and_go_with_their_last_user(store):
    blobs = count(store, "_geostpp.blobs")
    save(store, "twin", FORECAST)
    assert count(store, "_geostpp.blobs") == blobs > 0
    with pytest.raises(InputError, match=r"made from 'toy': next.*--cascade"):
        results.drop(store, "toy")
    assert results.drop(store, "toy", cascade=True) == ["toy", "next"]
    assert results.load(store, "twin")[1].table().equals(FORECAST.table())
    results.drop(store, "twin")
    assert [count(store, table) for table in ("_geostpp.blobs", "risk", "results", "parameters")] == [0] * 4


def test_an_interrupted_replacement_leaves_the_old_result(store, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(store, "insert", interrupt)
    with pytest.raises(KeyboardInterrupt):
        save(store, "next", forecast(FIT, cell=5, draws=20), replace=True)
    assert results.load(store, "next")[1].cell == 1
    assert count(store, "risk") == len(FORECAST.table())


def test_wrong_names_kinds_and_systems_are_explained(store):
    with pytest.raises(InputError, match="did you mean 'next'"):
        results.find(store, "nxt")
    with pytest.raises(InputError, match="is a forecast, and a fit is needed"):
        results.find(store, "next", "fit")
    with pytest.raises(InputError, match="the database works in"):
        save(store, "far", Toy().fit(replace(STUDY, crs=pyproj.CRS(25830).to_wkt())))
