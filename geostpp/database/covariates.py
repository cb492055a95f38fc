"""Imports of what a model is given beside its events: rasters, series and meshes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geostpp.data.assembly import cells_near, grid_in_km
from geostpp.data.crs import CRSLike, geometry_to_km, parse_crs
from geostpp.data.window import Window
from geostpp.database.intake import Intake, Source
from geostpp.errors import InputError
from geostpp.formats.readers.events import prepare_series
from geostpp.formats.readers.meshes import prepare_mesh
from geostpp.formats.readers.prepared import ImportReport, Prepared
from geostpp.formats.readers.raw import TableOptions
from geostpp.store import inputs, loading
from geostpp.store.covariates import FORMULA_NAMES, covariate_origins


class CovariateImports(Intake):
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
            The date, month or year of every band, or of the first. By default the file or the names tell.
        step
            How long each band holds: "year", "month", "week" or "day". By default their spacing tells.
        band
            Import this band alone, counting from 1.
        nodata
            A code for missing cells that the source does not declare.
        layer
            The variable of a NetCDF or GRIB file, the name of a band, or a file in an archive. A level or the
            like follows a comma, as in "t,level=850".
        window
            Read only the part around this imported window. By default a large raster is clipped to them all.
        name, crs, replace
            As in :meth:`import_window`.
        """
        from geostpp.database.regions import region_of  # rasterio is slow to load
        from geostpp.formats.readers.bands import Reading
        from geostpp.formats.readers.grids import read_raster
        from geostpp.formats.readers.rasters import prepare_raster

        with self._store.reading() as con:
            self._require_free(name, replace)
            holder = covariate_origins(con).get(name)
            region = region_of(self._store, window)
        if name in FORMULA_NAMES or (holder and holder.input.lower() != name.lower()):
            meaning = f"a column of the series {holder.input!r}" if holder else "a coordinate"
            raise InputError(f"in a formula, {name!r} already means {meaning}; choose another name")
        reading = Reading(
            band=band,
            nodata=nodata,
            layer=layer,
            crs=None if crs is None else parse_crs(crs),
            region=region,
            dated=time is not None,
            categorical=categorical or labels is not None,
        )
        grid = read_raster(source, reading)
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
        nodata: float | str | None = None,
        where: str | None = None,
        layer: str | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        header_row: int | None = None,
        skip_bad_rows: bool = False,
        append: bool = False,
        replace: bool = False,
    ) -> ImportReport:
        """Import covariates that vary in time alone. A formula uses each column by its name.

        Parameters
        ----------
        source
            A table with one row for each time, or a pandas Series indexed by dates.
        step
            How long each row holds: "year", "month", "week" or "day". By default their spacing tells.
        nodata
            The code for a missing value, or several with commas between. By default usual codes such as -999
            are taken as missing where they lie far from a column's values; "none" keeps them.
        append
            Add the times that the table does not have yet.
        encoding, separator, decimal, header_row, skip_bad_rows
            As in :meth:`import_events`.
        name, time, time_format, where, layer, replace
            As in :meth:`import_events`.
        """
        old = self._appended_to(name, "series", append, replace)
        options = TableOptions(encoding=encoding, separator=separator, decimal=decimal, header_row=header_row)
        table, into = self._begin(
            "series", source, name, replace or append, where, layer, options, nodata=nodata, onto=old
        )
        step = step or (old.properties.get("step") if old else None)
        prepare_series(
            table, into, time=time, time_format=time_format, step=step, skip_bad_rows=skip_bad_rows
        )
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
        return self._finish(name, into, replace, table, append=old is not None)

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


def _framed(source: Any, columns: str) -> Any:
    if not isinstance(source, np.ndarray | list):
        return source
    if np.ndim(source) != 2 or np.shape(source)[1] != len(columns):
        raise InputError(
            f"a mesh needs an array with the columns {', '.join(columns)}, got {np.shape(source)}"
        )
    return pd.DataFrame(source, columns=list(columns))
