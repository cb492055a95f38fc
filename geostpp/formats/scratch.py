"""A hidden folder for drafts, beside the place that they are meant for."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def hidden_folder(parent: Path) -> Iterator[Path]:
    """Yield a new folder that inherits its parent's permissions, and delete it afterwards.

    Those of ``tempfile`` are the owner's alone, and on Windows a file keeps that when it is moved out.
    """
    folder = parent / f".geostpp-{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
