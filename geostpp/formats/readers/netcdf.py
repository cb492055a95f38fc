"""What the CF conventions say of a NetCDF variable: its times, and whether it is in degrees."""

import datetime
import re
from collections.abc import Callable
from typing import Any

import cftime
import numpy as np

from geostpp.errors import InputError, require_choice


def choose_variable(dataset: Any, asked: str | None, label: str) -> str:
    """Return the name of the variable to read, in a file that has several."""
    names = [name.rpartition(":")[2] for name in dataset.subdatasets]
    grids = [name for name in names if not re.search(r"(bnds|bounds)$|^(lat|lon)(g?itude)?$", name)]
    if asked is None and len(grids) != 1:
        raise InputError(f"{label} has the variables {', '.join(grids or names)}; choose one with --layer")
    return require_choice("variable", grids[0] if asked is None else asked, names)


def in_degrees(dataset: Any) -> bool:
    """Tell whether the grid's own axes are longitude and latitude."""
    units = [value.lower() for key, value in dataset.tags().items() if key.endswith("#units")]
    return any(re.fullmatch(r"degrees?_?e(ast)?", each) for each in units) and not dataset.tags(
        ns="GEOLOCATION"
    )


def band_times(dataset: Any, read_variable: Callable[[str], np.ndarray], label: str) -> list[str] | None:
    """Return the time of each band as ISO text, or None if there is no time axis."""
    tags = dataset.tags()
    axes = re.findall(r"[^{},]+", tags.get("NETCDF_DIM_EXTRA", ""))
    axis = next((name for name in axes if " since " in tags.get(f"{name}#units", "")), None)
    if axis is None:
        return None
    stamps = np.array([float(dataset.tags(band)[f"NETCDF_DIM_{axis}"]) for band in dataset.indexes])
    if len(np.unique(stamps)) < len(stamps):
        others = ", ".join(name for name in axes if name != axis) or "a repeated time"
        raise InputError(f"{label} has several grids for one time ({others}); keep one, or pick a --band")
    if bounds := tags.get(f"{axis}#bounds"):
        # Some models stamp a month at its end, which is the first moment of the next.
        starts = np.sort(read_variable(bounds).min(axis=-1).ravel())
        if len(starts) == len(stamps):
            stamps = starts[stamps.argsort().argsort()]
    units, calendar = tags[f"{axis}#units"], tags.get(f"{axis}#calendar", "standard").lower()
    try:
        return _dates(stamps, units, calendar)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"the times of {label}, in {units} on the {calendar} calendar, are not all real dates ({error}); "
            "give the first with --time, and the --step"
        ) from None


def _dates(stamps: np.ndarray, units: str, calendar: str) -> list[str]:
    if match := re.match(r"\s*(month|year)s? since (\d+)-?(\d*)", units, re.IGNORECASE):
        origin = np.datetime64(f"{int(match[2]):04}-{int(match[3] or 1):02}")
        months = stamps * (12 if match[1].lower() == "year" else 1)
        return [str(origin + int(each)) for each in np.floor(months + 1e-6)]
    half_second = datetime.timedelta(seconds=0.5)
    moments = cftime.num2date(stamps, units, calendar) + half_second
    return [datetime.datetime(*each.timetuple()[:6]).isoformat() for each in moments]
