"""A database file, opened only while it is being read or written."""

import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import pyproj

from geostpp.errors import GeostppError, InputError
from geostpp.store import creation, failures, frames, schema
from geostpp.store.statements import latest_version

Connection = duckdb.DuckDBPyConnection
Parameters = Sequence[Any] | Mapping[str, Any] | None

MEMORY = ":memory:"
_LOCK_PATIENCE = 2.0
"""Seconds to wait for another process, enough for a result that is being saved."""
_CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "storage_compatibility_version": "v1.5.0",  # older formats drop the CRS of a geometry column
    "python_enable_replacements": False,  # or a table's name could reach a Python variable
}
_TURNS: dict[Path | None, threading.RLock] = {}
"""A process can open a file in only one mode at a time, so its threads take turns."""


class Store:
    """A DuckDB file, or ``":memory:"``. A missing file is created by the first write that succeeds.

    A writer locks out every other process, so no connection outlives its ``reading`` or ``writing`` block.
    Opening one takes a moment: put one block around a run of queries.
    """

    def __init__(self, path: str | PathLike[str], *, read_only: bool = False) -> None:
        self.path: Path | None = None if str(path) == MEMORY else Path(path).expanduser().absolute()
        self.label = str(path)
        self.read_only = read_only
        self._crs: pyproj.CRS | None = None
        self._memory: Connection | None = None
        self._active: Connection | None = None
        self._writing = False
        self._closed = False

    @property
    def exists(self) -> bool:
        return self.path is None or self.path.exists()

    @property
    def crs(self) -> pyproj.CRS | None:
        """The working CRS, or None until something with geometry is imported."""
        if self._crs is None and self._active is None and self.exists:
            with self.reading():
                pass
        return self._crs

    @property
    def geometry_type(self) -> str:
        """The SQL type of geometry in the working CRS."""
        return schema.geometry_type(self.crs)

    def usable(self) -> "Store":
        """Return this store or, once it is closed, one that reads the same file."""
        return Store(self.path, read_only=True) if self._closed and self.path else self

    def close(self) -> None:
        self._closed = True
        if self._memory is not None:
            self._memory.close()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Yield a read-only connection, or that of an enclosing block."""
        with _TURNS.setdefault(self.path, threading.RLock()):
            yield from self._read()

    def _read(self) -> Iterator[Connection]:
        if self._active is not None:
            with self._explained():
                yield self._active
            return
        with self._opened(self.path, write=False) as (con, version):
            if not 0 < version < latest_version():
                yield con
                return
        with self.writing():
            pass
        with self._opened(self.path, write=False) as (con, _):
            yield con

    @contextmanager
    def writing(self, *, crs: pyproj.CRS | None = None) -> Iterator[Connection]:
        """Yield a connection in one transaction, which inner blocks join.

        ``crs`` becomes the working CRS if there is none yet.
        """
        if self.read_only:
            raise failures.read_only(self.label)
        with _TURNS.setdefault(self.path, threading.RLock()):
            yield from self._write(crs)

    def _write(self, crs: pyproj.CRS | None) -> Iterator[Connection]:
        if self._active is not None:
            if not self._writing:
                raise RuntimeError("leave the reading block before writing")
            with self._explained():
                self._prepare(self._active, latest_version(), crs)
                yield self._active
            return
        if self.path is None or self.path.exists():
            yield from self._transaction(self.path, crs)
            return
        try:
            with creation.drafted(self.path, self.label) as draft:
                yield from self._transaction(draft, crs)
        except BaseException:
            self._crs = None
            raise

    def _transaction(self, file: Path | None, crs: pyproj.CRS | None) -> Iterator[Connection]:
        with self._opened(file, write=True) as (con, version):
            before = self._crs
            con.begin()
            try:
                self._prepare(con, version, crs)
                yield con
                con.commit()
            except BaseException:
                self._crs = before
                with suppress(duckdb.Error):
                    con.rollback()
                raise
            if file != self.path:
                con.execute("CHECKPOINT")  # a draft moves without its log, and closing would hide a failure

    def query(self, sql: str, params: Parameters = None) -> pd.DataFrame:
        """Return the rows of a query: a GeoDataFrame if they have geometry."""
        with self.reading() as con:
            # Given two systems, ST_Transform returns geometry whose type names neither.
            return frames.fetch(
                con.execute(sql, params), None if "st_transform" in sql.lower() else self._crs
            )

    def source_rows(self, sql: str) -> pd.DataFrame:
        """Return the rows of a query to import. Geometry has a CRS only if its type names one."""
        with self.reading() as con:
            if any(each.type != duckdb.StatementType.SELECT for each in con.extract_statements(sql)):
                raise InputError("the source of an import must be a query that changes nothing")
            return frames.fetch(con.execute(sql), None)

    def matching(self, frame: pd.DataFrame, where: str) -> np.ndarray:
        """Return the positions of the rows of a frame that meet a user's SQL condition."""
        numbered = frame.assign(_geostpp_row=np.arange(len(frame)))
        with self.reading() as con, frames.registered(con, numbered, "GEOMETRY") as rows:
            query = f"SELECT _geostpp_row FROM ({rows}) WHERE {condition(con, where)} ORDER BY 1"
            with failures.blaming(where):
                return np.asarray(con.execute(query).fetchnumpy()["_geostpp_row"])

    def insert(self, con: Connection, table: str, frame: pd.DataFrame) -> None:
        """Append rows by column name. ``table`` is SQL, and a ``geom`` column is in the working CRS."""
        if len(frame):
            with frames.registered(con, frame, self.geometry_type) as rows:
                con.execute(f"INSERT INTO {table} BY NAME {rows}")

    def create(self, con: Connection, table: str, frame: pd.DataFrame) -> None:
        """Create a table with the frame's columns and rows. ``table`` is SQL."""
        with frames.registered(con, frame, self.geometry_type) as rows:
            con.execute(f"CREATE TABLE {table} AS {rows}")

    def run(self, script: str, params: Parameters = None) -> pd.DataFrame:
        """Run a user's statements as one transaction, and return the rows of the last."""
        with self._explained(), duckdb.connect(config=_CONFIG) as parser:
            kinds = [each.type for each in parser.extract_statements(script)]
        if not kinds:
            raise InputError("the query is empty; write one such as FROM risk LIMIT 10")
        if self.read_only or all(kind == duckdb.StatementType.SELECT for kind in kinds):
            return self.query(script, params)
        if duckdb.StatementType.TRANSACTION in kinds:
            raise InputError("the statements already run as one transaction; leave out BEGIN and COMMIT")
        with self.writing():
            return self.query(script, params)

    def _prepare(self, con: Connection, version: int, crs: pyproj.CRS | None) -> None:
        adopt = crs if self._crs is None else None
        if version < latest_version():
            schema.migrate(con, version, (self._crs or adopt) if version == 0 else self._crs)
        if adopt is not None:
            if version > 0:
                schema.set_crs(con, adopt)
            self._crs = adopt

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except duckdb.Error as error:
            raise failures.explain(error, self.label) from None
        except RuntimeError as error:
            if str(error) == "Query interrupted":  # how DuckDB passes on Ctrl-C
                raise KeyboardInterrupt from None
            raise

    @contextmanager
    def _opened(self, file: Path | None, *, write: bool) -> Iterator[tuple[Connection, int]]:
        if self._closed:
            raise GeostppError(f"{self.label} has been closed; connect to it again")
        with self._explained():
            con = self._connect(file, write)
            try:
                version, wkt = schema.read_state(con)
                if version > latest_version():
                    raise GeostppError(
                        f"{self.label} has schema version {version}, newer than the {latest_version()} "
                        "that this geostpp knows; upgrade geostpp to open it"
                    )
                if wkt is None or self._crs is None or self._crs.srs != wkt:
                    self._crs = pyproj.CRS(wkt) if wkt else None
                self._active, self._writing = con, write
                yield con, version
            finally:
                self._active = None
                if con is not self._memory:
                    con.close()

    def _connect(self, file: Path | None, write: bool) -> Connection:
        if file is None:
            self._memory = self._memory or _open(MEMORY, read_only=False)
            return self._memory
        if file.exists():
            _require_database(file, self.label)
        elif not write:
            return _open(MEMORY, read_only=False)
        deadline = time.monotonic() + _LOCK_PATIENCE
        while True:
            try:
                return _open(str(file), read_only=not write)
            except duckdb.IOException as error:
                if not failures.is_lock(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.1)


