"""Files are written whole in a hidden folder and then renamed, so none is ever seen half written."""

import os
import secrets
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from geostpp.errors import GeostppError, InputError

OWNER = "geostpp"
"""The owner of the styles in a GeoPackage that is ours to replace."""

_LEFTOVERS = {
    ".gpkg": ("-wal", "-shm", "-journal"),
    ".tif": (".aux.xml", ".ovr"),
    ".tiff": (".aux.xml", ".ovr"),
}
"""What readers leave beside a file. It describes the old contents and would be applied to the new."""


@dataclass(frozen=True)
class Stage:
    draft: Path
    written: list[Path] = field(default_factory=list)


@contextmanager
def staged(path: Path, protect: Sequence[Path]) -> Iterator[Stage]:
    """Give a draft to write. On success it replaces ``path``, and the files beside it their namesakes."""
    folder = path.parent
    try:
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {folder}; create it first")
        with hidden_folder(folder) as hidden:
            stage = Stage(hidden / path.name)
            yield stage
            # The file asked for comes last, so that it never points at companions that are not there yet.
            drafts = [*sorted(set(hidden.iterdir()) - {stage.draft}), stage.draft]
            for draft in drafts:
                _check_target(folder / draft.name, path, protect)
                with draft.open("rb+") as file:
                    os.fsync(file.fileno())
            for draft in drafts:
                for ending in _LEFTOVERS.get(draft.suffix.lower(), ()):
                    (folder / (draft.name + ending)).unlink(missing_ok=True)
                stage.written.insert(0, draft.replace(folder / draft.name))
    except OSError as error:
        raise GeostppError(
            f"cannot write {path}: {error.strerror or error}; check that the folder can be written to, "
            "that the disk has room and that no other program has the file open"
        ) from error


def refuse_protected(target: Path, protect: Sequence[Path]) -> None:
    """Stop an export that would replace the database, by whatever name."""
    for each in protect:
        try:
            same = target.samefile(each)
        except OSError:  # one of them does not exist
            continue
        if same:
            raise InputError(f"{target} is the database itself; export to another name")


def _check_target(target: Path, asked: Path, protect: Sequence[Path]) -> None:
    refuse_protected(target, protect)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder; export to another name")
    if target != asked and target.suffix == ".gpkg" and target.exists() and not _is_export(target):
        raise InputError(
            f"{asked.name} keeps its layers in {target}, which exists and was not written by geostpp; "
            "export to another name or move that file"
        )


def _is_export(geopackage: Path) -> bool:
    uri = geopackage.resolve().as_uri()
    if not uri.startswith("file:///"):  # a network share, whose server SQLite takes only as part of the path
        uri = uri.replace("file://", "file:////", 1)
    try:
        with closing(sqlite3.connect(f"{uri}?immutable=1", uri=True)) as file:
            return bool(file.execute("SELECT 1 FROM layer_styles WHERE owner = ?", [OWNER]).fetchone())
    except sqlite3.Error:
        return False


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
