"""The predictive distribution of counts in later periods.

Given the intensity, the count in a place B during a period T is Poisson with mean Λ = ∫_B ∫_T λ. Over the
posterior of λ it is a Poisson mixture, P(N = n) = E[exp(−Λ) Λ^n / n!]. The mean of Λ is exact, and its spread
comes from joint posterior draws, which are rescaled to that mean.
"""

from collections.abc import Container, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.special import pdtr

from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.geometry.grid import Cells
from geostpp.geometry.quadrature import CellQuadrature, cell_quadrature
from geostpp.models.contract import HasIntensity
from geostpp.numerics.replicates import stream

_CHUNK_VALUES = 2_000_000
_CHUNK_NODES = 250_000


class Predictive:
    """The predictive distribution of Λ in the periods between ``edges``, on the nodes of a quadrature.

    It is an equal mixture of fits that differ in their future covariates; usually there is one.
    """

    def __init__(
        self,
        fits: Sequence[HasIntensity],
        nodes: CellQuadrature,
        edges: np.ndarray,
        draws: int,
        seed: int,
        skip: Container[int] = (),
        gaps: Sequence[tuple[float, float]] = (),
    ) -> None:
        self._nodes = nodes
        self.mean = np.zeros((len(edges) - 1, len(nodes.area)))
        """Mean events per km², (periods, nodes); zero in the periods to ``skip``, which went unobserved."""
        for index, pair in enumerate(pairwise(edges)):
            if index not in skip:
                self.mean[index] = _mixture_mean(fits, nodes, Period(*pair).without(gaps))
        each = -(-draws // len(fits))
        self.draws = each * len(fits)
        self._samplers = [
            fit.predictive_draws(edges, each, stream(seed, turn)) for turn, fit in enumerate(fits)
        ]

    def draw_cells(self, period: int, regions: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of cells with draws of their mean counts, adding those of the regions to ``regions``."""
        nodes = self._nodes
        size = max(_CHUNK_VALUES // self.draws, 1)
        unfinished: np.ndarray | None = None
        for start in range(0, len(nodes.area), size):
            stop = min(start + size, len(nodes.area))
            values, scale = self._draw(slice(start, stop), period)
            cell = nodes.cell[start:stop]
            first, count = int(cell[0]), int(cell[-1] - cell[0]) + 1
            weights = (nodes.area[start:stop] * scale).astype(values.dtype)
            starts = np.searchsorted(cell, first + np.arange(count + 1))
            sums = sparse.csr_array((weights, np.arange(len(cell)), starts)) @ values
            shares = nodes.regions[:, start:stop].multiply(scale).tocsr().astype(values.dtype)
            met = np.flatnonzero(np.diff(shares.indptr))
            regions[met] += shares[met] @ values
            if unfinished is not None:
                sums[0] += unfinished
            unfinished = None
            if stop < len(nodes.area) and nodes.cell[stop] == cell[-1]:
                unfinished, sums = sums[-1], sums[:-1]
            yield slice(first, first + len(sums)), sums

    def _draw(self, part: slice, period: int) -> tuple[np.ndarray, np.ndarray]:
        """Return draws at nodes and the factors that give each node's draws their exact mean."""
        blocks = [sampler(self._nodes.xy[part], period) for sampler in self._samplers]
        values = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        mean, exact = values.mean(axis=1, dtype=float), self.mean[period, part]
        if not np.isfinite(mean).all():
            raise InputError(
                "draws of the intensity overflow, so the fit is too uncertain to forecast from; "
                "simplify the formula or forecast fewer periods"
            )
        vanished = (mean < 1e-30) & (exact > 0)
        if vanished.any():
            values, mean = np.where(vanished[:, None], 1, values), np.where(vanished, 1, mean)
        return values, np.divide(exact, mean, out=np.zeros(len(mean)), where=exact > 0)


def at_nodes(fit: HasIntensity, nodes: CellQuadrature, period: Period) -> np.ndarray:
    """Return the mean intensity integrated over a period, in events per km², at each node."""
    parts = np.split(nodes.xy, range(_CHUNK_NODES, len(nodes.xy), _CHUNK_NODES))
    return np.concatenate([fit.integrated_intensity(xy, period) for xy in parts])


def fitted_on_cells(fit: HasIntensity, window: Window, cells: Cells) -> np.ndarray:
    """Return the expected count of each of a window's cells over the fit's own period."""
    nodes = cell_quadrature(window, cells, fit.grid_lines())
    return nodes.on_cells(at_nodes(fit, nodes, fit.study.period))


def _mixture_mean(fits: Sequence[HasIntensity], nodes: CellQuadrature, period: Period) -> np.ndarray:
    density = sum((at_nodes(fit, nodes, period) / len(fits) for fit in fits), np.zeros(len(nodes.area)))
    if not np.isfinite(density).all():
        share = nodes.area[~np.isfinite(density)].sum() / nodes.area.sum()
        raise InputError(
            f"the fit has no finite intensity on {share:.1%} of the window in {period}; check that its "
            "covariates have values there, and that no trend in time runs away"
        )
    return density


def chance_of_any(means: np.ndarray) -> np.ndarray:
    """Return 1 − E exp(−Λ) for each row of draws."""
    return -np.expm1(-means).mean(axis=1, dtype=float)


def count_quantile(means: np.ndarray, probability: float) -> np.ndarray:
    """Return, for each row of draws, the least count whose cumulative probability reaches ``probability``."""
    largest = means.max(axis=1)
    below = np.full(len(means), -1, dtype=np.int64)
    # Chebyshev's inequality for the largest mean bounds the quantile of the mixture.
    above = np.ceil(np.minimum(largest + np.sqrt(largest / (1 - probability)), 2.0**53)).astype(np.int64)
    while len(todo := np.flatnonzero(above - below > 1)):
        middle = (below[todo] + above[todo]) // 2
        reached = pdtr(middle[:, None], means[todo]).mean(axis=1) >= probability
        above[todo[reached]] = middle[reached]
        below[todo[~reached]] = middle[~reached]
    return above


def summarise_counts(means: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Return the chance of any event and the central predictive interval for each row of draws."""
    return {
        "p_any": chance_of_any(means),
        "lower": count_quantile(means, (1 - level) / 2),
        "upper": count_quantile(means, (1 + level) / 2),
    }
