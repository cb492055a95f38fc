"""The interaction of a hybrid Geyer saturation process, and its Papangelou conditional intensity.

Given the events x, the intensity at a point p is λ(p | x) = trend(p) ∏ γ_j ** Δ_j(p, x). The change statistic
Δ_j is what p adds to Σ min(s_j, neighbours in cylinder j), summed over the events (Geyer 1999; Raeisi, Bonneu
and Gabriel 2021). Lags are counted in continuous time or in whole periods.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.errors import InputError, plural
from geostpp.geometry.neighbours import TIE, Pairs, Points, close_pairs, map_pairs
from geostpp.models.geyer import _kernels
from geostpp.models.geyer.model import Scale
from geostpp.records import record
from geostpp.units import YEAR_DAYS

STEP_DAYS = {"year": YEAR_DAYS, "month": YEAR_DAYS / 12, "week": 7.0, "day": 1.0}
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


@dataclass(frozen=True)
class Clock:
    """Time as the interaction sees it: continuous, or the middles of whole steps."""

    period: Period
    step: str | None

    @classmethod
    def of(cls, study: Study, step: str | None) -> "Clock":
        """With no step given, take the one to which the events' times were rounded, if any."""
        resolution = study.events.resolution
        if step is None and resolution > 0.9:
            step = next((name for name in reversed(STEP_DAYS) if resolution < 1.1 * STEP_DAYS[name]), "year")
        if step is not None and resolution > 1.1 * STEP_DAYS[step]:
            raise InputError(
                f"the events' times are known only to {resolution:.3g} days, "
                f"which is too coarse for steps of a {step}; use a longer step"
            )
        return cls(study.period, step)

    def snap(self, t: np.ndarray) -> np.ndarray:
        """Move instants to the middles of their steps."""
        if self.step is None:
            return t
        index = self.period.step_index(self.step, t)
        return (self.period.step_start(self.step, index) + self.period.step_start(self.step, index + 1)) / 2

    def steps(self, lag: float) -> int:
        """Return the whole steps in a lag. 365 days make a year, and 30 a month."""
        assert self.step is not None
        return math.floor(self.reach(lag) / STEP_DAYS[self.step])

    def text(self, lag: float) -> str:
        """Write a lag as it is counted."""
        return (
            f"{lag:g} day{'' if lag == 1 else 's'}"
            if self.step is None
            else plural(self.steps(lag), self.step)
        )

    def reach(self, lag: float) -> float:
        """Return the days within which snapped times lie if they are a lag apart, on any calendar."""
        if self.step is None and not lag:
            raise InputError("a lag of 0 means 'in the same step', but time is continuous; give a step too")
        cylinder = Interaction(np.ones(1), np.array([lag]), np.ones(1))
        return float(cylinder.in_whole(STEP_DAYS.get(self.step or "", 0)).lag_days[0])

    def interaction(self, scales: Sequence[Scale], hard: Scale | None) -> Interaction:
        """Return the interaction that acts on snapped times."""
        return Interaction(
            r_km=np.array([each.r_km for each in scales], float),
            lag_days=np.array([self.reach(each.lag_days) for each in scales], float),
            saturation=np.array([each.saturation for each in scales], float),
            hard_km=hard.r_km if hard else 0.0,
            hard_days=self.reach(hard.lag_days) if hard else 0.0,
        )

    def surrounded(self, t: np.ndarray, lag: float, times: int) -> np.ndarray:
        """Tell which instants have been observed for ``times`` lags before and after."""
        if self.step is None:
            start, end = t - times * lag, t + times * lag
        else:
            index, count = self.period.step_index(self.step, t), times * self.steps(lag)
            start, end = (self.period.step_start(self.step, index + k) for k in (-count, count + 1))
        return self.period.observed(start, end) > end - start - 1e-6


class PapangelouFactor:
    """λ(p | x) / trend(p) for each of some records x, whose times are as the interaction sees them."""

    def __init__(self, interaction: Interaction, log_gamma: np.ndarray, records: Sequence[Events]) -> None:
        self._interaction, self._log_gamma, self.records = interaction, log_gamma, records
        self._xy, self._t = np.vstack([each.xy for each in records]), np.hstack([each.t for each in records])
        self._owner = np.repeat(np.arange(len(records)), [len(each) for each in records])
        neighbours = np.vstack([interaction.neighbours(each.xy, each.t) for each in records])
        self._gains = np.column_stack([np.clip(interaction.saturation - neighbours, 0, 1), 0 * self._t])

    def at(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return the mean factor over the records. An event is not its own neighbour."""
        each, total = self._interaction, np.zeros(len(t))
        for events in self.records:
            change = each.statistics(events.xy, events.t, xy, t)
            free = ~each.forbidden(events.xy, events.t, xy, t)
            same = close_pairs(Points(xy, t), 0, 0, others=Points(events.xy, events.t))
            if len(same.first):
                change[same.first], free[same.first] = each.at_events(events.xy, events.t)[same.second], True
            total += free * np.exp(np.minimum(change @ self._log_gamma, 60))
        return total / len(self.records)

    def over(self, xy: np.ndarray, moments: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return (places, records): the factor's weighted mean over increasing moments."""
        each, factors = self._interaction, np.ones((len(xy), len(self.records)), np.float32)
        lags = np.append(each.lag_days, each.hard_days) + TIE
        radii = np.append(each.r_km + TIE, each.hard_km + TIE if each.hard_km else -1)
        cylinders = np.array([radii, np.append(each.saturation, 0), np.append(self._log_gamma, 0)])
        near = np.flatnonzero((self._t >= moments[0] - lags.max()) & (self._t <= moments[-1] + lags.max()))
        low = xy.min(axis=0, initial=np.inf) - radii.max()
        high = xy.max(axis=0, initial=-np.inf) + radii.max()
        near = near[((self._xy[near] >= low) & (self._xy[near] <= high)).all(axis=1)]
        t, owner, gains = self._t[near, None], self._owner[near], self._gains[near]
        spans = np.stack([np.searchsorted(moments, t - lags), np.searchsorted(moments, t + lags, "right")], 2)
        shares = np.append(0, np.cumsum(weights)) / (weights.sum() or 1)

        def integrate(pairs: Pairs) -> None:
            starts = np.flatnonzero(np.diff(pairs.first, prepend=-1, append=-1))
            out = np.ones((len(starts[:-1]), len(self.records)))
            _kernels.mean_factors(
                starts, pairs.second, pairs.distance, owner, spans, gains, cylinders, shares, out
            )
            factors[pairs.first[starts[:-1]]] = out.clip(0)

        list(map_pairs(integrate, Points(xy), max(radii.max(), 0), others=Points(self._xy[near])))
        return factors
