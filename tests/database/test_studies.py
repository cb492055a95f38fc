import json
import pickle

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from rasterio.transform import Affine

import geostpp as gs
from geostpp.instants import date_text

pytestmark = pytest.mark.filterwarnings("error::geostpp.errors.GeostppWarning")

SQUARE = shapely.box(0, 0, 1000, 1000)


def filled(xy=((500, 500),), dates="2020-06-01", window=SQUARE, path=":memory:", **marks):
    db = gs.connect(path, crs=25830)
    xy = np.broadcast_to(xy, (max(len(xy), np.size(dates)), 2))
    db.import_events(pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "t": dates, **marks}), name="e", crs=25830)
    db.import_window(window, name="w", crs=25830)
    return db


def test_the_boundary_is_inside_for_sql_and_python():
    db = filled([(500, 500), (1000, 500), (0, 0), (1010, 500)])
    with pytest.warns(gs.GeostppWarning, match=r"left out 1 event .* outside the window \(event_id 4\)"):
        study = db.study(events="e", window="w")
    joined = db.sql("SELECT event_id FROM e JOIN w ON ST_Intersects(e.geom, w.geom) ORDER BY 1")
    assert study.events.ids.tolist() == joined["event_id"].tolist() == [1, 2, 3]
    assert study.window.contains(study.events.xy).all()
    assert len(study.notes) == 1


def test_points_on_a_slanted_side_stay_inside_in_kilometres():
    origin = np.array([500_001, 4_400_003])
    xy = origin + np.arange(200)[:, None] * [7, 3]
    db = filled(xy, window=shapely.Polygon([origin, xy[-1], (origin[0], xy[-1, 1])]))
    study = db.study(events="e", window="w")
    assert study.window.contains(study.events.xy).sum() == 200
    assert_allclose(study.events.xy, xy / 1000, rtol=0, atol=1e-7)


def test_feet_and_metres_give_the_same_kilometres():
    xy = np.array([[2e6, 5e5], [2.003e6, 5.04e5]])
    studies = []
    for crs in (26945, 2229):  # one projection of California, in metres and in US survey feet
        db = gs.connect(":memory:", crs=crs)
        db.import_events(pd.DataFrame(xy, columns=["x", "y"]).assign(t="2020-01-01"), name="e", crs=26945)
        db.import_window(shapely.box(1.99e6, 4.9e5, 2.01e6, 5.1e5), name="w", crs=26945)
        studies.append(db.study(events="e", window="w"))
    for study in studies:
        assert_allclose(study.events.xy, xy / 1000, rtol=0, atol=1e-6)
        assert_allclose(study.window.area, 400)


def test_an_empty_year_keeps_its_slot_until_marked_unobserved():
    db = filled(dates=["2018-03-01", "2019-09-01", "2021-07-01"])
    with pytest.warns(gs.GeostppWarning, match="no event in 2020.*--unobserved 2020"):
        study = db.study(events="e", window="w")
    assert study.period.duration == 4 * 365 + 1
    for gap in (2020, [2020], ["2020"], [("2020-01-01", "2021-01-01")], ["2020-01/2021-01"]):
        study = db.study(events="e", window="w", unobserved=gap)
        assert (study.period.duration, len(study.period.steps("year"))) == (3 * 365, 5)
    assert db.study(**json.loads(json.dumps(study.source))).period == study.period
    with pytest.warns(gs.GeostppWarning, match="1 event .* unobserved"):
        assert len(db.study(events="e", window="w", unobserved=[2020, "2019-09"]).events) == 2


def test_a_record_that_stops_in_june_counts_part_of_a_year():
    db = filled(dates=pd.date_range("2019-01-02", "2020-06-15", freq="5D"))
    assert str(db.study(events="e", window="w").period) == "2019-01-01 to 2020-06-16"
    with pytest.warns(gs.GeostppWarning, match="stops on 2020-06-16"):
        db.study(events="e", window="w", end="2021-01-01")


def test_periods_are_half_open_and_dates_stand_at_noon():
    db = filled(dates=["2020-01-03", "2020-01-02", "2020-01-01"], cause=["a", None, "b"], size=[1, None, 3])
    events = db.study(events="e", window="w", start="2020-01-01", end="2020-01-03").events
    assert [date_text(t) for t in events.t] == ["2020-01-01T12:00", "2020-01-02T12:00"]
    assert events.resolution == 1
    assert events.marks["cause"].tolist() == ["b", None]
    assert_allclose(events.marks["size"], [3, np.nan])


def test_a_condition_narrows_the_period_only_if_it_is_about_time():
    db = filled(dates=pd.date_range("2020-01-01", "2020-12-31"), day=np.arange(366))
    by_mark = db.study(events="e", window="w", where="day = 40 -- one day")
    assert (len(by_mark.events), by_mark.period.duration) == (1, 366)
    assert db.study(events="e", window="w", where="t < '2020-02-01'").period.duration == 31


def test_edits_in_sql_are_seen():
    db = filled([(500, 500), (1500, 500), (600, 600)])
    db.sql("DELETE FROM e WHERE event_id = 3; INSERT INTO w SELECT ST_MakeEnvelope(1000, 0, 2000, 1000)")
    db.sql("ALTER TABLE e ADD size DOUBLE DEFAULT 2")
    study = db.study(events="e", window="w")
    assert (len(study.events), study.window.area, study.events.marks["size"].tolist()) == (2, 2, [2, 2])
    db.sql("UPDATE e SET t = NULL WHERE event_id = 2")
    with pytest.raises(gs.InputError, match="event_id 2"):
        db.study(events="e", window="w")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": "ee"}, "did you mean 'e'"),
        ({"window": "e"}, "imported as events"),
        ({"window": "far"}, "no event of 'e' lies inside the window"),
        ({"start": "2030-01-01"}, "no event falls after the start"),
        ({"start": "2001", "end": "2002"}, "they run from 2020-06-01"),
        ({"start": "soon"}, "not a date"),
        ({"where": "nope > 1"}, "condition 'nope > 1'"),
        ({"where": "true; DELETE FROM e"}, "condition"),
        ({"where": "false"}, "no event of 'e' meets"),
        ({"unobserved": ["2020-06-01/2020-03-01"]}, "start before an end"),
    ],
)
def test_bad_arguments_are_explained(options, message):
    db = filled()
    db.import_window(shapely.box(5000, 0, 6000, 1000), name="far", crs=25830)
    with pytest.raises(gs.InputError, match=message):
        db.study(**{"events": "e", "window": "w", **options})


def test_covariates_load_on_use_and_only_near_the_window(tmp_path):
    values = np.arange(10_000.0).reshape(100, 100)
    with filled(path=tmp_path / "a.duckdb") as db:
        db.import_raster((values, Affine(1000, 0, -50_000, 0, -1000, 50_000)), name="wide", crs=25830)
        with pytest.warns(gs.GeostppWarning, match="misses the window"):
            db.import_raster((values, Affine(1000, 0, 9000, 0, -1000, 50_000)), name="far", crs=25830)
        study = pickle.loads(pickle.dumps(db.study(events="e", window="w")))
        late = db.study(events="e", window="w")
    assert list(study.covariates) == ["wide", "far"] and "far" in study.covariates
    assert late.covariates["wide"].values.size <= 16
    assert study.covariates["wide"].sample(study.events.xy, 0) == values[49, 50]
    with pytest.raises(gs.InputError, match="'far' misses the window: it lies 8 km away"):
        study.covariates["far"]
