"""What the user asks of a raster file, and which bands that picks where they differ in more than time."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyproj

from geostpp import limits
from geostpp.data import gridded
from geostpp.data.gridded import Region
from geostpp.errors import InputError, require_choice

CHOOSE = "choose one with --layer, or give a file that holds it alone"
"""The second remedy serves riskmap, which cannot choose."""


@dataclass(frozen=True, kw_only=True)
class RasterOptions:
    """The options of a raster import. ``dated`` says that the user gives the times.

    ``layer`` is a name, followed by any choices along other dimensions: "t,level=850,member=0".
    """

    band: int | None
    nodata: float | None
    layer: str | None
    crs: pyproj.CRS | None
    region: Region | None
    dated: bool
    categorical: bool

    @property
    def name(self) -> str | None:
        return ",".join(part for part in (self.layer or "").split(",") if "=" not in part).strip() or None

    @property
    def choices(self) -> dict[str, str]:
        pairs = (part.partition("=") for part in (self.layer or "").split(",") if "=" in part)
        return {key.strip(): value.strip() for key, _, value in pairs}

    def of(self, name: str | None) -> "RasterOptions":
        """Return the same options and choices for another name."""
        parts = [name, *(f"{key}={value}" for key, value in self.choices.items())]
        return replace(self, layer=",".join(filter(None, parts)) or None)

    def gridded(self, source: Any, label: str, band: int | list[int] | None) -> gridded.Gridded:
        """Read bands of an open dataset, or of an array, with these options."""
        options: dict[str, Any] = {"nodata": self.nodata, "crs": self.crs, "region": self.region}
        return gridded.as_gridded(source, label, band=band, **options)


def choose_variable(names: list[str], reading: RasterOptions, label: str) -> str:
    """Return the variable that was asked for, or the only one."""
    if reading.name is None and len(names) != 1:
        raise InputError(f"{label} has the variables {', '.join(names)}; {CHOOSE}")
    return require_choice("variable", reading.name or names[0], names)


def choose_bands(bands: pd.DataFrame, reading: RasterOptions) -> pd.DataFrame:
    """Keep the bands that were asked for. The table has a column of text for each dimension."""
    for key, value in reading.choices.items():
        column = bands[require_choice("dimension", key, bands.columns)]
        same = column[pd.to_numeric(column, errors="coerce") == pd.to_numeric(value, errors="coerce")]
        bands = bands[column == require_choice(key, same.iloc[0] if len(same) else value, column.unique())]
    if reading.band is not None:
        return bands.iloc[[limits.require_count("the band", reading.band, len(bands)) - 1]]
    return bands


def require_single(
    bands: pd.DataFrame, keys: list[str], name: str, reading: RasterOptions, label: str
) -> None:
    """Refuse bands that differ in any of these dimensions, and show how to choose."""
    if varying := {key: list(bands[key].unique()) for key in keys if bands[key].nunique() > 1}:
        found = "; ".join(
            f"{key}: {', '.join(values[:12])}{', ...' * (len(values) > 12)}"
            for key, values in varying.items()
        )
        example = ",".join(
            [str(reading.of(name).layer), *(f"{key}={each[0]}" for key, each in varying.items())]
        )
        raise InputError(
            f"{label} has several grids of {name} for one time ({found}); "
            f'choose with --layer "{example}", or give a file that holds one alone'
        )
