"""Relative hazard: events over exposure, each smoothed over one or two covariates.

This is (11) and (26) of Chang and Schoenberg (2010). Blocks of days or squares of ground are held out whole
to choose the bandwidths, and resampled whole for the band: a block bootstrap.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import gammaincinv

from geostpp.data.study import Study
from geostpp.errors import InputError, plural
from geostpp.numerics.replicates import replicate
from geostpp.summaries.separability.axes import Bins
from geostpp.summaries.separability.nulls import FEWEST_BLOCKS
from geostpp.summaries.separability.sample import Sample, gather, joint_bins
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
    index, share = joint_bins(bins, shape)
    entries = (share * weight).ravel(), (index.ravel(), np.broadcast_to(block, index.shape).ravel())
    return sparse.csr_array(entries, shape=(math.prod(shape), count))


_FACTORS = 2 ** np.linspace(-1.5, 2, 15)
_FOLDS = 10
_BAND_BANDWIDTH = 0.5
"""A bandwidth that predicts well leaves a bias as large as the noise, so the band is smoothed less."""
_MOST_VALUES = 100_000_000
_TINY = 1e-100

Kernels = Sequence[np.ndarray]


@dataclass(frozen=True, eq=False)
class Hazard:
    """Events per unit of exposure at a sample's nodes, NaN where the exposure is cut off."""

    sample: Sample
    blocks: tuple[Blocks, ...]
    hazard: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def estimate(
    study: Study,
    names: Sequence[str],
    *,
    bandwidths: Sequence[float | str | None],
    log: Sequence[bool | None],
    sizes: Mapping[str, float],
    cutoff: float,
    level: float,
    bootstrap: int,
    seed: int,
) -> Hazard:
    """Estimate the hazard and its pointwise band. ``sizes`` are those of blocks in "time" and in "space"."""
    free = [each is None or each == "likelihood" for each in bandwidths]
    widths = [None if choose else each for choose, each in zip(free, bandwidths, strict=True)]
    sample = gather(study, names, bandwidths=widths, log=log)
    domains = [each for each in ("time", "space") if any(each in v.domain for v in sample.variables)]
    sides = [k for k, axis in enumerate(sample.axes) if free[k] and axis.bandwidth]
    if sides:
        # A raster's detail is most easily mistaken for a hot spot, so squares go before days.
        best = _cross_validated(sample, cut(study, sample, domains[-1], sizes.get(domains[-1])), sides)
        widths = [best.get(k, each) for k, each in enumerate(widths)]
        sample = replace(gather(study, names, bandwidths=widths, log=log), notes=sample.notes)
    blocks = tuple(cut(study, sample, each, sizes.get(each)) for each in domains)
    kernels = [axis.kernel for axis in sample.axes]
    shown = sample.supported(cutoff)
    if all(axis.labels for axis in sample.axes):  # a rare class borrows nothing, and its band says enough
        shown = sample.exposure > 0
    rate = _ratio(kernels, sample.counts, sample.exposure)[shown]
    columns = np.full((3, *sample.shape), np.nan)
    columns[0, shown] = rate
    if bootstrap:
        lower, upper = _band(sample, blocks, shown, level, bootstrap, seed)
        columns[1, shown], columns[2, shown] = np.minimum(lower, rate), np.maximum(upper, rate)
    return Hazard(sample, blocks, *columns)


def _smooth(kernels: Kernels, tables: np.ndarray) -> np.ndarray:
    tables = tables @ kernels[-1]
    return tables if len(kernels) == 1 else kernels[0] @ tables


def _ratio(kernels: Kernels, counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    return _smooth(kernels, counts) / np.maximum(_smooth(kernels, exposure), _TINY)


def _sharpened(kernels: Kernels, counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Return the hazard less most of its smoothing bias: it is scaled by events over those it predicts."""
    rate = _ratio(kernels, counts, exposure)
    return rate * _ratio(kernels, counts, rate * exposure)


def _cross_validated(sample: Sample, blocks: Blocks, sides: Sequence[int]) -> dict[int, float]:
    """Return the widest bandwidths that predict held-out blocks within a standard error of the best.

    Leaving out single events would not do: those of one day share a value, and would vouch for one another.
    """
    fold = np.arange(len(blocks)) % _FOLDS
    counts, exposure = map(
        np.stack, zip(*(blocks.tables(1.0 * (fold == k)) for k in range(_FOLDS)), strict=True)
    )
    rest = np.stack([counts.sum(axis=0) - counts, exposure.sum(axis=0) - exposure]).clip(min=0)
    mean = counts.sum() / exposure.sum()

    def score(kernels: Kernels) -> np.ndarray:
        near, seen = _smooth(kernels, rest)
        rate = (near + 0.1) / (seen + 0.1 / mean)  # or one stray event would decide
        return (counts * np.log(rate) - exposure * rate).reshape(_FOLDS, -1).sum(axis=1)

    kernels, best = [axis.kernel for axis in sample.axes], {}
    for side in list(sides) * len(sides):
        axis = sample.axes[side]
        assert axis.bandwidth is not None
        factors = _FACTORS[_FACTORS * axis.bandwidth >= 0.99 * axis.widths[2]]
        scores = [score([*kernels[:side], axis.kernel_at(each), *kernels[side + 1 :]]) for each in factors]
        loss = scores[np.argmax(np.sum(scores, axis=1))] - np.array(scores)
        factor = float(factors[loss.sum(axis=1) <= _FOLDS**0.5 * loss.std(axis=1, ddof=1)].max())
        kernels[side], best[side] = axis.kernel_at(factor), factor * axis.bandwidth
    return best


def _resampled(
    kernels: Kernels, blocks: Sequence[Blocks], shown: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Random weights in place of random copies never leave a rare value without its exposure."""
    tables = (each.tables(rng.exponential(size=len(each))) for each in blocks)
    return np.array([_sharpened(kernels, *each)[shown] for each in tables], dtype=np.float32)


def _band(
    sample: Sample, blocks: Sequence[Blocks], shown: np.ndarray, level: float, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return gamma limits with the bootstrap's variance. Percentiles would close to 0 where no event fell."""
    if count * shown.sum() > _MOST_VALUES:
        raise InputError(
            f"a bootstrap of {count:,} is too much for a surface of {shown.sum():,} values; "
            f"give {_MOST_VALUES // shown.sum():,} or fewer"
        )
    kernels = [axis.kernel_at(_BAND_BANDWIDTH) for axis in sample.axes]
    draws = replicate(partial(_resampled, kernels, blocks, shown), count, seed, "Resampling")
    centre = _sharpened(kernels, sample.counts, sample.exposure)[shown]
    one = 1 / _smooth(kernels, sample.exposure)[shown]
    poisson = _smooth([each**2 for each in kernels], sample.counts)[shown] * one**2
    # Days and squares each show the Poisson variance, which must count once.
    variance = poisson + (np.var(draws, axis=0, ddof=1, dtype=float) - poisson).clip(min=0).sum(axis=0)
    # The upper limit allows for one more event at the node, or one more cluster if they come in clusters.
    one = np.maximum(one, variance / np.maximum(centre, _TINY))
    tail = (1 - level) / 2
    return _gamma(centre, variance, tail), _gamma(centre + one, variance + one**2, 1 - tail)


def _gamma(mean: np.ndarray, variance: np.ndarray, probability: float) -> np.ndarray:
    scale = np.maximum(variance, _TINY) / np.maximum(mean, _TINY)
    return gammaincinv(np.maximum(mean / scale, 1e-6), probability) * scale
