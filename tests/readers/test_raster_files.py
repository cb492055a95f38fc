"""NetCDF, GRIB, archives and dated names. Each file's values are a known function of place and time."""

import gzip
import itertools
import tarfile
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rasterio.shutil
import shapely
from numpy.testing import assert_allclose
from rasterio.transform import Affine

import geostpp as gs
from geostpp.data.layer_names import dates_in_names
from geostpp.instants import to_days

DOWNLOADS = Path(__file__).parent / "rasters"
LON, LAT = np.arange(-5, -0.9, 0.5), np.arange(42, 37.9, -0.5)
PLACE = Affine(0.5, 0, -5.25, 0, -0.5, 42.25)
WARP = 0.5 / 8
"""Degrees by which GDAL, which approximates a projection to an eighth of a cell, may move a value."""
DAYS = {"units": "days since 2020-01-01"}


@pytest.fixture(scope="module")
def db():
    with gs.connect(":memory:", crs=25830) as db:
        yield db


def read(db, source, **options):
    """Return the report, and the cells with their longitudes and latitudes."""
    report = db.import_raster(source, name="r", replace=True, **options)
    cells = db.sql("FROM r")
    lon, lat = pyproj.Transformer.from_crs(db.crs, 4326, always_xy=True).transform(cells.x, cells.y)
    return report, cells.assign(lon=lon, lat=lat)


def by_day(cells):
    return cells.groupby(cells.period_start.dt.strftime("%F")).value.mean().round(3).to_dict()


def inner(cells):
    cells = cells[cells.lon.between(-4.9, -1.1) & cells.lat.between(38.1, 41.9)]
    assert len(cells) > 20
    return cells


def netcdf(path, dims, values, name="v", dtype="f4", extra=None, attributes=None, **axes):
    """`values` takes the coordinates of `dims` by name. `extra` holds (dims, values, attributes) by name."""
    axes = {"lon": (LON, {"units": "degrees_east"}), "lat": (LAT, {"units": "degrees_north"})} | axes
    attributes = dict(attributes or {})
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("two", 2)
        for dim in dims:
            file.createDimension(dim, len(axes[dim][0]))
        for key, (on, data, tags) in ({dim: ([dim], *axes[dim]) for dim in dims} | (extra or {})).items():
            file.createVariable(key, "f8", on)[...] = data
            file[key].setncatts(tags)
        variable = file.createVariable(name, dtype, dims, fill_value=attributes.pop("_FillValue", None))
        mesh = np.meshgrid(*(axes[dim][0] for dim in dims), indexing="ij")
        variable[:] = values(**dict(zip(dims, mesh, strict=True)))
        variable.setncatts(attributes)
    return path


def tiff(path, value, transform=PLACE):
    values = np.broadcast_to(value, (9, 9)).astype("f4")
    with rasterio.open(path, "w", "GTiff", 9, 9, 1, "EPSG:4326", transform, "float32") as file:
        file.write(values, 1)
    return path


@pytest.mark.filterwarnings("ignore:the working CRS")
def test_a_download_stored_as_longitude_by_latitude():
    with gs.connect(":memory:") as db:
        db.import_window(DOWNLOADS / "region.geojson", name="w")
        cells = read(db, DOWNLOADS / "grid.nc")[1]
    assert cells[["y", "x"]].corrwith(cells.value).round(1).tolist() == [1, 0]


@pytest.mark.filterwarnings("ignore:the working CRS")
@pytest.mark.parametrize("file", ["era5.nc", "era5.zip"])
def test_era5_with_two_versions_or_zipped(file):
    with gs.connect(":memory:") as db:
        cells = read(db, DOWNLOADS / file)[1]
    assert by_day(cells) == {"2023-07-01": 300, "2023-07-02": 301, "2023-07-03": 302}


@pytest.mark.parametrize("dims", list(itertools.permutations(["valid_time", "lat", "lon"])))
def test_any_order_of_axes(db, tmp_path, dims):
    def plane(valid_time, lat, lon):
        return 100 * valid_time + 3 * lat + lon

    cells = inner(read(db, netcdf(tmp_path / "a.nc", dims, plane, valid_time=([0, 1, 2], DAYS)))[1])
    assert_allclose(cells.value, plane(cells.period_start.dt.day - 1, cells.lat, cells.lon), atol=3 * WARP)


