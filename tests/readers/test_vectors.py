import http.server
import json
import threading
import zipfile

import geopandas as gpd
import numpy as np
import pyogrio
import pytest
import shapely

import geostpp as gs
from geostpp.formats.readers.sources import read_table

NAMES = ["Cœur d’Alène", "Peñón"]
SQUARES = gpd.GeoDataFrame({"name": NAMES}, geometry=shapely.box([2, 3], 44, [3, 4], 45), crs=4326)


def assert_squares(table):
    assert table.crs.to_2d().equals(4326, ignore_axis_order=True)
    assert table.frame.rename(columns=str.lower)["name"].tolist() == NAMES
    assert shapely.equals(table.geometry.to_numpy(), SQUARES.geometry.to_numpy()).all()


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "fgb", "kml", "parquet"])
def test_every_format_gives_the_same_features(tmp_path, suffix):
    path, raised = tmp_path / f"a.{suffix}", SQUARES.set_geometry(SQUARES.force_3d(7))
    options = {"SPATIAL_INDEX": "NO"} if suffix == "fgb" else {}
    raised.to_parquet(path) if suffix == "parquet" else raised.to_file(path, **options)
    assert_squares(read_table(path))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_zipped_shapefile_in_a_subfolder_without_index_or_code_page(tmp_path, encoding):
    SQUARES.to_file(tmp_path / "a.shp", encoding=encoding)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("__MACOSX/data/._a.shp", "shadow")
        for suffix in ("shp", "dbf", "prj"):
            archive.write(tmp_path / f"a.{suffix}", f"data/a.{suffix}")
    assert_squares(read_table(tmp_path / "all.zip"))


def test_a_shapefile_without_prj_asks_for_the_crs_and_is_left_as_it_was(tmp_path):
    SQUARES.to_file(tmp_path / "a.shp")
    for suffix in ("prj", "shx"):
        (tmp_path / f"a.{suffix}").unlink()
    db = gs.connect(":memory:", crs=2154)
    with pytest.raises(gs.InputError, match="--crs"):
        db.import_areas(tmp_path / "a.shp", name="a")
    assert db.import_areas(tmp_path / "a.shp", name="a", crs=4326).rows_kept == 2
    assert not (tmp_path / "a.shx").exists()


def test_the_only_layer_of_a_suitable_type_is_taken(tmp_path):
    path, db = tmp_path / "a.gpkg", gs.connect(":memory:", crs=2154)
    SQUARES.to_file(path, layer="districts")
    points = gpd.GeoDataFrame({"date": ["2020-01-31"]}, geometry=[shapely.Point(3, 44.5)], crs=4326)
    points.to_file(path, layer="fires")
    assert db.import_window(path, name="region").detected["layer"] == "districts"
    assert db.import_events(path, name="fires").detected["layer"] == "fires"
    SQUARES.to_file(path, layer="parks")
    with pytest.raises(gs.InputError, match="--layer"):
        db.import_areas(path, name="areas")


def test_curves_become_polygons_and_a_missing_geometry_is_named(tmp_path):
    ring = np.array([[0, 0], [2000, 0], [0, 0]]) + np.array([700_000.0, 6_600_000])
    circle = b"\1" + np.array([10, 1], "<u4").tobytes() + b"\1" + np.array([8, 3], "<u4").tobytes()
    shapes, path = np.array([circle + ring.tobytes(), None], dtype=object), tmp_path / "a.gpkg"
    pyogrio.raw.write(path, shapes, [], [], driver="GPKG", geometry_type="Unknown", crs="EPSG:2154")
    db = gs.connect(":memory:")
    with pytest.raises(gs.InputError, match="row 2, has no geometry"):
        db.import_window(path, name="region")
    db.import_window(path, name="region", where="geom IS NOT NULL")
    assert db.sql("FROM region").area[0] == pytest.approx(np.pi * 1e6, rel=2e-3)  # sides of 4° lose 0.08%


def test_nothing_is_fetched_for_a_path_or_for_what_a_file_names(tmp_path):
    calls = []

    class Recorder(http.server.BaseHTTPRequestHandler):
        def setup(self):
            calls.append(self.client_address)
            super().setup()

    server = http.server.HTTPServer(("127.0.0.1", 0), Recorder)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    url, db = f"http://127.0.0.1:{server.server_port}/a", gs.connect(":memory:", crs=2154)
    layer = f"<OGRVRTLayer name='a'><SrcDataSource>/vsicurl/{url}.shp</SrcDataSource></OGRVRTLayer>"
    linked = {**json.loads(SQUARES.to_json()), "crs": {"properties": {"href": url}, "type": "link"}}
    mosaic = f"""<VRTDataset rasterXSize="2" rasterYSize="2"><SRS>EPSG:2154</SRS>
        <GeoTransform>0,1,0,9,0,-1</GeoTransform><VRTRasterBand dataType="Byte" band="1"><SimpleSource>
        <SourceFilename>{url}.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""
    files = {"a.gpkg": f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>", "a.geojson": json.dumps(linked)}
    for name, text in {**files, "a.vrt": mosaic, "a.tif": mosaic}.items():
        (tmp_path / name).write_text(text)
    try:
        for source in (url, f"/vsicurl/{url}", *sorted(tmp_path.iterdir())):
            for run in (db.import_window, db.import_raster):
                with pytest.raises(gs.InputError):
                    run(source, name="a")
    finally:
        server.shutdown()
        server.server_close()
    assert not calls
