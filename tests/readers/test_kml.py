"""KMZ files as Google Earth saves them, and workbooks other than xlsx."""

import zipfile

import pandas as pd
import pyogrio
import pytest

import geostpp as gs

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

RING = "<coordinates>-4,38 -1,38 -1,41 -4,41 -4,38</coordinates>"
RIM = f"<outerBoundaryIs><LinearRing>{RING}</LinearRing></outerBoundaryIs>"
ZONE = f"<Placemark><Polygon>{RIM}</Polygon></Placemark>"
DAYS = list(pd.date_range("2020-07-01", periods=3))


def fires(inner):
    point = "<Point><coordinates>-3,39.{0},0</coordinates></Point>"
    return "".join(f"<Placemark><name>f{{0}}</name>{inner}{point}</Placemark>".format(k) for k in (1, 2, 3))


def kmz(folder, body):
    with zipfile.ZipFile(path := folder / "a.kmz", "w") as archive:
        archive.writestr(
            "doc.kml", f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'
        )
    return path


@pytest.fixture
def db():
    with gs.connect(":memory:", crs=25830) as db:
        yield db


def test_extended_data_give_the_time_and_the_marks_and_nothing_else_does(db, tmp_path):
    data = {"date": "2020-07-0{0}", "ha": "{0}.5", "town": "0{0}"}
    inner = "".join(f'<Data name="{name}"><value>{value}</value></Data>' for name, value in data.items())
    db.import_events(kmz(tmp_path, fires(f"<ExtendedData>{inner}</ExtendedData>")), name="fires")
    assert db.sql("SELECT * EXCLUDE (event_id, geom) FROM fires").to_dict("list") == {
        "t": DAYS,
        "Name": ["f1", "f2", "f3"],
        "ha": [1.5, 2.5, 3.5],
        "town": ["01", "02", "03"],
    }


@pytest.mark.parametrize(
    "layout", ["{}{}", "<Folder><name>A</name>{}</Folder><Folder><name>B</name>{}</Folder>"]
)
def test_events_and_a_window_come_from_one_file(db, tmp_path, layout):
    path = kmz(tmp_path, layout.format(fires("<TimeStamp><when>2020-07-0{0}</when></TimeStamp>"), ZONE))
    report = db.import_events(path, name="fires")
    assert report.detected.get("left out") == ("1 placemark with no point" if layout == "{}{}" else None)
    assert list(db.sql("FROM fires").t) == DAYS
    assert db.import_window(path, name="zone").detected["outside"].startswith("0 of the 3")


def test_an_opendocument_sheet(db, tmp_path):
    table = pd.DataFrame({"x": [500000.5, 500001.5, 500002.5], "y": 4.3e6, "date": DAYS})
    pyogrio.write_dataframe(table, tmp_path / "a.ods", driver="ODS")
    db.import_events(tmp_path / "a.ods", name="fires", crs=25830)
    found = db.sql("SELECT ST_X(geom) AS x, t FROM fires")
    assert (list(found.x), list(found.t)) == (list(table.x), DAYS)


def test_a_web_page_named_as_a_workbook_is_recognised(db, tmp_path):
    (tmp_path / "a.xls").write_text("<html><body><table><tr><td>x</td></tr></table>", encoding="utf-16")
    with pytest.raises(gs.InputError, match="save it as xlsx or CSV"):
        db.import_events(tmp_path / "a.xls", name="fires")
