"""Results as files. The suffix of the path chooses the format."""

import os
import pkgutil
from collections.abc import Sequence
from pathlib import Path

from geostpp.errors import InputError, require_choice, suggestion
from geostpp.formats.staging import refuse_protected, staged
from geostpp.plots.bundle import Bundle

_WRITERS = {
    ".qgz": "project:write",
    ".gpkg": "geopackage:write",
    **dict.fromkeys((".tif", ".tiff"), "geotiff:write"),
    ".html": "report:write",
    **dict.fromkeys((".png", ".pdf", ".svg"), "single_view:write_picture"),
    ".csv": "single_view:write_csv",
    **dict.fromkeys((".parquet", ".geoparquet"), "single_view:write_parquet"),
}
"""The function of ``(bundle, path, view)`` that writes a format, and may put other files beside it."""

_WHOLE_RESULT = (".qgz", ".gpkg", ".html")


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
        if suffix in _WHOLE_RESULT:
            raise InputError(f"a {suffix} file holds the whole result; leave out the view")
    if column is not None and _WRITERS[suffix] != _WRITERS[".png"]:
        raise InputError(f"a {suffix} file holds every column; leave out the column, or export a picture")
    writer = pkgutil.resolve_name(f"{__name__}.{_WRITERS[suffix]}")  # each loads a heavy library
    with staged(path, protect) as stage:
        writer(bundle, stage.draft, view, **({} if column is None else {"column": column}))
    return stage.written