def test_a_level_must_be_chosen(db, tmp_path):
    axes = {"time": ([0, 1], DAYS), "level": ([500, 850], {}), "number": ([7], {})}
    dims = ["level", "time", "lat", "lon", "number"]
    path = netcdf(tmp_path / "a.nc", dims, lambda level, time, **_: level + time, **axes)
    for options in ({}, {"time": "2020"}):
        with pytest.raises(gs.InputError, match=r'level: 500, 850.*--layer "v,level=500"'):
            read(db, path, **options)
    report, cells = read(db, path, layer="v,level=850")
    assert by_day(cells) == {"2020-01-01": 850, "2020-01-02": 851}
    assert report.detected["at"] == "level = 850, number = 7"
    assert_allclose(read(db, path, band=3)[1].value, 850)
    with rasterio.open(path) as dataset:
        assert by_day(read(db, dataset, layer="level=500")[1]) == {"2020-01-01": 500, "2020-01-02": 501}


def test_forecasts_are_dated_by_their_valid_time(db, tmp_path):
    axes = {"time": ([0, 2], DAYS | {"standard_name": "forecast_reference_time"}), "step": ([1, 2], {})}
    extra = {"valid_time": (["time", "step"], [[1, 2], [3, 4]], DAYS)}
    options = {"extra": extra, "attributes": {"coordinates": "valid_time"}, **axes}
    path = netcdf(tmp_path / "a.nc", [*axes, "lat", "lon"], lambda time, step, **_: time + step, **options)
    assert by_day(read(db, path)[1]) == {f"2020-01-0{day + 1}": day for day in (1, 2, 3, 4)}


@pytest.mark.parametrize("last", [0, 1])
def test_time_bounds_reach_the_covariate(tmp_path, last):
    """Years from October to September, whose bounds end on 1 October or on 30 September."""
    time = [456, 821], DAYS | {"bounds": "b"}
    extra = {"b": (["time", "two"], [[274, 639 - last], [639, 1004 - last]], {})}
    path = netcdf(tmp_path / "a.nc", ["time", "lat", "lon"], lambda time, **_: time, extra=extra, time=time)
    with gs.connect(":memory:", crs=25830) as db:
        db.import_window(shapely.box(4.9e5, 4.4e6, 5.1e5, 4.42e6), name="w", crs=25830)
        db.import_events(pd.DataFrame({"x": [5e5], "y": [4.41e6], "t": ["2021-01-31"]}), name="e", crs=25830)
        read(db, path)
        raster = db.study(events="e", window="w").covariates["r"]
        days = np.array(["2020-09-30", "2020-10-01", "2021-09-30", "2021-10-01", "2022-10-01"], "M8[us]")
        found = raster.sample(np.tile([500.0, 4410], (5, 1)), to_days(days))
        assert_allclose(found, [np.nan, 456, 456, 821, np.nan])
        with pytest.warns(gs.GeostppWarning, match="leave out --step"):
            read(db, path, step="year")


def test_periods_that_overlap_or_are_guessed_are_pointed_out(db, tmp_path):
    dims, time = ["time", "lat", "lon"], ([274, 639], DAYS | {"bounds": "b"})
    with pytest.warns(gs.GeostppWarning, match=r"no time bounds.*2020-10-01.*2020-01-01 to 2021-01-01"):
        read(db, netcdf(tmp_path / "a.nc", dims, lambda time, **_: time, time=time))
    extra = {"b": (["time", "two"], [[0, 274], [0, 639]], {})}
    with pytest.raises(gs.InputError, match=r"overlap.*--time"):
        read(db, netcdf(tmp_path / "b.nc", dims, lambda time, **_: time, extra=extra, time=time))


PACKED = {"scale_factor": 0.5, "add_offset": 10.0}


