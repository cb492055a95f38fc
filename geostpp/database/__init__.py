"""The Database, a front over this package's functions, each of which takes the store and does one job."""

import functools
import inspect
from collections.abc import Callable
from os import PathLike
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import pandas as pd
import pyproj

from geostpp.data.crs import CRSLike
from geostpp.database import areas, checks, fits, forecasts, imports, results, scripts, studies
from geostpp.errors import InputError
from geostpp.store.connection import Connection, Store
from geostpp.store.scripts import Statement

P = ParamSpec("P")
R = TypeVar("R")


def _method(function: Callable[Concatenate[Store, P], R]) -> Callable[Concatenate["Database", P], R]:
    """Make a method of a function of the store, with the function's signature and docstring."""

    @functools.wraps(function)
    def method(self: "Database", *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._store, *args, **kwargs)

    signature = inspect.signature(function)
    store, *others = signature.parameters.values()
    parameters = [inspect.Parameter("self", store.kind), *others]
    method.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    method.__module__, method.__qualname__ = __name__, f"Database.{function.__name__}"
    return method


class Database:
    """Inputs and results in one DuckDB file. Get one from :func:`connect`.

    The file is locked only while a method reads or writes it, never through a fit.
    """

    def __init__(self, store: Store) -> None:
        self._store = store

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Database {self._store.label}>"

    def close(self) -> None:
        """Stop using the database. Nothing is left to save, and a connection of yours stays open."""
        self._store.close()

    @property
    def crs(self) -> pyproj.CRS | None:
        """The working CRS, or None until something with geometry is imported."""
        return self._store.crs

    import_window = _method(imports.import_window)
    import_events = _method(imports.import_events)
    import_areas = _method(imports.import_areas)
    import_tracks = _method(imports.import_tracks)
    import_lines = _method(imports.import_lines)
    import_raster = _method(imports.import_raster)
    import_series = _method(imports.import_series)
    import_mesh = _method(imports.import_mesh)

    count = _method(areas.count)
    neighbours = _method(areas.neighbours)

    study = _method(studies.study)

    summary = _method(checks.summary)
    test = _method(checks.test)
    residuals = _method(checks.residuals)
    check = _method(checks.check)

    fit = _method(fits.fit)
    compare = _method(fits.compare)
    simulate = _method(fits.simulate)
    crossings = _method(fits.crossings)

    forecast = _method(forecasts.forecast)
    score = _method(forecasts.score)
    backtest = _method(forecasts.backtest)

    info = _method(results.info)
    load = _method(results.load)
    drop = _method(results.drop)
    export = _method(results.export)
    plot = _method(results.plot)

    sql = _method(scripts.sql)


def connect(
    path: str | PathLike[str] | Connection, *, crs: CRSLike | None = None, read_only: bool = False
) -> Database:
    """Open a database. A missing one is created by the first import, or at once if ``crs`` is given.

    Parameters
    ----------
    path
        A DuckDB file, ``":memory:"``, or a DuckDB connection of your own. That stays open and keeps its
        settings, and a transaction that you have begun on it is yours to commit.
    crs
        The working CRS, which must be projected. By default the first import settles it.
    read_only
        Refuse every change.
    """
    store = Store(path, read_only=read_only)
    if read_only and not store.exists:
        raise InputError(f"there is no database at {path}; check the path, or create it with an import")
    if crs is not None:
        imports.init(store, crs)
    elif store.exists:
        with store.lent(write=False):  # a file that cannot be used is refused at once
            pass
    return Database(store)


def run_script(db: Database, statements: list[Statement], tell: Callable[[str], Any]) -> pd.DataFrame:
    """Run statements as :meth:`Database.sql` does, and ``tell`` what each call came to."""
    return scripts.run(db._store, statements, tell=tell)
