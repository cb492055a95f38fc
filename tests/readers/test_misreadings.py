"""Files that are easily misread: each gives its right result, or says why it cannot."""

import datetime
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from geopandas import GeoDataFrame, GeoSeries
from numpy.testing import assert_allclose

import geostpp as gs
from geostpp.data.outliers import isolated
from geostpp.formats.readers.moments import read_times
from geostpp.formats.readers.sources import read_table

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
INPUTS = Path(__file__).parent / "inputs"
NAN = np.nan


@pytest.fixture
def db():
    with gs.connect(":memory:") as db:
        yield db


@pytest.fixture
def csv(tmp_path):
    def write(*lines):
        (tmp_path / "a.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "a.csv"

    return write


def column(db, name, table="s"):
    return db.sql(f"SELECT {name}::DOUBLE AS v FROM {table}").v.to_numpy(float)


def degrees(db, table="e"):
    return db.sql(f"FROM {table}").to_crs(4326).get_coordinates().to_numpy()


def times(db):
    return list(db.sql("SELECT strftime(t, '%Y-%m-%d %H:%M') AS t FROM e ORDER BY event_id").t)


def told(report, *words):
    return any(all(word in note for word in words) for note in report.notes)


# Missing values


def test_a_code_in_a_series_is_missing(db):
    report = db.import_series(INPUTS / "missing-code-in-series.csv", name="s")
    assert_allclose(column(db, "TMAX"), [25, NAN, 27, 29])
    assert told(report, "row 7", "-999", "--nodata")


def test_stray_text_in_a_series_is_missing(db):
    report = db.import_series(INPUTS / "stray-text-in-numbers.csv", name="s")
    found = db.sql("SELECT any_value(typeof(temp)), count(temp), sum(temp) FROM s")
    assert found.iloc[0].tolist() == ["DOUBLE", 7, 154]
    assert told(report, "row 4", "'M'")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("25 -9999 27 -999", [25, NAN, 27, NAN]),
        ("-12.5 -99.9 3 38", [-12.5, NAN, 3, 38]),
        ("1013.2 9999.9 999.9 990", [1013.2, NAN, 999.9, 990]),
        ("10 350 999 180", [10, 350, NAN, 180]),
        ("0 0.1 99.99 2.5", [0, 0.1, NAN, 2.5]),
        ("3 99999 0 12", [3, NAN, 0, 12]),
        ("3 9.96921e36 4", [3, NAN, 4]),
        ("-999 -999", [NAN, NAN]),
        ("0.0 T 2.5 Tr M", [0, 0, 2.5, 0, NAN]),
        ("1.5 #DIV/0! 2.5 --", [1.5, NAN, 2.5, NAN]),
        ("1.5 broken 2.5 3", [1.5, NAN, 2.5, 3]),
        ("0.5 Ip -999.9 2", [0.5, 0, NAN, 2]),
        ("M M M 4", [NAN, NAN, NAN, 4]),
        ("２１．５ 3", [21.5, 3]),
    ],
)
def test_what_is_no_measurement(csv, cells, values):
    table = read_table(csv("n,rain", *(f"{n},{cell}" for n, cell in enumerate(cells.split()))))
    assert_allclose(replace(table, series=True).others()["rain"].to_numpy(float, na_value=NAN), values)
    assert bool(table.notes) == cells.isascii()


@pytest.mark.parametrize(
    "cells", ["40 41 99.9", "-98.2 -99.9 -97", "0.1 2 3 400 999", "-1500 -999 20", "998.2 999.9", "999.9"]
)
def test_honest_values_stay(csv, cells):
    table = read_table(csv("n,v", *(f"{n},{cell}" for n, cell in enumerate(cells.split()))))
    assert replace(table, series=True).others()["v"].tolist() == [float(cell) for cell in cells.split()]


@pytest.mark.parametrize("code", [8888, 65535, 32766, -9998, 4321, -500, np.inf])
def test_a_value_far_from_the_rest_of_a_series_is_named(db, code):
    values = np.r_[np.linspace(5, 35, 58), code, code]
    report = db.import_series(pd.Series(values, pd.date_range("2020", periods=60), name="v"), name="s")
    assert told(report, f"{code} was", "2 rows", "--nodata")
    assert_allclose(column(db, "v")[-1], NAN if np.isinf(code) else code)


@pytest.mark.parametrize("size", [6, 25, 400])
def test_long_tails_are_not_taken_for_codes(size):
    rng = np.random.default_rng(0)
    for _ in range(100):
        rain = (rng.gamma(0.4, 15, size) * (rng.random(size) < 0.3)).round(1)
        for values in (rain, rng.pareto(0.5, size), rng.lognormal(0, 2, size), rng.normal(15, 8, size)):
            assert not isolated(values)


