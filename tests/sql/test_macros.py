"""Each macro, on a plain read-only connection, against brute force. The working CRS is in feet."""

from types import SimpleNamespace

import duckdb
import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

import geostpp as gs

CRS = pyproj.CRS(2263)
KM = 1000 / CRS.axis_info[0].unit_conversion_factor
WEST, SOUTH = 300, 50
WINDOW = shapely.Polygon([(0, 0), (20, 0), (20, 9.3), (13.1, 16), (0, 16)], [[(3, 3), (6.5, 3), (4, 7)]])
ZONES = {"a": (0, 0, 8, 16), "b": (8, 0, 20, 6), "c": (8, 6, 20, 16), "far": (30, 30, 32, 32)}
YEARS = pd.to_datetime(["2003", "2004", "2005"])


def placed(shapes):
    """From kilometres east and north of the window's corner to the working CRS."""
    return shapely.transform(shapes, lambda xy: (xy + np.array([WEST, SOUTH])) * KM)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    rng = np.random.default_rng(0)
    xy = rng.uniform((-1, -1), (21, 17), (1200, 2))
    xy[:300] = xy[:300].round()  # on the borders of cells, of zones and of the window
    days = pd.Timestamp("2000") + pd.to_timedelta(rng.integers(0, 6 * 365, len(xy)), "D")
    days = days.where(np.arange(len(xy)) % 40 > 0, rng.choice(YEARS, len(xy)))
    events = gpd.GeoDataFrame({"t": days.strftime("%Y-%m-%d")}, geometry=placed(shapely.points(xy)), crs=CRS)
    zones = gpd.GeoDataFrame(
        {"zone": list(ZONES)}, geometry=placed(shapely.box(*np.array(list(ZONES.values())).T)), crs=CRS
    )
    grid = Affine(KM, 0, WEST * KM, 0, -KM, (SOUTH + 16) * KM)
    stack = rng.normal(size=(3, 16, 20))
    stack[1, :4] = np.nan
    hours = pd.date_range("2001", "2002", freq="6h", inclusive="left")
    path = tmp_path_factory.mktemp("macros") / "feet.duckdb"
    with gs.connect(path, crs=CRS) as db, pytest.warns(gs.GeostppWarning), db._store.writing():
        db.import_window(placed(WINDOW), name="region", crs=CRS)
        db.import_events(events, name="fires")
        db.import_areas(zones, name="zones", id="zone")
        db.import_raster((rng.normal(size=(16, 20)), grid), name="height", crs=CRS)
        labels = {0: "farm", 1: "wood", 2: "town"}
        db.import_raster((rng.integers(0, 3, (16, 20)), grid), name='land "use".v2', labels=labels, crs=CRS)
        db.import_raster((stack, grid), name="green", time="2001,2002,2004", step="year", crs=CRS)
        db.import_series(pd.DataFrame({"t": hours, "wind": rng.random(len(hours))}), name="weather")
        study = db.study(events="fires", window="region", end="2003-01-01", rounding="none")
        db.fit(gs.Poisson(formula="height + x"), study, name="fit")
        db.forecast("fit", name="next", cell="1 km", periods=2, areas="zones", draws=20, seed=1)
        db.count(name="counted", events="fires", areas="zones", start="2003-01-01", end="2004-01-01")
        db.count(
            name="gridded", events="fires", window="region", cell=1, start="2004-01-01", end="2005-01-01"
        )
        whole = db.study(events="fires", window="region", rounding="none")
        return SimpleNamespace(
            path=path,
            study=whole,
            covariates=dict(whole.covariates),
            risk=db.sql("FROM risk"),
            events=db.sql("FROM fires ORDER BY event_id"),
            zones=db.sql("FROM zones"),
        )


@pytest.fixture(scope="module")
def con(made, plain):
    with plain(made.path, read_only=True) as con:
        con.execute("SET TimeZone = 'Asia/Tokyo'")
        yield con


