"""Imports: read a raw table, find its positions and times, project it, and store it with a report."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geostpp.data.assembly import cells_near, grid_in_km
from geostpp.data.crs import CRSLike, geometry_to_km
from geostpp.data.window import Window
from geostpp.database.core import Core
from geostpp.errors import InputError, warn
from geostpp.formats.readers.events import prepare_events, prepare_series
from geostpp.formats.readers.meshes import prepare_mesh
from geostpp.formats.readers.polygons import prepare_areas, prepare_window
from geostpp.formats.readers.prepared import ImportReport, Prepared
from geostpp.formats.readers.raw import RawTable
from geostpp.formats.readers.sources import from_frame, read_table
from geostpp.store import failures, inputs, loading
from geostpp.store.covariates import FORMULA_NAMES, covariate_origins
from geostpp.store.names import require_name

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
"""A file, a (Geo)DataFrame, or a SQL query on the database."""

_QUERY = re.compile(
    r"(\s|\(|--[^\n]*\n|/\*.*?\*/)*(select|from|with|values|table)[\s(*'\"]", re.IGNORECASE | re.DOTALL
)


class Imports(Core):
    def import_window(
        self,
        source: Source,
        *,
        name: str,
        crs: CRSLike | None = None,
        where: str | None = None,
        layer: str | None = None,
        replace: bool = False,
    ) -> ImportReport:
        """Import the region in which events were recorded. Its features are joined, and bad rings repaired.

        Parameters
        ----------
        source
            A vector file, a GeoDataFrame, a shapely polygon or a SQL query.
        name
            The name of the new table.
        crs
            The CRS of the source, if it names none or the wrong one.
        where
            A SQL condition that picks rows of the source.
        layer
            The layer, in a file that has several.
        replace
            Replace an import of the same name.
        """
        table, into = self._begin("window", source, name, replace, where, layer)
        prepare_window(table, into, crs=crs)
        return self._finish(name, into, replace)

    def import_events(
        self,
        source: Source,
        *,
        name: str,
        crs: CRSLike | None = None,
        x: str | None = None,
        y: str | None = None,
        time: str | None = None,
        time_format: str | None = None,
        where: str | None = None,
        layer: str | None = None,
        replace: bool = False,
    ) -> ImportReport:
        """Import events as the table ``(event_id, t, geom, <the other columns>)``.

        Parameters
        ----------
        source
            A CSV, Parquet or vector file, a (Geo)DataFrame or a SQL query.
        crs
            The CRS of the source. Columns named longitude and latitude need none.
        x, y, time
            The columns of the position and the time. Usual names are found by themselves.
        time_format
            A strptime pattern such as ``"%d/%m/%Y"``.
        name, where, layer, replace
            As in :meth:`import_window`.
        """
        table, into = self._begin("events", source, name, replace, where, layer)
        prepare_events(table, into, crs=crs, x=x, y=y, time=time, time_format=time_format)
        return self._finish(name, into, replace)

    def import_areas(
        self,
        source: Source,
        *,
        name: str,
        id: str | None = None,
        crs: CRSLike | None = None,
        where: str | None = None,
        layer: str | None = None,
        replace: bool = False,
    ) -> ImportReport:
        """Import polygons such as districts as the table ``(area_id, geom, <the other columns>)``.

        Parameters
        ----------
        id
            The column that names each area. Features that share an id are joined.
        source, name, crs, where, layer, replace
            As in :meth:`import_window`.
        """
        table, into = self._begin("areas", source, name, replace, where, layer)
        prepare_areas(table, into, crs=crs, id=id)
        return self._finish(name, into, replace)

    def import_raster(
        self,
        source: Any,
        *,
        name: str,
        categorical: bool = False,
        labels: Source | Mapping[int, str] | None = None,
        time: str | int | Sequence[Any] | None = None,
        step: str | None = None,
        band: int | None = None,
        nodata: float | None = None,
        layer: str | None = None,
        window: str | None = None,
        crs: CRSLike | None = None,
        replace: bool = False,
    ) -> ImportReport:
        """Import a covariate on a grid, as one row for each cell that has a value.

        Parameters
        ----------
        source
            A raster file, a list of them that form a stack in time, an open rasterio dataset, or an
            ``(array, affine transform)`` pair.
        categorical
            The values are codes, which are never interpolated. ``labels`` implies it.
        labels
            Names for the codes: a mapping, or a table with the columns ``code, label``.
        time
            The date, month or year of every band, or of the first. By default the bands' descriptions tell.
        step
            How long each band holds: "year", "month", "week" or "day". By default their spacing tells.
        band
            Import this band alone, counting from 1.
        nodata
            A code for missing cells that the source does not declare.
        layer
            The variable of a NetCDF file, or the name of a band.
        window
            Read only the part around this imported window. By default a large raster is clipped to them all.
        name, crs, replace
            As in :meth:`import_window`.
        """
        from geostpp.database.regions import region_of  # rasterio is slow to load
        from geostpp.formats.readers.grids import read_raster
        from geostpp.formats.readers.rasters import prepare_raster

        with self._store.reading() as con:
            self._require_free(name, replace)
            holder = covariate_origins(con).get(name)
            region = region_of(self._store, window)
        if name in FORMULA_NAMES or (holder and holder.input.lower() != name.lower()):
            meaning = f"a column of the series {holder.input!r}" if holder else "a coordinate"
            raise InputError(f"in a formula, {name!r} already means {meaning}; choose another name")
        grid = read_raster(
            source, band=band, nodata=nodata, layer=layer, crs=crs, region=region, dated=time is not None
        )
        into = Prepared(kind="raster", source=grid.label, crs=self.crs)
        prepare_raster(grid, into, crs=crs, categorical=categorical, labels=labels, time=time, step=step)
        into.notes += self._missed_windows(into)
        return self._finish(name, into, replace)

    def import_series(
        self,
        source: Source,
        *,
        name: str,
        time: str | None = None,
        time_format: str | None = None,
        step: str | None = None,
        where: str | None = None,
        replace: bool = False,
    ) -> ImportReport:
        """Import covariates that vary in time alone. A formula uses each column by its name.

        Parameters
        ----------
        source
            A table with one row for each time, or a pandas Series indexed by dates.
        step
            How long each row holds: "year", "month", "week" or "day". By default their spacing tells.
        name, time, time_format, where, replace
            As in :meth:`import_events`.
        """
        table, into = self._begin("series", source, name, replace, where, None)
        prepare_series(table, into, time=time, time_format=time_format, step=step)
        with self._store.reading() as con:
            taken = {
                key for key, origin in covariate_origins(con).items() if origin.input.lower() != name.lower()
            }
            new = name.lower() not in inputs.list_inputs(con)
        into.notes += [
            f"in a formula, {column!r} already means something else; write {name}_{column} for this column"
            for column in into.tables[""].columns
            if len(into.tables[""].columns) > 3 and (column in FORMULA_NAMES or (new and column in taken))
        ]
        return self._finish(name, into, replace)

    def import_mesh(
        self,
        vertices: Source | np.ndarray,
        triangles: Source | np.ndarray,
        *,
        name: str,
        crs: CRSLike | None = None,
        replace: bool = False,
    ) -> ImportReport:
        """Import a mesh as the tables ``<name>_vertices`` and ``<name>_triangles``.

        Parameters
        ----------
        vertices
            Points, a table with ``x, y``, or an array (v, 2).
        triangles
            A table with ``a, b, c``, or an array (n, 3), that numbers the vertices from 0 or from 1.
        crs
            The CRS of the vertices; by default their own, else the database's.
        name, replace
            As in :meth:`import_window`.
        """
        points, into = self._begin("mesh", _framed(vertices, "xy"), name, replace, None, None)
        prepare_mesh(points, self._read(_framed(triangles, "abc"), None), into, crs=crs)
        return self._finish(name, into, replace)

    def _begin(
        self, kind: str, source: Any, name: str, replace: bool, where: str | None, layer: str | None
    ) -> tuple[RawTable, Prepared]:
        self._require_free(name, replace)
        table = self._read(source, layer, "point" if kind in ("events", "mesh") else "polygon")
        into = Prepared(
            kind=kind, source=table.label, crs=self.crs, rows_read=len(table), detected=dict(table.detected)
        )
        if where:
            columns = table.others(reserved=["geom"])
            if table.geometry is not None:
                columns["geom"] = table.geometry
            table = table.take(self._store.matching(columns, where))
            if not len(table):
                raise InputError(f"no row of {table.label} meets the condition {where!r}; check its spelling")
            into.detected["where"] = where
        into.rows_kept = len(table)
        return table, into

    def _require_free(self, name: str, replace: bool) -> None:
        """Fail before a long read; saving checks again under the lock."""
        if self._store.read_only:
            raise failures.read_only(self._store.label)
        with self._store.reading() as con:
            inputs.require_free(con, require_name(name), [], replace=replace)

    def _read(self, source: Any, layer: str | None, shape: str | None = None) -> RawTable:
        if isinstance(source, str) and _QUERY.match(source) and not os.path.exists(source):  # noqa: PTH110
            table = from_frame(self._store.source_rows(source), "the query")
        else:
            table = read_table(source, layer=layer, shape=shape)
        if not len(table):
            raise InputError(f"{table.label} has no rows; there is nothing to import")
        return table

    def _missed_windows(self, raster: Prepared) -> list[str]:
        """A raster may be meant for a window yet to come, so missing all of them is only a warning."""
        misses = []
        with self._store.reading() as con:
            for found in inputs.list_inputs(con).values():
                if found.kind == "window":
                    try:
                        window = Window(geometry_to_km(loading.load_outline(con, found)[0], raster.crs))
                        cells_near(window, grid_in_km(raster.properties, raster.crs), raster.source)
                        return []
                    except InputError as miss:
                        misses.append(str(miss))
        return misses[:1]

    def _finish(self, name: str, prepared: Prepared, replace: bool) -> ImportReport:
        for note in prepared.notes:
            warn(note)
        inputs.save_input(self._store, name, prepared, replace=replace)
        return prepared.report(name)


def _framed(source: Any, columns: str) -> Any:
    if not isinstance(source, np.ndarray | list):
        return source
    if np.ndim(source) != 2 or np.shape(source)[1] != len(columns):
        raise InputError(
            f"a mesh needs an array with the columns {', '.join(columns)}, got {np.shape(source)}"
        )
    return pd.DataFrame(source, columns=list(columns))
