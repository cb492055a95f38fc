"""Areas go by their names in maps, reports and exported tables."""

import geopandas
import pandas as pd
import pytest
import shapely

import geostpp as gs

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

HALVES = [shapely.box(450e3, 4300e3, 500e3, 4400e3), shapely.box(500e3, 4300e3, 550e3, 4400e3)]


def halves(shapes=HALVES, **columns):
    return geopandas.GeoDataFrame({"code": ["01", "02"], **columns}, geometry=shapes, crs=25830)


@pytest.fixture(scope="module")
def db(example, tmp_path_factory):
    with gs.connect(tmp_path_factory.mktemp("names") / "fires.duckdb") as db:
        db.import_events(example / "fires.csv", name="fires", crs=25830)
        db.import_window(halves(), name="region")
        db.import_areas(halves(), name="halves")
        db.fit(gs.Poisson(), db.study(events="fires", window="region"), name="p")
        db.forecast("p", name="f", cell="25 km", areas="halves", draws=20, seed=1)
        yield db


def labels(db):
    return {text.get_text() for text in db.plot("f", view="area_risk").axes[0].texts} - {"10 km", "20 km"}


def test_names_reach_the_map_the_report_and_the_table(db, tmp_path):
    db.import_areas(halves(nom_region=["Sud", "Sud"], nom=["Ouest", "<Est>"]), name="halves", replace=True)
    assert labels(db) == {"Ouest", "<Est>"}
    report = db.export("f", tmp_path / "f.html")[0].read_text(encoding="utf-8")
    assert "<td>Ouest (01)</td>" in report
    assert "<td>&lt;Est&gt; (02)</td>" in report
    table = pd.read_csv(db.export("f", tmp_path / "f.csv", view="area_risk")[0])
    assert table[["area_id", "area_name"]].to_numpy().tolist() == [[1, "Ouest"], [2, "<Est>"]]


@pytest.mark.parametrize(
    ("areas", "expected"),
    [
        (halves(), {"01", "02"}),
        (halves(NAME_2=["West", None], state_name=["Ohio", "Ohio"]), {"01", "02"}),
        (halves(CountyName=["West", "East"]), {"West", "East"}),
        (halves(HALVES[::-1], name=["East", "West"]), {"01", "02"}),
    ],
    ids=["no names", "too few to tell them apart", "another spelling", "the ids now mean other places"],
)
def test_an_area_without_a_sure_name_keeps_its_id(db, areas, expected):
    db.import_areas(areas, name="halves", replace=True)
    assert labels(db) == expected