def table(con, name, shapes, crs=None):
    rows = [None if each is None else each.wkb for each in shapes]
    geom = "ST_GeomFromWKB(unnest($1))" + (f"::GEOMETRY('{crs}')" if crs else "")
    con.execute(f"CREATE OR REPLACE TEMP TABLE {name} AS SELECT {geom} AS geom", [rows])


def cells_of(made, points):
    """The id of the cell that holds each point, the south-eastern of several, or 0."""
    cells = made.risk[made.risk.period_start == YEARS[0]]
    box = np.floor(shapely.get_coordinates(cells.envelope.centroid) / KM)
    cells = cells.iloc[np.lexsort((-box[:, 0], box[:, 1]))]
    near = shapely.dwithin(np.asarray(points)[:, None], cells.geometry.to_numpy(), 1e-9 * KM)
    return np.where(near.any(axis=1), cells.cell_id.to_numpy()[near.argmax(axis=1)], 0)


def test_risk_at_points_is_that_of_their_one_cell(made, con):
    found = con.sql("FROM risk_at_points('next', 'fires')").df()
    assert_array_equal(found.event_id, made.events.event_id.repeat(2))
    assert_array_equal(found.cell_id.fillna(0), cells_of(made, made.events.geometry).repeat(2))
    both = found.merge(made.risk, on=["cell_id", "period_start"])
    assert 0 < len(both) == found.cell_id.notna().sum() < len(found)
    assert_array_equal(both[["expected_x", "p_any_x"]], both[["expected_y", "p_any_y"]])


def test_risk_at_a_point_in_any_crs_or_for_each_row(made, con):
    point = placed(shapely.Point(10.3, 4.6))
    truth = made.risk[made.risk.contains(point)].expected
    lon, lat = pyproj.Transformer.from_crs(CRS, 4269, always_xy=True).transform(point.x, point.y)
    for given in (f"ST_Point({point.x}, {point.y})", f"ST_SetCRS(ST_Point({lon}, {lat}), 'EPSG:4269')"):
        assert_array_equal(con.sql(f"FROM risk_at('next', {given})").df().expected, truth)
    assert con.sql("FROM risk_at('next', ST_Point(1e6, 1e6))").df().empty
    found = con.sql("SELECT DISTINCT event_id, cell_id FROM fires, risk_at('next', geom) ORDER BY 1").df()
    truth = cells_of(made, made.events.geometry)
    assert_array_equal(found.cell_id, truth[truth > 0])


def test_risk_in_areas_is_shared_out_by_area(made, con):
    bow = shapely.Polygon([(8, 8), (12, 12), (12, 8), (8, 12)])
    shapes = [shapely.Point(4, 5).buffer(3.3), shapely.box(-9, -9, 99, 99), shapely.box(40, 0, 41, 1), bow]
    shapes = placed(np.array(shapes))
    table(con, "mine", [*shapes, None])
    found = con.sql("FROM risk_in_areas('next', 'mine')").df()
    shares = [made.risk.intersection(each).area / made.risk.area for each in shapely.make_valid(shapes)]
    for column, of in (("expected", "expected"), ("covered_km2", "area_km2")):
        truth = [(share * made.risk[of]).groupby(made.risk.period_start).sum() for share in shares]
        assert_allclose(found[column], [*np.ravel(truth), 0, 0], rtol=1e-9)
    assert "p_any" not in found


def test_areas_of_whole_cells_get_the_forecasts_own_counts(con):
    both = con.sql(
        "SELECT a.expected, b.expected FROM risk_in_areas('next', 'zones') a "
        "JOIN area_risk b USING (area_id, period_start)"
    ).fetchall()
    assert len(both) == 6
    assert_allclose(*np.transpose(both), rtol=1e-9)


def test_a_table_in_another_crs_is_projected(made, con):
    disc = gpd.GeoSeries([placed(shapely.Point(12, 8).buffer(3))], crs=CRS)
    table(con, "here", disc)
    table(con, "there", disc.to_crs(4269), "EPSG:4269")
    here, there = (con.sql(f"FROM risk_in_areas('next', '{name}')").df() for name in ("here", "there"))
    assert_allclose(there.expected, here.expected, rtol=1e-7)


