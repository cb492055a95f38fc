"""The ways in which a store reaches its database for the length of one block."""

import time
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

import duckdb

from geostpp.errors import GeostppError
from geostpp.numerics.threads import cores
from geostpp.store import failures
from geostpp.store.names import literal, quote
from geostpp.store.statements import statement

Connection = duckdb.DuckDBPyConnection
T = TypeVar("T")

MEMORY = ":memory:"
CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "storage_compatibility_version": "v1.5.0",  # older formats drop the CRS of a geometry column
    "python_enable_replacements": False,  # or a table's name could reach a Python variable
}
_LOCK_PATIENCE = 2.0
"""Seconds to wait for another process, enough for a result that is being saved."""
_SETTINGS = (
    "SET SESSION geometry_always_xy = true; SET SESSION TimeZone = 'UTC'; SET enable_progress_bar = false"
)


class Access:
    """A new connection to the file for each block."""

    lasting = False
    """Whether one connection serves every block, so that temporary tables and variables last."""

    def __init__(self, label: str) -> None:
        self.label = label

    def open(self, file: Path | None, *, write: bool) -> Connection:
        """Return a connection to a file. One that is missing reads as empty."""
        if not _reachable(file, write, self.label):
            return _connect(MEMORY)
        try:
            return _patiently(lambda: _connect(str(file), read_only=not write))
        except duckdb.ConnectionException as error:
            con = _joined(file, error)
        try:
            return _writable(con, write, self.label)
        except GeostppError:
            con.close()
            raise

    def release(self, con: Connection) -> None:
        con.close()

    def close(self) -> None:
        """Give up whatever outlasts a block."""

    def in_transaction(self) -> bool:
        """Tell whether the user has begun a transaction, which a block must join and not end."""
        return False


class MemoryAccess(Access):
    lasting = True
    _con: Connection | None = None

    def open(self, file: Path | None, *, write: bool) -> Connection:
        self._con = self._con or _connect(MEMORY)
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
        assert file is not None
        con = super().open(file, write=write)
        if self._shared:
            return _writable(con, write, self.label)
        name = file.name.lstrip(".").split(".")[0] or "database"
        name += "_db" * (name.lower() in ("main", "memory", "system", "temp"))
        attach = f"ATTACH {literal(MEMORY)} AS {quote(name)}"
        if _reachable(file, write, self.label):
            attach = f"ATTACH {literal(str(file))} AS {quote(name)}{'' if write else ' (READ_ONLY)'}"
        try:
            _patiently(lambda: con.execute(attach))
        except duckdb.BinderException as error:
            if not (self._fresh and failures.is_held_here(error)):
                raise
            self._con, self._shared = _joined(file, error), True
            con.close()
            return self.open(file, write=write)
        self._attached, self._fresh = name, False
        return con.execute(f"USE {quote(name)}")

    def release(self, con: Connection) -> None:
        if self._attached is not None:
            name, self._attached = self._attached, None
            with suppress(duckdb.Error):  # as on closing: what did not reach the file is in its log
                con.execute(f"USE memory.main; DETACH {quote(name)}")


class UsersAccess(Access):
    """The user's own connection. It gains the spatial extension, and is neither closed nor set otherwise."""

    lasting = True

    def __init__(self, con: Connection) -> None:
        self.con, self.label = con, "the connection"
        try:
            _load_spatial(con)
            self._database, path = con.execute(statement("connection_state")).fetchall()[0][:2]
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


def _reachable(file: Path | None, write: bool, label: str) -> bool:
    assert file is not None
    if file.exists():
        _require_database(file, label)
        return True
    return write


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
            return attempt()
        except duckdb.IOException as error:
            if not failures.is_lock(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def _connect(target: str, *, read_only: bool = False) -> Connection:
    # Checking the signature of the installed wheel's own file costs a third of a second on every opening.
    # The check is turned back on at once, so it holds for anything that a user's SQL loads.
    config = {**CONFIG, "allow_unsigned_extensions": True, "threads": cores()}
    con = duckdb.connect(target, read_only=read_only, config=config)
    _load_spatial(con)
    con.execute("SET allow_unsigned_extensions = false")
    return con.execute(_SETTINGS)


def _joined(file: Path | None, refusal: duckdb.Error) -> Connection:
    """Connect to a file that this process has open, which DuckDB allows only with the same configuration."""
    for read_only in (False, True):
        with suppress(duckdb.ConnectionException, duckdb.BinderException):
            con = duckdb.connect(str(file), read_only=read_only)
            _load_spatial(con)
            return con.execute(_SETTINGS)
    raise refusal


def _writable(con: Connection, write: bool, label: str) -> Connection:
    if write and con.execute("SELECT current_setting('access_mode') = 'read_only'").fetchall()[0][0]:
        raise GeostppError(f"another connection of this program has {label} open read-only; close that first")
    return con


def _load_spatial(con: Connection) -> None:
    folder = files("duckdb_extension_spatial") / "extensions" / f"v{duckdb.__version__}"
    con.load_extension(str(folder / "spatial.duckdb_extension"))
