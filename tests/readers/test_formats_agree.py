"""Every format gives what the same table gives as CSV."""

import datetime
import json
import zipfile

import duckdb
import openpyxl
import pandas as pd
import pytest
import xlwt
from geopandas import GeoDataFrame, points_from_xy
from numpy.testing import assert_allclose
from odf import opendocument, table, text

import geostpp as gs
from geostpp.formats.readers.sources import read_table

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

PLACES = {"lon": [-3.5, -3.4, -3.3], "lat": [39.5, 39.6, 39.7]}
COLUMNS = {
    "short": ["25/03/20", "26/03/20", "01/04/20"],
    "zoned": ["2020-03-25T00:00:00+01:00", "2020-03-26T00:00:00+01:00", "2020-04-01T00:00:00+02:00"],
    "ref": ["01-02-03", "01-02-04", "01-02-05"],
    "town": ["01001", "13002", None],
    "seen": ["2020-05-01", None, "2020-05-03"],
    "crews": pd.array([1, None, 3], "Int64"),
    "ha": [1.5, -999.0, 2.25],
    "rain": ["0.5", "T", "M"],
}
EXPECTED = {
    "ref": ("VARCHAR", COLUMNS["ref"]),
    "town": ("VARCHAR", COLUMNS["town"]),
    "seen": ("DATE", COLUMNS["seen"]),
    "crews": ("BIGINT", ["1", None, "3"]),
    "ha": ("DOUBLE", ["1.5", None, "2.25"]),
    "rain": ("DOUBLE", ["0.5", "0.0", None]),
    "t": ("TIMESTAMP", ["2020-03-25 00:00:00", "2020-03-26 00:00:00", "2020-04-01 00:00:00"]),
}


@pytest.fixture(scope="module")
def db():
    with gs.connect(":memory:", crs=25830) as db:
        yield db


def workbook(path, rows, merged=None):
    """Write rows, and merge the cell at ``merged`` with the one below it."""
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        if merged:
            book.active.merge_cells(None, merged[0] + 1, merged[1] + 1, merged[0] + 2, merged[1] + 1)
    elif path.suffix == ".xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("fires")
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                if (i, j) == merged:
                    sheet.write_merge(i, i + 1, j, j, cell)
                elif cell is not None:
                    sheet.write(i, j, cell)
    else:
        book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="fires")
        book.spreadsheet.addElement(sheet)
        for i, row in enumerate(rows):
            sheet.addElement(line := table.TableRow())
            for j, cell in enumerate(row):
                kind = {"valuetype": "float", "value": cell} if isinstance(cell, int | float) else {}
                kind = {"valuetype": "string"} if isinstance(cell, str) else kind
                line.addElement(
                    box := table.TableCell(**kind, **{"numberrowsspanned": 2} if (i, j) == merged else {})
                )
                box.addElement(text.P(text="" if cell is None else str(cell)))
    book.save(str(path))
    return path


def written(path):
    flat = pd.DataFrame(PLACES | COLUMNS)
    spatial = GeoDataFrame(COLUMNS, geometry=points_from_xy(*PLACES.values()), crs=4326)
    features, suffix = json.loads(spatial.to_json(drop_id=True))["features"], path.suffix[1:]
    if suffix in ("frame", "geoframe"):
        return flat if suffix == "frame" else spatial
    if suffix in ("xlsx", "xls", "ods"):
        return workbook(
            path, [list(flat), *flat.astype(object).where(flat.notna(), None).to_numpy().tolist()]
        )
    if suffix == "csv":
        flat.to_csv(path, index=False)
    elif suffix in ("parquet", "geoparquet"):
        (flat if suffix == "parquet" else spatial).to_parquet(path)
    elif suffix in ("geojsonl", "geojsons"):
        path.write_text(
            "".join("\x1e" * (suffix == "geojsons") + json.dumps(each) + "\n" for each in features)
        )
    elif suffix in ("kml", "kmz"):
        body = ""
        for each in features:
            cells = [(key, value) for key, value in each["properties"].items() if value is not None]
            data = "".join(f'<Data name="{key}"><value>{value}</value></Data>' for key, value in cells)
            point = "<Point><coordinates>{},{}</coordinates></Point>".format(*each["geometry"]["coordinates"])
            body += f"<Placemark><ExtendedData>{data}</ExtendedData>{point}</Placemark>"
        path.write_text(
            kml := f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'
        )
        if suffix == "kmz":
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("doc.kml", kml)
    else:
        spatial.to_file(path)
    return path


