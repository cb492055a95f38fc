"""The ways in which a store reaches its database for the length of one block."""

import os
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import duckdb

from geostpp.errors import GeostppError
from geostpp.numerics.threads import cores
from geostpp.store import failures, files
from geostpp.store.names import literal, quote
from geostpp.store.spatial import load_signed_spatial, load_spatial
from geostpp.store.statements import statement

Connection = duckdb.DuckDBPyConnection
T = TypeVar("T")

MEMORY = ":memory:"
_CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "storage_compatibility_version": "v1.5.0",  # older formats drop the CRS of a geometry column
    "python_enable_replacements": False,  # or a table's name could reach a Python variable
}
_ENGINES: dict[tuple[int, int], list[Connection]] = {}
"""The engines that nobody is using, by process and number of threads."""
_LOCK_PATIENCE = 2.0
"""Seconds to wait for another process, enough for a result that is being saved."""
_SETTINGS = (
    "SET SESSION geometry_always_xy = true; SET SESSION TimeZone = 'UTC'; SET enable_progress_bar = false"
)


class Access:
    """The file is attached to an idle engine for each block, in a new session.

    An engine outlives the block, since loading the spatial extension takes far longer than attaching a file.
    """

    lasting = False
    """Whether one connection serves every block, so that temporary tables and variables last."""

    def __init__(self, label: str) -> None:
        self.label = label
        self._borrowed: tuple[Connection, str] | None = None

    def open(self, file: Path | None, *, write: bool) -> Connection:
        """Return a connection to a file. One that is missing reads as empty."""
        engine = _engine(_spill_folder(file))
        con = engine.cursor().execute(_SETTINGS)
        try:
            self._borrowed = engine, _attach(con, file, write, self.label)
            return con
        except BaseException as error:
            engine.close()
            if not (isinstance(error, duckdb.BinderException) and failures.is_held_here(error)):
                raise
            con = _joined(file, error, self.label)
        try:
            return _writable(con, write, self.label)
        except GeostppError:
            con.close()
            raise

    def release(self, con: Connection) -> None:
        con.close()
        if self._borrowed is not None:
            (engine, name), self._borrowed = self._borrowed, None
            try:
                engine.execute(f"DETACH {quote(name)}")
                _idle().append(engine)
            except duckdb.Error:  # what did not reach the file is in its log
                engine.close()

    def checkpoint(self, con: Connection, file: Path) -> None:
        """See that committed changes are in the file, unless that is up to another connection."""
        if self._borrowed is not None:
            files.checkpoint(con, file, self.label)

    def close(self) -> None:
        """Give up whatever outlasts a block."""

    def in_transaction(self) -> bool:
        """Tell whether the user has begun a transaction, which a block must join and not end."""
        return False


class MemoryAccess(Access):
    lasting = True
    _con: Connection | None = None

    def open(self, file: Path | None, *, write: bool) -> Connection:
        self._con = self._con or _connect()
        return self._con

    def release(self, con: Connection) -> None:
        pass

    def close(self) -> None:
        if self._con is not None:
            self._con.close()


class ScriptAccess(MemoryAccess):
    """One connection in memory, to which the file is attached only during a block."""

    _attached: str | None = None
    _fresh = True
    _shared = False

    def open(self, file: Path | None, *, write: bool) -> Connection:
        con = super().open(file, write=write)
        if self._shared:
            return _writable(con, write, self.label)
        try:
            self._attached = _attach(con, file, write, self.label)
        except duckdb.BinderException as error:
            if not (self._fresh and failures.is_held_here(error)):
                raise
            self._con, self._shared = _joined(file, error, self.label), True
            con.close()
            return self.open(file, write=write)
        self._fresh = False
        return con

    def checkpoint(self, con: Connection, file: Path) -> None:
        if self._attached is not None:
            files.checkpoint(con, file, self.label)

    def release(self, con: Connection) -> None:
        if self._attached is not None:
            name, self._attached = self._attached, None
            _detach(con, name)


class UsersAccess(Access):
    """The user's own connection. It gains the spatial extension, and is neither closed nor set otherwise."""

    lasting = True

    def __init__(self, con: Connection) -> None:
        super().__init__("the connection")
        self.con = con
        try:
            load_spatial(con)
            self._database, path = con.execute(statement("connection_state")).fetchall()[0][:2]
            if path and Path(path).is_file():
                files.require_whole(con, Path(path), path)
        except duckdb.Error as error:
            raise failures.explain(error, self.label) from None
        self.path = Path(path).absolute() if path else None
        self.label = path or f"the database {self._database!r}"

    def open(self, file: Path | None, *, write: bool) -> Connection:
        database, _, schema, order = self.con.execute(statement("connection_state")).fetchall()[0]
        if (database, schema) != (self._database, "main"):
            raise GeostppError(
                f"the connection is using {database}.{schema}, and geostpp keeps its tables in "
                f"{self._database}.main; run USE {quote(self._database)}.main first"
            )
        if order.lower().startswith("desc"):
            raise GeostppError("the connection sorts in descending order; run RESET default_order first")
        return self.con

    def release(self, con: Connection) -> None:
        pass

    def in_transaction(self) -> bool:
        first, second = (self.con.execute("SELECT txid_current()").fetchall() for _ in range(2))
        return first == second


