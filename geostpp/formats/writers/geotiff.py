"""The cells of a result as a cloud-optimised GeoTIFF, with a QGIS style beside it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import rasterio.shutil
from rasterio.io import MemoryFile
from rasterio.transform import Affine

from geostpp import limits
from geostpp.errors import InputError
from geostpp.formats.writers.templates import render
from geostpp.plots.bundle import Bundle, CellGrid, by_period, description, grid_of, is_gridded, portable_crs
from geostpp.tables.catalogue import declared

_MOST_BANDS = 65_535  # TIFF counts them in 16 bits


def write(bundle: Bundle, path: Path, view: str | None) -> None:
    table = next(
        (each for each in ([view] if view else bundle.tables) if is_gridded(bundle, bundle.tables[each])),
        None,
    )
    if table is None:
        raise InputError(
            f"{f'the view {view!r} of ' if view else ''}the {bundle.kind} {bundle.name!r} "
            "has no grid of cells to make a raster of; export it as .gpkg or .csv instead"
        )
    frame = bundle.tables[table].reset_index(drop=True)
    grid = grid_of(bundle, frame)
    columns = [name for name in frame if frame[name].dtype.kind == "f" and name != "area_km2"]
    bands = list(_bands(frame, columns))
    remedy = "use fewer periods or larger cells, or export as .gpkg or .parquet"
    if len(bands) > _MOST_BANDS:
        raise InputError(f"a GeoTIFF holds {_MOST_BANDS:,} bands and this one needs {len(bands):,}; {remedy}")
    limits.require_memory(12.0 * len(bands) * np.prod(grid.shape), "this GeoTIFF", remedy)
    path.write_bytes(_encode(bundle, grid, bands))
    for theme in declared(table).themes_of(bundle)[:1]:
        band, classes = columns.index(theme.column) + 1, theme.classes(frame, with_unit=True)
        style = render("qgis_templates/raster.qml", band=band, classes=classes)
        path.with_suffix(".qml").write_text(style, encoding="utf-8")


def _bands(frame: pd.DataFrame, columns: list[str]) -> Iterator[tuple[str, pd.Series]]:
    """Yield each column of each period under its band's name, and last the cells' areas."""
    periods = by_period(frame)
    for name, part in periods:
        if periods[1:] and "slice" not in frame:
            name = part["period_start"].iloc[0].isoformat().removesuffix("T00:00:00")
        for column in columns:
            yield f"{column} {name}" if periods[1:] else column, part[column]
    if "area_km2" in frame:
        yield "area_km2", periods[0][1]["area_km2"]


def _encode(bundle: Bundle, grid: CellGrid, bands: list[tuple[str, pd.Series]]) -> bytes:
    """Build the file in memory, because GDAL can meet a full disk without raising an error."""
    with (
        rasterio.open(
            "",
            "w+",
            driver="MEM",
            height=grid.shape[0],
            width=grid.shape[1],
            count=len(bands),
            dtype="float32",
            nodata=np.nan,
            crs=portable_crs(bundle.crs).to_wkt(),
            transform=Affine(grid.size, 0, grid.west, 0, -grid.size, grid.north),
        ) as raster,
        MemoryFile() as file,
    ):
        for index, (name, values) in enumerate(bands, 1):
            raster.write(grid.spread(values.to_numpy(), values.index.to_numpy()), index)
            raster.set_band_description(index, name)
        raster.update_tags(TIFFTAG_IMAGEDESCRIPTION=description(bundle))
        # Nearest overviews hold real cells' values. Small tiles keep a file of many bands quick to write.
        rasterio.shutil.copy(
            raster,
            file.name,
            driver="COG",
            compress="DEFLATE",
            predictor="YES",
            resampling="NEAREST",
            blocksize=256 if max(grid.shape) > 512 else 128,
        )
        return bytes(file.read())