FORMATS = "csv geojson geojsonl geojsons gpkg shp fgb kml kmz xlsx xls ods parquet geoparquet frame geoframe"


@pytest.mark.parametrize("suffix", FORMATS.split())
def test_one_table_in_every_format(db, tmp_path, suffix):
    source = written(tmp_path / f"fires.{suffix}")
    for time in ({"time": "short", "time_format": "%d/%m/%y"}, {"time": "zoned"}):
        report = db.import_events(source, name="e", replace=True, **time)
        assert "known to the day" in report.detected["time"]
        listed = ", ".join(f"typeof({name}) AS _{name}, {name}::VARCHAR AS {name}" for name in EXPECTED)
        rows = db.sql(f"SELECT geom, {listed} FROM e ORDER BY ref")
        found = {
            name: (rows[f"_{name}"][0], [None if pd.isna(each) else each for each in rows[name]])
            for name in EXPECTED
        }
        assert found == EXPECTED
        assert_allclose(rows.to_crs(4326).get_coordinates().T, list(PLACES.values()))


def test_typed_dates_of_a_geopackage(db, tmp_path):
    days = pd.date_range("2020-03-28", periods=3, tz="Europe/Madrid")  # the clocks change on the 29th
    fires = GeoDataFrame({"date": days}, geometry=points_from_xy(*PLACES.values()), crs=4326)
    fires.to_file(tmp_path / "a.gpkg")
    fires.assign(date=days.date).to_file(tmp_path / "a.shp", use_arrow=True)
    for name in ("a.gpkg", "a.shp"):
        db.import_events(tmp_path / name, name="e", replace=True)
        assert [t.date() for t in db.sql("FROM e").t] == [datetime.date(2020, 3, day) for day in (28, 29, 30)]


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_a_merged_cell_holds_for_its_rows(tmp_path, suffix):
    rows = [["id", "cause"], [1, "arson"], [2, None], [3, None], [4, "lightning"]]
    found = read_table(workbook(tmp_path / f"a.{suffix}", rows, merged=(1, 1)))
    assert found.frame["cause"].fillna("").tolist() == ["arson", "arson", "", "lightning"]
    assert "1 merged cell, the first in row 2, column 'cause'" in found.notes[0]


@pytest.mark.parametrize("link", [False, True])
def test_parquet_with_native_geometry_and_a_filename_of_its_own(db, tmp_path, link):
    if not link:
        pytest.importorskip("pyarrow", "21", reason="an earlier pyarrow does not know the geometry type")
    for day in (1, 2):
        duckdb.connect().execute(
            f"""COPY (SELECT 'POINT (-3.5 39.5)'::GEOMETRY('OGC:CRS84') AS g, DATE '2020-01-0{day}' AS date,
                'photo.jpg' AS filename) TO '{tmp_path / f"{day}.parquet"}' (GEOPARQUET_VERSION 'NONE')"""
        )
    db.import_events(tmp_path if link else tmp_path / "1.parquet", name=f"p{link}", link=link)
    rows = db.sql(f"FROM p{link}")
    assert rows.event_id.nunique() == 1 + link
    assert set(rows.filename) == {"photo.jpg"}
    assert_allclose(rows.to_crs(4326).get_coordinates()[:1], [[-3.5, 39.5]])
