"""The events on which a forecast is conditioned, for models that remember the last few days."""

import math
from dataclasses import dataclass, replace

from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.records import record


@record("history")
@dataclass(frozen=True, eq=False)
class History:
    """All the events of a window in a period, in order of time, and the seed of whatever is inferred."""

    events: Events
    period: Period
    seed: int = 0

    @classmethod
    def last_days(cls, events: Events, watched: Period, days: int, seed: int = 0) -> "History":
        """Keep the end of a record, without its marks."""
        period = Period(max(watched.start, math.ceil(watched.end) - days), watched.end).without(watched.gaps)
        kept = events.select(period.contains(events.t))
        kept = kept.select(kept.t.argsort(kind="stable"))
        return cls(replace(kept, ids=None, marks={}), period, seed)

    @classmethod
    def of(cls, study: Study, days: int, seed: int = 0) -> "History":
        return cls.last_days(study.events, study.period, days, seed)
