"""A database file, opened only while it is being read or written."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import pyproj

from geostpp.errors import GeostppError, InputError
from geostpp.store import access, comments, failures, files, frames, schema
from geostpp.store.repairs import repair
from geostpp.store.statements import latest_version

Connection = duckdb.DuckDBPyConnection
Parameters = Sequence[Any] | Mapping[str, Any] | None

_TURNS: dict[Path | None, threading.RLock] = {}
"""A process can open a file in only one mode at a time, so its threads take turns."""


class Store:
    """A DuckDB file, ``":memory:"`` or a user's connection. The first write that succeeds creates a file.

    A writer locks out every other process, so the file is open only within a ``reading`` or ``writing``
    block. Opening takes a moment: put one block around a run of queries.
    """

    def __init__(self, target: str | PathLike[str] | Connection, *, read_only: bool = False) -> None:
        self.path: Path | None = None
        self._access: access.Access
        if isinstance(target, Connection):
            self._access = access.UsersAccess(target)
            self.path = self._access.path
        elif not isinstance(target, str | PathLike):
            raise InputError(f"a database is a path or a DuckDB connection, got a {type(target).__name__}")
        elif str(target) == access.MEMORY:
            self._access = access.MemoryAccess(access.MEMORY)
        else:
            self._access, self.path = access.Access(str(target)), Path(target).expanduser().absolute()
        self.label = self._access.label
        self.read_only = read_only
        self._crs: pyproj.CRS | None = None
        self._active: Connection | None = None
        self._writing = False
        self._closed = False

    @property
    def borrowed(self) -> bool:
        """Whether the connection is the user's."""
        return isinstance(self._access, access.UsersAccess)

    @property
    def exists(self) -> bool:
        return self.path is None or self.borrowed or self.path.exists()

    @property
    def crs(self) -> pyproj.CRS | None:
        """The working CRS, or None until something with geometry is imported."""
        unsure = self._crs is None or (self.borrowed and not self._closed)  # the user may have rolled back
        if unsure and self._active is None and self.exists:
            with self.lent(write=False):
                pass
        return self._crs

    @property
    def geometry_type(self) -> str:
        """The SQL type of geometry in the working CRS."""
        return schema.geometry_type(self.crs)

    def usable(self) -> "Store":
        """Return this store or, once it is closed, one that reads the same database."""
        if self._closed and isinstance(self._access, access.UsersAccess):
            with suppress(GeostppError):  # the user has closed the connection too
                return Store(self._access.con, read_only=True)
        return Store(self.path, read_only=True) if self._closed and self.path else self

    def require_writable(self) -> None:
        """Refuse a database that cannot be changed, before any work is spent on it."""
        if refusal := self._refusal():
            raise refusal

    def _refusal(self) -> GeostppError | None:
        if self.read_only:
            return failures.read_only(self.label)
        return files.write_protection(self.path, self.label) if self.path else None

    def close(self) -> None:
        self._closed = True
        self._access.close()

    def in_transaction(self) -> bool:
        """Tell whether the user has a transaction open on their own connection."""
        with self._turn(), self._explained():
            return self._access.in_transaction()

    @contextmanager
    def session(self) -> Iterator["Store"]:
        """Yield a store of this database whose temporary tables and variables last from block to block."""
        if self._access.lasting or self._closed or self.path is None:
            yield self
            return
        store = Store(self.path, read_only=self.read_only)
        store.label, store._access = self.label, access.ScriptAccess(self.label)
        try:
            yield store
        finally:
            store.close()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Yield a connection to read from, or that of an enclosing block."""
        with self._turn():
            yield from self._read(ours=True)

    @contextmanager
    def writing(self, *, crs: pyproj.CRS | None = None) -> Iterator[Connection]:
        """Yield a connection in one transaction, which inner blocks join.

        ``crs`` becomes the working CRS if there is none yet.
        """
        self.require_writable()
        with self._turn():
            yield from self._write(crs, ours=True)

    @contextmanager
    def lent(self, *, write: bool) -> Iterator[Connection]:
        """Yield a connection for a user's statements, to which their temporary tables are no obstacle."""
        with self._turn():
            if not write:
                yield from self._read(ours=False)
            elif not (refusal := self._refusal()):
                yield from self._write(None, ours=False)
            elif self.in_transaction():
                raise refusal
            else:  # a statement such as COPY may still change nothing, and DuckDB knows which
                with self.lent(write=False) as con, _transaction(con, "READ ONLY"):
                    yield con

    def _turn(self) -> threading.RLock:
        return _TURNS.setdefault(self.path, threading.RLock())

    def _read(self, *, ours: bool) -> Iterator[Connection]:
        if self._active is not None:
            with self._explained():
                yield self._active
            return
        with self._opened(self.path, write=False, ours=ours) as (con, version):
            if not 0 < version < latest_version():
                yield con
                return
        with self.writing():
            pass
        with self._opened(self.path, write=False, ours=ours) as (con, _):
            yield con

    def _write(self, crs: pyproj.CRS | None, *, ours: bool) -> Iterator[Connection]:
        if self._active is not None:
            if not self._writing:
                raise RuntimeError("leave the reading block before writing")
            with self._explained():
                self._prepare(self._active, latest_version(), crs)
                yield self._active
            return
        if self.path is None or self.exists:
            yield from self._change(self.path, crs, ours)
            return
        try:
            with files.drafted(self.path, self.label) as draft:
                yield from self._change(draft, crs, ours)
        except BaseException as error:
            self._crs = None
            if isinstance(error, failures.LeftInLog):  # the draft is gone, and its log with it
                raise error.cause from None
            raise

    def _change(self, file: Path | None, crs: pyproj.CRS | None, ours: bool) -> Iterator[Connection]:
        with self._opened(file, write=True, ours=ours) as (con, version):
            theirs = version == 0 and (self.borrowed or (file is not None and file == self.path))
            if theirs and ours:
                schema.require_room(con, self.label)
            before = self._crs
            try:
                with _joining(con) if self._access.in_transaction() else _transaction(con):
                    if ours or not theirs:
                        self._prepare(con, version, crs)
                        repair(con, self._crs)
                    yield con
                    if ours:
                        comments.describe_inputs(con)
            except BaseException:
                self._crs = before
                raise
            if file is not None:
                self._access.checkpoint(con, file)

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
            refusal = self._refusal() if "read-only mode" in str(error) else None
            raise refusal or failures.explain(error, self.label) from None
        except RuntimeError as error:
            if str(error) == "Query interrupted":  # how DuckDB passes on Ctrl-C
                raise KeyboardInterrupt from None
            raise

    @contextmanager
    def _opened(self, file: Path | None, *, write: bool, ours: bool) -> Iterator[tuple[Connection, int]]:
        if self._closed:
            raise GeostppError(f"{self.label} has been closed; connect to it again")
        with self._explained():
            con = self._access.open(file, write=write)
            try:
                version, wkt = schema.read_state(con)
                if version > latest_version():
                    raise GeostppError(
                        f"{self.label} has schema version {version}, newer than the {latest_version()} "
                        "that this geostpp knows; upgrade geostpp to open it"
                    )
                if wkt is None or self._crs is None or self._crs.srs != wkt:
                    self._crs = pyproj.CRS(wkt) if wkt else None
                if ours and version and self._access.lasting:
                    schema.require_unhidden(con)
                self._active, self._writing = con, write
                yield con, version
            finally:
                self._active = None
                self._access.release(con)


@contextmanager
def _transaction(con: Connection, mode: str = "") -> Iterator[None]:
    con.execute(f"BEGIN TRANSACTION {mode}")
    try:
        yield
        con.commit()
    except BaseException:
        with suppress(duckdb.Error):
            con.rollback()
        raise


@contextmanager
def _joining(con: Connection) -> Iterator[None]:
    """DuckDB has no savepoints, so a change that fails half-way aborts the user's transaction."""
    try:
        yield
    except BaseException:
        with suppress(duckdb.Error):
            con.execute("SELECT error('a change was left unfinished')")
        raise


def condition(con: Connection, where: str) -> str:
    """Return a user's condition in brackets, once it is known to be one expression and no more."""
    with failures.blaming(where):
        for form in ("SELECT 1 WHERE {}\n", "SELECT 1 WHERE ({}\n)"):
            if len(con.extract_statements(form.format(where))) != 1:
                raise InputError(
                    f"the condition {where!r} must be one SQL expression, such as cause = 'arson'"
                )
    return f"({where}\n)"