@contextmanager
def parser() -> Iterator[Connection]:
    """Yield a connection with no database, for reading SQL without running it."""
    engine = _take()
    try:
        yield engine
    finally:
        _idle().append(engine)


def _idle() -> list[Connection]:
    """A forked process inherits no threads, so it gets engines of its own."""
    return _ENGINES.setdefault((os.getpid(), cores()), [])


def _take() -> Connection:
    try:
        return _idle().pop()
    except IndexError:
        return _connect()


def _spill_folder(file: Path | None) -> str:
    if file is None or os.access(file.parent, os.W_OK):
        return f"{file}.tmp"
    return str(Path(tempfile.gettempdir(), f"geostpp-{uuid.uuid4().hex}.tmp"))


def _engine(spill: str) -> Connection:
    """Return an engine that nobody is using, which keeps what does not fit in memory in a folder."""
    setting = f"SET temp_directory = {literal(spill)}; SET enable_external_file_cache = false"
    with suppress(duckdb.Error):  # one that has spilled cannot move its folder
        return _take().execute(setting)
    return _connect().execute(setting)


def _attach(con: Connection, file: Path | None, write: bool, label: str) -> str:
    """Make a file the connection's database, under the name that DuckDB would give it, and return that."""
    assert file is not None
    name = file.name.lstrip(".").split(".")[0] or "database"
    name += "_db" * (name.lower() in ("main", "memory", "system", "temp"))
    if exists := file.exists():
        _require_database(file, label)
    if exists and write and files.has_log(file):  # a writer would move the log into a damaged file
        _attach(con, file, False, label)
        _detach(con, name)
    target = literal(str(file) if exists or write else MEMORY)
    _patiently(
        lambda: con.execute(f"ATTACH {target} AS {quote(name)}{' (READ_ONLY)' * (exists and not write)}")
    )
    con.execute(f"USE {quote(name)}")
    try:
        if exists:
            files.require_whole(con, file, label)
    except BaseException:
        _detach(con, name)
        raise
    return name


def _detach(con: Connection, name: str) -> None:
    with suppress(duckdb.Error):  # as on closing: what did not reach the file is in its log
        con.execute(f"USE memory.main; DETACH {quote(name)}")


def _require_database(path: Path, label: str) -> None:
    """DuckDB would open a CSV or Parquet file as a view in memory, and lose whatever was written to it."""
    if path.is_dir():
        raise failures.not_a_database(label)
    if path.suffix.lower() in (".duckdb", ".db", ".ddb") and path.stat().st_size >= 4096:
        return  # closing a file would drop any lock that this process holds on it, so DuckDB looks
    with path.open("rb") as file:
        if file.read(12)[8:] != b"DUCK":
            raise failures.not_a_database(label)


def _patiently(attempt: Callable[[], T]) -> T:
    deadline = time.monotonic() + _LOCK_PATIENCE
    while True:
        try:
            with failures.decoded():
                return attempt()
        except duckdb.IOException as error:
            if not failures.is_lock(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def _connect() -> Connection:
    config = {**_CONFIG, "allow_unsigned_extensions": True, "threads": cores()}
    con = duckdb.connect(MEMORY, config=config)
    load_signed_spatial(con)
    return con.execute(_SETTINGS)


def _joined(file: Path | None, refusal: duckdb.Error, label: str) -> Connection:
    """Connect to a file that this process has open, which DuckDB allows only with the same configuration."""
    assert file is not None
    for read_only in (False, True):
        with suppress(duckdb.ConnectionException, duckdb.BinderException):
            con = duckdb.connect(str(file), read_only=read_only)
            files.require_whole(con, file, label)
            load_spatial(con)
            return con.execute(_SETTINGS)
    raise refusal


def _writable(con: Connection, write: bool, label: str) -> Connection:
    if write and con.execute("SELECT current_setting('access_mode') = 'read_only'").fetchall()[0][0]:
        raise GeostppError(f"another connection of this program has {label} open read-only; close that first")
    return con