def test_marks_keep_999_unless_it_is_impossible_or_named(db, csv):
    rows = "1,1,420,1,20", "2,2,999,2,999", "999,999,380,T,25", "5,3,300,3,-999"
    file = csv("date,lon,lat,ha,cause,elev,crew,temp", *(f"2020-01-01,-3,39,{row}" for row in rows))
    report = db.import_events(file, name="s")
    assert [column(db, name).max() for name in ("ha", "cause", "elev")] == [999] * 3
    assert_allclose(column(db, "temp"), [20, NAN, 25, NAN])
    assert db.sql("FROM s").crew.tolist() == ["1", "2", "T", "3"]
    assert told(report, "'ha'", "was kept", "--nodata") and not told(report, "'cause'")
    assert not told(db.import_events(file, name="s", nodata="None", replace=True), "a code")
    assert_allclose(column(db, "temp"), [20, 999, 25, -999])
    db.import_events(file, name="s", nodata=999, replace=True)
    db.import_events(
        csv("date,lon,lat,ha,cause,elev,crew,temp", "2020-01-02,-3,39,999,1,1,A,1"), name="s", append=True
    )
    assert_allclose(column(db, "ha"), [1, 2, NAN, 5, NAN])


def test_areas_and_their_table_take_nodata(db):
    areas = GeoDataFrame({"a": [2, 77]}, geometry=shapely.box([-4, -3], 39, [-3, -2], 40), crs=4326)
    db.import_areas(areas, name="s", table=pd.DataFrame({"area_id": [1, 2], "b": [77, 3]}), nodata=77)
    assert_allclose([column(db, "a"), column(db, "b")], [[2, NAN], [NAN, 3]])


def test_labels_among_numbers_keep_a_column_text_aloud(csv):
    table = read_table(csv("id,department", "1,13", "2,2A", "3,83", "9999,66"))
    assert table.others().to_dict("list") == {"id": [1, 2, 3, 9999], "department": ["13", "2A", "83", "66"]}
    assert "row 3, column 'department': '2A' is not a number" in table.notes[0]


def test_nodata_names_the_codes_and_appends_remember_them(db, csv):
    db.import_series(csv("date,v", "2020-01-01,-1", "2020-01-02,-999", "2020-01-03,5"), name="s", nodata=-1)
    db.import_series(csv("date,v", "2020-01-04,-1"), name="s", append=True)
    assert_allclose(column(db, "v"), [NAN, -999, 5, NAN])


def test_a_series_with_units_padded_numbers_and_a_code_with_a_decimal_comma(db, csv):
    lines = "date;v;w", ";°C;", "2020-01-01;05,5;3 mm", "2020-01-02;-1,5;4 mm", "2020-01-03;5,0;5 mm"
    report = db.import_series(csv(*lines), name="s", nodata="-1,5")
    assert_allclose(column(db, "v"), [5.5, NAN, 5])
    assert told(report, "'3 mm'", "categories")


def test_a_time_of_day_of_another_name_is_mentioned(db, csv):
    report = db.import_events(csv("date,alarm_time,lon,lat", "2021-07-01,14:30,-3,39"), name="e")
    assert told(report, "--time date,alarm_time")


def test_appended_rows_are_judged_by_the_stored_ones(db, csv):
    db.import_series(csv("date,a,b,p", "2020-01-01,20.5,1.5,1001"), name="s")
    db.import_series(csv("date,a,b,p", "2020-01-02,999.9,M,999.9"), name="s", append=True)
    assert_allclose([column(db, name) for name in "abp"], [[20.5, NAN], [1.5, NAN], [1001, 999.9]])


def test_codes_in_marks_areas_links_and_frames(db, tmp_path):
    days = pd.date_range("2020-01-01", periods=3)
    fires = pd.DataFrame({"lon": [-3.5, -3.4, -3.3], "lat": 39.5, "date": days, "ha": [2, -999, 4]})
    fires.to_parquet(tmp_path / "a.parquet")
    areas = GeoDataFrame(
        {"ha": [2, -999, 4]}, geometry=shapely.box([-4, -3, -2], 39, [-3, -2, -1], 40), crs=4326
    )
    reports = [
        db.import_events(fires, name="e"),
        db.import_events(tmp_path / "a.parquet", name="l", link=True),
        db.import_areas(areas, name="a"),
        db.import_areas(areas[["geometry"]], name="b", table=fires[["ha"]].assign(area_id=[1, 2, 3])),
    ]
    for report in reports:
        assert_allclose(column(db, "ha", report.name), [2, NAN, 4])
        assert told(report, "-999") and told(report, "--nodata") == (report.name != "l")
    events, heat = fires.rename(columns={"lon": "x", "lat": "y"}), pd.Series(["2.5", "M", "-999"], days)
    with pytest.warns(gs.GeostppWarning, match="-999"):
        study = gs.Study.from_frames(events, areas, covariates={"heat": heat})
    assert_allclose(study.events.marks["ha"], [2, NAN, 4])
    assert_allclose(study.covariates["heat"].values, [2.5, NAN, NAN])


