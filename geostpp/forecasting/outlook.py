"""The future that a fit foresees, as an exact mean and as joint draws summed over cells and regions."""

from collections.abc import Container, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from geostpp.data.period import Period
from geostpp.errors import InputError
from geostpp.geometry.quadrature import CellQuadrature
from geostpp.models.contract import HasIntensity
from geostpp.numerics.replicates import stream

_CHUNK_VALUES = 2_000_000
_CHUNK_NODES = 250_000


class Outlook:
    """An equal mixture of fits that differ in their future covariates; usually there is one."""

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
        self.density = np.zeros((len(edges) - 1, len(nodes.area)))
        """Mean events per km², (periods, nodes); zero in the periods to ``skip``, which went unobserved."""
        for index, pair in enumerate(pairwise(edges)):
            if index not in skip:
                self.density[index] = _density(fits, nodes, Period(*pair).without(gaps))
        each = -(-draws // len(fits))
        self.draws = each * len(fits)
        self.predictive_draws = [
            fit.predictive_draws(edges, each, stream(seed, turn)) for turn, fit in enumerate(fits)
        ]

    def sweep(self, period: int, regions: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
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
        blocks = [scenarios(self._nodes.xy[part], period) for scenarios in self.predictive_draws]
        values = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        mean, exact = values.mean(axis=1, dtype=float), self.density[period, part]
        if not np.isfinite(mean).all():
            raise InputError(
                "draws of the intensity overflow, so the fit is too uncertain to forecast from; "
                "simplify the formula or forecast fewer periods"
            )
        vanished = (mean < 1e-30) & (exact > 0)
        if vanished.any():
            values, mean = np.where(vanished[:, None], 1, values), np.where(vanished, 1, mean)
        return values, np.divide(exact, mean, out=np.zeros(len(mean)), where=exact > 0)


def _density(fits: Sequence[HasIntensity], nodes: CellQuadrature, period: Period) -> np.ndarray:
    density = np.zeros(len(nodes.area))
    for start in range(0, len(density), _CHUNK_NODES):
        part = slice(start, start + _CHUNK_NODES)
        for fit in fits:
            density[part] += fit.integrated_intensity(nodes.xy[part], period) / len(fits)
    if not np.isfinite(density).all():
        share = nodes.area[~np.isfinite(density)].sum() / nodes.area.sum()
        raise InputError(
            f"the fit has no finite intensity on {share:.1%} of the window in {period}; check that its "
            "covariates have values there, and that no trend in time runs away"
        )
    return density
