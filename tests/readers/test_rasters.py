import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose
from rasterio.transform import Affine

import geostpp as gs
from geostpp import limits
from geostpp.cli import main

WEST, SOUTH = 700_000, 4_400_000  # in UTM zone 30, where a window 100 km wide straddles Greenwich
NORTH_UP = Affine(1000, 0, WEST, 0, -1000, SOUTH + 100_000)


@pytest.fixture
def db():
    with gs.connect(":memory:", crs=25830) as db:
        db.import_window(shapely.box(WEST, SOUTH, WEST + 1e5, SOUTH + 1e5), name="region", crs=25830)
        yield db


def write(path, values, transform=NORTH_UP, crs=25830, mask=None, scaling=None, **options):
    shape = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", crs=f"EPSG:{crs}", transform=transform, **shape, **options) as file:
        file.write(values, 1)
        if mask is not None:
            file.write_mask(mask)
        if scaling:
            file.scales, file.offsets = scaling[:1], scaling[1:]
    return path


def degrees(cells):
    return pyproj.Transformer.from_crs(25830, 4326, always_xy=True).transform(cells.x, cells.y)


def inside(db, name):
    return db.sql(f"SELECT r.* FROM {name} r, region WHERE ST_Intersects(ST_Point(x, y), geom)")


@pytest.mark.parametrize("angle, dy", [(0, 1000), (30, -1000)])
def test_south_up_and_rotated_grids_keep_a_plane(db, tmp_path, angle, dy):
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    a, b, d, e = 1000 * cos, -dy * sin, 1000 * sin, dy * cos
    c, f = WEST + 5e4 - 100 * (a + b), SOUTH + 5e4 - 100 * (d + e)
    row, column = np.mgrid[:200, :200] + 0.5
    plane = (a * column + b * row + c) + 2 * (d * column + e * row + f)
    db.import_raster(write(tmp_path / "a.tif", plane, Affine(a, b, c, d, e, f)), name="a")
    cells = inside(db, "a")
    assert len(cells) > 5000
    assert_allclose(cells.value, cells.x + 2 * cells.y, atol=1)


def test_mask_scale_and_offset(db, tmp_path):
    values, mask = np.array([[1, 2], [3, 4]], "int16"), np.array([[True, False], [True, True]])
    db.import_raster(write(tmp_path / "a.tif", values, mask=mask, scaling=(0.5, 10)), name="a")
    assert db.sql("FROM a ORDER BY ALL").value.tolist() == [10.5, 11.5, 12]


def test_categories_are_not_blended(db, tmp_path):
    codes = np.random.default_rng(0).choice([10, 50], (60, 60)).astype("uint8")
    path = write(tmp_path / "a.tif", codes, Affine(0.05, 0, -1.5, 0, -0.05, 41.5), 4326)
    db.import_raster(path, name="a", categorical=True)
    assert set(db.sql("FROM a").value) == {10, 50}


def test_a_huge_raster_is_read_only_near_the_window(db, tmp_path):
    place = {"transform": Affine(1000, 0, WEST - 1e7, 0, -1000, SOUTH + 1e7), "crs": "EPSG:25830"}
    shape = {"height": 20_000, "width": 20_000, "count": 1, "dtype": "uint8"}
    assert limits.RASTER_CELLS < 20_000**2
    with rasterio.open(tmp_path / "a.tif", "w", tiled=True, sparse_ok=True, **place, **shape) as file:
        file.write(np.full((1, 100, 100), 7, "uint8"), window=((9900, 10_000), (10_000, 10_100)))
    with pytest.raises(gs.InputError, match="import the window first"):
        gs.connect(":memory:").import_raster(tmp_path / "a.tif", name="a")
    report = db.import_raster(tmp_path / "a.tif", name="a")
    assert report.rows_read == 126**2 and "region" in report.detected["clipped to"]
    assert inside(db, "a").value.tolist() == [7] * 10_000

    db.import_window(shapely.box(WEST - 5e4, SOUTH, WEST + 5e4, SOUTH + 1e5), name="west", crs=25830)
    events = pd.DataFrame({"x": [WEST + 10], "y": [SOUTH + 10], "date": ["2020-01-31"]})
    db.import_events(events, name="fires", crs=25830)
    with pytest.raises(gs.InputError, match="was clipped on import"):
        db.study(events="fires", window="west").covariates["a"]
    db.import_raster(tmp_path / "a.tif", name="a", window="west", replace=True)
    raster = db.study(events="fires", window="west").covariates["a"]
    assert raster.sample(np.array([[651.0, 4401], [749, 4499]]), 0).tolist() == [0, 7]


