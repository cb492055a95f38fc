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


def test_the_seventh_character_names_a_corner_or_the_centre(db):
    db.import_window(shapely.box(830e3, 1800e3, 860e3, 1850e3), name="w", crs=27572)
    codes = np.repeat(["KD42A1", "KD42A11", "KD42A1.2", "kd42a13", "KD42A14", "KD42A15"], 100)
    db.import_events(dated(code=codes), name="e")
    study = db.study(events="e", window="w")
    whole, *corners, centre = (study.events.xy - [841, 1823]).reshape(6, 100, 2)
    assert np.abs(centre).max() <= 0.5 < np.abs(whole).max() <= 1
    for xy, signs in zip(corners, ([-1, 1], [1, 1], [1, -1], [-1, -1]), strict=True):
        assert (np.sign(xy) == signs).all() and (np.abs(xy).max(axis=1) >= 0.5).all()
    assert "known only to a cell or an area, up to about 2 km across" in study.notes[-1]
    assert (study.rounding.km, study.rounding.share) == pytest.approx((2, 1 / 6))


def test_a_cell_and_an_area_are_used_together(db):
    west, east = shapely.box(830e3, 1810e3, 841e3, 1830e3), shapely.box(841e3, 1810e3, 850e3, 1830e3)
    db.import_areas(GeoDataFrame({"code": ["w", "e"]}, geometry=[west, east], crs=27572), name="a")
    rows = {
        ("KD42A1", "w"): (840, 1822, 841, 1824),
        ("KD42A1", "e"): (841, 1822, 842, 1824),
        ("KD42A1", None): (840, 1822, 842, 1824),
        ("KD42B1", "e"): (842, 1822, 844, 1824),
        ("KD42B1", "w"): (839.4, 1819.4, 841, 1826.6),  # a near miss: within the cell's fifth widening
        ("KD42E1", "w"): (830, 1810, 841, 1830),
        (None, "e"): (841, 1810, 850, 1830),
    }
    cells, codes = np.repeat(list(rows), 200, axis=0).T
    report = db.import_events(dated(cell=cells, c=codes), name="e", dfci="cell", area="c", areas="a")
    assert report.detected["codes that disagree"] == "400 rows"
    xy = db.study(events="e", window="a").events.xy.reshape(-1, 200, 2)
    assert_allclose(np.hstack([xy.min(axis=1), xy.max(axis=1)]), list(rows.values()), atol=0.9)
    assert xy[0, :, 0].max() <= 841 <= xy[1, :, 0].min()
    for cell, code in (("KD42", "w"), ("KD42A1", "x"), (None, None)):
        frame = dated(cell=["KD42A1", cell], c=["w", code])
        with pytest.raises(gs.InputError, match="row 2"):
            db.import_events(frame, name="bad", dfci="cell", area="c", areas="a")


def test_no_sliver_takes_the_events_of_a_cell_or_an_area(db):
    islet, land = shapely.box(841e3, 1823e3, 841.5e3, 1823.3e3), shapely.box(830e3, 1824.2e3, 850e3, 1840e3)
    db.import_window(islet | land, name="w", crs=27572)
    db.import_events(dated(code=["KD42A1"] * 400), name="e")
    xy = db.study(events="e", window="w").events.xy
    assert len(xy) == 400 and np.abs(xy - [841, 1823]).max() < 3
    assert shapely.contains_xy(islet, *1000 * xy.T).sum() <= stats.binom.ppf(0.999, 400, 0.15 / 4)
    abroad = islet | shapely.box(830e3, 1800e3, 850e3, 1820e3)
    db.import_areas(GeoDataFrame({"code": ["in", "out"]}, geometry=[land, abroad], crs=27572), name="a")
    report = db.import_events(dated(c=["in", "out", "out"]), name="named", area="c", areas="a")
    assert (report.outside, len(db.study(events="named", window="w").events)) == (2, 1)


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
