"""Imports of windows, events and areas: read a table, find its positions and times, project and store it."""

from typing import Any

import numpy as np

from geostpp.data.crs import CRSLike
from geostpp.data.result import unit_km
from geostpp.database import coverage
from geostpp.database.intake import Intake, Source, is_query
from geostpp.errors import InputError, require_choice
from geostpp.formats.readers.area_tables import attach
from geostpp.formats.readers.events import prepare_events
from geostpp.formats.readers.polygons import prepare_areas, prepare_window
from geostpp.formats.readers.positions import PositionOptions
from geostpp.formats.readers.prepared import ImportReport
from geostpp.formats.readers.raw import TableOptions
from geostpp.geometry.places import place_numbers
from geostpp.numerics.replicates import resolve_seed
from geostpp.store import inputs, loading, places
from geostpp.store.linking import prepare_link
from geostpp.units import Distance, kilometres


class Imports(Intake):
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
        try:
            prepare_window(table, into, crs=crs)
        except InputError as error:  # misplaced events may have set a working CRS that the window is far from
            with self._store.reading() as con:
                faults = coverage.check_window(con, name, into) if into.tables else []
            raise InputError(". Perhaps the cause: ".join([str(error), *faults[:1]])) from None
        with self._store.reading() as con:
            into.notes += coverage.check_window(con, name, into)
        return self._finish(name, into, replace)

    def import_events(
        self,
        source: Source,
        *,
        name: str,
        crs: CRSLike | None = None,
        x: str | None = None,
        y: str | None = None,
        dfci: str | None = None,
        area: str | None = None,
        areas: str | None = None,
        time: str | None = None,
        time_format: str | None = None,
        where: str | None = None,
        layer: str | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        header_row: int | None = None,
        nodata: float | str | None = None,
        skip_bad_rows: bool = False,
        duplicates: str = "keep",
        jitter: Distance | None = None,
        seed: int | None = None,
        link: bool = False,
        append: bool = False,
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
        dfci
            A column of French DFCI codes, which is also found by itself. With ``area``, both are used.
        area, areas
            A column of codes, and the imported areas whose ``area_id`` they are.
        time_format
            A strptime pattern such as ``"%d/%m/%Y"``.
        encoding, separator, decimal, header_row
            How a table is written, if that is not detected. Rows count from 1.
        nodata
            The code for a missing mark, or several with commas between; "none" keeps every number.
        skip_bad_rows
            Put unreadable rows in the view ``rejected_rows`` instead of stopping at them.
        duplicates : {"keep", "drop"}
            What to do with a row that has the place and time of an earlier one.
        jitter
            In a study, move each event that has the place of an earlier one by up to this distance, in
            kilometres or as text with a unit.
        seed
            Settles where studies put events that are jittered, or known to a cell or an area. By default
            that of the import being replaced, or 0.
        link
            Leave the events in their Parquet file, folder or pattern of files, behind a view of this name.
            A study then reads only its own rows.
        append
            Add the events that the table does not have yet. It keeps its jitter and seed.
        name, where, layer, replace
            As in :meth:`import_window`.
        """
        if (area is None) != (areas is None):
            raise InputError("--area and --areas go together: the column of codes, and the imported areas")
        require_choice("choice for duplicates", duplicates, ("keep", "drop"))
        if link:
            asked = {
                "dfci": dfci,
                "area": area,
                "jitter": jitter,
                "append": append,
                "nodata": nodata is not None,
            }
            if given := [
                key for key, value in (asked | {"duplicates": duplicates == "drop"}).items() if value
            ]:
                raise InputError(
                    f"linked events stay as they are in their files, so leave out --{given[0]} or --link"
                )
            self._require_free(name, replace)
            reading: dict[str, Any] = {"time": time, "time_format": time_format, "where": where}
            with self._store.reading() as con:
                place = PositionOptions(crs=crs, x=x, y=y)
                into = prepare_link(con, source, self.crs, place, skip_bad_rows=skip_bad_rows, **reading)
            return self._finish(name, into, replace)
        radius = None if jitter is None else kilometres(jitter, "jitter")
        old = self._appended_to(name, "events", append, replace)
        if old and (jitter is not None or seed not in (None, old.properties.get("seed", 0))):
            raise InputError(f"{old.name!r} keeps the jitter and seed of its first import; leave them out")
        options = TableOptions(encoding=encoding, separator=separator, decimal=decimal, header_row=header_row)
        table, into = self._begin(
            "events", source, name, replace or append, where, layer, options, nodata=nodata, onto=old
        )
        into.drop_duplicates = duplicates == "drop"
        seed = self._earlier_seed(name) if seed is None else seed
        into.properties |= {"seed": resolve_seed(seed)} | ({"jitter": radius} if radius else {})
        with self._store.reading() as con:
            outlines = None if areas is None else loading.load_area_polygons(con, areas)
        whole = old is not None and "places" not in old.properties  # or its own rows would seem new
        position = PositionOptions(crs=crs, x=x, y=y, dfci=dfci, area=area, areas=outlines, whole_cells=whole)
        prepare_events(table, into, position, time=time, time_format=time_format, skip_bad_rows=skip_bad_rows)
        assert into.crs is not None and into.xy is not None
        with self._store.reading() as con:
            if into.places is None and is_query(source) and inputs.list_inputs(con):
                known = places.load_places(con, None)  # events picked from others are no better located
                which = place_numbers(into.xy, known)
                into.places = known.iloc[np.unique(which[which >= 0])] if (which >= 0).any() else None
            coverage.check_events(con, into)
        if radius:
            into.properties["jitter"] = radius / unit_km(into.crs)
        if radius or into.places is not None:
            how = f"repeats within {radius:g} km" if radius else "within their cells or areas"
            used = (old or into).properties["seed"]
            into.detected["placed at random"] = f"{how}, by each study, from seed {used}"
        return self._finish(name, into, replace, table, append=old is not None)

    def import_areas(
        self,
        source: Source,
        *,
        name: str,
        id: str | None = None,
        table: Source | None = None,
        table_id: str | None = None,
        nodata: float | str | None = None,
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
        table, table_id
            A table of further columns, such as counts, with a row for each area, and its column of ids if
            that has another name. An area with no row gets missing values.
        nodata
            As in :meth:`import_events`.
        source, name, crs, where, layer, replace
            As in :meth:`import_window`.
        """
        if table is None and table_id is not None:
            raise InputError("--table-id names a column of --table; give that too")
        features, into = self._begin("areas", source, name, replace, where, layer, nodata=nodata)
        prepare_areas(features, into, crs=crs, id=id)
        if table is not None:
            attach(self._read(table, None), into, table_id, nodata)
        return self._finish(name, into, replace)
