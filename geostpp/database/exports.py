"""Stored results as files and figures."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from geostpp.data.result import Result
from geostpp.database.stored import Stored
from geostpp.errors import require_choice, warn
from geostpp.formats import writers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Exports(Stored):
    def export(
        self,
        name: str | Result,
        path: str | PathLike[str],
        *,
        view: str | None = None,
        column: str | None = None,
    ) -> list[Path]:
        """Write a stored result to a file, replacing any file of that name.

        Parameters
        ----------
        name
            A stored result or its name, or the name of imported events, tracks, windows, areas or lines.
        path
            Its suffix chooses the format: ``.qgz`` (a QGIS project, with a GeoPackage beside it), ``.gpkg``,
            ``.tif`` (with a ``.qml`` style beside it), ``.html`` (a report), ``.png``, ``.pdf``, ``.svg``,
            ``.csv`` or ``.parquet``.
        view
            For formats that hold one table or picture, the view to write, such as ``"area_risk"``.
        column
            For a picture, the column to map, as in :meth:`plot`.

        Returns
        -------
        The files written, the one asked for first.
        """
        bundle, database = self._bundle(name), self._store.path
        written = writers.write(
            bundle, path, view=view, column=column, protect=[database] if database else []
        )
        if not bundle.converged:
            warn(f"{bundle.name!r} rests on a fit that did not converge; do not rely on {written[0].name}")
        return written

    def plot(self, name: str | Result, *, view: str | None = None, column: str | None = None) -> "Figure":
        """Draw a stored result.

        Parameters
        ----------
        name
            A stored result or its name, or the name of imported events, tracks, windows, areas or lines.
        view
            The view to draw, such as ``"area_risk"`` or ``"fitted"``. By default the result's main picture.
        column
            Where there are several maps, the column to map, such as ``"p_exceed"`` or ``"intensity_sd"``.

        Returns
        -------
        A matplotlib figure. A notebook shows it, and ``savefig`` writes it.
        """
        from geostpp.plots.figures import figure  # matplotlib is slow to load

        bundle = self._bundle(name)
        return figure(bundle, view and require_choice("view", view, bundle.tables), column)
