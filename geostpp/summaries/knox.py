"""Knox's test: are events that are close in space also close in time more often than by chance?"""

from typing import NamedTuple

import numpy as np

from geostpp import limits
from geostpp.data.study import Study
from geostpp.geometry.neighbours import TIE, Points, map_pairs
from geostpp.numerics.compiled import compiled
from geostpp.numerics.replicates import replicate, resolve_seed
from geostpp.numerics.threads import side_by_side
from geostpp.summaries import options
from geostpp.summaries.timeline import Timeline
from geostpp.units import Distance, Duration, days, kilometres

_KEPT_PAIRS = 50_000_000
"""Beyond this many pairs close in space, each permutation searches afresh instead of keeping them."""
_THREADED_PAIRS = 200_000


class Knox(NamedTuple):
    """Unordered pairs close in both space and time, their mean over all permutations, and the p-value."""

    observed: int
    expected: float
    p_value: float
    permuted: tuple[int, ...]


def knox(study: Study, distance: Distance, lag: Duration, count: int = 999, seed: int | None = None) -> Knox:
    """Test for an excess of close pairs by permuting the events' times among their places.

    Parameters
    ----------
    distance, lag
        Pairs at most this far apart are close: kilometres and days, or text with units.
    count
        The number of permutations.
    """
    radius, delay = kilometres(distance, zero=True), days(lag, "lag", zero=True)
    count = limits.require_count("the number of permutations", count, limits.REPLICATES)
    seed, size = resolve_seed(seed), options.require_events(study, "the Knox test", 3)
    timeline, xy = Timeline.of(study), study.events.xy
    options.check_distances([radius], study)
    options.check_lags([delay], timeline)

    in_space, kept = 0, []
    for chunk in map_pairs(lambda pairs: np.array(pairs[:2], np.uint32), Points(xy), radius, once=True):
        in_space += chunk.shape[1]
        kept.append(chunk)
        if in_space > _KEPT_PAIRS:
            kept.clear()

    def close(t: np.ndarray) -> int:
        if in_space > _KEPT_PAIRS:
            return sum(map_pairs(lambda pairs: len(pairs.first), Points(xy, t), radius, delay, once=True))
        return sum(
            side_by_side(lambda chunk: _within(chunk, t, delay + TIE), kept, in_space > _THREADED_PAIRS)
        )

    ordered = np.sort(timeline.t)
    in_time = int(np.sum(np.searchsorted(ordered, ordered + delay + TIE, side="right") - np.arange(size) - 1))
    observed = close(timeline.t)
    permuted = replicate(lambda rng: close(rng.permutation(timeline.t)), count, seed, "Permuting times")
    as_large = sum(each >= observed for each in permuted)
    expected = in_space * in_time / (size * (size - 1) / 2)
    return Knox(observed, expected, (1 + as_large) / (1 + count), tuple(permuted))


@compiled()
def _within(pairs: np.ndarray, t: np.ndarray, lag: float) -> int:
    count = 0
    for k in range(pairs.shape[1]):
        count += abs(t[pairs[0, k]] - t[pairs[1, k]]) <= lag
    return count
