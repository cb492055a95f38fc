import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose
from rasterio.transform import Affine

import geostpp as gs
from geostpp.data.window import Window
from geostpp.instants import instants
from geostpp.store.covariates import StoredCovariates, covariate_inputs
from geostpp.store.fingerprints import of_inputs
from geostpp.store.loading import load_areas, load_mesh

X, Y = 500_000, 4_400_000
GRID = Affine(1000, 0, X, 0, -1000, Y + 2000)
NEAR = Window(shapely.box(500, 4400, 502, 4402))
CENTRES = np.array([[500.5, 4401.5], [501.5, 4401.5], [500.5, 4400.5], [501.5, 4400.5]])


@pytest.fixture
def db():
    with gs.connect(":memory:", crs=25830) as db:
        yield db


def points(x, y, **marks):
    return pd.DataFrame({"x": x, "y": y, "date": "2020-06-01", **marks})


def write_raster(path, values, *, crs="EPSG:25830", transform=GRID, descriptions=None, **options):
    values = np.reshape(values, (-1, *np.shape(values)[-2:]))
    count, height, width = values.shape
    profile = {"count": count, "height": height, "width": width, "dtype": values.dtype, **options}
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=transform, **profile) as file:
        file.write(values)
        file.descriptions = descriptions or [None] * count
    return path


def test_events_are_an_ordinary_table(db, example):
    report = db.import_events(example / "fires.csv", name="fires", crs=25830)
    rows, source = db.sql("FROM fires"), pd.read_csv(example / "fires.csv")
    assert (report.rows_read, report.rows_kept) == (8488, 8488)
    assert list(rows) == ["event_id", "t", "geom", "cause", "burnt_ha"]
    assert rows.crs.to_epsg() == 25830
    assert np.array_equal(rows.get_coordinates(), source[["x", "y"]])
    assert (rows["t"] == pd.to_datetime(source["date"])).all()
    db.import_events("FROM fires WHERE burnt_ha > 100", name="large")
    assert db.sql("FROM large")["event_id"].tolist() == (source.index[source.burnt_ha > 100] + 1).tolist()


def test_geometry_built_in_a_query_is_not_assumed_to_be_in_the_working_crs(db):
    query = "SELECT DATE '2020-01-01' AS t, ST_Point(-3, 40) AS geom"
    with pytest.raises(gs.InputError, match="the query has no CRS"):
        db.import_events(query, name="e")
    db.import_events(query, name="e", crs=4326)
    assert_allclose(db.sql("FROM e").geometry.x, X)  # the zone's central meridian


@pytest.mark.parametrize("crs", [4326, 3857, 3395])
def test_distances_are_never_degrees_or_mercator(crs):
    places = gpd.GeoSeries.from_xy([10, 11, 10], [60, 60, 61], crs=4326).to_crs(crs)
    db = gs.connect(":memory:")
    with pytest.warns(gs.GeostppWarning, match="working CRS is WGS 84 / UTM zone 32N"):
        db.import_events(points(places.x, places.y), name="e", crs=crs)
    distances = db.sql("SELECT ST_Distance(a.geom, b.geom) d FROM e a, e b WHERE a.event_id = 1 ORDER BY 1")
    assert_allclose(distances["d"] / 1000, [0, 55.8, 111.4], atol=0.1)


@pytest.mark.parametrize("crs", [4326, 3857, "no such thing"])
def test_a_working_crs_must_be_fit_for_measuring(tmp_path, crs):
    with pytest.raises(gs.InputError, match="CRS"):
        gs.connect(tmp_path / "a.duckdb", crs=crs)
    assert not list(tmp_path.iterdir())


def test_a_window_where_the_working_crs_fails_is_refused():
    with pytest.raises(gs.InputError, match="distorts distances"):
        gs.connect(":memory:", crs=3395).import_window(shapely.box(10, 60, 11, 61), name="w", crs=4326)


