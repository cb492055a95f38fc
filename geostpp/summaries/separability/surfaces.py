"""The joint and the separable estimate of a table of events, and the statistics that compare them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geostpp.summaries.separability.axes import KernelAxis
from geostpp.summaries.separability.sample import Sample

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