@pytest.mark.filterwarnings("ignore:.*taken as missing")
@pytest.mark.parametrize(
    ("dtype", "good", "bad", "attributes", "expected"),
    [
        ("f4", 5, -9999, {}, 5),
        ("f4", 5, -9999, {"_FillValue": np.nan}, 5),
        ("f4", 5, -999.9, {}, 5),
        ("f4", 5, -99.9, {"_FillValue": -1, "missing_value": -99.9}, 5),
        ("f4", 5, 77, {"missing_value": "77"}, 5),
        ("i2", 5, 77, {"missing_value": [66, 77]}, 5),
        ("f4", 5, 101, {"valid_range": [0.0, 100.0]}, 5),
        ("f4", 5, -1, {"valid_min": 0.0}, 5),
        ("f4", 5, netCDF4.default_fillvals["f4"], {}, 5),
        ("i2", 5, -32767, PACKED, 12.5),
        ("i2", 4, 7, PACKED | {"_FillValue": -1, "missing_value": 7}, 12),
        ("i2", 4, 50, PACKED | {"valid_range": np.array([0, 10], "i2")}, 12),
        ("i2", 4, 50, PACKED | {"valid_range": [11.0, 20.0]}, 12),
        ("i1", -56, -1, {"_Unsigned": "true", "_FillValue": -1}, 200),
    ],
)
def test_missing_values(db, tmp_path, dtype, good, bad, attributes, expected):
    def values(lat, lon):
        return np.where(lat > 40, bad, good)

    path = netcdf(tmp_path / "a.nc", ["lat", "lon"], values, dtype=dtype, attributes=attributes)
    report, cells = read(db, path)
    assert report.rows_kept == 5 * 9
    assert_allclose(cells.value, expected, rtol=1e-6)


def test_a_depth_of_9999_metres_is_data(db, tmp_path):
    path = netcdf(
        tmp_path / "a.nc",
        ["lat", "lon"],
        lambda lat, lon: -9999 + 100 * (lat - 40),
        attributes={"_FillValue": 1},
    )
    assert read(db, path)[0].rows_kept == 81


def test_uneven_axes(db, tmp_path):
    lat = np.array([42, 41.8, 41.5, 41, 40, 38]), {"units": "degrees_north"}
    lon = np.array([-5, -3, -2, -1.5, -1]), {"units": "degrees_east"}
    path = netcdf(tmp_path / "a.nc", ["lat", "lon"], lambda lat, lon: 3 * lat + lon, lat=lat, lon=lon)
    cells = inner(read(db, path)[1])
    assert_allclose(cells.value, 3 * cells.lat + cells.lon, atol=3 * WARP)
    path = netcdf(tmp_path / "b.nc", ["lat", "lon"], lambda lat, lon: 1 + 8 * (lat > 39), lat=lat, lon=lon)
    cells = read(db, path, categorical=True)[1].query("abs(lat - 39) > 0.05")
    assert (cells.value == 1 + 8 * (cells.lat > 39)).all()


def test_a_curvilinear_grid_is_placed_by_its_crs_or_refused(db, tmp_path):
    x, y = np.arange(400, 600, 20.0), np.arange(4300, 4500, 20.0)
    lon, lat = pyproj.Transformer.from_crs(25830, 4326, always_xy=True).transform(
        *np.meshgrid(1e3 * x, 1e3 * y)
    )
    extra = {
        "lon": (["y", "x"], lon, {"units": "degrees_east"}),
        "lat": (["y", "x"], lat, {"units": "degrees_north"}),
    }
    options = {"x": (x, {"units": "km"}), "y": (y, {"units": "km"}), "extra": extra}
    path = netcdf(tmp_path / "a.nc", ["y", "x"], lambda x, y: x + 2 * y, **options)
    with pytest.raises(gs.InputError, match=r"curvilinear.*--crs"):
        read(db, path)
    with pytest.raises(gs.InputError, match="lie far from"):
        read(db, path, crs=25831)
    extra["crs"] = [], 0, pyproj.CRS(25830).to_cf()
    mapped = netcdf(
        tmp_path / "b.nc", ["x", "y"], lambda x, y: x + 2 * y, attributes={"grid_mapping": "crs"}, **options
    )
    for cells in (read(db, path, crs=25830)[1], read(db, mapped)[1]):
        assert_allclose(cells.value, (cells.x + 2 * cells.y) / 1000, atol=0.01)