def test_longitude_comes_first_in_python_and_sql():
    db = gs.connect(":memory:", crs=32638)
    db.import_events(pd.DataFrame({"Lat": [41.66070461], "Lon": [48.44754981], "year": [2020]}), name="e")
    moved = "SELECT ST_Transform(ST_Point(48.44754981, 41.66070461), 'EPSG:4326', 'EPSG:32638') AS geom"
    for query in ("FROM e", moved):
        assert_allclose(db.sql(query).get_coordinates(), [[787050, 4617850]], atol=0.01)


def test_a_crossed_ring_is_repaired_whole(db):
    with pytest.warns(gs.GeostppWarning, match="repaired 1 invalid polygon"):
        db.import_window(shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), name="w", crs=25830)
    assert db.sql("FROM w").area.item() == 2
    assert "repaired" in db.sql("SELECT notes[1] FROM _geostpp.imports").iloc[0, 0]


def test_features_are_joined_with_their_holes_and_islands(db):
    ring = shapely.box(0, 0, 4, 4).difference(shapely.box(1, 1, 2, 2))
    shapes = [ring, shapely.box(3, 0, 5, 4), shapely.box(7, 0, 8, 1), shapely.box(9, 0, 10, 1)]
    features = gpd.GeoDataFrame(
        {"key": ["01", "01", "02", "03"], "n": [1, 2, 3, 4]}, geometry=shapes, crs=25830
    )
    db.import_window(features, name="w", where="n < 4")
    assert db.sql("FROM w").area.item() == 20 - 1 + 1
    with pytest.warns(gs.GeostppWarning, match="4 into 3 areas"):
        db.import_areas(features, name="a", id="KEY")
    areas = load_areas(db._store, "a")
    assert areas.ids.tolist() == ["01", "02", "03"]
    assert_allclose(shapely.area(areas.geometries), [19e-6, 1e-6, 1e-6])
    assert db.sql("FROM a")["n"].isna().tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y,date\n1,2,2020-01-01\n", {}, "has no CRS"),
        ("x,y,date\n1,2,2020-01-01\n,2,2020-01-01\n", {"crs": 25830}, "row 3, column 'x'"),
        ("x,y,date\n5e5,4e6,2020-01-01\n", {"crs": 4326}, "not a longitude and latitude"),
        ("lon,lat,date\n-3,40,2020-01-01\n", {"crs": 25830}, "has degrees"),
        ("a,b,date\n1,2,2020-01-01\n", {"crs": 25830}, "--x and --y"),
        ("x,y\n1,2\n", {"crs": 25830}, "holds the time"),
        ("x,y,date\n", {"crs": 25830}, "no rows"),
        ("x,y,date\n1,2,2020-01-01\n", {"crs": 25830, "time": "data"}, "did you mean 'date'"),
        ("x,y,date\n1,2,2020-01-01\n", {"crs": 25830, "where": "z > 1"}, "condition 'z > 1'"),
        ("x,y,date\n1,2,2020-01-01\n", {"crs": 25830, "where": "x > 1"}, "no row .* meets"),
    ],
)
def test_bad_input_is_explained_and_creates_nothing(tmp_path, text, options, message):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(gs.InputError, match=message):
        gs.connect(tmp_path / "a.duckdb").import_events(tmp_path / "f.csv", name="e", **options)
    assert [each.name for each in tmp_path.iterdir()] == ["f.csv"]