def test_risk_along_lines_counts_each_stretch_once(made, con):
    lines = [[(-2, 1.2), (7.7, 9.1), (19, 2.2)], [(8, 1), (8, 15), (2, 15)], [(1, 0), (20, 0), (20, 5)]]
    lines = [placed(shapely.LineString(each)) for each in [*lines, [(4, 2), (4, 9)], [(40, 0), (41, 1)]]]
    table(con, "roads", lines)
    found = con.sql("FROM risk_along_lines('next', 'roads', width_km := 0.2)").df().iloc[1::2]
    cells = made.risk[made.risk.period_start == YEARS[1]]
    edges = shapely.union_all(cells.boundary.to_numpy())
    for line, row in zip(lines, found.itertuples(), strict=True):
        stops = shapely.points(shapely.get_coordinates(line.intersection(edges)))
        along = np.unique([0, *line.project(stops), line.length])
        ids = cells_of(made, line.interpolate((along[1:] + along[:-1]) / 2))
        ids[np.diff(along) < 1e-6] = 0
        km, intensity = np.diff(along)[ids > 0] / KM, cells.intensity.to_numpy()[ids[ids > 0] - 1]
        assert_allclose([row.covered_km, row.expected], [km.sum(), 0.2 * km @ intensity], rtol=1e-6)
        if km.size:
            assert_allclose(
                [row.intensity, row.intensity_max], [km @ intensity / km.sum(), intensity.max()], 1e-6
            )
    assert_allclose(found.covered_km[1:], [20, 24, 3, 0])
    table(con, "rim", [placed(WINDOW.boundary)])
    assert_allclose(con.sql("FROM risk_along_lines('next', 'rim')").df().covered_km, WINDOW.length)


@pytest.mark.parametrize("measure", ["expected", "p_any", "intensity"])
def test_the_riskiest_cells_of_each_period(made, con, measure):
    found = con.sql(f"FROM riskiest_cells('next', 7, measure := '{measure}')").df()
    ranked = made.risk.sort_values(["period_start", measure], ascending=[True, False])
    counts = ranked.groupby("period_start").expected
    truth = ranked.assign(share=counts.cumsum() / counts.transform("sum")).groupby("period_start").head(7)
    assert_array_equal(found[["rank", "cell_id"]].T, [[*range(1, 8)] * 2, truth.cell_id])
    assert_allclose(found.cumulative_share, truth.share)


@pytest.mark.parametrize(
    "macro, name, column",
    [
        ("sample_raster", "height", "value"),
        ("sample_raster", 'land "use".v2', "value"),
        ("sample_raster", "green", "value"),
        ("sample_series", "weather", "wind"),
    ],
)
def test_samples_are_what_a_model_sees(made, con, macro, name, column):
    found = con.execute(f"FROM {macro}(?, 'fires')", [name]).df().set_index("event_id")
    assert_array_equal(found.index, made.events.event_id)
    events, covariate = made.study.events, made.covariates[name]
    truth = covariate.sample(events.xy, events.t)
    assert np.isfinite(truth).sum() > 100
    assert_array_equal(found.loc[events.ids, column].astype(float), truth)
    if covariate.categorical:
        assert found.loc[events.ids, "label"].tolist() == [covariate.labels[f"{code:g}"] for code in truth]


def test_a_static_raster_needs_no_times_and_has_no_value_outside(made, con):
    table(con, "sites", placed(shapely.points([(0.5, 15.5), (20, 0), (20.1, 3)])))
    corners = made.covariates["height"].values[0, [0, -1], [0, -1]]
    assert_array_equal(con.sql("FROM sample_raster('height', 'sites')").df().value, [*corners, np.nan])


