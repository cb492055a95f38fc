"""The rasters and series of a database, by the names that formulas use."""

import re
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyproj
import shapely

from geostpp import limits
from geostpp.data import assembly
from geostpp.data.covariates import Covariate, Fetched, Raster, Series
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.instants import date_text, to_days
from geostpp.store.connection import Connection, Store
from geostpp.store.inputs import Input, columns_of, find_input, list_inputs
from geostpp.store.names import quote

FORMULA_NAMES = ("x", "y", "t")
"""Names that mean the coordinates in a formula."""

_USABLE = re.compile(
    r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|BOOLEAN|VARCHAR|(DECIMAL|ENUM)\(.*\)"
)


@dataclass(frozen=True)
class Origin:
    """The input that holds a covariate, and the column if it is a series."""

    input: str
    column: str | None = None


def covariate_origins(con: Connection) -> dict[str, Origin]:
    """Name every covariate. An earlier import keeps its names, so a later one changes no formula."""
    inputs = list_inputs(con).values()
    origins = {each.name: Origin(each.name) for each in inputs if each.kind == "raster"}
    for series in (each for each in inputs if each.kind == "series"):
        columns = [name for name, kind in columns_of(con, series.name).items() if _USABLE.fullmatch(kind)]
        for column in columns:
            taken = column in origins or column in FORMULA_NAMES
            origins.setdefault(f"{series.name}_{column}" if taken else column, Origin(series.name, column))
        if len(columns) == 1 and series.name not in FORMULA_NAMES:
            origins.setdefault(series.name, Origin(series.name, columns[0]))
    return origins


def covariate_inputs(store: Store, names: Iterable[str]) -> list[str]:
    """Return the rasters and series that hold any of these covariates."""
    with store.reading() as con:
        origins = covariate_origins(con)
    return sorted({origins[name].input for name in names if name in origins})


class StoredCovariates(Mapping[str, Covariate]):
    """Loads each covariate on first use; of a raster, only the part near the window."""

    def __init__(self, store: Store, window: Window) -> None:
        self._store, self._window = store, window
        self._loaded: dict[str, Covariate] = {}
        self._lock = threading.Lock()
        with store.reading() as con:
            self._origins = covariate_origins(con)

    def __iter__(self) -> Iterator[str]:
        return iter(self._origins)

    def __len__(self) -> int:
        return len(self._origins)

    def __contains__(self, name: object) -> bool:
        return name in self._origins

    def __repr__(self) -> str:
        return f"<Covariates: {', '.join(self) or 'none'}>"

    def __getitem__(self, name: str) -> Covariate:
        with self._lock:
            if name not in self._loaded:
                self._loaded[name] = self._load(self._origins[name], self._store.usable())
        return self._loaded[name]

    def __reduce__(self) -> tuple[type, tuple[dict[str, Covariate | InputError]]]:
        """Another process gets the values, never the database."""
        found: dict[str, Covariate | InputError] = {}
        for name in self:
            try:
                found[name] = self[name]
            except InputError as error:
                found[name] = error
        return Fetched, (found,)

    def _load(self, origin: Origin, store: Store) -> Covariate:
        with store.reading() as con:
            if origin.column is None:
                return _load_raster(con, find_input(con, origin.input, "raster"), self._window, store.crs)
            return _load_series(con, find_input(con, origin.input, "series"), origin.column)


def _load_raster(con: Connection, found: Input, window: Window, crs: pyproj.CRS | None) -> Raster:
    label, grid = f"the raster {found.name!r}", assembly.grid_in_km(found.properties, crs)
    if (kept := found.properties.get("part")) and not shapely.box(*kept).covers(window.geometry):
        raise InputError(
            f"{label} was clipped on import, and this window reaches beyond the part that was kept; "
            "import it again with --replace, and with --window to name this window"
        )
    rows, columns = part = assembly.cells_near(window, grid, label)
    stack = "period_start" in columns_of(con, found.name)
    times = _intervals(con, found) if stack else None
    shape = (1 if times is None else len(times), rows.stop - rows.start, columns.stop - columns.start)
    limits.require_memory(40.0 * np.prod(shape), label, "coarsen it, or use a smaller window")
    cells = con.execute(
        f"""SELECT "row", col, value::DOUBLE AS value {", period_start::TIMESTAMP AS start" if stack else ""}
            FROM {found.table}
            WHERE "row" >= ? AND "row" < ? AND col >= ? AND col < ? AND isfinite(value::DOUBLE)""",
        [rows.start, rows.stop, columns.start, columns.stop],
    ).fetchnumpy()
    values = np.full(shape, np.nan)
    layer = 0 if times is None else np.searchsorted(times[:, 0], to_days(cells["start"]))
    values[layer, cells["row"] - rows.start, cells["col"] - columns.start] = cells["value"]
    if np.count_nonzero(~np.isnan(values)) < len(cells["value"]):
        raise InputError(f"{label} has more than one row for some cells; delete the repeats")
    meaning = {key: found.properties[key] for key in ("categorical", "labels")}
    return assembly.raster_part(values, grid, part, label, times=times, **meaning)


def _load_series(con: Connection, found: Input, column: str) -> Series:
    times = _intervals(con, found)
    values = con.execute(f"SELECT {quote(column)} FROM {found.table} ORDER BY period_start").df().iloc[:, 0]
    if len(values) > len(times):
        raise InputError(
            f"the series {found.name!r} has more than one row for some times; delete the repeats"
        )
    return assembly.series_of(values, times)


def _intervals(con: Connection, found: Input) -> np.ndarray:
    query = f"SELECT DISTINCT period_start::TIMESTAMP, period_end::TIMESTAMP FROM {found.table} ORDER BY ALL"
    times = to_days(con.execute(query).df().to_numpy("datetime64[us]"))
    if not len(times) or not (times[:, 0] < times[:, 1]).all():
        raise InputError(f"{found.name!r} needs rows, each with a period_start before its period_end")
    if (overlap := times[1:, 0] < times[:-1, 1]).any():
        raise InputError(
            f"the periods of {found.name!r} overlap at {date_text(times[1:, 0][overlap][0])}; "
            "end each one no later than the next starts"
        )
    return times
