"""The factor by which events multiply the trend in the conditional intensity."""

from collections.abc import Sequence

import numpy as np

from geostpp.data.events import Events
from geostpp.geometry.neighbours import TIE, Pairs, Points, close_pairs, map_pairs
from geostpp.models.geyer import _kernels
from geostpp.models.geyer.interaction import Interaction


class Influence:
    """The interaction with each of some records, whose times are as the interaction sees them."""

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
            change, free = (
                each.statistics(events.xy, events.t, xy, t),
                ~each.forbidden(events.xy, events.t, xy, t),
            )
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
        low, high = (
            xy.min(axis=0, initial=np.inf) - radii.max(),
            xy.max(axis=0, initial=-np.inf) + radii.max(),
        )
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
