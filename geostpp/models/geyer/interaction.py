"""The interaction of a hybrid Geyer process: its cylinders, its hard core, and their change statistics."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geostpp.geometry.neighbours import TIE, Pairs, Points, map_pairs
from geostpp.records import record

_NEARLY_WHOLE = 0.05


@record("geyer_interaction")
@dataclass(frozen=True, eq=False)
class Interaction:
    """Closed cylinders of radius ``r_km`` and half-height ``lag_days``, one entry of each array for each.

    The log conditional intensity is the log trend plus ``statistics @ log(gamma)``. A cylinder gives the
    density a factor gamma ** min(saturation, neighbours) for each event, so a pair counts at both its ends.
    An infinite saturation makes it a Strauss component, in which a pair counts once: gamma is then the usual
    Strauss parameter, the square of what a huge finite saturation gives.

    If ``hard_km`` is positive, no two events lie within both ``hard_km`` and ``hard_days`` of each other.
    """

    r_km: np.ndarray
    lag_days: np.ndarray
    saturation: np.ndarray
    hard_km: float = 0.0
    hard_days: float = 0.0

    def __post_init__(self) -> None:
        for name in ("r_km", "lag_days", "saturation"):
            object.__setattr__(self, name, np.array(getattr(self, name), float, ndmin=1))

    def __len__(self) -> int:
        return len(self.r_km)

    @property
    def reach(self) -> tuple[float, float]:
        """The kilometres and days beyond which an event cannot alter the conditional intensity."""
        links = np.where(np.isinf(self.saturation), 1, 2)
        return (
            float((links * self.r_km).max(initial=self.hard_km)),
            float((links * self.lag_days).max(initial=self.hard_days)),
        )

    def in_whole(self, resolution: float) -> Self:
        """Return the interaction for times that stand in the middle of periods of about ``resolution`` days.

        Years and months differ in length, so each lag is moved to half a period beyond the whole number of
        periods that it holds: 365 days then reaches the next year, leap or not. It is idempotent.
        """
        if not resolution:
            return self
        lags = np.append(self.lag_days, self.hard_days)
        lags = (np.floor(lags / resolution + _NEARLY_WHOLE) + 0.5) * resolution
        return replace(self, lag_days=lags[:-1], hard_days=float(lags[-1]) if self.hard_km else 0.0)

    def neighbours(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return (events, cylinders): the number of other events in each cylinder about each event."""
        return self._sums(Points(xy, t), None, None)[0]

    def statistics(
        self, events_xy: np.ndarray, events_t: np.ndarray, xy: np.ndarray, t: np.ndarray
    ) -> np.ndarray:
        """Return (points, cylinders): the change in the sufficient statistics from adding each point."""
        gains = np.clip(self.saturation - self.neighbours(events_xy, events_t), 0, 1)
        return self._change(*self._sums(Points(xy, t), Points(events_xy, events_t), gains))

    def at_events(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return (events, cylinders): the change from adding each event to all the others."""
        gains = np.clip(self.saturation - self.neighbours(xy, t) + 1, 0, 1)
        return self._change(*self._sums(Points(xy, t), None, gains))

    def forbidden(
        self, events_xy: np.ndarray, events_t: np.ndarray, xy: np.ndarray, t: np.ndarray
    ) -> np.ndarray:
        """Tell which points lie in the hard core of an event, where the conditional intensity is zero."""
        return self._in_core(Points(xy, t), Points(events_xy, events_t))

    def violations(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Tell which events lie in the hard core of another."""
        return self._in_core(Points(xy, t), None)

    def _in_core(self, centres: Points, others: Points | None) -> np.ndarray:
        inside = np.zeros(len(centres.xy), bool)
        if self.hard_km > 0:
            for found in map_pairs(
                lambda pairs: pairs.first[_starts(pairs)],
                centres,
                self.hard_km,
                self.hard_days,
                others=others,
            ):
                inside[found] = True
        return inside

    def _change(self, counts: np.ndarray, gained: np.ndarray) -> np.ndarray:
        return np.where(np.isinf(self.saturation), counts, np.minimum(self.saturation, counts) + gained)

    def _sums(self, centres: Points, others: Points | None, gains: np.ndarray | None) -> np.ndarray:
        """Return (2, centres, cylinders): the neighbours of each centre, and the sum of their ``gains``."""
        sums = np.zeros((2, len(centres.xy), len(self)))
        if not len(self):
            return sums

        def add_up(pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
            starts, lags = _starts(pairs), np.abs(pairs.lag)
            part = np.zeros((2, len(starts), len(self)))
            for j in range(len(self) if len(starts) else 0):
                inside = (pairs.distance <= self.r_km[j] + TIE) & (lags <= self.lag_days[j] + TIE)
                part[0, :, j] = np.add.reduceat(inside, starts, dtype=np.int64)
                if gains is not None:
                    part[1, :, j] = np.add.reduceat(inside * gains[:, j][pairs.second], starts)
            return pairs.first[starts], part

        for which, part in map_pairs(add_up, centres, self.r_km.max(), self.lag_days.max(), others=others):
            sums[:, which] = part
        return sums


def _starts(pairs: Pairs) -> np.ndarray:
    """Return where the pairs of each centre begin."""
    return np.flatnonzero(np.diff(pairs.first, prepend=-1))
