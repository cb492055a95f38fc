"""A sample cut into blocks of days or into squares, which are resampled or held out whole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from geostpp.data.study import Study
from geostpp.errors import InputError, plural
from geostpp.summaries.separability.axes import Bins
from geostpp.summaries.separability.clustering import FEWEST_BLOCKS
from geostpp.summaries.separability.sample import Sample
from geostpp.summaries.separability.variables import Units, shortest_step

_LONGEST_DAYS = 30.0
_IN_PERIOD, _IN_WINDOW = 50, 100
"""The number of blocks that the default sizes aim at."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """The events and the exposure (nodes, blocks) of blocks of a ``size`` in days or km.

    If one variable changes in time alone and the other in space alone, ``exposure`` is that of the one that
    the blocks cut. The other's is ``fixed``, a row or a column to multiply by.
    """

    size: float
    unit: str
    shape: tuple[int, ...]
    events: sparse.csr_array
    exposure: sparse.csr_array
    fixed: np.ndarray | None

    def __len__(self) -> int:
        return int(self.events.shape[1])

    def tables(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the events and the exposure at each node, with each block counted by its weight."""
        counts, exposure = (self.events @ weights).reshape(self.shape), self.exposure @ weights
        if self.fixed is None:
            return counts, exposure.reshape(self.shape)
        return counts, self.fixed * (exposure[:, None] if len(self.fixed) == 1 else exposure)


def cut(study: Study, sample: Sample, domain: str, size: float | None = None) -> Blocks:
    """Cut a sample in "time" or in "space". A size of 0 makes each day or pixel a block."""
    sides = [k for k, each in enumerate(sample.variables) if sample.shared or domain in each.domain]
    pieces, events = sample.units[sides[0]], study.events.select(sample.kept)
    assert pieces is not None
    timed, unit = domain == "time", "days" if domain == "time" else "km"
    size = _usual(study, pieces, timed) if size is None else size
    places, first, place = np.unique(
        pieces.t if timed else pieces.xy @ [1, 1j], return_index=True, return_inverse=True
    )
    at = pieces.t[first, None] if timed else pieces.xy[first]
    origin = math.floor(study.period.start) if timed else np.array(study.window.bounds[:2])
    keys = np.arange(len(places))
    if size:
        keys = np.unique((at - origin) // size, axis=0, return_inverse=True)[1].ravel()
    count = int(keys.max()) + 1
    if count < FEWEST_BLOCKS:
        raise InputError(
            f"the study holds only {plural(count, 'block')} of {size:.3g} {unit}, and at least "
            f"{FEWEST_BLOCKS} are needed; give a smaller block, or use a larger study"
        )
    # An event goes with its piece of exposure, so that no block has events and no exposure.
    own = keys[KDTree(at).query(events.t[:, None] if timed else events.xy)[1]]
    exposed = [each for k, each in enumerate(sample.exposed) if k in sides and each]
    fixed = None
    if len(sides) < len(sample.axes):
        fixed = np.expand_dims(sample.margins[1 - sides[0]], sides[0])
    return Blocks(
        size,
        unit,
        sample.shape,
        _by_block(sample.events, sample.shape, own, count, 1.0),
        _by_block(exposed, [sample.shape[k] for k in sides], keys[place], count, pieces.weight),
        fixed,
    )


def _usual(study: Study, pieces: Units, timed: bool) -> float:
    if not timed:
        return float(f"{math.sqrt(_covered(study, pieces) / _IN_WINDOW):.2g}")
    step = shortest_step(study)
    return step * max(1, min(_LONGEST_DAYS, np.ptp(pieces.t) / _IN_PERIOD) // step)


def _covered(study: Study, pieces: Units) -> float:
    """Return the area with a value, or for a raster that changes in time the window's."""
    return study.window.area if np.ptp(pieces.t) else float(pieces.weight.sum())


def _by_block(
    bins: Sequence[Bins], shape: Sequence[int], block: np.ndarray, count: int, weight: np.ndarray | float
) -> sparse.csr_array:
    index, share = bins[0].index, bins[0].share
    if len(bins) == 2:
        index, share = index[:, None] * shape[1] + bins[1].index, share[:, None] * bins[1].share
    entries = (share * weight).ravel(), (index.ravel(), np.broadcast_to(block, index.shape).ravel())
    return sparse.csr_array(entries, shape=(math.prod(shape), count))
