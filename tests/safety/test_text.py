"""Whatever users write stays text, in every file that it reaches."""

import csv
import html.parser
import io
import json
import zipfile
from xml.etree import ElementTree

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from rasterio.transform import Affine

import geostpp as gs
from geostpp.cli import main

ODD = """x'"; DROP TABLE mine; --<blink>&{{7*7}}]]>é"""
CELLS = ["=1+1", "@SUM(1)", ODD, "a\r=2+2"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path, rng = tmp_path_factory.mktemp("text") / "it's <odd>.duckdb", np.random.default_rng(0)
    west = 5e5 + 1e3 * np.arange(4)
    strips = shapely.box(west, 44e5, west + 1e3, 44e5 + 4e3)
    areas = geopandas.GeoDataFrame({ODD: CELLS}, geometry=strips, crs=25830)
    events = pd.DataFrame(rng.uniform(0, 4e3, (80, 2)) + np.array([5e5, 44e5]), columns=["x", "y"])
    events = events.assign(date="2020-06-30", **{ODD: CELLS * 20, "=mark": -1})
    cover = (np.array([[1, 2], [2, 3]]), Affine(2e3, 0, 5e5, 0, -2e3, 44e5 + 4e3))
    with gs.connect(path, crs=25830) as db:
        db.sql("CREATE TABLE mine AS SELECT 1 AS one")
        db.import_window(areas, name=f"w{ODD}")
        db.import_areas(areas, name=f"a{ODD}", id=ODD)
        db.import_events(events, name=f"e{ODD}", crs=25830)
        db.import_raster(cover, name=f"r{ODD}", crs=25830, labels=dict(enumerate(CELLS[:3], 1)))
        period = {"start": "2020-01-01", "end": "2021-01-01"}
        study = db.study(events=f"e{ODD}", window=f"w{ODD}", where="event_id > 0", **period)
        db.fit(gs.Poisson(formula=f"`r{ODD}` + sqrt(x)"), study, name=f"f{ODD}")
        db.forecast(f"f{ODD}", name=f"={ODD}", cell="2 km", areas=f"a{ODD}", draws=20, seed=1)
    return path


def test_exports_keep_text_as_text(path, tmp_path):
    with gs.connect(path, read_only=True) as db:
        assert db.sql("FROM mine").one.tolist() == [1]
        assert set(db.sql("FROM area_risk").area_id) == set(CELLS)
        db.export(f"={ODD}", tmp_path / "a&b.qgz")
        db.export(f"={ODD}", tmp_path / "a.html")
        db.export(f"={ODD}", tmp_path / "a.csv", view="area_risk")
    with zipfile.ZipFile(tmp_path / "a&b.qgz") as archive:
        project = ElementTree.fromstring(archive.read(archive.namelist()[0]))
    assert project.find(".//blink") is None
    assert set(geopandas.read_file(tmp_path / "a&b.gpkg", layer="area_risk").area_id) == set(CELLS)

    parser, tags, words = html.parser.HTMLParser(), [], []
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), words.append
    parser.feed((tmp_path / "a.html").read_text(encoding="utf-8"))
    assert "blink" not in tags and ODD in "".join(words)
    assert set(pd.read_csv(tmp_path / "a.csv").area_id) == {"'=1+1", "'@SUM(1)", *CELLS[2:]}


def test_csv_from_sql_runs_no_formula_and_keeps_negative_numbers(path, capsys):
    table = '"e' + ODD.replace('"', '""') + '"'
    with pytest.raises(SystemExit):
        main(["sql", str(path), f"SELECT * EXCLUDE (event_id, t, geom) FROM {table}", "--format", "csv"])
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out, newline=""))
    assert header[-2:] == [ODD, "'=mark"]
    assert {tuple(row[-2:]) for row in rows} == {(text, "-1") for text in ("'=1+1", "'@SUM(1)", *CELLS[2:])}


@pytest.fixture
def copy(path, tmp_path):
    (tmp_path / "copy.duckdb").write_bytes(path.read_bytes())
    return gs.connect(tmp_path / "copy.duckdb")


def test_a_stored_formula_cannot_call_python(copy, tmp_path):
    call = f"__import__('os').mkdir('{(tmp_path / 'called').as_posix()}')"
    copy.sql("UPDATE _geostpp.results SET record = replace(record, 'sqrt(x)', ?)", params=[call])
    with pytest.raises(gs.GeostppError, match="__import__"):
        copy.forecast(f"f{ODD}", name="again", cell="2 km")
    assert not (tmp_path / "called").exists()


def test_a_stored_condition_is_never_run(copy, tmp_path):
    condition = "error('the stored condition was run')"
    for column in ("record", "specification"):
        change = f"UPDATE _geostpp.results SET {column} = replace({column}, 'event_id > 0', ?)"
        copy.sql(change, params=[json.dumps(condition)[1:-1]])
    assert copy.load(f"f{ODD}").study.source["where"] == condition
    copy.forecast(f"f{ODD}", name="again", cell="2 km", draws=20)
    copy.simulate(f"f{ODD}", name="records", seed=1)
    copy.compare(f"f{ODD}", name="terms")
    assert {"again", "records", "terms"} <= set(copy.info().name)