def test_a_grid_with_a_rotated_pole(db, tmp_path):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    pole["grid_mapping_name"] = "rotated_latitude_longitude"
    to_degrees = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(pole), 4326, always_xy=True).transform
    axes = {
        "rlat": (np.arange(-12, -4, 0.25), {"units": "degrees", "standard_name": "grid_latitude"}),
        "rlon": (np.arange(-20, -12, 0.25), {"units": "degrees", "standard_name": "grid_longitude"}),
    }
    options = {"extra": {"pole": ([], 0, pole)}, "attributes": {"grid_mapping": "pole"}, **axes}
    path = netcdf(tmp_path / "a.nc", list(axes), lambda rlat, rlon: sum(to_degrees(rlon, rlat)), **options)
    cells = inner(read(db, path)[1])
    assert_allclose(cells.value, cells.lon + cells.lat, atol=WARP)


@pytest.mark.filterwarnings("ignore:the working CRS")
@pytest.mark.parametrize("form", ["0 to 360", "signed", "sorted", "global", "east.tif", "west.tif"])
def test_across_the_antimeridian(tmp_path, form):
    lon = np.arange(-180, 180, 0.5) if form == "global" else np.arange(178, 182.1, 0.5)
    if form.endswith("tif"):
        path = tiff(tmp_path / form, lon, Affine(0.5, 0, 177.75 - 360 * (form == "west.tif"), 0, -0.5, 42.25))
    else:
        signed = (lon + 180) % 360 - 180
        axis = {"signed": signed, "sorted": np.sort(signed)}.get(form, lon), {"units": "degrees_east"}
        path = netcdf(tmp_path / "a.nc", ["lat", "lon"], lambda lat, lon: lon % 360, lon=axis)
    with gs.connect(":memory:") as db:
        if form == "global":
            db.import_window(shapely.box(6.5e5, 4.35e6, 8.5e5, 4.5e6), name="w", crs=32660)
        cells = read(db, path)[1].query("179 < lon % 360 < 181")
    assert cells.lon.min() < 0 < cells.lon.max()
    assert_allclose(cells.value, cells.lon % 360, atol=0.01)


@pytest.mark.parametrize("options", [{}, {"WRITE_BOTTOMUP": "NO"}, {"WRITE_LONLAT": "YES", "FORMAT": "NC4"}])
def test_netcdf_written_by_gdal_gives_what_its_geotiff_does(db, example, tmp_path, options):
    rasterio.shutil.copy(example / "landuse.tif", tmp_path / "a.nc", driver="netCDF", **options)
    found, expected = (
        read(db, each, categorical=True)[1] for each in (tmp_path / "a.nc", example / "landuse.tif")
    )
    pd.testing.assert_frame_equal(found, expected)


def test_a_file_cut_short_is_refused(db, tmp_path):
    (tmp_path / "a.nc").write_bytes((DOWNLOADS / "era5.nc").read_bytes()[:600])
    with pytest.raises(gs.InputError, match=r"cut short|cannot be read"):
        read(db, tmp_path / "a.nc")


def grib(path, messages):
    """Each message is (category, number, day of July 2023, hours ahead, metres up, value[, hours summed])."""
    content = b""
    for category, number, day, hours, height, value, *summed in messages:
        template = f"{category} {number} 2 0 96 0 0 1 {hours} 103 0 {height} 255 0 0"
        if summed:
            template += f" 2023 7 {day} {hours + summed[0]} 0 0 1 0 1 2 1 {summed[0]} 255 0"
        options = {"PDS_PDTN": 8 if summed else 0, "PDS_TEMPLATE_ASSEMBLED_VALUES": template}
        options |= {"DISCIPLINE": 0, "IDS": f"CENTER=7 REF_TIME=2023-07-0{day}T00:00:00Z", "INPUT_UNIT": "K"}
        rasterio.shutil.copy(tiff(path.with_suffix(".tif"), value), path, driver="GRIB", **options)
        content += path.read_bytes()
    path.write_bytes(content)
    return path


