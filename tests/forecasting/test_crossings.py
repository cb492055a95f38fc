"""Crossing probabilities against the closed form for Poisson cells that all move alike."""

import json
import subprocess
from dataclasses import replace
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.image import imread
from scipy import stats

import geostpp as gs
from geostpp.cli import main
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.forecasting.crossings import crossings
from geostpp.models.simulation import Simulation
from geostpp.store import results
from tests.writers.test_qgis import QGIS_PYTHON, environment  # noqa: F401

WINDOW = Window(shapely.box(0, 0, 100, 100))
EAST, NORTH = 400_000, 4_400_000


def with_tracks(simulation, share=1.0):
    """Move every cell 10 km east."""
    tracks = shapely.linestrings(np.stack([simulation.xy, simulation.xy + np.array([10, 0])], axis=1))
    tracks[np.random.default_rng(1).random(len(tracks)) > share] = None
    return replace(simulation, marks={"track": tracks})


def poisson(records, mean, share=1.0):
    rng = np.random.default_rng(0)
    counts = rng.poisson(mean, records)
    xy, t = rng.uniform(0, 100, (counts.sum(), 2)), np.zeros(counts.sum())
    return with_tracks(Simulation(counts=counts, xy=xy, t=t, period=Period(0, 1), seed=0, wkt=None), share)


def cross(simulation, *shapes):
    return crossings(simulation, np.arange(len(shapes)).astype(str), np.array(shapes), WINDOW)


@pytest.mark.parametrize(
    ("shape", "swept"),
    [
        (shapely.LineString([(50, 30), (50, 60)]), 300),
        (shapely.LineString([(40, 30), (70, 50)]), 200),
        (shapely.LineString([(50, 30), (50, 60), (54, 60), (54, 30)]), 420),  # met twice, counted once
        (shapely.box(40, 40, 60, 50), 300),
    ],
)
def test_probabilities_follow_the_area_from_which_a_track_reaches_the_feature(shape, swept):
    row, mean = cross(poisson(4000, 50, share=0.5), shape).table().iloc[0], 25 * swept / 10_000
    chance = -np.expm1(-mean)
    assert abs(row["probability"] - chance) < 4 * row["probability_se"]
    assert abs(row["expected"] - mean) < 4 * row["expected_se"]
    assert row["probability_se"] == pytest.approx(np.sqrt(chance * (1 - chance) / 4000), rel=0.05)
    assert row["expected_se"] == pytest.approx(np.sqrt(mean / 4000), rel=0.1)
    exact = stats.binomtest(round(4000 * row["probability"]), 4000).proportion_ci()
    assert (row["lower"], row["upper"]) == pytest.approx(exact)


def test_counts_and_the_sample_match_brute_force():
    simulation = poisson(100, 30, share=0.7)
    shapes = shapely.LineString([(30, 20), (45, 70)]), shapely.LineString([(60, 80), (70, 50)])
    result, tracks = cross(simulation, *shapes), simulation.marks["track"]
    parts = np.split(tracks, np.cumsum(simulation.counts)[:-1])
    counts = np.array([[shapely.intersects(part, shape).sum() for shape in shapes] for part in parts])
    assert result.table()["expected"].tolist() == pytest.approx(counts.mean(axis=0))
    assert result.table()["probability"].tolist() == pytest.approx((counts > 0).mean(axis=0))
    assert result.details()["p_any"] == counts.any(axis=1).mean()
    for row in result.table("crossing_tracks").itertuples():
        assert row.geom == parts[row.replicate - 1][row.event_id - 1]
        assert row.crosses == shapely.intersects(row.geom, shapes).any()


