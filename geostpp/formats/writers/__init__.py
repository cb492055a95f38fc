"""Results as files. The suffix of the path chooses the format."""

import os
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

from geostpp.errors import InputError, require_choice, suggestion
from geostpp.formats.bundle import Bundle
from geostpp.formats.writers.staging import refuse_protected, staged

_WRITERS = {
    ".qgz": "project",
    ".gpkg": "geopackage",
    **dict.fromkeys((".tif", ".tiff"), "geotiff"),
    ".html": "report",
    **dict.fromkeys((".png", ".pdf", ".svg"), "picture"),
    ".csv": "spreadsheet",
    **dict.fromkeys((".parquet", ".geoparquet"), "parquet"),
}
"""The module whose ``write(bundle, path, view)`` writes a format, and may put other files beside it."""

_WHOLE_RESULT = ("project", "geopackage", "report")


def write(
    bundle: Bundle,
    path: str | os.PathLike[str],
    *,
    view: str | None = None,
    column: str | None = None,
    protect: Sequence[Path] = (),
) -> list[Path]:
    """Write a result and return the files written, the one asked for first.

    Formats that hold one table take ``view``, and pictures ``column``. Nothing in ``protect`` is replaced.
    """
    path = Path(path).expanduser()
    refuse_protected(path, protect)
    suffix = path.suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"cannot tell a format from the name {path.name!r}; {suggestion(suffix, _WRITERS)}")
    if view is not None:
        require_choice("view", view, bundle.tables)
        if _WRITERS[suffix] in _WHOLE_RESULT:
            raise InputError(f"a {suffix} file holds the whole result; leave out the view")
    if column is not None and _WRITERS[suffix] != "picture":
        raise InputError(f"a {suffix} file holds every column; leave out the column, or export a picture")
    writer: Callable[..., None]
    writer = import_module(f"{__name__}.{_WRITERS[suffix]}").write  # each loads a heavy library
    with staged(path, protect) as stage:
        writer(bundle, stage.draft, view, **({} if column is None else {"column": column}))
    return stage.written