def test_names_are_reused_only_on_request_and_never_a_users_table(db):
    db.sql("CREATE TABLE mine AS SELECT 1 AS a")
    odd = 'fuegos "año"; 1'
    db.import_events(points([X], [Y]), name=odd, crs=25830)
    for name, replace, message in [
        (odd.upper(), False, "--replace"),
        ("Mine", True, "never"),
        ("risk", True, "view"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            db.import_events(points([X], [Y]), name=name, crs=25830, replace=replace)
    with pytest.raises(gs.InputError):
        db.import_events(points([X], [None]), name=odd, crs=25830, replace=True)
    assert db.info()[["name", "rows"]].to_numpy().tolist() == [[odd, 1]]
    db.import_events(points([X, X], [Y, Y]), name=odd, crs=25830, replace=True)
    assert db.info()[["name", "rows"]].to_numpy().tolist() == [[odd, 2]]


def test_columns_that_bear_our_names_are_kept_under_others(db):
    db.import_events(
        points([X], [Y], T=[31.5], event_id=["A7"], geom=["?"]), name="e", crs=25830, time="date"
    )
    row = db.sql("FROM e").iloc[0]
    assert (row["event_id"], row["T_2"], row["event_id_2"], row["geom_2"]) == (1, 31.5, "A7", "?")


def test_nodata_is_never_a_value(db, tmp_path):
    values = np.array([[1, -1], [3, 4]], "int16")
    db.import_raster(write_raster(tmp_path / "a.tif", values, nodata=-1), name="declared")
    with pytest.warns(gs.GeostppWarning, match="-9999"):
        db.import_raster(write_raster(tmp_path / "b.tif", np.where(values < 0, -9999, values)), name="not")
    db.import_raster((values[::-1], Affine(1000, 0, X, 0, 1000, Y)), name="south_up", crs=25830, nodata=-1)
    for raster in StoredCovariates(db._store, NEAR).values():
        assert_allclose(raster.sample(CENTRES, 0), [1, np.nan, 3, 4])
    assert db.sql("SELECT x, y FROM declared WHERE value = 4").to_numpy().tolist() == [[X + 1500, Y + 500]]


def test_reprojection_keeps_a_smooth_surface_and_invents_no_category(db, tmp_path):
    transform = Affine(0.01, 0, -3.5, 0, -0.01, 40.25)
    longitude = np.tile(-3.495 + 0.01 * np.arange(100), (100, 1))
    for name, values in {"east": longitude, "class": np.where(longitude < -3, 1, 9).astype("uint8")}.items():
        path = write_raster(tmp_path / "a.tif", values, crs="EPSG:4326", transform=transform)
        db.import_raster(path, name=name, labels={1: "west", 9: "east"} if name == "class" else None)
    cells = db.sql(f"FROM east WHERE abs(x - {X}) < 3e4 AND abs(y - {Y}) < 3e4")
    truth, _ = pyproj.Transformer.from_crs(25830, 4326, always_xy=True).transform(cells.x, cells.y)
    assert len(cells) > 1000
    assert_allclose(cells["value"], truth, atol=1e-3)  # a tenth of a cell
    assert sorted(db.sql("SELECT DISTINCT value FROM class")["value"]) == [1, 9]
    assert StoredCovariates(db._store, NEAR)["class"].labels == {"1": "west", "9": "east"}


@pytest.mark.parametrize(
    ("descriptions", "time", "expected"),
    [
        (["ndvi_2003", "ndvi_2001"], None, [2, np.nan, 1]),
        (None, "2001", [1, 2, np.nan]),
        (None, "2001,2003", [1, np.nan, 2]),
        (None, [2002, 2003], [np.nan, 1, 2]),
    ],
)
def test_a_stack_varies_in_time(db, tmp_path, descriptions, time, expected):
    path = write_raster(tmp_path / "a.tif", np.ones((2, 2, 2)) * [[[1]], [[2]]], descriptions=descriptions)
    db.import_raster(path, name="ndvi", time=time)
    t = instants(["2001-12-31", "2002-06-01", "2003-01-01"])
    assert_allclose(StoredCovariates(db._store, NEAR)["ndvi"].sample(CENTRES[:3], t), expected)


@pytest.mark.parametrize(
    ("values", "written", "options", "message"),
    [
        (np.ones((2, 2)), {"crs": None}, {}, "no CRS"),
        (np.ones((3, 2, 2)), {}, {}, "--time"),
        (np.ones((3, 2, 2)), {}, {"time": "2001,2002"}, "3 bands but 2 times"),
        (np.full((2, 2), 0.5), {}, {"categorical": True}, "whole numbers"),
        (np.ones((2, 2)), {"nodata": 1}, {}, "every cell"),
    ],
)
def test_a_bad_raster_is_explained(db, tmp_path, values, written, options, message):
    with pytest.raises(gs.InputError, match=message):
        db.import_raster(write_raster(tmp_path / "a.tif", values, **written), name="r", **options)
    assert db.info().empty


def test_series_columns_are_covariates_even_before_there_is_a_crs():
    db = gs.connect(":memory:")
    weather = pd.DataFrame({"month": ["2020-03", "2020-01"], "rain": [3, None], "sky": ["wet", "dry"]})
    db.import_series(weather, name="weather", time="month")
    db.import_series(pd.Series([7.0], pd.to_datetime(["2020-01-20"]), name="rain"), name="gauge")
    db.import_window(shapely.box(X, Y, X + 1, Y + 1), name="w", crs=25830)
    covariates, t = StoredCovariates(db._store, NEAR), instants(["2020-01-20", "2020-02-10", "2020-03-31"])
    assert_allclose(covariates["rain"].sample(None, t), [np.nan, np.nan, 3])
    assert_allclose(covariates["gauge"].sample(None, t), [7, np.nan, np.nan])
    assert covariates["sky"].labels[f"{covariates['sky'].sample(None, t)[2]:.0f}"] == "wet"
    assert [covariate_inputs(db._store, [name])[0] for name in ("rain", "gauge_rain")] == ["weather", "gauge"]
    with pytest.raises(gs.InputError, match="row 2, column 'month': '2020-03' repeats"):
        db.import_series(weather.iloc[[0, 0]], name="twice", time="month")


@pytest.mark.parametrize("first", [0, 1])
def test_a_mesh_is_in_the_working_crs_unless_told(db, first):
    vertices = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * 1000 + [X, Y]
    triangles = np.array([[0, 1, 2], [0, 2, 3]])
    db.import_mesh(vertices, triangles + first, name="m")
    assert_allclose(load_mesh(db._store, "m").vertices, vertices / 1000)
    assert np.array_equal(load_mesh(db._store, "m").triangles, triangles)
    assert db.sql("FROM m_triangles").area.tolist() == [5e5, 5e5]
    with pytest.raises(gs.InputError):
        db.import_mesh(vertices, triangles + 3, name="bad")


def test_a_fingerprint_follows_content(db):
    frame = points([X, X + 1], [Y, Y], size=[1, 2])
    for name in "ab":
        db.import_events(frame, name=name, crs=25830)
    seen = {of_inputs(db._store, ["a"])["a"]["digest"]}
    assert of_inputs(db._store, ["b"])["b"]["digest"] in seen
    for change in ("size = 3 - size", "geom = ST_Point(0, 0)", "t = t + INTERVAL 1 DAY"):
        db.sql(f"UPDATE a SET {change}")
        seen.add(of_inputs(db._store, ["a"])["a"]["digest"])
    assert len(seen) == 4
    db.sql("DROP TABLE a")
    assert of_inputs(db._store, ["a"]) == {"a": None}
    assert db.import_events(frame, name="a", crs=25830).rows_kept == 2


@pytest.mark.filterwarnings("ignore::geostpp.errors.GeostppWarning")
def test_the_blue_mountains_record_imports_as_it_is(field_data):
    folder, db = field_data / "blue-mountains", gs.connect(":memory:")
    assert db.import_events(folder / "fires.csv", name="fires").rows_kept == 7662
    db.import_window(folder / "ecoregions.shp", name="region", where="US_L3NAME = 'Blue Mountains'")
    db.import_series(folder / "weather.csv", name="weather")
    study = db.study(events="fires", window="region")
    assert len(study.events) == 3591
    assert "TMAX" in study.covariates