def test_counts_by_area_and_period_have_zeros_and_no_event_twice(made, con):
    query = "FROM counts_in_areas('fires', 'zones', 'month', '2002-11-15', DATE '2003-03-02')"
    found = con.sql(query).df()
    edges = pd.to_datetime(
        ["2002-11-15", "2002-12-01", "2003-01-01", "2003-02-01", "2003-03-01", "2003-03-02"]
    )
    assert_array_equal(found[["period_start", "period_end"]].T, np.tile([edges[:-1], edges[1:]], 4))
    smallest = made.zones.iloc[made.zones.area.argsort()]
    holds = shapely.intersects(made.events.geometry.to_numpy()[:, None], smallest.geometry.to_numpy())
    zone = np.where(holds.any(axis=1), smallest.area_id.to_numpy()[holds.argmax(axis=1)], "")
    truth = [
        ((zone == row.area_id) & made.events.t.between(row.period_start, row.period_end, "left")).sum()
        for row in found.itertuples()
    ]
    assert found.observed.tolist() == truth and 0 in truth and (holds.sum(axis=1) > 1).any()


def test_counts_agree_with_those_of_the_database(made, con):
    found = con.sql("FROM counts_in_areas('fires', 'counted') WHERE period_start = '2003-01-01'").df()
    assert len(found) == 4 and found.observed.tolist() == found.obs.tolist()
    found = con.sql("FROM observed_in_cells('next', 'fires') WHERE period_start = '2004-01-01'").df()
    assert_array_equal(found.observed, con.sql("SELECT obs FROM gridded ORDER BY area_id::INT").df().obs)


def test_overlapping_areas_each_count_an_event_and_times_are_utc(made, con):
    table(con, "nested", placed(shapely.box(0, 0, [10.5, 20.5], 16.5)))
    con.execute(
        """CREATE OR REPLACE TEMP TABLE late AS
           SELECT TIMESTAMPTZ '2001-12-31 23:00:00+00' AS t, ST_GeomFromWKB(?) AS geom""",
        [placed(shapely.Point(1, 1)).wkb],
    )
    found = con.sql("SELECT year(period_start), observed FROM counts_in_areas('late', 'nested')").fetchall()
    assert found == [(2001, 1), (2001, 1)]
    whole = con.sql("FROM counts_in_areas('fires', 'region', step := NULL)").df()
    assert whole.observed.tolist() == [len(made.study.events.t)]


def test_observed_against_expected_in_areas_counts_only_the_forecasts_ground(made, con):
    table(con, "wide", [placed(shapely.box(-5, -5, 12.5, 30))])
    found = con.sql(
        "WITH early AS (FROM fires WHERE event_id < 900) FROM observed_in_areas('next', 'early', 'wide')"
    ).df()
    early = made.events[made.events.event_id < 900]
    early = early[(cells_of(made, early.geometry) > 0) & (early.geometry.x <= (WEST + 12.5) * KM)]
    observed = [(early.t.dt.year == year).sum() for year in (2003, 2004)]
    expected = con.sql("FROM risk_in_areas('next', 'wide')").df().expected
    assert found.observed.tolist() == observed
    assert_allclose(found[["expected", "ratio"]].T, [expected, observed / expected])


@pytest.mark.parametrize("km, days", [(2, 30), (0, 2000), (30, 0), (1, np.inf)])
def test_neighbours_are_all_the_close_pairs(made, con, km, days):
    found = con.execute("FROM space_time_neighbours('fires', ?, ?) ORDER BY 1, 2", [km, days]).df()
    xy, t = shapely.get_coordinates(made.events.geometry) / KM, made.events.t.to_numpy()
    distance, lag = np.linalg.norm(xy - xy[:, None], axis=2), (t - t[:, None]) / np.timedelta64(1, "D")
    a, b = np.nonzero((distance <= km + 1e-9) & (abs(lag) <= days) & ~np.eye(len(t), dtype=bool))
    ids = made.events.event_id.to_numpy()
    assert len(a) > 10
    assert_allclose(found.T, [ids[a], ids[b], distance[a, b], lag[a, b]], atol=1e-9)


