"""The test of separability, λ(a, b) = f(a) g(b), for two variables.

Statistics S1 to S6 (Schoenberg 2004) compare a joint kernel estimate of the rate with a separable one, and
their null distribution comes from simulation or permutation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geostpp import limits
from geostpp.data.study import Study
from geostpp.errors import InputError, require_choice
from geostpp.numerics.replicates import replicate, resolve_seed
from geostpp.numerics.threads import few_threads
from geostpp.summaries.separability.axes import KernelAxis
from geostpp.summaries.separability.nulls import (
    FEWEST_BLOCKS,
    Permutation,
    ProductSimulation,
    Reordering,
    SharedSimulation,
    alike_within,
    crowding,
    episodes,
    strata,
)
from geostpp.summaries.separability.sample import Bandwidths, Logs, Sample, gather
from geostpp.units import YEAR_DAYS, days, kilometres

STATISTICS = ("S1", "S2", "S3", "S4", "S5", "S6", "T")
FACTOR_BANDWIDTH = 0.5
"""The factors of a null rate are smoothed less than the surfaces, so that their bias is not taken for an
interaction."""
_SWEEPS = 40
_TINY = 1e-100
_CACHED = 60_000
"""The nodes worked on at once, which fit in a processor's cache."""


@dataclass(frozen=True, eq=False)
class Surfaces:
    """What every table of a test shares. Tables come in batches (tables, first axis, second axis)."""

    axes: tuple[KernelAxis, KernelAxis]
    narrow: tuple[np.ndarray, np.ndarray]
    exposure: np.ndarray
    inverse: np.ndarray
    """One over the smoothed exposure, and zero at the nodes that are cut off."""
    widths: np.ndarray
    shared: bool
    two_covariates: bool

    @classmethod
    def of(cls, sample: Sample, cutoff: float) -> "Surfaces":
        first, second = sample.axes
        near = sample.smooth(sample.exposure)
        return cls(
            (first, second),
            (first.kernel_at(FACTOR_BANDWIDTH), second.kernel_at(FACTOR_BANDWIDTH)),
            sample.exposure,
            np.divide(1, near, out=np.zeros_like(near), where=sample.supported(cutoff)),
            np.outer(first.widths, second.widths),
            sample.shared,
            sample.shared and first.is_covariate and second.is_covariate,
        )

    @cached_property
    def _narrow_exposure(self) -> tuple[np.ndarray, np.ndarray]:
        return (self.narrow[0] @ self.exposure).T, self.exposure @ self.narrow[1]

    def smooth(self, tables: np.ndarray) -> np.ndarray:
        first, second = self.axes
        if second.cells is None:
            return first.smooth(tables @ second.kernel)
        return second.smooth(tables.swapaxes(1, 2) @ first.kernel).swapaxes(1, 2)

    def factors(self, tables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fit the rate f(first) g(second), each factor in turn with the other in its exposure."""
        down, across = self.narrow
        rows, columns = tables.sum(axis=2) @ down, tables.sum(axis=1) @ across
        to_rows, to_columns = self._narrow_exposure
        g = np.ones_like(columns)
        for _ in range(_SWEEPS if self.shared else 1):
            f = rows / (g @ to_rows + _TINY)
            g = columns / (f @ to_columns + _TINY)
        return f, g

    def rates(self, tables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the joint and the separable rates, which are zero where they are cut off."""
        total = tables.sum(axis=(1, 2))[:, None, None]
        if self.shared:
            f, g = self.factors(tables)
            fitted = f[:, :, None] * g[:, None, :] * self.exposure
            separable = self.smooth(fitted * (total / fitted.sum(axis=(1, 2), keepdims=True)))
        else:
            rows, columns = tables.sum(axis=2) @ self.axes[0].kernel, tables.sum(axis=1) @ self.axes[1].kernel
            separable = rows[:, :, None] / total * columns[:, None, :]
        return self.smooth(tables) * self.inverse, separable * self.inverse

    def statistics(self, tables: np.ndarray) -> np.ndarray:
        """Return S1 to S6 and T (tables, 7)."""
        step = max(1, _CACHED // self.exposure.size)
        return np.vstack([self._statistics(tables[at : at + step]) for at in range(0, len(tables), step)])

    def _statistics(self, tables: np.ndarray) -> np.ndarray:
        kept = np.flatnonzero(self.inverse)
        joint, separable, counts = (
            each.reshape(len(tables), -1).take(kept, axis=1) for each in (*self.rates(tables), tables)
        )
        exposure = self.exposure.ravel()[kept]
        gap = joint - separable
        squared, excess, events = gap * gap, gap @ exposure, counts.sum(axis=1)
        defined = separable > 1e-12 * separable.max(axis=1, keepdims=True)
        separable += _TINY
        scaled, ratio = squared / separable, (joint + _TINY) / separable
        return np.column_stack(
            [
                np.sqrt(scaled.max(axis=1, where=defined, initial=0)),
                np.sqrt(scaled.min(axis=1, where=defined, initial=np.inf)),
                squared @ self.widths.ravel()[kept],
                np.vecdot(counts, np.log(ratio)) - excess,
                squared @ exposure / exposure.sum()
                if self.two_covariates
                else np.vecdot(counts, squared) / np.maximum(events, _TINY),
                squared.max(axis=1),
                np.vecdot(counts, ratio) - excess - events,
            ]
        )


METHODS = ("auto", "simulation", "permutation")
DEFAULT_STATISTIC = "S4"
CLUSTERED_STATISTIC = "S5"
"""S4 rejects too often if clusters are simulated, or permuted over a map: it feels every flaw in them."""
DEFAULT_CUTOFF = 0.01
_BATCH = 20
_FULL_BLOCK = 10

Null = Callable[[np.random.Generator], np.ndarray]


@dataclass(frozen=True, eq=False)
class Separability:
    """The outcome of a test.

    ``statistics`` and ``p_values`` are keyed S1 to S6 and T, ``default`` names the one for the verdict,
    and ``replicates`` (count, 7) holds them under the null. ``joint`` and ``separable`` (first axis, second
    axis) are events per ``unit``, and per unit of each mark's axis; they are NaN where they were cut off.
    ``counts`` and ``exposure`` are what was smoothed. ``block`` is in ``block_unit``, or None without blocks.
    """

    axes: tuple[KernelAxis, KernelAxis]
    statistics: dict[str, float]
    p_values: dict[str, float]
    default: str
    replicates: np.ndarray
    joint: np.ndarray
    separable: np.ndarray
    counts: np.ndarray
    exposure: np.ndarray
    unit: str
    used: int
    left_out: int
    method: str
    block: float | None
    block_unit: str
    count: int
    seed: int
    notes: tuple[str, ...]

    @property
    def p_value(self) -> float:
        return self.p_values[self.default]


def separability(
    study: Study,
    first: str,
    second: str,
    *,
    bandwidths: Bandwidths = None,
    log: Logs = None,
    method: str = "auto",
    block: float | str | None = None,
    cutoff: float = DEFAULT_CUTOFF,
    count: int = 400,
    seed: int | None = None,
) -> Separability:
    """Test whether two variables act on the rate of events apart.

    Parameters
    ----------
    first, second
        ``"space"``, ``"time"``, ``"season"``, or the name of a mark or covariate.
    bandwidths
        By name or in order: a kernel's standard deviation (km, days, or the variable's units, which on a log
        scale are natural logarithms), ``"scott"`` (the default) or ``"likelihood"``.
    log
        By name or in order: whether to smooth logarithms. By default, if the variable is skewed.
    method
        ``"auto"`` permutes where that is valid, and otherwise simulates.
    block
        The days within which events may cluster; km if both variables are functions of space alone. By
        default it is found from the events, and 0 takes them for independent.
    cutoff
        The share of the exposure, at a covariate's rarest values, that is left out of the comparison.
    count
        The number of replicates.
    """
    require_choice("method", method, METHODS)
    count, seed = limits.require_count("count", count, limits.REPLICATES), resolve_seed(seed)
    with few_threads():
        sample = gather(study, [first, second], bandwidths=bandwidths, log=log)
        _require_testable(study, sample, method)
        in_space = all(each.domain == {"space"} for each in sample.variables)
        length = None if block is None else (kilometres if in_space else days)(block, "block", zero=True)
        if method == "auto":
            method = "simulation" if sample.shared else "permutation"
        surfaces, notes, unit = Surfaces.of(sample, cutoff), list(sample.notes), "km" if in_space else "d"
        if sample.shared:
            null, length = _shared_null(study, sample, surfaces, length, unit, notes)
        else:
            null, length = _product_null(study, sample, surfaces, length, method, notes)
        observed = surfaces.statistics(sample.counts[None])[0]
        joint, separable = (
            np.where(surfaces.inverse > 0, each[0], np.nan) for each in surfaces.rates(sample.counts[None])
        )
    if (beyond := round(sample.counts[surfaces.inverse == 0].sum())) > 0:
        notes.append(f"the cut-off of rarely observed values hides about {beyond:,} of the events")

    def work(rng: np.random.Generator) -> np.ndarray:
        return surfaces.statistics(np.stack([null(rng) for _ in range(_BATCH)]))

    batches = replicate(work, math.ceil(count / _BATCH), seed, "Testing separability")
    replicates = np.concatenate(batches)[:count]
    # Tables of classes tie, and rounding must not break the ties.
    p_values = (1 + (replicates >= observed - 1e-9 * np.abs(observed)).sum(axis=0)) / (count + 1)
    fragile = sample.shared or any(axis.kind == "space" for axis in sample.axes)
    return Separability(
        axes=(sample.axes[0], sample.axes[1]),
        statistics=dict(zip(STATISTICS, observed.tolist(), strict=True)),
        p_values=dict(zip(STATISTICS, p_values.tolist(), strict=True)),
        default=CLUSTERED_STATISTIC if length and fragile else DEFAULT_STATISTIC,
        replicates=replicates,
        joint=joint,
        separable=separable,
        counts=sample.counts,
        exposure=sample.exposure,
        unit=sample.exposure_unit,
        used=sample.used,
        left_out=sample.left_out,
        method=method,
        block=length or None,
        block_unit=unit,
        count=count,
        seed=seed,
        notes=tuple(notes),
    )


def _require_testable(study: Study, sample: Sample, method: str) -> None:
    first, second = sample.variables
    for each in sample.variables:
        if not np.ptp(each.at_events[sample.kept], axis=0).any():
            raise InputError(f"{each.name!r} is constant among the events, so it cannot be tested")
    if {first.kind, second.kind} == {"time", "season"} and study.period.duration < 2 * YEAR_DAYS - 1:
        raise InputError(f"time and season cannot be told apart in {study.period}; use two years or more")
    if sample.shared and method == "permutation":
        common = " and ".join(sorted(first.domain & second.domain))
        raise InputError(
            f"{first.name} and {second.name} both vary with {common}, so permuting them would make pairs of "
            "values that never occurred; use the method 'simulation'"
        )


def _product_null(
    study: Study, sample: Sample, surfaces: Surfaces, block: float | None, method: str, notes: list[str]
) -> tuple[Null, float | None]:
    found = alike_within(study, sample) if block is None else None
    if method == "simulation":
        if block:
            raise InputError("for this pair only permutation keeps blocks; use the method 'permutation'")
        if found:
            notes.append(
                f"events within {found:g} d of one another are alike, and this simulation takes them for "
                "independent, so its p-values are too small; use the method 'permutation'"
            )
        f, g = surfaces.factors(sample.counts[None])
        return ProductSimulation.of(sample, (f[0], g[0])), None
    block = block or found
    if not block:
        return Permutation(sample.events, sample.shape, (np.arange(sample.used)[:, None],)), None
    _require_scale(block, study.period.duration, "d")
    blocks = episodes(study, study.events.t[sample.kept], block)
    if (filled := len(np.unique(blocks))) < FEWEST_BLOCKS:
        raise InputError(
            f"the events fall in only {filled} blocks of {block:g} d, and {FEWEST_BLOCKS} are "
            "needed; give a shorter block, or 0 to take the events for independent"
        )
    if found:
        notes.append(f"events close in time are alike, so they were permuted in blocks of {block:g} d")
    slow = [axis.kind in ("time", "season") for axis in sample.axes]
    if any(slow) and sample.used >= _FULL_BLOCK * filled:
        # The size of a full block tells its season, so swapping blocks of like size would test nothing.
        members = np.split(np.argsort(blocks, kind="stable"), np.flatnonzero(np.diff(np.sort(blocks))) + 1)
        return Reordering(sample.events, sample.shape, slow.index(False), tuple(members)), block
    return Permutation(sample.events, sample.shape, strata(blocks)), block


def _shared_null(
    study: Study, sample: Sample, surfaces: Surfaces, block: float | None, unit: str, notes: list[str]
) -> tuple[Null, float | None]:
    units, (rows, columns) = sample.units[0], sample.exposed
    assert units is not None and rows is not None and columns is not None
    f, g = surfaces.factors(sample.counts[None])
    expected = units.weight * rows.read(f[0]) * columns.read(g[0])
    expected *= sample.used / expected.sum()
    if block == 0:
        return SharedSimulation((rows, columns), sample.shape, expected, sample.used), None
    if block:
        extent = study.period.duration if unit == "d" else math.sqrt(study.window.area)
        _require_scale(block, extent, unit)
    # Crowding is measured about the joint estimate, or an interaction would pass for clustering.
    fitted = sample.smooth(np.outer(f[0], g[0]) * sample.exposure)
    ratio = sample.smooth(sample.counts) / np.maximum(fitted, 1e-100)
    share = rows.share[:, None] * columns.share
    mean = expected * (ratio[rows.index[:, None], columns.index] * share).sum(axis=(0, 1))
    frailties, found = crowding(study, sample, units, mean * sample.used / mean.sum(), block)
    if found and block is None:
        notes.append(f"events cluster within {found:.3g} {unit}, so the simulations were clustered as much")
    return SharedSimulation((rows, columns), sample.shape, expected, sample.used, frailties), found


def _require_scale(block: float, extent: float, unit: str) -> None:
    least, most = extent * 1e-6, extent / FEWEST_BLOCKS
    if not least <= block <= most:
        raise InputError(
            f"a block of {block:g} {unit} is out of scale with this study; "
            f"give one from {least:.2g} to {most:.4g} {unit}, or 0 for none"
        )
