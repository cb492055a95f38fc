"""Imports of tracks and of lines."""

from geostpp.data.crs import CRSLike
from geostpp.database import coverage
from geostpp.database.intake import Intake, Source
from geostpp.formats.readers.lines import prepare_lines
from geostpp.formats.readers.positions import PositionOptions
from geostpp.formats.readers.prepared import ImportReport
from geostpp.formats.readers.raw import TableOptions
from geostpp.formats.readers.tracks import TrackOptions, prepare_tracks
from geostpp.numerics.replicates import resolve_seed
from geostpp.units import Duration, days


class TrackImports(Intake):
    def import_tracks(
        self,
        source: Source,
        *,
        name: str,
        id: str | None = None,
        end_x: str | None = None,
        end_y: str | None = None,
        end_time: str | None = None,
        max_gap: Duration | None = None,
        crs: CRSLike | None = None,
        x: str | None = None,
        y: str | None = None,
        time: str | None = None,
        time_format: str | None = None,
        where: str | None = None,
        layer: str | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        header_row: int | None = None,
        skip_bad_rows: bool = False,
        replace: bool = False,
    ) -> ImportReport:
        """Import things that move as events, each at its first position and time.

        The table gains ``scans, tracked, duration_days, length_km, speed_km_per_day, direction_deg,
        bearing_deg, gap, stationary``, and the lines go into the view ``tracks``.

        Parameters
        ----------
        source
            Rows of scans, rows with a start and an end point, or lines drawn from start to end.
        id
            For scans, the column that tells which track a row belongs to.
        end_x, end_y
            The columns of the end point. One that is empty, zero or equal to the start means no track.
        end_time
            For end points and lines, the column of the last time. Without it there is no duration or speed.
        max_gap
            Flag a track with more than this between two scans, in days or as text with a unit. By default
            1.5 times the usual interval.
        crs, x, y, time, time_format, encoding, separator, decimal, header_row, skip_bad_rows
            As in :meth:`import_events`.
        name, where, layer, replace
            As in :meth:`import_window`.
        """
        limit = None if max_gap is None else days(max_gap, "max_gap")
        given = TrackOptions(id=id, end_x=end_x, end_y=end_y, end_time=end_time, max_gap=limit)
        options = TableOptions(encoding=encoding, separator=separator, decimal=decimal, header_row=header_row)
        shape = "line" if id is None and end_x is None else "point"
        table, into = self._begin("events", source, name, replace, where, layer, options, shape)
        into.properties["seed"] = resolve_seed(0)
        position = PositionOptions(crs=crs, x=x, y=y)
        prepare_tracks(
            table, into, position, given, time=time, time_format=time_format, skip_bad_rows=skip_bad_rows
        )
        with self._store.reading() as con:
            coverage.check_events(con, into)
        return self._finish(name, into, replace, table)

    def import_lines(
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
        """Import lines that tracks may cross as the table ``(line_id, geom, <the other columns>)``.

        Parameters
        ----------
        source
            A vector file, a table with a column of WKT, a GeoDataFrame, a shapely line or a SQL query.
        id
            The column that names each line. Features that share an id are joined.
        name, crs, where, layer, replace
            As in :meth:`import_window`.
        """
        table, into = self._begin("lines", source, name, replace, where, layer, shape="line")
        prepare_lines(table, into, crs=crs, id=id)
        return self._finish(name, into, replace)
