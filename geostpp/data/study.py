"""A study: the events of one window and period, with the covariates that a model may use."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geostpp.data.covariates import Covariate
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.rounding import Rounding, find_rounding
from geostpp.data.window import Window
from geostpp.errors import InputError, plural, warn
from geostpp.instants import Date
from geostpp.records import record
from geostpp.units import Distance


@record("study")
@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Events, every one of them inside the window and the period, in order of time.

    Get one from :meth:`Database.study` or :meth:`Study.from_frames`. Models ignore ``crs``, the WKT of the
    system whose coordinates were scaled to kilometres, and ``source``, the arguments that drew the study
    from a database. ``covariates`` may load its values on first use. ``rounding`` says how well positions
    are known; where they were rounded, ``events`` holds random points of their squares.
    """

    events: Events
    window: Window
    period: Period
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    crs: str | None = None
    source: dict[str, Any] = field(default_factory=dict)
    rounding: Rounding | None = None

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
        rounding: Distance = "auto",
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
        rounding
            ``"auto"`` looks for a grid to which positions were rounded, and puts each such event at a random
            point of its square. A distance states the side of the squares; ``"none"`` keeps the positions.
        """
        from geostpp.data.frames import study_fields  # geopandas is slow to load

        fields = study_fields(events, window, time, start, end, covariates, crs, unobserved)
        return allow_for_rounding(cls(**fields), rounding)

    def __repr__(self) -> str:
        return f"<Study: {plural(len(self.events), 'event')} in {self.window.area:,.6g} km², {self.period}>"


def step_edges(study: Study, step: str) -> np.ndarray:
    """Return the edges of the steps that cover a study, if its times are fine enough for them."""
    edges = study.period.steps(step)
    if study.events.resolution > 1.1 * np.diff(edges).max():
        raise InputError(
            f"the events' times are known only to {study.events.resolution:.3g} days, "
            f"which is too coarse for steps of a {step}; use a longer step"
        )
    return edges


def allow_for_rounding(study: Study, rounding: Distance = "auto") -> Study:
    """Return the study with its rounded positions jittered, unless that has been settled already."""
    if study.rounding is not None:
        return study
    found, notes = find_rounding(study.events, study.window, rounding)
    events = found.jitter(study.events, study.window)
    return replace(study, events=events, notes=(*study.notes, *notes), rounding=found)


def jitter_like(study: Study, events: Events) -> Events:
    """Allow for rounding in other events of the record as in the study's own."""
    return events if study.rounding is None else study.rounding.jitter(events, study.window)


def position_precision(study: Study) -> float:
    """Return the width in km to which a tenth or more of the positions are known, or 0 if they are exact."""
    return study.rounding.km if study.rounding and study.rounding.share >= 0.1 else 0.0


def warn_of_fine_cells(study: Study, cell: float) -> list[str]:
    """Warn of a map whose cells, in kilometres, are smaller than the positions can tell apart."""
    km = position_precision(study)
    if study.rounding is None or cell >= 0.9 * km:
        return []
    return [
        warn(
            f"{study.rounding.share:.0%} of the positions are known only to about {km:g} km, so cells of "
            f"{cell:g} km show more detail than those hold; do not rank places less than "
            f"{km:g} km apart by this map, or use --cell {km:g}km (cell= in Python)"
        )
    ]
