"""Studies of areas, attached tables, counts and stored graphs, on areas whose answers can be read off."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine

import geostpp as gs
from geostpp.cli import main
from geostpp.data.area_study import expected_counts, keep_columns, numeric_column, population_at_risk
from geostpp.database.provenance import Provenance
from geostpp.geometry.adjacency import graph_for
from geostpp.geometry.zonal import area_values
from geostpp.store import codec
from geostpp.store.fingerprints import of_inputs

CRS, WEST, SOUTH = 25830, 500_000, 4_400_000
IDS = ["01", "02", "03", "04", "05", "06"]
PLACE = Affine(500, 0, WEST, 0, -500, SOUTH + 1000)
RAMP = np.tile(np.arange(20.0), (2, 1))


def metres(shapes):
    return shapely.transform(shapes, lambda xy: 1000 * xy + [WEST, SOUTH])


def districts():
    """Squares of 1 km in a row: a chain of three, a pair and an island."""
    x = np.array([0, 1, 2, 5, 6, 9])
    columns = {"code": IDS, "people": [100, 200, 300, 100, 100, 200]}
    return geopandas.GeoDataFrame(columns, geometry=metres(shapely.box(x, 0, x + 1, 1)), crs=CRS)


def events(xy, **marks):
    points = metres(shapely.points(xy))
    return geopandas.GeoDataFrame(
        {"date": "2020-06-01", **marks}, range(len(points)), geometry=points, crs=CRS
    )


@pytest.fixture
def db():
    with gs.connect(":memory:", crs=CRS) as database:
        database.import_areas(districts(), name="districts")
        yield database


def test_a_study_from_the_database_equals_one_from_the_frame(db):
    db.import_raster((RAMP, PLACE), name="height", crs=CRS)
    stored = db.study(areas="districts", where="people > 100")
    bare = gs.AreaStudy.from_frame(
        districts().query("people > 100"), id="code", covariates={"height": (RAMP, PLACE)}
    )
    for study in (codec.decode(*codec.encode(keep_columns(stored, ["people", "height"]))), bare):
        assert study.ids.tolist() == ["02", "03", "06"]
        assert_allclose(shapely.area(study.geometries), 1)
        assert_array_equal(area_values(study, "people"), [200, 300, 200])
        assert_allclose(area_values(study, "height"), [2.5, 4.5, 18.5])


def test_a_raster_is_weighted_by_the_ground_of_each_cell(db):
    values = np.random.default_rng(0).normal(size=(2, 20))
    values[0, 1] = np.nan
    shapes = metres(np.array([shapely.Point(0.9, 0.6).buffer(0.7), shapely.box(3.2, 0.1, 4.1, 0.8)]))
    db.import_areas(geopandas.GeoSeries(shapes, crs=CRS), name="odd")
    db.import_raster((values, PLACE), name="noise", crs=CRS)
    db.import_raster((1 + (RAMP > 6), PLACE), name="cover", labels={1: "wood", 2: "moor"}, crs=CRS)
    x, y = np.meshgrid(np.arange(20) / 2, [0.5, 0])
    cells = metres(shapely.box(x, y, x + 0.5, y + 0.5))[~np.isnan(values)]
    ground = shapely.area(shapely.intersection(shapes[:, None], cells))
    study = db.study(areas="odd")
    assert_allclose(area_values(study, "noise"), ground @ values[~np.isnan(values)] / ground.sum(axis=1))
    assert area_values(study, "cover").tolist() == ["wood", "moor"]


def test_a_fingerprint_watches_only_the_rows_and_columns_used(db):
    study = db.study(areas="districts", where="area_id < '04'")
    provenance = Provenance(db._store, "new", "fit", False)
    provenance.watch_study(study)
    provenance.watch_fitted(keep_columns(study, ["people"]))
    then = provenance.inputs["districts"]
    db.sql("UPDATE districts SET code = 'x'; UPDATE districts SET people = 1 WHERE area_id = '06'")
    assert of_inputs(db._store, ["districts"], **then)["districts"] == then
    db.sql("UPDATE districts SET people = 1 WHERE area_id = '01'")
    assert of_inputs(db._store, ["districts"], **then)["districts"] != then


def test_bad_studies_are_refused(db):
    for options, message in [
        ({"areas": "districts", "start": "2020-01-01"}, "no events, window or dates"),
        ({"events": "fires"}, "both events= and window="),
        ({"areas": "districts", "where": "people < 0"}, "no area of"),
        ({"areas": "districts", "where": "peple < 0"}, "cannot be used: there is no column peple; .* people"),
        ({"areas": "districts", "where": "area_id = north"}, "write it as 'north'"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            db.study(**options)
    with pytest.raises(gs.InputError, match="repeated id"):
        gs.AreaStudy.from_frame(districts(), id="people")


def test_a_table_is_matched_without_its_zeros_and_absent_rows_are_missing(db, tmp_path):
    (path := tmp_path / "cases.csv").write_text("code;cases\n3;6\n01;2\n4;\n5;NA\n6;4\n")
    with pytest.warns(gs.GeostppWarning, match="no row for 1 area, such as '02'"):
        db.import_areas(districts(), name="known", table=path)
    study = db.study(areas="known")
    assert_array_equal(cases := numeric_column(study, "cases"), [2, np.nan, 6, np.nan, np.nan, 4])
    assert_allclose(expected_counts(cases, population_at_risk(study, "people")), [2, 4, 6, 2, 2, 4])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"code": ["01", "77"]}, "row 2, column 'code': '77' is not the id of an area"),
        ({"code": ["01", "1"]}, "an earlier row"),
        ({"code": ["01", None]}, "missing"),
        ({"kreis": ["01", "02"]}, "--table-id"),
    ],
)
def test_a_table_with_bad_ids_is_refused_and_replaces_nothing(db, table, message):
    with pytest.raises(gs.InputError, match=message):
        db.import_areas(districts(), name="districts", table=pd.DataFrame(table).assign(n=1), replace=True)
    assert list(db.study(areas="districts").columns) == ["code", "people"]


def test_types_that_differ_in_punctuation_alone_are_told_apart(db):
    db.import_events(events([(0.2, 0.5), (0.4, 0.5), (0.6, 0.5)], size=["<5", ">5", ">5"]), name="fires")
    with pytest.warns(gs.GeostppWarning, match="'<5' and '>5'.*obs__5 counts the first and obs__5_2"):
        db.count(name="sizes", events="fires", areas="districts", by="size")
    assert db.sql("SELECT sum(obs__5), sum(obs__5_2) FROM sizes").to_numpy().tolist() == [[1, 2]]


def test_counts_by_type_match_a_histogram(db):
    rng = np.random.default_rng(2)
    xy, cause = rng.uniform(0, [10, 1], (300, 2)), rng.choice(["arson", "dry storm"], 300)
    db.import_events(events(xy, cause=cause), name="fires")
    outside = int(np.isin(xy[:, 0] // 1, [3, 4, 7, 8]).sum())
    with pytest.warns(gs.GeostppWarning, match=f"left out {outside} events outside"):
        report = db.count(name="n", events="fires", areas="districts", by="cause", population="people")
    assert (report.outside, report.rows_kept) == (outside, 300 - outside)
    table = db.sql("FROM n")
    assert table.area_id.tolist() == IDS
    for level, suffix in (("arson", "arson"), ("dry storm", "dry_storm")):
        counts = np.histogram(xy[cause == level, 0], np.arange(11))[0][[0, 1, 2, 5, 6, 9]]
        assert_array_equal(table[f"obs_{suffix}"], counts)
        assert_allclose(table[f"exp_{suffix}"], counts.sum() * table.people / 1000)


def test_events_on_borders_count_once_and_types_may_be_expressions(db):
    db.import_events(events([(1, 0.5), (2, 1), (3, 0.5), (9, 0)], size=[1, 5, 5, np.nan]), name="fires")
    db.count(name="n", events="fires", areas="districts")
    assert db.sql("FROM n").obs.tolist() == [1, 1, 1, 0, 0, 1]
    with pytest.warns(gs.GeostppWarning, match="left out 1 event with no"):
        db.count(name="big", events="fires", areas="districts", by="size > 2")
    assert db.sql("FROM big").obs_true.tolist() == [0, 1, 1, 0, 0, 0]


def test_an_event_in_overlapping_areas_goes_to_the_smaller(db):
    nested = metres(shapely.box([0, 1], [0, 1], [3, 2], [3, 2]))
    db.import_areas(geopandas.GeoSeries(nested, crs=CRS), name="nested")
    db.import_events(events([(1.5, 1.5), (0.5, 0.5), (2.5, 2.5)]), name="fires")
    with pytest.warns(gs.GeostppWarning, match="overlap at 1 event"):
        db.count(name="n", events="fires", areas="nested")
    assert db.sql("FROM n").obs.tolist() == [2, 1]


def test_cells_are_aligned_and_clipped_and_a_raster_can_be_the_population(db):
    db.import_window(geopandas.GeoSeries([metres(shapely.box(0.5, 0, 3, 1))], crs=CRS), name="strip")
    db.import_events(events([(0.6, 0.5), (1, 0.5), (3, 1), (2.5, 0.1), (2.2, 0.3)]), name="fires")
    db.import_raster((np.where(RAMP == 2, np.nan, RAMP), PLACE), name="homes", crs=CRS)
    db.count(name="cells", events="fires", window="strip", cell="1 km")
    db.count(name="lived", events="fires", window="strip", cell="1 km", population="homes")
    cells = db.sql("FROM cells")
    assert cells.obs.tolist() == [1, 1, 3]
    assert_allclose(cells.area, [5e5, 1e6, 1e6])
    assert_allclose(cells.exp, [1, 2, 2])
    assert_allclose(db.sql("FROM lived").exp, 5 * np.array([1, 3, 4 + 5]) / 13)


def test_bad_counts_are_refused(db):
    db.import_events(events([(0.5, 0.5)], cause="arson"), name="fires")
    db.sql("UPDATE districts SET people = NULL WHERE area_id = '04'")
    for options, message in [
        ({"cell": 1}, "either --areas"),
        ({"by": "couse"}, "did you mean 'cause'"),
        ({"population": "people"}, "is missing for area '04'"),
        ({"start": "2021-01-01", "end": "2022-01-01"}, "check the start"),
        ({"name": "fires", "replace": True}, "made from"),
        ({"areas": None, "window": "districts", "cell": "1 m"}, "larger cells"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            db.count(**{"name": "n", "events": "fires", "areas": "districts"} | options)


@pytest.mark.filterwarnings("ignore:.*(separate groups|no neighbour)")
def test_a_stored_graph_has_its_views_serves_a_study_and_goes_stale(db):
    assert len(db.neighbours(name="borders", areas="districts").notes) == 2
    pairs = db.sql("FROM neighbours WHERE graph = 'borders'")
    assert (pairs.area_id + pairs.neighbour_id).tolist() == ["0102", "0201", "0203", "0302", "0405", "0504"]
    assert_allclose(pairs.length, 1000)
    assert db.sql("FROM neighbour_areas").component.tolist() == [1, 1, 1, 2, 2, 3]
    study = db.study(areas="districts", where="area_id != '01'")
    assert graph_for(
        study, Provenance(db._store, "new", "fit", False)._graph("borders", ())[1]
    ).degrees.tolist() == [1, 1, 1, 1, 0]
    with pytest.raises(gs.InputError, match="did you mean 'borders'"):
        Provenance(db._store, "new", "fit", False)._graph("border", ())[1]
    db.sql("UPDATE districts SET people = 0")
    assert "stale" not in db.info().description.iloc[-1]
    db.sql("DELETE FROM districts WHERE area_id = '06'")
    with pytest.warns(gs.GeostppWarning, match="stale"):
        Provenance(db._store, "new", "fit", False)._graph("borders", ())[1]


def test_listed_pairs_are_made_symmetric(db):
    ring = "SELECT i AS a, i % 6 + 1 AS b, i AS weight FROM range(1, 7) t(i) UNION ALL SELECT 2, 1, 1"
    weights = db.neighbours(name="ring", areas="districts", pairs=ring).table().groupby("area_id").weight
    assert weights.sum().tolist() == [7, 3, 5, 7, 9, 11]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, 7, 1)], "'7' is not the id"),
        ([(1, 1, 1)], "with itself"),
        ([(1, 2, 0)], "not positive"),
        ([(1, 2, None)], "missing"),
        ([(1, 2, 1), (2, 1, 0.5)], "same both ways"),
    ],
)
def test_bad_pairs_are_refused(db, rows, message):
    pairs = pd.DataFrame(rows, columns=["area_id", "neighbour_id", "weight"])
    with pytest.raises(gs.InputError, match=message):
        db.neighbours(name="own", areas="districts", pairs=pairs)


def test_the_commands_go_from_files_to_a_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    districts().drop(columns="people").to_file("districts.gpkg")
    pd.DataFrame({"kreis": range(1, 7), "people": 10}).to_csv("census.csv", index=False)
    events([(0.5, 0.5), (5.5, 0.5)]).to_file("fires.gpkg")
    for command in (
        "import areas a.duckdb districts.gpkg --name districts --table census.csv --table-id kreis",
        "import events a.duckdb fires.gpkg --name fires",
        "count a.duckdb --name counted --events fires --areas districts --population people",
        "neighbours a.duckdb --name near --areas counted --distance 1km",
        "export a.duckdb near near.png",
        "export a.duckdb near near.csv",
    ):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        assert not stop.value.code
    assert "6 areas, 3 pairs, 3 components, 1 island" in capsys.readouterr().out
    assert len(pd.read_csv("near.csv")) == 6
