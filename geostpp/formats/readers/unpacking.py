"""Rasters that come in a zip or tar archive, or compressed alone. The content tells, whatever the name."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from geostpp.errors import InputError

_ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGED = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError)
_BLOCK = 2**24


def is_packed(path: Path) -> bool:
    head = _head(path)
    return head.startswith((_ZIP, *_COMPRESSED)) or head[257:262] == b"ustar"


def unpack(path: Path, folder: Path, label: str, nested: bool = False) -> dict[str, Path]:
    """Write the members into a folder, and return them by name, in the order of their numbers."""
    files = {}
    try:
        for name, content in _members(path):
            parts = [part for part in PurePosixPath(name.replace("\\", "/")).parts if part != "/"]
            if any(part.startswith((".", "__MACOSX")) or ":" in part[:2] for part in parts):
                continue  # hidden, or outside the folder
            files["/".join(parts)] = target = folder.joinpath(*parts)
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as file:
                while block := content.read(_BLOCK):
                    if shutil.disk_usage(folder).free < 4 * _BLOCK:
                        raise InputError(f"there is no room to unpack {label} in {folder.parent}")
                    file.write(block)
    except _DAMAGED as error:
        raise InputError(f"{label} cannot be unpacked ({error}); fetch it again, or unpack it") from None
    for name in [name for name, file in files.items() if not nested and is_packed(file)]:
        inner = files.pop(name)
        files |= unpack(inner, inner.parent, label, nested=True)
    return dict(sorted(files.items(), key=lambda item: re.sub(r"\d+", lambda n: n[0].zfill(20), item[0])))


def _members(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    head = _head(path)
    if head.startswith(_ZIP):
        with zipfile.ZipFile(path) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir():
                    with zipped.open(entry) as content:
                        yield entry.filename, content
    elif tarfile.is_tarfile(path):
        with tarfile.open(path) as tarred:
            for member in tarred:
                if member.isfile() and (stream := tarred.extractfile(member)):
                    yield member.name, stream
    else:
        with next(opener for mark, opener in _COMPRESSED.items() if head.startswith(mark))(path) as content:
            yield path.stem, content
        for suffix in (".prj", ".hdr", ".tfw"):  # these are left beside a compressed grid
            if (companion := path.with_name(Path(path.stem).stem + suffix)).is_file():
                yield companion.name, io.BytesIO(companion.read_bytes())


def _head(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(512)
