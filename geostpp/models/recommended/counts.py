"""A field under negative binomial counts in cells: a Cox process with a gamma effect for each cell."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from geostpp.geometry.grid import Cells
from geostpp.models.lgcp import _kernels
from geostpp.models.lgcp.field import Field
from geostpp.models.lgcp.likelihood import Curvature
from geostpp.models.lgcp.moments import Moments, basis_at


@dataclass(frozen=True, eq=False)
class Squares:
    """Pixels gathered into squares aligned to multiples of their size. ``of`` gives each pixel's square."""

    size: float
    of: np.ndarray
    xy: np.ndarray

    @classmethod
    def gather(cls, pixels: Cells, size: float) -> "Squares":
        column, row = np.floor((pixels.boxes[:, :2] + pixels.boxes[:, 2:]) / 2 / size).astype(np.int64).T
        _, of = np.unique((row - row.min()) * 2**31 + column - column.min(), return_inverse=True)
        area = np.bincount(of, pixels.area)
        centres = np.column_stack([np.bincount(of, pixels.area * each) / area for each in pixels.xy.T])
        # The pixel nearest to the centroid is on the mesh, which the centroid of two islands may not be.
        order = np.lexsort((np.hypot(*(pixels.xy - centres[of]).T), of))
        nearest = pixels.xy[order[np.searchsorted(of[order], np.arange(len(area)))]]
        whole = area > size**2 * (1 - 1e-9)
        return cls(size, of, np.where(whole[:, None], centres, nearest))

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Sum the last axis, of pixels, over each square."""
        rows = [np.bincount(self.of, row, len(self.xy)) for row in np.atleast_2d(values)]
        return np.reshape(rows, (*values.shape[:-1], len(self.xy)))


class CountLikelihood:
    """Counts (steps, cells) with mean ``exposure`` × exp(field + columns · coefficients) × a gamma effect.

    The effect has mean 1 and the given ``shape``, and is integrated out exactly. The methods are those that
    the Laplace approximation calls.
    """

    def __init__(
        self,
        field: Field,
        xy: np.ndarray,
        counts: np.ndarray,
        exposure: np.ndarray,
        columns: np.ndarray,
        precision: np.ndarray,
        shape: float,
    ) -> None:
        self.field, self.basis, self.columns = field, basis_at(field, xy), np.ascontiguousarray(columns)
        self.counts, self.exposure, self.precision, self.shape = counts, exposure, precision, shape
        self._steps, self._seen = np.arange(field.steps), np.flatnonzero(counts)

    def split(self, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return latent[: self.field.size].reshape(self.field.steps, -1), latent[self.field.size :]

    def __call__(self, latent: np.ndarray, variance: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        (field, beta), shape, counts = self.split(latent), self.shape, self.counts
        predictor = self._predictor(field, beta)
        mean, seen = self.exposure * np.exp(predictor), counts.take(self._seen)
        value = ((shape + counts) * np.log1p(mean / shape)).sum() - seen @ predictor.take(self._seen)
        value -= (special.gammaln(shape + seen) - math.lgamma(shape) - seen * math.log(shape)).sum()
        gradient = self._project(shape * (mean - counts) / (shape + mean))
        gradient[field.size :] += self.precision * beta
        return float(value + self.precision @ beta**2 / 2), gradient

    def mean(self, field: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return self.exposure * np.exp(self._predictor(field, beta))

    def curvature(self, latent: np.ndarray, variance: np.ndarray | None = None) -> Curvature:
        field, beta = self.split(latent)
        weights = self._weights(self.mean(field, beta))
        half, cross = np.zeros((len(field), len(self.field.rows))), np.zeros((*field.shape, len(beta)))
        _kernels.curvature(self.basis, self._steps, weights, self.columns, half, cross)
        own = self.columns.T * weights.sum(axis=0) @ self.columns + np.diag(self.precision)
        return Curvature(half + half[:, self.field.transposed], cross, own)

    def variance(self, moments: Moments) -> np.ndarray:
        own = np.tile(moments.own, (self.field.steps, 1, 1))
        return _kernels.variances(self.basis, self._steps, self.columns, moments.pairs, moments.cross, own)

    def skew(self, moments: Moments, variance: np.ndarray) -> np.ndarray:
        mean = self.mean(moments.field, moments.coefficients)
        return self._project(variance * self._weights(mean) * (self.shape - mean) / (self.shape + mean))

    def _weights(self, mean: np.ndarray) -> np.ndarray:
        return (self.shape + self.counts) * self.shape * mean / (self.shape + mean) ** 2

    def _predictor(self, field: np.ndarray, beta: np.ndarray) -> np.ndarray:
        predictor = np.tile(self.columns @ beta, (len(field), 1))
        _kernels.interpolate(self.basis, self._steps, field, predictor)
        return predictor

    def _project(self, values: np.ndarray) -> np.ndarray:
        by_vertex = np.zeros((self.field.steps, len(self.field.mesh)))
        _kernels.project(self.basis, self._steps, values, by_vertex)
        return np.concatenate([by_vertex.ravel(), values.sum(axis=0) @ self.columns])
