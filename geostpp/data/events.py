"""Events: where and when, with their marks."""

from dataclasses import dataclass, field, replace

import numpy as np

from geostpp.records import record, renamed


@record("events", upgrades=[lambda fields: renamed(fields, _place_km="place_km", _squares="squares")])
@dataclass(frozen=True, eq=False)
class Events:
    """Positions (n, 2) in kilometres and times in days.

    ``resolution`` is the width in days of the interval to which times were rounded: 1 for dates, 365.25
    for years, 0 when they are exact. A rounded time stands in the middle of its interval. A mark is an
    array of floats with NaN, or of text with None, where it is missing.
    """

    xy: np.ndarray
    t: np.ndarray
    ids: np.ndarray | None = None
    marks: dict[str, np.ndarray] = field(default_factory=dict)
    resolution: float = 0.0
    place_km: np.ndarray | None = None
    """The width of the cell or area to which each event is known, or 0 if it came as coordinates."""
    squares: np.ndarray | None = None
    """The centre (n, 2) of the square over which a study scattered each event, or NaN."""

    def __len__(self) -> int:
        return len(self.t)

    def select(self, which: np.ndarray) -> "Events":
        """Return the events picked by a mask or by positions."""
        return replace(
            self,
            xy=self.xy[which],
            t=self.t[which],
            ids=None if self.ids is None else self.ids[which],
            marks={name: values[which] for name, values in self.marks.items()},
            place_km=None if self.place_km is None else self.place_km[which],
            squares=None if self.squares is None else self.squares[which],
        )

    def name_some(self, which: np.ndarray) -> str:
        """List the first few ids of the events picked by a mask, for a message."""
        ids = np.flatnonzero(which) + 1 if self.ids is None else self.ids[which]
        return "event_id " + ", ".join(map(str, ids[:5])) + (", ..." if len(ids) > 5 else "")
