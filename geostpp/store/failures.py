"""DuckDB's errors, in plain words."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from geostpp.errors import GeostppError, InputError

_FULL = ("No space left", "File too large", "quota exceeded", "not enough space on the disk")


def explain(error: duckdb.Error, path: object) -> GeostppError:
    """Return the error to show in place of DuckDB's."""
    text = str(error).strip()
    if is_lock(error):
        holder = re.search(r"held in (.+?) \(PID (\d+)\)", text)
        who = f"another program ({holder[1]}, process {holder[2]})" if holder else "another program"
        return GeostppError(
            f"{path} is locked: it is in use by {who}; close it there, or wait, and try again"
        )
    if "different configuration" in text or "Unique file handle conflict" in text:
        return GeostppError(f"{path} is in use by another connection of this program; close that one first")
    if "not a valid DuckDB database" in text or "sqlite_scanner" in text:
        return not_a_database(path)
    if "newer version of DuckDB" in text or "version number" in text:
        return GeostppError(f"{path} was written by another version of DuckDB; upgrade geostpp to open it")
    if "read-only mode" in text:
        return read_only(path)
    if any(words in text for words in _FULL):
        return GeostppError(f"the disk that holds {path} is full; free some space and try again")
    if "Corrupt database file" in text or "Could not read enough bytes" in text:
        return GeostppError(f"{path} is damaged or was copied only in part; restore it from a copy")
    if isinstance(error, duckdb.OutOfMemoryException):
        return GeostppError("the database ran out of memory; work on fewer rows or cells at once")
    if isinstance(error, duckdb.CatalogException) and '"_geostpp" does not exist' in text:
        return InputError(f"nothing has been imported into {path} yet; start with `geostpp import`")
    if isinstance(error, duckdb.ProgrammingError | duckdb.DataError | duckdb.IntegrityError):
        return InputError(text)
    return GeostppError(f"{path}: {text}")


@contextmanager
def blaming(where: str) -> Iterator[None]:
    """Blame a user's condition for a faulty query, without showing the query that was built around it."""
    try:
        yield
    except (duckdb.ProgrammingError, duckdb.DataError) as error:
        reason = " ".join(str(error).split("\n\nLINE")[0].split())
        raise InputError(f"the condition {where!r} cannot be used: {reason}") from None


def is_lock(error: duckdb.Error) -> bool:
    """Tell whether another process holds the file."""
    return any(words in str(error) for words in ("Could not set lock", "being used by another process"))


def not_a_database(path: object) -> InputError:
    return InputError(f"{path} is not a DuckDB database; name a .duckdb file, or a new one to create")


def read_only(path: object) -> GeostppError:
    return GeostppError(f"{path} was opened read-only; connect without read_only to change it")