def write_netcdf(path, stamps, units, calendar="standard", bounds=None):
    """A global grid from 0 to 360°, whose `heat` is 100 × step + latitude + signed longitude."""
    longitude, latitude = np.arange(0, 360, 0.5), np.arange(30, 50, 0.5)
    with netCDF4.Dataset(path, "w") as file:
        axes = {
            "time": (stamps, units),
            "lat": (latitude, "degrees_north"),
            "lon": (longitude, "degrees_east"),
        }
        for name, (values, unit) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", [name])[:] = values
            file[name].units = unit
        file["time"].calendar = calendar
        if bounds:
            file.createDimension("ends", 2)
            file.createVariable("time_bnds", "f8", ["time", "ends"])[:] = bounds
            file["time"].bounds = "time_bnds"
        steps = 100 * np.arange(len(stamps))[:, None, None]
        for name in ("heat", "rain"):
            variable = file.createVariable(name, "i2", list(axes), fill_value=-32767)
            variable.scale_factor, variable.add_offset = 0.05, 100.0
            variable[:] = steps + latitude[:, None] + (longitude + 180) % 360 - 180
    return path


@pytest.mark.parametrize(
    "axis",
    [
        ([0, 744, 1440], "hours since 2020-01-01 00:00:00"),
        ([7315.5, 7345, 7374.5], "days since 2000-01-01", "noleap"),
        ([7215, 7245, 7275], "days since 2000-01-01", "360_day"),
        ([720.5, 721.5, 722.5], "months since 1960-01-01"),
        ([31, 60, 91], "days since 2020-01-01", "standard", [[0, 31], [31, 60], [60, 91]]),
    ],
)
def test_netcdf_months_across_the_seam_of_a_global_grid(db, tmp_path, axis):
    path = write_netcdf(tmp_path / "a.nc", *axis)
    with pytest.raises(gs.InputError, match="heat, rain; choose one with --layer"):
        db.import_raster(path, name="a")
    db.import_raster(path, name="a", layer="heat")
    cells = inside(db, "a")
    longitude, latitude = degrees(cells)
    assert longitude.min() < 0 < longitude.max()
    assert sorted(set(cells.period_start)) == list(pd.date_range("2020-01", periods=3, freq="MS"))
    assert_allclose(cells.value, 100 * (cells.period_start.dt.month - 1) + latitude + longitude, atol=0.06)


def test_a_day_that_no_real_year_has_is_refused(db, tmp_path):
    path = write_netcdf(tmp_path / "a.nc", [58, 59, 60], "days since 2020-01-01", "360_day")
    with pytest.raises(gs.InputError, match="not all real dates"):
        db.import_raster(path, name="a", layer="heat")


def test_files_named_by_year_make_a_stack(tmp_path):
    files = [write(tmp_path / f"ndvi_{year}.tif", np.full((2, 2), year, "int16")) for year in (2003, 2001)]
    with pytest.raises(SystemExit) as stop:
        main(["import", "raster", str(tmp_path / "a.duckdb"), *map(str, files), "--name", "ndvi"])
    assert not stop.value.code
    cells = gs.connect(tmp_path / "a.duckdb").sql("FROM ndvi")
    assert len(cells) == 8 and (cells.value == cells.period_start.dt.year).all()


def test_codes_imported_as_amounts_are_pointed_out(db):
    codes = np.arange(10_000).reshape(100, 100) % 7
    for name, values in {"binary": codes % 2, "halves": codes / 2, "many": codes + np.arange(100)}.items():
        assert not db.import_raster((values, NORTH_UP), name=name, crs=25830).notes
    assert not db.import_raster((codes, NORTH_UP), name="classes", crs=25830, categorical=True).notes
    with pytest.warns(gs.GeostppWarning, match="only 7 different whole numbers.*--categorical"):
        db.import_raster((codes, NORTH_UP), name="cover", crs=25830)