# Times


def test_weeks_are_iso_weeks_in_tables_studies_and_sql(db):
    db.import_window(shapely.box(-4, 39, -3, 40), name="w", crs=4326)
    db.import_events(INPUTS / "week-read-as-month.csv", name="e", time="year,week")
    assert times(db) == ["2021-01-11 00:00", "2021-02-08 00:00", "2021-03-15 00:00"]
    events = db.study(events="e", window="w").events
    assert events.resolution == 7
    assert events.t[0] == (datetime.date(2021, 1, 14) - datetime.date(1970, 1, 1)).days + 0.5
    middle = db.sql("SELECT min(_geostpp.instant(t, 'e')) AS t FROM e").t[0]
    assert middle == pd.Timestamp("2021-01-14 12:00")


@pytest.mark.parametrize(
    ("header", "row", "time", "pattern", "start", "resolution"),
    [
        ("year,week", "2020,53", None, None, "2020-12-28", "week"),
        ("week,year", "1,2020", "week,year", None, "2019-12-30", "week"),
        ("a,b", "2020,2", "a,b", "%G %V", "2020-01-06", "week"),
        ("a,b", "2020,2", "a,b", "%Y %W", "2020-01-13", "week"),
        ("a,b", "2020,2", "a,b", "%Y %U", "2020-01-13", "week"),
        ("when,n", "2020-W02,1", None, None, "2020-01-06", "week"),
        ("date,n", "2020-W02-3,1", None, None, "2020-01-08", "day"),
        ("year_week,n", "2020-02,1", None, None, "2020-01-06", "week"),
        ("year,month,week", "2020,3,11", None, None, "2020-03-09", "week"),
        ("year,month,week", "2020,3,2", None, None, "2020-03-01", "month"),
        ("year,quarter", "2020,3", None, None, "2020-07-01", "quarter"),
        ("year,part", "2020,Q3", "year,part", None, "2020-07-01", "quarter"),
        ("date,n", "2020Q3,1", None, None, "2020-07-01", "quarter"),
        ("YEAR,DOY,T", "2020,61,25.5", None, None, "2020-03-01", "day"),
        ("YEAR,MO,DY,T", "2020,3,1,25.5", None, None, "2020-03-01", "day"),
        ("year,discovery_doy", "2020,61", None, None, "2020-03-01", "day"),
        ("year,cases_per_week", "2020,6", None, None, "2020-01-01", "year"),
        ("year,doy,hour", "2020,61,5", None, None, "2020-03-01T05", "exact"),
        ("date,hour,minute", "2020-03-01,5,20", None, None, "2020-03-01T05:20", "exact"),
        ("date,ignition", "2020-03-01,2020-03-01 05:20", None, None, "2020-03-01T05:20", "exact"),
        ("date,extinction", "2020-03-01,2020-03-01 05:20", None, None, "2020-03-01", "day"),
        ("date,n", "２０２０－０３－０１,1", None, None, "2020-03-01", "day"),
    ],
)
def test_parts_of_a_year(csv, header, row, time, pattern, start, resolution):
    table = read_table(csv(header, row))
    found, _ = read_times(table, time, pattern)
    assert (found.starts[0], found.resolution) == (np.datetime64(start), resolution)


@pytest.mark.parametrize(
    "lines", [("year,week", "2021,53"), ("year,doy", "2021,366"), ("year,quarter", "2021,5")]
)
def test_a_part_that_the_year_lacks_is_unreadable(csv, lines):
    table = read_table(csv(*lines))
    read_times(table, None, None)
    assert len(table.rejects) == 1


def test_numbers_above_twelve_are_not_months(csv):
    with pytest.raises(gs.InputError, match="%G %V"):
        read_times(read_table(csv("year,period", "2021,2", "2021,30")), "year,period", None)


