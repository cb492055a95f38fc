"""Loading DuckDB's spatial extension: from its wheel if that is installed, or else from DuckDB itself."""

import hashlib
import os
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import duckdb

from geostpp.errors import GeostppError, warn
from geostpp.store import failures

_VERIFIED: set[str] = set()
"""The stamps of the files whose signatures this process has seen pass."""


def load_spatial(con: duckdb.DuckDBPyConnection) -> None:
    """Load the extension under the connection's own rules about signatures."""
    _load(con, _wheel_file() or _installed_file(con) or _install(con))


def load_signed_spatial(con: duckdb.DuckDBPyConnection) -> None:
    """Load the extension into a new connection that allows unsigned ones, and from then on forbid those.

    Checking a signature takes a third of a second, so a file that has passed is not checked again until it
    changes. DuckDB lets the check be turned on in a running connection, but never off.
    """
    file = _wheel_file() or _installed_file(con)
    if known := file is not None and _is_verified(file):
        _load(con, file)
    con.execute("SET allow_unsigned_extensions = false")
    if not known:
        file = file or _install(con)
        stamp = _stamp(file)
        _load(con, file)
        _remember(stamp)


def _wheel_file() -> Path | None:
    """An extension loads only in the version of DuckDB that it was built for."""
    try:
        folder = Path(str(files("duckdb_extension_spatial")), "extensions", f"v{duckdb.__version__}")
    except ModuleNotFoundError:
        return None
    return file if (file := folder / "spatial.duckdb_extension").is_file() else None


def _installed_file(con: duckdb.DuckDBPyConnection) -> Path | None:
    query = "SELECT install_path FROM duckdb_extensions() WHERE extension_name = 'spatial' AND installed"
    return next((Path(path) for (path,) in con.execute(query).fetchall() if Path(path).is_file()), None)


def _install(con: duckdb.DuckDBPyConnection) -> Path:
    warn(f"downloading the spatial extension for DuckDB {duckdb.__version__}, which is needed only once")
    reason = "DuckDB does not list it as installed"
    try:
        con.execute("INSTALL spatial")
    except duckdb.Error as error:
        reason = failures.headline(error)
    if file := _installed_file(con):
        return file
    raise GeostppError(
        f"the spatial extension for DuckDB {duckdb.__version__} could not be installed ({reason}); connect "
        "to the internet and try again, or pip install duckdb-extension-spatial, which holds a copy"
    )


def _load(con: duckdb.DuckDBPyConnection, file: Path) -> None:
    try:
        con.load_extension(str(file))
    except (duckdb.IOException, duckdb.InvalidInputException) as error:
        remedy = (
            "reinstall duckdb-extension-spatial with pip"
            if file == _wheel_file()
            else "run FORCE INSTALL spatial in DuckDB"
        )
        raise GeostppError(
            f"DuckDB refuses its spatial extension ({failures.headline(error)}); {remedy}"
        ) from None


def _stamp(file: Path) -> str:
    """Return a name that changes with the file. On POSIX no program can set ``st_ctime`` back."""
    found = file.stat()
    facts = (duckdb.__version__, str(file), found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _is_verified(file: Path) -> bool:
    stamp = _stamp(file)
    with suppress(OSError, RuntimeError):
        return stamp in _VERIFIED or _memo(stamp).exists()
    return False


def _remember(stamp: str) -> None:
    _VERIFIED.add(stamp)
    with suppress(OSError, RuntimeError):  # with no home to write to, each process checks once
        _memo(stamp).parent.mkdir(parents=True, exist_ok=True)
        _memo(stamp).touch()


def _memo(stamp: str) -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(cache, "geostpp", "verified", stamp)
