"""DuckDB's errors, in plain words."""

import ctypes
import errno
import locale
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from geostpp.errors import GeostppError, InputError

_FULL = ("No space left", "File too large", "quota exceeded", "not enough space on the disk")
_LOCKED = ("Could not set lock", "File is already open in", "being used by another process")
_WINDOWS_LOCKED, _WINDOWS_FULL, _WINDOWS_DENIED = (32, 33), (39, 112, 223), (5, 19)
"""The numbers of system errors, which DuckDB reports only in the words of the user's language."""


class LeftInLog(GeostppError):
    """A change is committed, but could not be moved from the log into the database's file."""

    cause: GeostppError


def explain(error: duckdb.Error, path: object) -> GeostppError:
    """Return the error to show in place of DuckDB's."""
    text = str(error).strip()
    if is_lock(error):
        holder = re.search(r"(?:held|already open) in\s+(.+?) \(PID (\d+)\)", text)
        who = f"another program ({holder[1]}, process {holder[2]})" if holder else "another program"
        return GeostppError(
            f"{path} is locked: it is in use by {who}; close it there, or wait, and try again"
        )
    if is_held_here(error):
        return GeostppError(
            f"{path} is in use by another connection of this program, whose settings geostpp cannot share; "
            "pass that connection to geostpp.connect, or close it first"
        )
    if "Connection already closed" in text:
        return GeostppError("the DuckDB connection has been closed; open another, and connect geostpp to it")
    if "Current transaction is aborted" in text:
        return GeostppError("the connection's transaction was aborted by an earlier error; roll it back")
    if verb := re.search(r"Function with name (geostpp_\w+) does not exist", text):
        return InputError(f"{verb[1]} cannot be part of a query; write CALL {verb[1]}(...) as a statement")
    if "not a valid DuckDB database" in text or "sqlite_scanner" in text:
        return not_a_database(path)
    if "newer version of DuckDB" in text or "version number" in text:
        return GeostppError(f"{path} was written by another version of DuckDB; upgrade geostpp to open it")
    if "read-only mode" in text:
        return read_only(path)
    if _says(text, *_FULL, *_system_messages((errno.ENOSPC, errno.EFBIG, errno.EDQUOT), _WINDOWS_FULL)):
        return GeostppError(
            f"the disk that holds {path} is full, or limits the size of a file; make room and try again"
        )
    if isinstance(error, duckdb.IOException) and _says(
        text, *_system_messages((errno.EACCES, errno.EROFS), _WINDOWS_DENIED)
    ):
        file = named[1] if (named := re.search('file "(.+?)"', text)) else path
        return GeostppError(
            f"{file} is read-only, or closed to this user; check its permissions and its folder's"
        )
    if "Corrupt database file" in text or "Could not read enough bytes" in text:
        return damaged(path)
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
        reason = headline(error)
        if unknown := re.search(r'Referenced column "(.+?)" (?:was )?not found', reason):
            near = re.findall(r'"((?!_geostpp)[^"]+)"', reason.partition("Candidate bindings:")[2])
            reason = f"there is no column {unknown[1]}; if that is text, write it as '{unknown[1]}'"
            reason += f", or else choose a column such as {', '.join(near)}" * bool(near)
        raise InputError(f"the condition {where!r} cannot be used: {reason}") from None


def headline(error: duckdb.Error) -> str:
    """Return an error's message in one line, without the query."""
    return " ".join(str(error).split("\n\nLINE")[0].split())


def is_held_here(error: duckdb.Error) -> bool:
    """Tell whether another connection of this process holds the file."""
    return any(words in str(error) for words in ("different configuration", "Unique file handle conflict"))


def is_lock(error: duckdb.Error) -> bool:
    """Tell whether another process holds the file."""
    return _says(str(error), *_LOCKED, *_system_messages((), _WINDOWS_LOCKED))


def _system_messages(numbers: tuple[int, ...], windows_numbers: tuple[int, ...]) -> list[str]:
    messages = [os.strerror(each) for each in numbers]
    if sys.platform == "win32":
        messages += [ctypes.FormatError(each) for each in windows_numbers]
    return messages


def _says(text: str, *messages: str) -> bool:
    return any(message.strip() in text for message in messages)


@contextmanager
def decoded() -> Iterator[None]:
    """Recover an error that Windows worded in its own code page, and DuckDB could not read as UTF-8."""
    try:
        yield
    except UnicodeDecodeError as error:
        raise duckdb.IOException(error.object.decode(locale.getencoding(), "replace")) from None


def damaged(path: object) -> GeostppError:
    return GeostppError(f"{path} is damaged or was copied only in part; restore it from a copy")


def left_in_log(error: duckdb.Error, path: object) -> LeftInLog:
    cause = explain(error, path)
    found = LeftInLog(
        f"changes are saved only in {path}.wal; keep that file with the database, which takes them in at "
        f"its next write. They could not be moved now: {str(cause).removesuffix(' and try again')}"
    )
    found.cause = cause
    return found


def not_a_database(path: object) -> InputError:
    return InputError(f"{path} is not a DuckDB database; name a .duckdb file, or a new one to create")


def read_only(path: object) -> GeostppError:
    return GeostppError(f"{path} was opened read-only; connect without read_only to change it")
