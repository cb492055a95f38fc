"""A new database appears whole or not at all: DuckDB killed while creating one leaves an unusable file."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from geostpp.errors import GeostppError, InputError
from geostpp.formats.scratch import hidden_folder
from geostpp.store.integrity import log_of


@contextmanager
def drafted(path: Path, label: str) -> Iterator[Path]:
    """Yield the path at which to build a database, which on success becomes ``path``."""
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
