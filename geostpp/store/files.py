"""A database's file: created whole or not at all, checked for damage and unsaved changes, and writable."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import duckdb

from geostpp.errors import GeostppError, InputError
from geostpp.formats.staging import hidden_folder
from geostpp.store import failures
from geostpp.store.names import literal, quote

_HEADER_BYTES = 3 * 4096
"""What precedes the first block of a DuckDB file."""


def log_of(file: Path) -> Path:
    """Return the write-ahead log, which holds committed changes until a checkpoint moves them to the file."""
    file = file.resolve()
    return file.with_name(file.name + ".wal")


def has_log(file: Path) -> bool:
    try:
        return log_of(file).stat().st_size > 0
    except FileNotFoundError:
        return False


def require_whole(con: duckdb.DuckDBPyConnection, file: Path, label: str) -> None:
    """Refuse the current database if it uses a block beyond its file's end, as DuckDB would not."""
    sizes = """SELECT block_size, total_blocks FROM pragma_database_size()
               WHERE database_name = current_database()"""
    block, total = con.execute(sizes).fetchall()[0]
    if not block or (held := (file.stat().st_size - _HEADER_BYTES) // block) >= total:
        return
    # A sound file may lack blocks too, since DuckDB trims the free ones from its end.
    tables = "SELECT schema_name, table_name FROM duckdb_tables() WHERE database_name = current_database()"
    used = ["SELECT block_id FROM pragma_metadata_info()"] + [
        "SELECT unnest(list_append(additional_block_ids, block_id)) "
        f"FROM pragma_storage_info({literal('.'.join(map(quote, names)))})"
        for names in con.execute(tables).fetchall()
    ]
    if con.execute(f"FROM ({' UNION ALL '.join(used)}) WHERE block_id >= {held} LIMIT 1").fetchall():
        raise failures.damaged(label)


def checkpoint(con: duckdb.DuckDBPyConnection, file: Path, label: str) -> None:
    """Move committed changes from the log into the file. Closing does that too, but hides a failure."""
    try:
        if has_log(file):
            con.execute("CHECKPOINT")
    except duckdb.Error as error:
        raise failures.left_in_log(error, label) from None


def write_protection(file: Path, label: str) -> GeostppError | None:
    """Return the error for an existing file that this user cannot change, or None."""
    if not file.exists():
        return None
    if not os.access(file, os.W_OK):
        return GeostppError(f"{label} is read-only; allow writing to it, or work on a copy")
    if not os.access(file.resolve().parent, os.W_OK):
        return GeostppError(
            f"the folder of {label} is read-only, and a change needs a log beside the database; allow "
            "writing to the folder, or work on a copy elsewhere"
        )
    return None


@contextmanager
def drafted(path: Path, label: str) -> Iterator[Path]:
    """Yield the path at which to build a database, which on success becomes ``path``.

    DuckDB killed while creating a file leaves an unusable one.
    """
    path = path.resolve()
    if not path.parent.is_dir():
        raise InputError(f"cannot create {label}: its folder does not exist; make the folder first")
    cleanup = ExitStack()
    try:
        draft = cleanup.enter_context(hidden_folder(path.parent)) / path.name
    except OSError as error:
        raise GeostppError(f"cannot create {label}: {error.strerror}; choose another folder") from None
    with cleanup:
        yield draft
        if not _published(draft, path):
            raise GeostppError(f"{label} was created by another program meanwhile; try again")


def _published(draft: Path, path: Path) -> bool:
    if path.exists():
        return False
    log_of(path).unlink(missing_ok=True)  # the log of a database since deleted
    try:
        os.link(draft, path)  # unlike a rename, this never replaces a file
    except FileExistsError:
        return False
    except OSError:  # a file system without hard links
        draft.rename(path)
    return True
