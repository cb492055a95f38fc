"""The maps that are blended, and their weights from how each forecast the record's own later years."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geostpp.models.recommended.fields import DriftingField, PersistentField, Squares
from geostpp.summaries.smoothing import Smoother

_PRIOR_EVENTS = 15
"""The prior weights count as much as this many events."""
_HALF_LIFE = 300
"""Each year's score is weighted by 2^(-n/300), where n counts the events since."""
_FADING = 0.5


class KernelSettings(NamedTuple):
    """A bandwidth as a share of √area, the weight of a year against the year after, and a prior weight."""

    bandwidth: float
    memory: float
    prior: float


_COX = {"persistent": 0.1, "drifting": 0.2, "fading": 0.1}
"""The persistent map; times the AR(1) field; and from counts that halve with every year of age."""
_RECENT = {"recent": KernelSettings(0.015, 0.5, 0.2), "lasting": KernelSettings(0.025, 0.75, 0.2)}
"""The persistent map times the smoothed ratio of later events to it."""
_KERNELS = {
    "sites": KernelSettings(0.0025, 1.0, 0.04),
    "recent sites": KernelSettings(0.0025, 0.6, 0.04),
    "local kernel": KernelSettings(0.01, 0.8, 0.05),
    "latest kernel": KernelSettings(0.015, 0.3, 0.03),
    "wide kernel": KernelSettings(0.03, 0.6, 0.03),
}
_SHRINKAGE = 5.0
"""Events within a kernel's reach at which the ratio and 1 weigh the same."""

PRIOR = {**_COX, **{name: each.prior for name, each in (_RECENT | _KERNELS).items()}, "uniform": 0.01}


class Candidates:
    """Makes every map of ``PRIOR`` from the counts (years, pixels) before some origin."""

    def __init__(self, persistent: PersistentField, drift: DriftingField) -> None:
        self._persistent, self._drift = persistent, drift
        pixels = persistent.grid.pixels
        self._smooth, self._area = Smoother(pixels).smooth, pixels.area

    def maps(self, counts: np.ndarray, share: np.ndarray | None = None) -> np.ndarray:
        """Return each candidate's shares (candidates, pixels) of the next year's events.

        ``share`` is the persistent map of these counts, if it is known already.
        """
        if share is None:
            share, _ = self._persistent.map(counts.sum(axis=0))
        ages = (np.flatnonzero(counts.sum(axis=1))[-1] - np.arange(len(counts))).clip(0)
        # Scaled to the number of equal years that would be as precise.
        fading, _ = self._persistent.map((1 + _FADING) * _FADING**ages @ counts)
        maps, scale = [share, self._drift.map(counts, share), fading], math.sqrt(self._area.sum())
        for name, recipe in (_RECENT | _KERNELS).items():
            bandwidth, recent = recipe.bandwidth * scale, recipe.memory**ages @ counts
            smoothed = self._smooth(recent, bandwidth).clip(0)
            if name in _RECENT:
                prior = _SHRINKAGE * self._area / (4 * np.pi * bandwidth**2)
                smoothed = (
                    share * (smoothed + prior) / (self._smooth(share * recent.sum(), bandwidth) + prior)
                )
            maps.append(smoothed)
        return np.array([each / each.sum() for each in (*maps, self._area)])


def stack(
    forecasts: Sequence[np.ndarray], outcomes: Sequence[np.ndarray], scales: list[Squares]
) -> np.ndarray:
    """Return the weights of the mixture of forecasts, latest last, with the best log score."""
    prior = np.array(list(PRIOR.values()))
    chances, evidence = [np.empty((0, len(prior)))], [np.empty(0)]
    later = 0.0
    for maps, counts in zip(forecasts[::-1], outcomes[::-1], strict=True):
        for squares in scales:
            seen = squares.sum(counts)
            chances.append(squares.sum(maps).T[seen > 0])
            evidence.append(seen[seen > 0] * 0.5 ** (later / _HALF_LIFE) / len(scales))
        later += counts.sum()
    chance, count, weights = np.concatenate(chances), np.concatenate(evidence), prior
    for _ in range(200):  # expectation-maximisation of a mixture's weights
        weights = weights * (count / (chance @ weights) @ chance) + _PRIOR_EVENTS * prior
        weights /= weights.sum()
    return weights
