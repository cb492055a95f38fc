"""A study: the events of one window and period, with the covariates that a model may use."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from geostpp.data.covariates import Covariate
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.errors import plural
from geostpp.records import record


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

    def __repr__(self) -> str:
        return f"<Study: {plural(len(self.events), 'event')} in {self.window.area:,.6g} km², {self.period}>"
