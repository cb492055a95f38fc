import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import geostpp as gs
from geostpp.data.events import Events
from geostpp.models.kernel.fit import KernelFit

XY = np.array([[500.0, 4400.0], [510.0, 4410.0]])
TRACK = shapely.LineString([(500, 4400), (503, 4404)])


@pytest.fixture
def db(tmp_path, example, monkeypatch):
    marks = {
        "speed": np.array([1.5, np.nan]),
        "it's": np.array([None, "b"], dtype=object),
        "T": np.array([3, 4]),
        "labels": np.array([5.0, 6.0]),
        "track": np.array([TRACK, None], dtype=object),
    }
    full, empty = Events(XY, np.array([11e3, 11001.0]), marks=marks), Events(XY[:0], np.empty(0))
    records = iter([full, empty, full])
    monkeypatch.setattr(KernelFit, "simulator", lambda *_, **__: lambda rng: next(records))
    with gs.connect(tmp_path / "marks.duckdb") as db:
        db.import_window(example / "boundary.geojson", name="w")
        db.import_events(example / "fires.csv", name="e", crs=25830, where="burnt_ha > 100")
        db.fit(gs.Kernel(bandwidth=20), db.study(events="e", window="w"), name="f")
        db.simulate("f", name="s", count=3, seed=1)
        yield db


def test_marks_of_any_name_reach_sql_python_and_exports(db, tmp_path):
    rows = db.sql("SELECT *, marks['speed'] AS v, labels['it''s'] AS w FROM simulated_events")
    assert rows[["replicate", "event_id"]].to_numpy().tolist() == [[1, 1], [1, 2], [3, 1], [3, 2]]
    assert rows.v.fillna(-1).tolist() == [1.5, -1] * 2
    assert rows.w.fillna("").tolist() == ["", "b"] * 2
    shapes = db.sql("SELECT replicate, event_id, mark, ST_Length(geom) FROM simulated_shapes")
    assert shapes.to_numpy().tolist() == [[1, 1, "track", 5000], [3, 1, "track", 5000]]

    db.export("s", tmp_path / "s.csv")
    db.export("s", tmp_path / "s.gpkg")
    layer = geopandas.read_file(tmp_path / "s.gpkg", layer="simulated_events")
    for table in (db.load("s").table(), pd.read_csv(tmp_path / "s.csv"), layer):
        assert table[["T_", "labels"]].to_numpy().tolist() == [[3, 5], [4, 6]] * 2
        assert table["it's"].fillna("").tolist() == ["", "b"] * 2
    assert geopandas.read_file(tmp_path / "s.gpkg", layer="simulated_shapes").length.tolist() == [5000] * 2