@pytest.mark.parametrize(
    ("part", "start", "days"), [("week", "01-11", 7), ("quarter", "04-01", 91), ("doy", "01-02", 1)]
)
def test_series_and_links_by_parts_of_a_year(db, tmp_path, part, start, days):
    rows = pd.DataFrame({"year": 2021, part: [2, 4], "lon": -3.5, "lat": 39.5})
    rows.to_parquet(tmp_path / "a.parquet")
    db.import_series(rows, name="s")
    first = db.sql("FROM s").iloc[0]
    assert (first.period_start, (first.period_end - first.period_start).days) == (
        pd.Timestamp(f"2021-{start}"),
        days,
    )
    db.import_events(tmp_path / "a.parquet", name="e", link=True)
    assert times(db)[0] == f"2021-{start} 00:00"


def test_the_finest_time_is_taken(db):
    report = db.import_events(INPUTS / "coarser-time-chosen.csv", name="e")
    assert times(db) == ["2023-03-14 15:10", "2023-03-14 15:55", "2023-04-22 09:47"]
    assert (report.duplicates, report.repeats) == (0, 1)


def test_a_temperature_is_no_time(db):
    db.import_series(INPUTS / "column-T-taken-as-time.csv", name="s")
    assert list(db.sql("FROM s").period_start) == list(pd.date_range("2021-07-01", periods=3))
    assert_allclose(column(db, "T"), [25.5, 26, 27.5])


# Layout


def test_a_record_is_no_header(db, csv):
    for source in (INPUTS / "headerless-table.csv", csv("KD42A1,25-Mar-20", "KD42A2,26-Mar-20")):
        with pytest.raises(gs.InputError, match="has no row of column names; add one"):
            db.import_events(source, name="e")
    assert list(read_table(csv("district,2019,2020", "a,1,2", "b,0,4")).frame) == ["district", "2019", "2020"]


def test_a_block_above_the_table_is_a_title(db, csv):
    db.import_series(INPUTS / "station-block-above-table.csv", name="s")
    assert_allclose(column(db, "tmax"), [31, 32.5, 30.1])
    pairs = csv("Latitude,39.5", "Start,2021-07-01", "date,tmax", "2021-07-01,31", "2021-07-02,32")
    assert read_table(pairs).others()["tmax"].tolist() == [31, 32]
    assert list(read_table(csv("site,lat,lon", "a,39.5,-3.5", "Dia,Tx,Tn", "2021-07-01,30,15")).frame) == [
        "Dia",
        "Tx",
        "Tn",
    ]


# Positions


def test_a_column_named_west_with_both_signs_is_ambiguous(db, csv):
    for last, said in (("0.5", True), ("-0.5", False)):
        file = csv("date,lat,lon_W", "2020-01-01,39,-0.2", f"2020-01-02,39,{last}")
        assert told(db.import_events(file, name="e", replace=True), "ambiguous") == said


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (
            "date,a,b 2021-07-01,1,2 date,b,a 2021-07-02,3,4",
            {"skip_bad_rows": True},
            "row 3, is a second header",
        ),
        ("date,a 2021-07-01,1 fecha,b 2021-07-02,3", {}, "row 3, is a second header"),
        ("2021-07-01,30,40 2021-07-02,31,45", {"header_row": 1}, "is a record.*add one"),
        ("date,v 2008/09,1 2009/10,2 2012/13,3", {}, "seasons.*--time-format %Y/%m"),
        ("year,week,v 2019,1,1 2019,53,2", {}, "'%Y %W'"),
    ],
)
def test_tables_that_would_be_misread_are_refused(db, csv, lines, options, message):
    with pytest.raises(gs.InputError, match=message):
        db.import_series(csv(*lines.split()), name="s", **options)


def test_months_that_look_like_a_season_stay_months(db, csv):
    db.import_events(
        csv("date,lon,lat", *(f"{month},-3,39" for month in ("2008/09", "2008/10", "2009/10"))), name="e"
    )
    assert times(db)[0].startswith("2008-09")


@pytest.mark.parametrize(
    ("header", "row", "day", "note"),
    [
        ("year,month,day,containment_date", "2020,7,1,2020-08-04", "2020-07-01", None),
        ("year,date_extinguished,discovered", "2020,2020-08-04,2020-07-01", "2020-07-01", None),
        ("outbreak_date,end_date", "2020-07-01,2020-08-04", "2020-07-01", None),
        ("year,month,day,report_date", "2020,7,1,2020-08-04", "2020-08-04", "--time year,month,day"),
        ("date,ignition", "2020-08-04,2020-07-01", "2020-08-04", "--time ignition"),
        ("year,date_extinguished", "2020,2020-08-04", "2020-08-04", "when events ended"),
    ],
)
def test_a_start_is_preferred_or_mentioned(db, csv, header, row, day, note):
    report = db.import_events(csv(f"{header},lon,lat", f"{row},-3,39"), name="e")
    assert times(db)[0].startswith(day)
    assert told(report, note) if note else "other times" in report.detected and not told(report, "--time")


