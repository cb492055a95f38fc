"""A fit's parameters in plain words."""

from collections.abc import Callable

import pandas as pd

from geostpp.formats.writers.reading.areal import read_areal
from geostpp.formats.writers.reading.clusters import read_cluster
from geostpp.formats.writers.reading.geyer import read_geyer
from geostpp.formats.writers.reading.marks import read_mark
from geostpp.formats.writers.reading.odds import read_odds
from geostpp.formats.writers.reading.phrases import Details, Reading
from geostpp.formats.writers.reading.processes import read_process
from geostpp.formats.writers.reading.seasons import read_season
from geostpp.models.base import Parameter

READERS: dict[str, Callable[[Parameter, list[Parameter], Details], Reading | None]] = {
    "areal": read_areal,
    "cluster": read_cluster,
    "exceedance": read_odds,
    "geyer": read_geyer,
    "marks": read_mark,
    "seasonal-marks": read_season,
}
"""The families with parameters of their own. Each reads one row, given all rows and the fit's details."""


def read(parameters: pd.DataFrame, details: Details) -> list[Reading]:
    """Say what each parameter means. The coefficients of one curve share a reading."""
    rows = [Parameter(*row) for row in parameters[list(Parameter._fields)].itertuples(index=False)]
    reader = READERS.get(details.get("family", ""), read_process)
    return list(dict.fromkeys(filter(None, (reader(row, rows, details) for row in rows))))