def test_grib_variables_times_and_units(db, tmp_path):
    messages = [
        each for day in (1, 2) for each in ((0, 0, day, 24, 2, 293.15 + day), (1, 1, day, 24, 2, day))
    ]
    path = grib(tmp_path / "a.grib2", messages)
    for options in ({}, {"time": "2023-07"}):
        with pytest.raises(gs.InputError, match="TMP, RH; choose one with --layer"):
            read(db, path, **options)
    report, cells = read(db, path, layer="TMP")
    assert by_day(cells) == {"2023-07-02": 21, "2023-07-03": 22}
    assert "°C, converted from the file's kelvin" in str(report) and "24 h" in str(report)
    assert_allclose(read(db, path, band=4)[1].value, 2)
    files = [grib(tmp_path / f"{index}.grib2", [messages[index]]) for index in (0, 3)]
    with pytest.raises(gs.InputError, match=r"variable TMP and .* RH"):
        read(db, files)


def test_grib_levels_runs_and_totals(db, tmp_path):
    path = grib(tmp_path / "a.grib2", [(1, 1, 1, 24, 2, 1), (1, 1, 2, 0, 2, 2), (1, 1, 1, 24, 80, 3)])
    with pytest.raises(gs.InputError, match='--layer "RH,level=2-HTGL"'):
        read(db, path)
    with pytest.raises(gs.InputError, match='--layer "RH,level=2-HTGL,run=2023-07-01T00:00:00"'):
        read(db, path, layer="RH,level=2-HTGL")
    assert_allclose(read(db, path, layer="RH,level=2-HTGL,step=0")[1].value, 2)
    cells = read(db, grib(tmp_path / "b.grib2", [(1, 8, 1, 0, 0, 1, 6), (1, 8, 1, 6, 0, 2, 6)]))[1]
    assert set(zip(cells.period_start.dt.hour, cells.period_end.dt.hour, strict=True)) == {(0, 6), (6, 12)}


def zipped(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("readme.txt", "About these files")
        for file in files:
            archive.write(file, f"data/{file.name}")
    return path


def test_archives(db, tmp_path):
    years = [tiff(tmp_path / f"ndvi_{year}.tif", year) for year in (2001, 2002)]
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz") as archive:
        for file in years:
            archive.add(file, f"./{file.name}")
    packed = [Path(f"{file}.gz") for file in years]
    for file, target in zip(years, packed, strict=True):
        target.write_bytes(gzip.compress(file.read_bytes()))
    sources = (
        zipped(tmp_path / "a.nc", years),
        tmp_path / "a.tar.gz",
        packed,
        zipped(tmp_path / "b.zip", packed),
    )
    for source in sources:
        assert by_day(read(db, source)[1]) == {"2001-01-01": 2001, "2002-01-01": 2002}
    mixed = zipped(tmp_path / "c.zip", [years[0], tiff(tmp_path / "slope_2002.tif", 7)])
    with pytest.raises(gs.InputError, match=r"ndvi_2001.tif, data/slope_2002.tif; choose one with --layer"):
        read(db, mixed)
    assert_allclose(read(db, mixed, layer="slope_2002")[1].value, 7)
    mixed.write_bytes(mixed.read_bytes()[:500])
    with pytest.raises(gs.InputError, match="cannot be unpacked"):
        read(db, mixed)


def test_a_variable_is_gathered_from_the_members_of_a_zip(db, tmp_path):
    files = [
        netcdf(
            tmp_path / f"{index}.nc", ["time", "lat", "lon"], lambda time, **_: time, name, time=([day], DAYS)
        )
        for index, (name, day) in enumerate([("t2m", 0), ("tp", 2), ("t2m", 1)])
    ]
    with pytest.raises(gs.InputError, match="t2m, tp; choose one with --layer"):
        read(db, zipped(tmp_path / "a.zip", files))
    assert by_day(read(db, tmp_path / "a.zip", layer="t2m")[1]) == {"2020-01-01": 0, "2020-01-02": 1}
    with pytest.raises(gs.InputError, match="several layers for 2020-01-01"):
        read(db, [files[0], files[0]])


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("U2018_CLC2012_V2020 U2018_CLC2018_V2020", "2012 2018"),
        ("U2006_CLC2000_V2020_20u1 U2018_CLC2012_V2020_20u1", "2000 2012"),
        ("landcover_2019_10m landcover_2020_10m", "2019 2020"),
        ("pop_2019_01km pop_2020_01km", "2019 2020"),
        ("dem2000m_2019_1 dem2000m_2020_1", "2019 2020"),
        ("lc_2019_100 lc_2020_100", "2019 2020"),
        ("GHS_POP_E2015_R2023A GHS_POP_E2020_R2023A", "2015 2020"),
        ("rain_2019-10 rain_201911_10m", "2019-10 2019-11"),
        ("rain_2019_9 rain_2019_10", "2019-09 2019-10"),
        ("rain_jul2019 rain_2019_August", "2019-07 2019-08"),
        ("chirps-v2.0.2019.07.01 chirps-v2.0.2019.07.02", "2019-07-01 2019-07-02"),
        ("MOD13A1.A2019001.h17v04.061.2020288123456 MOD13A1.A2019033.h17v04", "2019-01-01 2019-02-02"),
        ("S2_20190701T105031 S2_20190706T105029", "2019-07-01 2019-07-06"),
        ("t_2019070100 t_2019070112", "2019-07-01T00:00 2019-07-01T12:00"),
    ],
)
def test_dates_in_names(names, expected):
    assert dates_in_names(names.split(), "the stack") == expected.split()


