"""A GRIB file is a heap of messages, each one variable at one level and time. GDAL makes each a band."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geostpp.data.gridded import Gridded
from geostpp.formats.readers.bands import RasterOptions, choose_bands, choose_variable, require_single

GDAL_SETTINGS = {"GRIB_NORMALIZE_UNITS": "YES"}
"""GDAL's default, by which kelvin become °C. It is fixed here so that no shell's setting changes a result."""


def messages(dataset: Any) -> pd.DataFrame:
    """Describe each band in text. ``step`` counts the hours from the forecast's ``run`` to ``time``."""
    rows = []
    for band in dataset.indexes:
        tags = dataset.tags(band)
        run, lead, valid = (
            int(tags.get(f"GRIB_{key}", "0").split()[0])
            for key in ("REF_TIME", "FORECAST_SECONDS", "VALID_TIME")
        )
        name = tags.get("GRIB_ELEMENT", "unknown")
        if name == "unknown":  # not in GDAL's tables, so known by its category and number
            name = "_".join([name, *tags.get("GRIB_PDS_TEMPLATE_NUMBERS", "").split()[:2]])
        moments = {"run": run, "start": run + lead, "time": valid}
        rows.append(
            {"variable": name, "level": tags.get("GRIB_SHORT_NAME", ""), "step": f"{(valid - run) / 3600:g}"}
            | {key: str(np.datetime64(seconds, "s")) for key, seconds in moments.items()}
        )
    table = pd.DataFrame(rows, index=dataset.indexes)
    # Messages that agree in all of this are, as a rule, the members of an ensemble.
    return table.assign(member=(table.groupby(list(table.columns)).cumcount() + 1).astype(str))


def read_grib(dataset: Any, label: str, reading: RasterOptions) -> Gridded:
    """Read one variable at one level, dated by the times for which its messages are valid."""
    bands = messages(dataset)
    if reading.layer is not None and reading.layer in dataset.descriptions:
        bands, reading = bands.iloc[[dataset.descriptions.index(reading.layer)]], replace(reading, layer=None)
    if reading.band is None or reading.name is not None:
        bands = bands[bands.variable == choose_variable(list(bands.variable.unique()), reading, label)]
    bands = choose_bands(bands, reading)
    first, tags = bands.iloc[0], dataset.tags(int(bands.index[0]))
    untimed = reading.dated and bands.time.nunique() == 1  # as GDAL writes a stack that has no times
    require_single(bands, ["level"] if untimed else ["level", "member"], first.variable, reading, label)
    if bands.time.duplicated().any() and not untimed:
        require_single(bands, ["run" if bands.run.nunique() > 1 else "start"], first.variable, reading, label)
    about = {"variable": first.variable, "level": first.level}
    if unit := re.sub(r"^\[|\]$", "", tags.get("GRIB_UNIT", "")):
        about["unit"] = "°C, converted from the file's kelvin" if unit == "C" else unit
    if (bands.step != "0").any():
        steps = bands.step.astype(float)
        about["forecast steps"] = (
            f"{steps.min():g} to {steps.max():g} h; layers are dated by their valid time"
        )
    summed = (bands.start < bands.time).all()  # a total, mean or extreme is valid at the end of its period
    times, ends = (bands.start, bands.time) if summed else (bands.time, ())
    grid = reading.gridded(dataset, label, bands.index.tolist())
    if reading.dated:
        times, ends = (), ()
    return replace(grid, times=tuple(times), ends=tuple(ends), about=about)