def test_features_outside_or_near_the_edge_and_few_records_are_reported():
    lines = [[(50, 50), (50, 150)], [(300, 0), (300, 9)], [(3, 40), (3, 50)], [(50, 20), (50, 80)]]
    with pytest.warns(gs.GeostppWarning) as met:
        result = cross(poisson(20, 1000), *shapely.linestrings(lines))
    assert "rough" in str(met[0].message) and "2 features (0, 1)" in str(met[1].message)
    assert result.notes[-1].endswith("1 feature (2)")
    table = result.table()
    assert table["share_outside"].tolist() == [0.5, 1, 0, 0]
    assert table.loc[1, ["probability", "lower", "upper"]].tolist() == pytest.approx([0, 0, 1 - 0.025**0.05])
    assert table.loc[3, ["probability", "lower", "upper"]].tolist() == pytest.approx([1, 0.025**0.05, 1])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    def placed(**columns):
        frame = geopandas.GeoDataFrame(columns, crs=25830)
        return frame.set_geometry(frame.scale(1000, 1000, origin=(0, 0)).translate(EAST, NORTH))

    path, rng = tmp_path_factory.mktemp("crossings") / "storms.duckdb", np.random.default_rng(0)
    db, times = gs.connect(path), pd.date_range("2020-01-01", "2020-12-31", periods=60).floor("s")
    db.import_window(placed(geometry=[WINDOW.geometry]), name="ground")
    db.import_events(placed(t=times, geometry=shapely.points(rng.uniform(0, 100, (60, 2)))), name="cells")
    lines = shapely.linestrings([[(50, 20), (50, 80)], [(20, 30), (25, 35)]])
    db.import_lines(placed(id=["main <line>", "spur"], geometry=lines), name="grid")
    db.import_areas(placed(id=["town"], geometry=[shapely.box(70, 60, 80, 70)]), name="towns")
    db.fit(gs.Poisson(), db.study(events="cells", window="ground"), name="rate")
    plain = db.simulate("rate", name="plain", count=200, seed=0)
    results.save(
        db._store,
        "season",
        with_tracks(plain),
        specification={},
        inputs={},
        parent=results.find(db._store, "rate"),
    )
    db.crossings("season", name="risk", features="grid")
    return db, path


def test_crossings_are_stored_and_reported(stored, tmp_path, capsys):
    db, path = stored
    rows = db.sql("SELECT feature_id, probability FROM crossings WHERE crossings = 'risk'")
    assert rows["probability"].tolist() == db.load("risk").table()["probability"].tolist()
    assert rows["probability"][0] > 0.9 > 0.5 > rows["probability"][1] > 0.1  # 0.97 and 0.26
    page = db.export("risk", tmp_path / "risk.html")[0].read_text()
    assert "main &lt;line&gt;" in page and "start outside the window" in page
    with pytest.raises(SystemExit) as stop:
        main(["crossings", str(path), "season", "--name", "by_town", "--features", "towns"])
    assert not stop.value.code and "town" in capsys.readouterr().out
    assert "crossed" in db.plot("by_town").texts[0].get_text()


def test_wrong_inputs_are_refused(stored):
    db, _ = stored
    for simulation, features, message in [
        ("plain", "grid", "no tracks"),
        ("rate", "grid", "a simulation is needed"),
        ("season", "cells", "imported as events"),
        (poisson(2, 2), "grid", "stored in this database"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            db.crossings(simulation, name="other", features=features)


def test_qgis_draws_the_features_by_class_under_sample_tracks(stored, environment, tmp_path):  # noqa: F811
    project = stored[0].export("risk", tmp_path / "risk.qgz")[0]
    command = [QGIS_PYTHON, Path(__file__).parents[1] / "writers" / "qgis_probe.py", project]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    (seen,) = json.loads(run.stdout.splitlines()[-1])
    assert all(layer["valid"] and layer["count"] for layer in seen["layers"])
    assert set(seen["visible"]) == {"Crossings", "Crossing tracks, replicate 1", "Window"}
    red, green, blue = imread(seen["image"])[400, 400, :3]
    assert blue > 0.4 > max(red, green)  # the main line, in the darkest class
