"""A result in hand, stored or not: its picture, its arrays and its display in a notebook."""

import base64
from html import escape
from typing import TYPE_CHECKING, Any, cast

import pandas as pd
import pyproj

from geostpp.data.result import Result, in_working_crs
from geostpp.errors import InputError, plural, require_choice
from geostpp.formats import arrays
from geostpp.formats.bundle import Bundle, context

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN = 10


def plot(result: Result, view: str | None, column: str | None) -> "Figure":
    return _figure(_bundle(result, view), view, column)


def to_xarray(result: Result, view: str | None) -> Any:
    bundle = _bundle(result, view)
    return arrays.dataset(bundle, view or next(iter(bundle.tables)))


def html(result: Result) -> str:
    """Return what is printed of a result, its picture, and the first rows of each table, folded."""
    bundle = _bundle(result, None)
    parts = [f'<pre style="white-space: pre-wrap">{escape(repr(result))}</pre>']
    try:
        picture = base64.b64encode(cast(Any, _figure(bundle, None))._repr_png_()).decode()
        parts.append(
            f'<img alt="{result.kind}" style="max-width: 100%" src="data:image/png;base64,{picture}">'
        )
    except InputError:  # it has no picture
        pass
    for view, frame in bundle.tables.items():
        if view not in ("events", "window"):
            head = pd.DataFrame(frame.head(_ROWS_SHOWN)).drop(columns="geom", errors="ignore")
            rows = head.to_html(index=False, na_rep="", border=0, float_format="{:.5g}".format)
            title = f'<code>table("{view}")</code>: {plural(len(frame), "row")}'
            parts.append(f"<details><summary>{title}</summary>{rows}</details>")
    return f"<div>{''.join(parts)}</div>"


def _figure(bundle: Bundle, view: str | None, column: str | None = None) -> "Figure":
    from geostpp.plots.figures import figure  # matplotlib is slow to load

    return figure(bundle, view, column)


def _bundle(result: Result, view: str | None) -> Bundle:
    tables, details = result.tables(), result.details()
    if view is not None:
        require_choice("view", view, tables)
    return Bundle(
        name="",
        kind=result.kind,
        crs=cast(pyproj.CRS, result.crs_wkt and pyproj.CRS(result.crs_wkt)),
        tables={name: in_working_crs(frame, result.crs_wkt) for name, frame in tables.items()}
        | context(result, details),
        details=details,
        converged=result.converged,
        notes=result.notes,
    )
