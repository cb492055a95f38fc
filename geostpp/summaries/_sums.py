"""The edge-corrected sum over pairs of events that K, L and the pair correlation share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geostpp.data.window import Window
from geostpp.geometry.edges import boundary_distance, isotropic_weights, translation_weights
from geostpp.geometry.neighbours import TIE, Pairs, Points, map_pairs
from geostpp.summaries import _tally
from geostpp.summaries._timeline import Timeline

_ROUNDING = 1e-13
_Weigh = Callable[[Pairs], np.ndarray]


class Side(NamedTuple):
    """The events at one end of the pairs. One over an event's intensity is ``unit`` times its ``mass``.

    Events that are not ``kept`` form no pairs, but still count towards the measure of the domain.
    """

    xy: np.ndarray
    t: np.ndarray
    mass: np.ndarray
    unit: float
    kept: np.ndarray | None = None

    @property
    def paired(self) -> np.ndarray:
        return self.mass if self.kept is None else self.mass * self.kept


@dataclass(frozen=True)
class PairSum:
    """Sums over a table of distances by lags. An axis that the domain lacks holds the one value 0."""

    window: Window
    timeline: Timeline
    domain: str
    correction: str
    space: _tally.Axis
    time: _tally.Axis

    def estimate(self, centres: Side, others: Side, same: bool) -> np.ndarray:
        """Return Σ weight / (intensity × intensity) over pairs, per unit of the domain's measure."""
        own = None
        if self.domain == "time":  # events of one date act as one, which spares most of the pairs
            own = _merged(centres._replace(mass=centres.mass**2)).mass if same else None
            centres, others, same = _merged(centres), _merged(others), False
        stops = self._stops(centres)
        weigh = self._weights(centres, others, own)
        smooth = bool(self.space.width or self.time.width)
        tally, lagged = _tally.smooth if smooth else _tally.steps, self.domain == "lagged"

        flat, border = self.domain == "space" and not smooth, self.correction == "border"
        # Where both orders of a pair weigh alike, it is found once.
        once = same and not lagged and (self.correction in ("none", "translation") or (flat and border))
        last_rows = stops[: len(stops) if border else 0, 0].copy()

        def work(pairs: Pairs) -> np.ndarray:
            if flat:
                weight = weigh(pairs) if weigh else np.empty(0)
                return _tally.rings(self.space, pairs, weight, last_rows, once)[:, None]
            first, _, distance, lag = pairs
            weight = weigh(pairs) if weigh else np.ones(len(first))
            return tally(self.space, self.time, first, distance, lag, weight, stops, lagged) * (1 + once)

        table = np.zeros((len(self.space.values), len(self.time.values)))
        for part in map_pairs(
            work,
            Points(centres.xy, centres.t),
            self.space.reach,
            None if self.domain == "space" else self.time.reach,
            others=None if same else Points(others.xy, others.t),
            once=once,
        ):
            table += part
        if not smooth:
            table = table.cumsum(axis=0) if lagged else table.cumsum(axis=0).cumsum(axis=1)
            if border:  # what was added and taken away again leaves crumbs
                table[table < _ROUNDING * table.max()] = 0
        measure = self._measure(centres, stops)
        return table * centres.unit * others.unit / np.where(measure > 0, measure, np.nan)

    def kept_share(self, centres: Side, others: Side, same: bool) -> np.ndarray:
        """Return the share of its Poisson value that the lagged sum keeps, given the days that were kept."""
        step, lags = self.timeline.step, self.time.values
        here, there = _merged(centres), _merged(others)
        sums = np.zeros(len(lags))
        for column, lag in enumerate(lags):
            steps = np.floor((here.t + lag) / step), np.floor(there.t / step)
            _, early, late = np.intersect1d(*steps, return_indices=True)
            sums[column] = here.mass[early] @ there.mass[late]
            if same and not lag:
                sums[column] -= np.sum(centres.paired**2)
        whole = self.window.area**2 * self.timeline.overlap(lags) * step
        return np.maximum(sums, 0) * centres.unit * others.unit / np.where(whole > 0, whole, np.nan)

    def _weights(self, centres: Side, others: Side, own: np.ndarray | None) -> _Weigh | None:
        """Return what weighs pairs, unless all weigh 1.

        ``own`` is the part of a merged event's pairing with itself that pairs single events so.
        """
        factors: list[_Weigh] = []
        here, there = centres.paired, others.paired
        if own is not None or (here != 1).any() or (there != 1).any():

            def masses(pairs: Pairs) -> np.ndarray:
                product = here[pairs.first] * there[pairs.second]
                return product if own is None else product - own[pairs.first] * (pairs.first == pairs.second)

            factors.append(masses)
        spatial, temporal = self.domain != "time", self.domain in ("time", "spacetime")
        if self.correction == "isotropic":
            if spatial:
                factors.append(isotropic_weights(self.window, centres.xy))
            if temporal:
                factors.append(
                    lambda pairs: self.timeline.isotropic_weights(centres.t[pairs.first], pairs.lag)
                )
        elif self.correction == "translation":
            if spatial:
                factors.append(translation_weights(self.window, centres.xy, others.xy, self.space.reach))
            if temporal:
                factors.append(lambda pairs: self.timeline.translation_weights(pairs.lag))

        def weigh(pairs: Pairs) -> np.ndarray:
            weight = factors[0](pairs)
            for factor in factors[1:]:
                weight *= factor(pairs)
            return weight

        return weigh if factors else None

    def _stops(self, centres: Side) -> np.ndarray:
        """Count the distances and the lags at which each event may serve as a centre."""
        stops = np.tile([len(self.space.values), len(self.time.values)], (len(centres.t), 1))
        if self.correction == "border":
            if self.domain != "time":
                room = (
                    boundary_distance(self.window, centres.xy, 1.01 * self.space.reach + TIE)
                    - self.space.width
                )
                stops[:, 0] = np.searchsorted(self.space.values, room + TIE)
            if self.domain in ("time", "spacetime"):
                room = self.timeline.margin(centres.t) - self.time.width
                stops[:, 1] = np.searchsorted(self.time.values, room + TIE)
        return stops

    def _measure(self, centres: Side, stops: np.ndarray) -> np.ndarray:
        """The size of the domain of the centres. The border method estimates it from those that served."""
        period, lags = self.timeline.period, self.time.values
        if self.correction != "border":
            area = 1.0 if self.domain == "time" else self.window.area
            if self.domain == "lagged":
                return area * self.timeline.overlap(lags) * self.timeline.step
            return np.array(area if self.domain == "space" else area * period.duration)
        served = np.zeros((len(self.space.values) + 1, len(lags) + 1))
        if self.domain == "lagged":
            for column, lag in enumerate(lags, start=1):
                seen = period.contains(centres.t + lag)
                np.add.at(served[:, column], stops[seen, 0], centres.mass[seen] * self.timeline.step)
        else:
            np.add.at(served, (stops[:, 0], stops[:, 1]), centres.mass)
            served = served[:, ::-1].cumsum(axis=1)[:, ::-1]
        return served[::-1].cumsum(axis=0)[::-1][1:, 1:] * centres.unit


def _merged(side: Side) -> Side:
    t, which = np.unique(side.t, return_inverse=True)
    return Side(np.zeros((len(t), 2)), t, np.bincount(which, side.paired), side.unit)
