"""The declaration of a result table, from which its view, maps, chart and part of the report follow.

The store reads the declarations, so nothing here loads matplotlib: charts and sections are given by name.
"""

import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from geostpp.plots.bundle import Bundle
from geostpp.plots.themes import Theme
from geostpp.wording import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Explained(NamedTuple):
    """A section of the report that explains the table's chart, or the map of one ``column``.

    Braces in ``title`` and ``text`` name details of the result. A map with no title takes its theme's name.
    """

    title: str
    text: str
    column: str | None = None


@dataclass(frozen=True)
class ResultTable:
    """A table that ``Result.tables`` may return.

    Its rows are stored in ``_geostpp.<name>``, which a migration creates with ``result`` as its first column.
    """

    name: str
    key: str | None = None
    """What its view calls the column ``result``. Without one it has no view, unless sql/views writes one."""
    comment: str | None = None
    """The comment of the view. Those of its columns are in sql/comments/columns.sql."""
    _: KW_ONLY
    ordered: bool = False
    """Whether the view keeps the order in which the rows were stored."""
    adds_converged: bool = False
    """Whether the view ends with the result's ``converged``."""

    themes: Sequence[Theme] | Callable[[pd.DataFrame], Sequence[Theme]] = ()
    """Its maps, the main one first: in pictures, as QGIS layers and styles, and in a GeoTIFF."""
    chart: str | None = None
    """``"module:function"`` in ``geostpp.plots``, of a picture that is drawn in place of its main map. The
    function takes the bundle, the table's name and whether to add a heading."""
    pictures_fit: bool = False
    """Whether it comes before a fit's other tables as the fit's picture and main layer."""

    report: Sequence[str | Explained] = ("plain",)
    """Its sections of the report. A name is that of a function in ``geostpp.tables.sections``."""
    title: Callable[[Bundle], str] | None = None
    """The title of a report that has this table, if the kind of result says too little."""
    diagnostic: bool = False
    """Whether it judges a fit or a forecast. The report of a check or a score shows such tables alone."""
    read_out: Mapping[str, str] | None = None
    """Puts it in the interactive map, which reads out these columns, so labelled, beside the mapped ones."""

    inherited_as: str | None = None
    """If it accompanies whatever is made from a fit that has it, its name in the exports of either."""
    context: bool = False
    """Whether it is only the backdrop of a result's own layers."""
    visible: bool = False
    """Whether a QGIS project opens with its first layer on, beside the main one."""
    symbol: Mapping[str, Any] = field(default_factory=dict)
    """QGIS's symbol properties, where a table with no theme departs from the usual ones."""
    separate_scales: tuple[str, str] | None = None
    """If its rows fall into layers on scales of their own: the columns that split them and name them."""
    grey_if_null: str | None = None
    """A column whose missing values get a grey layer, since they would be holes in the map."""

    def view_sql(self) -> str:
        """Return the statement that creates its view."""
        columns, source = f"t.result AS {self.key}, t.* EXCLUDE (result)", f"_geostpp.{self.name} AS t"
        if self.adds_converged:
            columns += ", r.converged"
            source += " JOIN _geostpp.results AS r ON r.name = t.result"
        order = " ORDER BY t.rowid" if self.ordered else ""
        return f"CREATE OR REPLACE VIEW {self.name} AS SELECT {columns} FROM {source}{order};"

    def themes_of(self, bundle: Bundle) -> list[Theme]:
        """Return those of its themes that have something to show of a result, the main one first."""
        frame, details = bundle.tables[self.name], bundle.details
        if frame.empty:
            return []
        words = {"threshold": number(details["threshold"], 7) if "threshold" in details else "the threshold"}
        return [
            replace(each, name=each.name.format_map(words), title=each.title.format_map(words))
            for each in (self.themes(frame) if callable(self.themes) else self.themes)
            if np.isfinite(each.values(frame)).any()
        ]

    def draw_chart(self, bundle: Bundle, *, heading: bool = False) -> "Figure":
        return pkgutil.resolve_name(f"geostpp.plots.{self.chart}")(bundle, self.name, heading)