@pytest.mark.parametrize(
    "call, message",
    [
        ("risk_at('nxt', ST_Point(1e6, 2e5))", "no forecast named 'nxt'; choose from next"),
        ("risk_at_points('fit', 'fires')", "no forecast named 'fit'"),
        ("risk_in_areas('nxt', 'zones')", "no forecast named"),
        ("risk_along_lines('nxt', 'path')", "no forecast named"),
        ("riskiest_cells('nxt')", "no forecast named"),
        ("observed_in_cells(NULL, 'fires')", "no forecast named"),
        ("observed_in_areas('nxt', 'fires', 'zones')", "no forecast named"),
        ("riskiest_cells('next', measure := 'size')", "no measure named 'size'"),
        ("sample_raster('weather', 'fires')", "no raster named 'weather'; choose from green, height"),
        ("sample_raster('hight', 'fires')", "hight does not exist"),
        ("sample_raster('green', 'site')", "varies in time"),
        ("sample_series('height', 'fires')", "no series named 'height'"),
        ("risk_at('next', ST_Point(-73.9, 40.7))", "in degrees but names no CRS"),
        ("risk_at_points('next', 'degrees')", "in degrees but names no CRS"),
        ("risk_at('next', ST_SetCRS(ST_Point(0, 999), 'EPSG:4269'))", "cannot project"),
        ("risk_at('next', (SELECT geom FROM region))", "takes a point"),
        ("risk_in_areas('next', 'fires')", "must hold polygons"),
        ("risk_along_lines('next', 'zones')", "must hold lines"),
        ("risk_along_lines('next', 'path', -1)", "width_km must be positive"),
        ("counts_in_areas('fires', 'zones', 'decade')", "no step named 'decade'"),
        ("counts_in_areas('fires', 'zones', 'day', '2003-01-01', '2002-01-01')", "after start_date"),
        ("space_time_neighbours('fires', -1, 3)", "within_km must be"),
        ("space_time_neighbours('fires', 1, NULL)", "within_days must be"),
    ],
)
def test_mistakes_are_errors_and_not_empty_results(con, call, message):
    given = """degrees AS (SELECT ST_Point(-73.9, 40.7) AS geom), site AS (SELECT geom FROM fires),
               path AS (SELECT ST_Boundary(geom) AS geom FROM zones)"""
    for query in (f"FROM {call}", f"SELECT count(*) FROM {call}"):
        with pytest.raises(duckdb.Error, match=message):
            con.sql(f"WITH {given} {query}").fetchall()


def test_macros_work_in_an_attached_file_on_the_clients_own_tables(made, con, plain, tmp_path):
    (tmp_path / "copy.duckdb").write_bytes(made.path.read_bytes())
    with plain() as other:
        other.execute(f"ATTACH '{tmp_path / 'copy.duckdb'}' AS g (READ_ONLY)")
        other.execute("CREATE TABLE mine AS FROM g.region; USE g")
        found = other.sql("FROM risk_in_areas('next', 'memory.mine')").df()
    assert_allclose(found.expected, con.sql("FROM total_risk").df().expected)


def test_macros_follow_a_crs_that_has_no_code_and_came_after_the_schema(plain, tmp_path):
    db = gs.connect(tmp_path / "local.duckdb")
    db.sql(
        """CREATE TABLE pair AS SELECT i AS event_id, DATE '2020-01-01' AS t,
               ST_SetCRS(ST_Point(-3, 40 + i / 100), 'EPSG:4326') AS geom FROM range(2) r(i)"""
    )
    with pytest.raises(gs.InputError, match="no working CRS"):
        db.sql("FROM space_time_neighbours('pair', 2, 0)")
    gs.connect(tmp_path / "local.duckdb", crs="+proj=tmerc +lat_0=40 +lon_0=-3 +datum=WGS84 +units=km")
    with plain(tmp_path / "local.duckdb", read_only=True) as con:
        found = con.sql("FROM space_time_neighbours('pair', 2, 0)").df()
    assert_allclose(found.distance_km, [pyproj.Geod(ellps="WGS84").inv(-3, 40, -3, 40.01)[2] / 1000] * 2)
