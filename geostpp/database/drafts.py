"""A folder of results that changes all at once, or not at all."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from geostpp.errors import GeostppError, InputError
from geostpp.formats.staging import staged
from geostpp.store.connection import Store
from geostpp.store.failures import LeftInLog
from geostpp.store.files import has_log, log_of


@contextmanager
def drafted_folder(target: Path, sources: Sequence[Path]) -> Iterator[Path]:
    """Yield a copy of a database. On success it and the files beside it move into its folder."""
    folder = target.parent
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}; choose another") from None
    try:
        with staged(target, sources) as stage:
            _settle(target)
            before = _state(target)
            if target.exists():
                shutil.copy(target, stage.draft)
            with _as_if(stage.draft, target):
                yield stage.draft
            if has_log(stage.draft):
                raise _no_room(target)
            unchanged = _state(target) == before
            _settle(target)
            if not unchanged:
                raise GeostppError(f"{target} was changed by another program meanwhile; run riskmap again")
    except BaseException:
        for each in made:
            with suppress(OSError):
                each.rmdir()
        raise


@contextmanager
def _as_if(draft: Path, target: Path) -> Iterator[None]:
    """Make errors speak of the database that the user knows, since the draft and its log will be gone."""
    try:
        yield
    except GeostppError as error:
        shown = error.cause if isinstance(error, LeftInLog) else error
        shown.args = (str(shown).replace(str(draft), str(target)),)
        raise shown from shown.__cause__


def _no_room(target: Path) -> GeostppError:
    return GeostppError(
        f"changes could not be moved from {target}.wal into the database, so the folder is left as it was; "
        "check that the disk is not full and that no limit on the size of a file is near"
    )


class _Undo(Exception):
    """Rolls a transaction back."""


def _settle(database: Path) -> None:
    """Make sure that nobody has the database open and that no change is left in its log."""
    if database.exists():
        with suppress(_Undo), Store(database).writing():
            raise _Undo  # or a user's own database would be given our schema
        if has_log(database):
            raise _no_room(database)


def _state(database: Path) -> list[tuple[int, int]]:
    files = (database, log_of(database))
    return [(file.stat().st_mtime_ns, file.stat().st_size) for file in files if file.exists()]