@pytest.mark.parametrize(
    "names",
    [
        "a_2001_2005 a_2006_2010",
        "a_01-07-2019 a_01-07-2020",
        "a_2019Q3 a_2020Q3",
        "a_2019 a_2020_07",
        "a_2019 b_2019",
    ],
)
def test_names_that_do_not_tell_are_refused(names):
    with pytest.raises(gs.InputError, match="with --time"):
        dates_in_names(names.split(), "the stack")


def test_the_report_says_how_names_were_read(db, tmp_path):
    files = [tiff(tmp_path / f"U2018_CLC{year}_V2020.tif", year) for year in (2012, 2018)]
    report, cells = read(db, files)
    assert by_day(cells) == {"2012-01-01": 2012, "2018-01-01": 2018}
    assert "2012-01-01 to 2013-01-01 from 'U2018_CLC2012_V2020'" in report.detected["dates"]


@pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
@pytest.mark.parametrize("code", [-99, -3000, -8888, 9999, 32767, 65535, 8])
def test_a_value_far_from_the_rest_is_named(db, tmp_path, code):
    file = tiff(tmp_path / "a.tif", np.r_[code, 1:9])
    assert any(f"9 cells of {code}," in note for note in read(db, file)[0].notes) == (code != 8)
    assert not any("--nodata" in note for note in read(db, file, nodata=code)[0].notes)


def test_a_code_under_another_spelling_is_missing(db, tmp_path, recwarn):
    tags = {"MissingValue": -99.0}
    file = netcdf(
        tmp_path / "a.nc", ["lat", "lon"], lambda lat, lon: np.where(lon < -4, -99, 1), attributes=tags
    )
    assert_allclose(read(db, file)[1].value, 1)
    assert not any("matmul" in str(each.message) for each in recwarn)


@pytest.mark.parametrize(
    ("time", "warned"),
    [
        (([182, 547], DAYS), True),
        (([0, 1], {"units": "years since 2020-07-01"}), True),
        (([0, 1], {"units": "years since 2020-01-01"}), False),
    ],
)
@pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
def test_layers_a_year_apart_hold_for_their_year_aloud(db, tmp_path, time, warned):
    file = netcdf(tmp_path / "a.nc", ["time", "lat", "lon"], lambda time, lat, lon: lat, time=time)
    report, cells = read(db, file)
    assert set(cells.period_end.dt.strftime("%F")) == {"2021-01-01", "2022-01-01"}
    assert any("no time bounds" in note for note in report.notes) == warned


def test_members_are_a_stack_only_if_their_dates_alone_differ(db, tmp_path):
    def zipped(*names):
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            for name in names:
                archive.write(tiff(tmp_path / "a.tif", 1), f"{name}.tif")
        return tmp_path / "a.zip"

    with pytest.raises(gs.InputError, match="--layer"):
        read(db, zipped("bio1_2019", "bio12_2020"))
    cells = read(
        db, zipped("MOD13.A2020001.h17v04.061.2020326033640", "MOD13.A2020017.h17v04.061.2020328133641")
    )[1]
    assert set((cells.period_end - cells.period_start).dt.days) == {16}
    assert len(by_day(read(db, zipped("U2006_CLC2000_V2020_20u1", "U2018_CLC2012_V2020_20u1"))[1])) == 2