def condition(con: Connection, where: str) -> str:
    """Return a user's condition in brackets, once it is known to be one expression and no more."""
    with failures.blaming(where):
        for form in ("SELECT 1 WHERE {}\n", "SELECT 1 WHERE ({}\n)"):
            if len(con.extract_statements(form.format(where))) != 1:
                raise InputError(
                    f"the condition {where!r} must be one SQL expression, such as cause = 'arson'"
                )
    return f"({where}\n)"


def _require_database(path: Path, label: str) -> None:
    """DuckDB would open a CSV or Parquet file as a view in memory, and lose whatever was written to it."""
    if path.is_dir():
        raise failures.not_a_database(label)
    if path.suffix.lower() in (".duckdb", ".db", ".ddb") and path.stat().st_size >= 4096:
        return  # closing a file would drop any lock that this process holds on it, so DuckDB looks
    with path.open("rb") as file:
        if file.read(12)[8:] != b"DUCK":
            raise failures.not_a_database(label)


def _open(target: str, *, read_only: bool) -> Connection:
    # Checking the signature of the installed wheel's own file costs a third of a second on every opening.
    # The check is turned back on at once, so it holds for anything that a user's SQL loads.
    con = duckdb.connect(target, read_only=read_only, config={**_CONFIG, "allow_unsigned_extensions": True})
    folder = files("duckdb_extension_spatial") / "extensions" / f"v{duckdb.__version__}"
    con.load_extension(str(folder / "spatial.duckdb_extension"))
    con.execute("SET allow_unsigned_extensions = false")
    con.execute("SET geometry_always_xy = true; SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    return con
