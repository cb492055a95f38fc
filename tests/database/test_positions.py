import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas import GeoDataFrame
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import geostpp as gs

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
PROVENCE = shapely.box(5, 43, 6, 44)


@pytest.fixture
def db():
    with gs.connect(":memory:") as db:
        yield db


def dated(**columns):
    return pd.DataFrame({"date": "2020-06-01", **columns})


@pytest.mark.parametrize(
    "columns",
    [
        {"Länge (°)": [-3.5], "Breite (°)": [40.26]},
        {"LONGITUD": ["3°30'W"], "latitud": ["N 40° 15,6'"]},
        {"lon_dd": ["-3 30 0"], "lat_dd": ["40:15:36"]},
        {"shape": ["SRID=4326;POINT(-3.5 40.26)"]},
        {"wkt": ["SRID=4326;POLYGON((-4 40, -3 40, -3 40.52, -4 40.52, -4 40))"]},
    ],
    ids=str,
)
def test_notations_of_one_point(db, columns):
    db.import_events(dated(**columns), name="e")
    assert_allclose(db.sql("FROM e").to_crs(4326).get_coordinates(), [[-3.5, 40.26]])


def test_bad_rows_stop_the_import_or_are_kept_with_reasons(db):
    frame = dated(lon=["-0°30'", "1°75'", "0", "5°N", None], lat=["45", "45", "0", "45", "45"])
    with pytest.raises(gs.InputError, match=r"row 2, column 'lon'.*--skip-bad-rows"):
        db.import_events(frame, name="e")
    report = db.import_events(frame, name="e", skip_bad_rows=True)
    assert (report.rows_read, report.rows_kept, report.rows_rejected) == (5, 1, 4)
    assert list(db.sql("FROM rejected_rows").row_number) == [2, 3, 4, 5]
    assert_allclose(db.sql("FROM e").to_crs(4326).get_coordinates(), [[-0.5, 45]])
    assert db.drop("e") == ["e"]
    assert db.info().empty
    assert db.sql("FROM rejected_rows").empty


def test_a_cell_is_uniform_over_its_part_inside_whatever_else_is_there(db):
    db.import_window(shapely.box(841.5e3, 1800e3, 860e3, 1850e3), name="w", crs=27572)
    frame = pd.DataFrame({"date": np.repeat(["2019-06-01", "2020-06-01"], 500), "code": "kd42a1"})
    db.import_events(frame, name="e")
    assert_allclose(db.sql("FROM e LIMIT 1").get_coordinates(), [[841000, 1823000]])
    xy = db.study(events="e", window="w").events.xy
    assert len(np.unique(xy, axis=0)) == 1000
    for share in ((xy - [841.5, 1822]) / [0.5, 2]).T:
        assert stats.kstest(share, "uniform").pvalue > 0.001
    db.import_events(pd.DataFrame({"date": ["2018-01-01"], "code": "KD42B1"}), name="e", append=True)
    later = db.study(events="e", window="w", start="2020-01-01", where="event_id > 700")
    assert_allclose(later.events.xy, xy[700:], rtol=1e-14)
    db.import_events("FROM e WHERE year(t) = 2020 ORDER BY event_id", name="part")
    assert_allclose(db.study(events="part", window="w").events.xy, xy[500:], rtol=1e-14)
    db.import_events(frame, name="other", seed=1)
    assert not (db.study(events="other", window="w").events.xy == xy).any()


def test_area_codes_that_lost_their_zeros(db):
    boxes = [shapely.box(5e5 + 1e3 * i, 44e5, 501e3 + 1e3 * i, 4401e3) for i in range(2)]
    db.import_areas(GeoDataFrame({"code": ["01", "02"]}, geometry=boxes, crs=25830), name="a")
    with pytest.raises(gs.InputError, match=r"row 2, column 'c'.*no area_id"):
        db.import_events(dated(c=[2, 3]), name="e", area="c", areas="a")
    db.import_events(dated(c=[2, 1, 2]), name="e", area="c", areas="a")
    assert_array_equal(db.study(events="e", window="a").events.xy[:, 0] // 1, [501, 500, 501])


def test_swapped_axes_and_a_wrong_crs_are_caught_in_either_order(db):
    swapped = dated(lon=[43.2, 43.6], lat=[5.2, 5.7])
    db.import_window(PROVENCE, name="w", crs=4326)
    with pytest.raises(gs.InputError, match="seem to have x and y swapped"):
        db.import_events(swapped, name="e")
    with pytest.raises(gs.InputError, match="km away"):
        db.import_events(dated(x=[7e5], y=[48e5]), name="e", crs=32630)
    with gs.connect(":memory:") as other:
        other.import_events(swapped, name="e")
        try:
            told = " ".join(other.import_window(PROVENCE, name="w", crs=4326).notes)
        except gs.InputError as error:
            told = str(error)
        assert "seem to have x and y swapped" in told


def test_duplicates_and_repeats_are_counted_apart(db):
    step = np.array([1, 2, 2, 2])
    frame = pd.DataFrame({"x": 5e5 + step, "y": 44e5 + step, "date": [f"2020-01-0{d}" for d in (1, 2, 2, 5)]})
    db.import_window(shapely.box(5e5, 44e5, 501e3, 4401e3), name="w", crs=25830)
    db.import_events(frame, name="keep", crs=25830)
    db.import_events(frame, name="drop", crs=25830, duplicates="drop")
    stored = db.sql("SELECT rows_kept, duplicates, repeats FROM imports WHERE kind = 'events'")
    assert stored.to_numpy().tolist() == [[4, 1, 1], [3, 1, 1]]
    db.import_events(frame, name="spread", crs=25830, jitter="50 m")
    kept, spread = (db.study(events=name, window="w").events.xy for name in ("keep", "spread"))
    assert len(np.unique(spread, axis=0)) == 4
    assert np.hypot(*(spread - kept).T).max() <= 0.05
