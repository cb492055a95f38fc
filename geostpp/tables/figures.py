"""The picture of a result, chosen by the tables that it has, and its display in a notebook."""

from html import escape

import pandas as pd
from matplotlib.figure import Figure

from geostpp.errors import InputError, plural, require_choice
from geostpp.plots.bundle import IMPORTS, Bundle
from geostpp.plots.canvas import data_uri
from geostpp.plots.maps import input_map, theme_map
from geostpp.plots.themes import Theme
from geostpp.tables.catalogue import declared
from geostpp.tables.table import ResultTable

_ROWS_SHOWN = 10


def figure(result: Bundle, view: str | None = None, column: str | None = None) -> Figure:
    """Draw a table of the result, by default the first that has a picture. A fit shows its map if it can.

    ``column`` chooses among the maps of the tables.
    """
    tables = [declared(name) for name in ([view] if view else result.tables)]
    if result.kind == "fit":
        tables.sort(key=lambda table: not table.pictures_fit)
    if column is not None:
        return _column_map(result, tables, column)
    for table in tables:
        if table.chart:
            return table.draw_chart(result, heading=True)
        for theme in table.themes_of(result):
            return theme_map(result, table.name, theme)
    if result.kind in IMPORTS:
        return input_map(result)
    raise InputError(
        f"{f'the view {view!r} of ' if view else ''}the {result.kind} {result.name!r} has no picture; "
        "export it as .csv or .gpkg instead"
    )


def _column_map(result: Bundle, tables: list[ResultTable], column: str) -> Figure:
    maps: dict[str, tuple[str, Theme]] = {}
    for table in tables:
        for theme in () if table.chart else table.themes_of(result):
            maps.setdefault(theme.column, (table.name, theme))
    if not maps:
        names = ", ".join(table.name for table in tables)
        raise InputError(f"there are no maps to choose from in {names}; leave out the column")
    return theme_map(result, *maps[require_choice("mapped column", column, maps)])


def notebook_html(result: Bundle, printed: str) -> str:
    """Return what is printed of a result, its picture, and the first rows of each table, folded."""
    parts = [f'<pre style="white-space: pre-wrap">{escape(printed)}</pre>']
    try:
        picture = figure(result)
        parts.append(
            f'<img alt="{result.kind}" style="max-width: 100%" src="{data_uri(picture, picture.dpi)}">'
        )
    except InputError:  # it has no picture
        pass
    for view, frame in result.tables.items():
        if not declared(view).context:
            head = pd.DataFrame(frame.head(_ROWS_SHOWN)).drop(columns="geom", errors="ignore")
            rows = head.to_html(index=False, na_rep="", border=0, float_format="{:.5g}".format)
            title = f'<code>table("{view}")</code>: {plural(len(frame), "row")}'
            parts.append(f"<details><summary>{title}</summary>{rows}</details>")
    return f"<div>{''.join(parts)}</div>"
