"""Each format read back by another reader."""

import csv
import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pyarrow.parquet
import pyogrio
import pyproj
import pytest
import rasterio
import shapely

from geostpp.errors import GeostppWarning
from geostpp.formats.writers import project, write
from geostpp.plots.bundle import Bundle
from tests.writers import bundles


@pytest.mark.parametrize("flavour", ["WKT2_2019", "WKT1_ESRI"])
def test_another_reader_finds_the_epsg_code(tmp_path, flavour):
    crs = pyproj.CRS(pyproj.CRS(2154).to_wkt(flavour))
    point = geopandas.GeoDataFrame({"geom": [shapely.Point(652_000, 6_862_000)]}, geometry="geom", crs=crs)
    bundle = Bundle(name="one", kind="simulation", crs=crs, tables={"simulated_events": point})
    write(bundle, tmp_path / "one.gpkg")
    write(bundle, tmp_path / "one.parquet")
    with closing(sqlite3.connect(tmp_path / "one.gpkg")) as file:
        query = """SELECT organization, organization_coordsys_id
                   FROM gpkg_geometry_columns JOIN gpkg_spatial_ref_sys USING (srs_id)"""
        assert file.execute(query).fetchall() == [("EPSG", 2154)]
        assert file.execute("PRAGMA user_version").fetchone() == (10200,)
    geo = json.loads(pyarrow.parquet.read_schema(tmp_path / "one.parquet").metadata[b"geo"])
    assert geo["columns"]["geom"]["crs"]["id"] == {"authority": "EPSG", "code": 2154}


def test_a_geopackage_holds_every_table_unchanged(tmp_path):
    bundle = bundles.forecast(periods=2)
    (path,) = write(bundle, tmp_path / "risk.gpkg")
    assert set(pyogrio.list_layers(path)[:, 0]) == {*bundle.tables, "layer_styles"}
    risk, read = bundle.tables["risk"], pyogrio.read_dataframe(path, layer="risk")
    for column in risk.columns.drop("geom"):
        assert read[column].tolist() == risk[column].tolist()
    assert shapely.equals(read.geometry.to_numpy(), risk.geom.to_numpy()).all()
    assert (read.period == read.period_start.dt.year - 2006).all()
    assert pyogrio.read_dataframe(path, layer="area_risk").area_id[1] == "01"


@pytest.mark.parametrize("crs", ["EPSG:25830", bundles.FEET])
def test_a_geotiff_has_each_cell_in_its_place(tmp_path, crs):
    bundle = bundles.forecast(crs, periods=3)
    assert write(bundle, tmp_path / "risk.tif") == [tmp_path / "risk.tif", tmp_path / "risk.qml"]
    risk = bundle.tables["risk"]
    with rasterio.open(tmp_path / "risk.tif") as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert pyproj.CRS(raster.crs).equals(bundle.crs)
        bands = dict(zip(raster.descriptions, raster.read(masked=True), strict=True))
        for start, cells in risk.groupby("period_start"):
            inside = cells.representative_point()
            where = rasterio.transform.rowcol(raster.transform, inside.x, inside.y)
            for column in ("expected", "intensity", "p_any"):
                band = bands[f"{column} {start:%Y-%m-%d}"]
                np.testing.assert_allclose(band[where], cells[column], rtol=1e-6)  # single precision
                assert band.count() == len(cells)
    assert bands["area_km2"].sum() == pytest.approx(bundle.details["area_km2"], rel=1e-5)


def test_a_csv_has_the_main_table_with_positions(tmp_path):
    risk = bundles.forecast().tables["risk"]
    read = pd.read_csv(write(bundles.forecast(), tmp_path / "risk.csv")[0])
    np.testing.assert_allclose(read.expected, risk.expected, rtol=1e-12)  # the parser's rounding
    points = geopandas.GeoSeries.from_xy(read.longitude, read.latitude, crs=4326).to_crs(risk.crs)
    assert points.distance(risk.geom).max() < 0.2  # metres; degrees have six decimals
    assert np.hypot(points.x - read.x, points.y - read.y).max() < 0.2


def test_a_csv_holds_no_formula(tmp_path):
    texts = ["=1+1", "+x", "-x", "@x", "\t=x", " =x", "Cañete, a=b", "007"]
    table = pd.DataFrame({"=name": texts, "value": -1.5})
    (path,) = write(replace(bundles.comparison(), tables={"tests": table}), tmp_path / "tests.csv")
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    with path.open(encoding="utf-8-sig", newline="") as file:
        names, values = zip(*csv.reader(file), strict=True)
    assert list(names) == ["'=name", *("'" + each for each in texts[:6]), *texts[6:]]
    assert set(values[1:]) == {"-1.5"}


def test_a_view_chooses_the_table(tmp_path):
    (path,) = write(bundles.forecast(), tmp_path / "areas.parquet", view="area_risk")
    assert geopandas.read_parquet(path).equals(bundles.forecast().tables["area_risk"])


@pytest.mark.parametrize(("suffix", "start"), [("PNG", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_pictures_take_any_text(tmp_path, suffix, start):
    assert (
        write(bundles.awkward(), tmp_path / f"map.{suffix}", view="area_risk")[0]
        .read_bytes()
        .startswith(start)
    )


@pytest.mark.parametrize("suffix", ["qgz", "csv", "parquet", "png", "html"])
def test_a_simulation_with_no_events_is_written(tmp_path, suffix):
    bundle = bundles.simulation()
    bundle.tables["simulated_events"] = bundle.tables["simulated_events"].iloc[:0]
    assert all(path.stat().st_size for path in write(bundle, tmp_path / f"none.{suffix}"))


def test_a_project_says_when_it_leaves_periods_out(tmp_path, monkeypatch):
    monkeypatch.setattr(project, "MOST_PERIODS", 1)
    with pytest.warns(GeostppWarning, match="GeoPackage holds them all"):
        write(bundles.forecast(periods=2), tmp_path / "risk.qgz")


def test_marks_of_any_name_reach_the_geopackage(tmp_path):
    bundle = bundles.fit()
    bundle.tables["events"] = bundle.tables["events"].head(2).assign(FID=[7.0, 7.0], T="hot", GEOM=None)
    events = pyogrio.read_dataframe(write(bundle, tmp_path / "fit.gpkg")[0], layer="events")
    assert events[["FID_", "T_"]].to_numpy().tolist() == [[7.0, "hot"]] * 2
