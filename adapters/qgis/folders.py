"""Results are made in a hidden folder and moved when they are whole. They never replace a file."""

from __future__ import annotations

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qgis.core import QgsProcessingException


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Yield a folder for work in progress, and leave no trace of it."""
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    scratch = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not mkdtemp, whose owner-only permissions the results would keep on Windows.
        scratch = folder / f".geostpp-{secrets.token_hex(6)}"
        scratch.mkdir()
        yield scratch
    except OSError as error:
        raise QgsProcessingException(
            f"Cannot write in {folder}: {error.strerror or error}. Choose another folder."
        ) from None
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)
        for each in made:
            with suppress(OSError):  # it holds results
                each.rmdir()


def publish(draft: Path, folder: Path) -> Path:
    """Move the draft's files to the folder or, if a name is taken there, to a new one inside. Return which.

    An earlier result may be open in the project, and its database may have gained the user's own work.
    """
    files = sorted(draft.iterdir())
    if not any((folder / each.name).exists() for each in files):
        for each in files:
            each.rename(folder / each.name)
        return folder
    number = 2
    while (folder / f"run-{number}").exists():
        number += 1
    return draft.rename(folder / f"run-{number}")
