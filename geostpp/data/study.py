"""A study: the events of one window and period, with the covariates that a model may use."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from geostpp.data.covariates import Covariate
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.errors import plural
from geostpp.records import record
from geostpp.units import Date


@record("study")
@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Events, every one of them inside the window and the period, in order of time.

    Get one from :meth:`Database.study` or :meth:`Study.from_frames`. Models ignore ``crs``, the WKT of the
    system whose coordinates were scaled to kilometres, and ``source``, the arguments that drew the study
    from a database. ``covariates`` may load its values on first use.
    """

    events: Events
    window: Window
    period: Period
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    crs: str | None = None
    source: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_frames(
        cls,
        events: Any,
        window: Any,
        *,
        time: Any = None,
        start: Date | float | None = None,
        end: Date | float | None = None,
        covariates: Mapping[str, Any] | None = None,
        crs: Any = None,
        unobserved: Iterable[Any] = (),
    ) -> "Study":
        """Build a study with no database.

        Parameters
        ----------
        events
            A GeoDataFrame, a DataFrame with ``x`` and ``y``, or an array (n, 2). Other columns are marks.
        window
            A shapely polygon, or a GeoDataFrame or GeoSeries whose polygons are joined.
        time
            The column of times, found by itself if it has a usual name, or the times themselves. Numbers
            that are not years are days since 1970, and then so are numbers given as ``start`` and ``end``.
        start, end
            The first day, and the first day left out. By default, the ends of the record.
        covariates
            By name: a pandas Series indexed by dates, an open rasterio dataset, an ``(array, transform)``
            pair, or ``(array, transform, times)`` for a stack.
        crs
            The CRS of whatever carries none; by default, that of the GeoDataFrame among the events and the
            window. If there is neither, coordinates are kilometres.
        unobserved
            Years, and (start, end) pairs, during which nothing was recorded.
        """
        from geostpp.data.frames import study_fields  # geopandas is slow to load

        return cls(**study_fields(events, window, time, start, end, covariates, crs, unobserved))

    def __repr__(self) -> str:
        return f"<Study: {plural(len(self.events), 'event')} in {self.window.area:,.6g} km², {self.period}>"