def test_prefixed_longitude_and_latitude(db):
    db.import_events(INPUTS / "prefixed-lon-lat.csv", name="e")
    assert_allclose(degrees(db), [[-120.51, 37.22], [-120.34, 37.48]])


def test_ways_to_name_and_sign_a_position(db, csv):
    for header, row in [
        ("FireLongitude,FireLatitude", "-3.5,-40.25"),
        ("lon_ignition,lat_ignition,lon_end,lat_end", "-3.5,-40.25,1,1"),
        ("Longitude (W),Latitude (S)", "3.5,40.25"),
        ("lon_W,lat_S", "3.5,40.25"),
        ("lon,EW,lat,NS", "3.5,W,40.25,S"),
        ("lon_deg,lon_min,lon_dir,lat_deg,lat_min,lat_dir", "3,30,W,40,15,S"),
        ("longitud,latitud", "3.5 O,40.25 S"),
    ]:
        db.import_events(csv(f"date,{header}", f"2020-01-01,{row}"), name="e", replace=True)
        assert_allclose(degrees(db), [[-3.5, -40.25]], err_msg=header)


def test_o_is_west_or_east_by_language_or_window(db, csv):
    db.import_events(INPUTS / "west-written-O.csv", name="e")
    assert_allclose(degrees(db), [[-3.5, 39.5], [-3.4, 39.6]])
    db.import_events(csv("Datum,Breite,Länge", "2020-01-01,50°N,7°30'O"), name="g")
    assert_allclose(degrees(db, "g"), [[7.5, 50]])
    unclear = csv("date,lat,lon", "2020-01-01,48°N,2°30'O")
    with pytest.raises(gs.InputError, match="write W or E"):
        db.import_events(unclear, name="f")
    db.import_window(shapely.box(-3, 47, -2, 49), name="w", crs=4326)
    db.import_events(unclear, name="f")
    assert_allclose(degrees(db, "f"), [[-2.5, 48]])


def test_a_lost_minus_sign_is_named(db):
    db.import_window(INPUTS / "unsigned-west-longitude.geojson", name="w")
    with pytest.raises(gs.InputError, match=r"longitudes that lack their minus sign \(W\).* 2 of 2 inside"):
        db.import_events(INPUTS / "unsigned-west-longitude.csv", name="e")
    south = pd.DataFrame({"x": [150.5], "y": 33.5, "date": "2020-01-01"})
    with pytest.raises(gs.InputError, match=r"latitudes that lack their minus sign \(S\)"):
        gs.Study.from_frames(south, shapely.box(150, -34, 151, -33), crs=4326)


def test_shapes_across_the_antimeridian(db):
    db.import_window(INPUTS / "window-across-180.geojson", name="w")
    box = shapely.segmentize(shapely.box(179, -17, 181, -16), 0.01)
    true = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(box)[0]) / 1e6
    across = shapely.Polygon([(179, -17), (-179, -17), (-179, -16), (179, -16)])
    halves = shapely.MultiPolygon([shapely.box(179, -17, 180, -16), shapely.box(-180, -17, -179, -16)])
    shapes = GeoDataFrame({"date": ["2020-01-01"] * 2}, geometry=[across, halves], crs=4326)
    db.import_areas(shapes, name="a")
    areas = [*column(db, "(ST_Area(geom) / 1e6)", "w"), *column(db, "(ST_Area(geom) / 1e6)", "a")]
    areas.append(gs.Study.from_frames(shapes, GeoSeries([across], crs=4326)).window.area)
    assert_allclose(areas, true, rtol=0.003)  # the scale of UTM
    db.import_events(shapes, name="e")
    assert_allclose(np.abs(degrees(db)), [[180, 16.5]] * 2)
    line = shapely.LineString([(179.5, -16.5), (-179.5, -16.5)])
    db.import_tracks(shapes[:1].set_geometry([line], crs=4326), name="k")
    metres = pyproj.Geod(ellps="WGS84").geometry_length(line)
    assert_allclose(column(db, "length_km", "k"), metres / 1000, rtol=0.002)


def test_a_window_that_no_map_holds_is_refused(db):
    with pytest.raises(gs.InputError, match="distorts distances"):
        db.import_window(shapely.box(-170, -60, 170, 70), name="w", crs=4326)
