"""Likelihoods of data given the effects: a Poisson point process, negative binomial counts and Bernoulli."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np
from scipy import sparse, special

from geostpp.design.likelihood import QuadratureScheme
from geostpp.design.quadrature import Integral, TemporalWeights
from geostpp.latent import _kernels
from geostpp.latent.effects import Effect
from geostpp.latent.factor import Curvature, Moments
from geostpp.latent.spde import MaternField

NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
"""With ``NODES``, the Gauss-Hermite rule for a standard normal."""
_CHUNK = 1_500_000
"""Values of a dense product of rows with a covariance that are held at a time."""


class Likelihood(Protocol):
    """A negative log likelihood. Its latent vector is the flattened ``field``, if any, then its ``effects``.

    Given a ``variance``, as its own method returns it, the value and the curvature are averaged over a
    Gaussian linear predictor of that variance.
    """

    @property
    def field(self) -> MaternField | None:
        """The effect that is kept sparse."""

    @property
    def effects(self) -> Sequence[Effect]:
        """The effects that are small enough to be dense."""

    def __call__(self, latent: np.ndarray, variance: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """Return the value and its gradient."""

    def curvature(self, latent: np.ndarray, variance: np.ndarray | None = None) -> Curvature:
        """Return the Hessian."""

    def variance(self, moments: Moments) -> np.ndarray:
        """Return the variance of the linear predictor."""

    def skew(self, moments: Moments, variance: np.ndarray) -> np.ndarray:
        """Return the gradient, at the mean, of the trace of the Hessian times the covariance."""


class PointProcess:
    """The Poisson process: ∫ λ - Σ log λ(event), where log λ is a trend plus the field in each step.

    The ``effects`` are the trend's free coefficients, in order. No design matrix is formed: the integral runs
    over the strata and cells of the scheme, and events enter once, through sums, so nothing later grows with
    their number. Variances are arrays (strata, cells).
    """

    def __init__(
        self, scheme: QuadratureScheme, edges: np.ndarray, field: MaternField, effects: Sequence[Effect]
    ) -> None:
        self.scheme, self.field, self.effects, self.design = scheme, field, effects, scheme.design
        self.basis, self._log_area = field.basis(scheme.cells.xy), np.log(scheme.cells.area)
        events, trend = scheme.study.events, scheme.trend
        self.event_basis = corners, weights, _ = field.basis(events.xy)
        self.event_step = np.searchsorted(edges, events.t, side="right") - 1
        unknowns = self.event_step[:, None] * len(field.mesh) + corners
        sums = scheme.at_events.sum(axis=0)
        self._sums = np.concatenate(
            [np.bincount(unknowns.ravel(), weights.ravel(), field.size), sums[: trend.free]]
        )
        self._offset = sums[trend.free :] @ trend.fixed
        self._which = self.design.which[: trend.free]

    def __call__(self, latent: np.ndarray, variance: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        integral, gradient = self._integrate(latent, variance)
        gradient = np.concatenate([gradient.ravel(), integral.gradients.sum(axis=0)])
        return float(integral.totals.sum() - self._sums @ latent - self._offset), gradient - self._sums

    def expected(self, moments: Moments, variance: np.ndarray | None) -> np.ndarray:
        """Return the expected count in each step."""
        totals = self._integrate(moments.latent, variance)[0].totals
        return np.bincount(self.design.step, totals, self.field.steps)

    def _split(self, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return latent[: self.field.size].reshape(self.field.shape), latent[self.field.size :]

    def _integrate(
        self, latent: np.ndarray, variance: np.ndarray | None = None
    ) -> tuple[Integral, np.ndarray]:
        """Return the expected counts, and their gradient by the field."""
        field, beta = self._split(latent)
        temporal = self.design.temporal_weights(beta)
        integral, gradient = Integral(self.design, temporal), np.zeros(field.shape)
        for run, maps, counts in self._counts(field, temporal, variance):
            integral.add(run, maps, counts)
            _kernels.project(self.basis, self.design.step[run], counts, gradient)
        return integral, gradient

    def curvature(self, latent: np.ndarray, variance: np.ndarray | None = None) -> Curvature:
        field, beta = self._split(latent)
        temporal = self.design.temporal_weights(beta)
        integral = Integral(self.design, temporal, curvature=True)
        half, cross = np.zeros((len(field), len(self.field.rows))), np.zeros((*field.shape, len(beta)))
        for run, maps, counts in self._counts(field, temporal, variance):
            integral.add(run, maps, counts)
            steps, with_maps = self.design.step[run], np.zeros((len(counts), field.shape[1], maps.shape[1]))
            _kernels.curvature(self.basis, steps, counts, maps, half, with_maps)
            for step, block, mean in zip(steps, with_maps, temporal.mean[run], strict=True):
                cross[step] += block[:, self._which] * mean
        pairs = half + half[:, self.field.transposed]
        return Curvature(pairs, cross, integral.hessian)

    def variance(self, moments: Moments) -> np.ndarray:
        design, temporal = self.design, self.design.temporal_weights(moments.coefficients)
        result = np.empty((len(design.step), len(self._log_area)))
        picks = np.eye(design.maps.shape[2])[self._which]
        for run, maps in design.runs():
            to_maps, steps = temporal.mean[run, :, None] * picks, design.step[run]
            cross, own = moments.cross[steps] @ to_maps, to_maps.mT @ moments.own @ to_maps
            result[run] = _kernels.variances(self.basis, steps, maps, moments.pairs, cross, own)
        result += (design.members @ (temporal.share * _quadratic(temporal.deviation, moments.own)))[:, None]
        return result

    def skew(self, moments: Moments, variance: np.ndarray) -> np.ndarray:
        design, temporal = self.design, self.design.temporal_weights(moments.coefficients)
        plain, weighted = Integral(design, temporal), Integral(design, temporal)
        by_field, linked = np.zeros(moments.field.shape), np.zeros(temporal.mean.shape)
        seasonal = np.abs(temporal.deviation).max() > 1e-9
        for run, maps, counts in self._counts(moments.field, temporal, None):
            if seasonal:
                plain.add(run, maps, counts)
                sums = np.zeros((len(counts), len(self.field.mesh)))
                _kernels.project(self.basis, np.arange(len(counts)), counts, sums)
                linked[run] = np.einsum("ev,evp->ep", sums, moments.cross[design.step[run]])
            counts *= variance[run]
            weighted.add(run, maps, counts)
            _kernels.project(self.basis, design.step[run], counts, by_field)
        # Within a stratum the variance changes with the temporal columns, and the counts with them.
        linked += plain.gradients @ moments.own
        within = 2 * np.einsum("mp,mp->m", temporal.deviation, linked[design.stratum])
        within += plain.totals[design.stratum] * _quadratic(temporal.deviation, moments.own)
        by_coefficients = weighted.gradients.sum(axis=0) + (temporal.share * within) @ temporal.deviation
        return np.concatenate([by_field.ravel(), by_coefficients])

    def _counts(
        self, field: np.ndarray, temporal: TemporalWeights, variance: np.ndarray | None
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        for run, maps, values in self.design.chunks(temporal):
            _kernels.interpolate(self.basis, self.design.step[run], field, values)
            values += self._log_area
            if variance is not None:
                values += variance[run] / 2
            yield run, maps, np.exp(values, out=values)


def _quadratic(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.einsum("mp,mp->m", rows @ matrix, rows)


class LinearPredictor:
    """η = offset + Σ columns × effect + a field at points.

    ``terms`` gives each dense effect its columns, as an array or a sparse matrix. ``at`` is the sparse field,
    the points and the step of each. Steps of the shape (steps, 1) repeat all the rows, once for each step.
    """

    def __init__(
        self,
        terms: Mapping[Effect, np.ndarray | sparse.csr_array],
        at: tuple[MaternField, np.ndarray, np.ndarray] | None = None,
        offset: np.ndarray | float = 0.0,
    ) -> None:
        self.effects, self._offset, self.field = tuple(terms), offset, None
        parts = list(terms.values())
        if any(sparse.issparse(each) for each in parts):
            self._columns = sparse.hstack([sparse.csr_array(each) for each in parts], format="csr")
        else:
            self._columns = np.hstack(parts)
        self._first = 0
        if at is not None:
            field, xy, step = at
            self.field, self._first = field, field.size
            step, point = (each.ravel() for each in np.broadcast_arrays(step, np.arange(len(xy))))
            corners, weights, pairs = (each[point] for each in field.basis(xy))
            self._columns = self._columns[point]
            self._basis = _by_step(weights, corners, step, field.shape)
            # Half of each product of two weights: the other half belongs to the transposed pair.
            products = np.hstack([weights**2 / 2, weights * np.roll(weights, -1, axis=1)])
            self._products = _by_step(products, pairs, step, (field.steps, len(field.rows)))
            self._transposed = self._basis.T

    def __call__(self, latent: np.ndarray) -> np.ndarray:
        values = self._offset + self._columns @ latent[self._first :]
        return values + self._basis @ latent[: self._first] if self.field else values

    def project(self, values: np.ndarray) -> np.ndarray:
        """Return A' values, where A is the derivative of η by the latent vector."""
        dense = self._columns.T @ values
        return np.concatenate([self._transposed @ values, dense]) if self.field else dense

    def gram(self, weights: np.ndarray) -> Curvature:
        """Return A' diag(weights) A."""
        columns, field = self._columns, self.field
        scaled = (
            sparse.diags_array(weights) @ columns if sparse.issparse(columns) else weights[:, None] * columns
        )
        own = _dense(columns.T @ scaled)
        if field is None:
            return Curvature(np.empty((0, 0)), np.empty((0, 0, len(own))), own)
        half = (self._products.T @ weights).reshape(field.steps, -1)
        cross = _dense(self._transposed @ scaled).reshape(*field.shape, len(own))
        return Curvature(half + half[:, field.transposed], cross, own)

    def variance(self, moments: Moments) -> np.ndarray:
        """Return the diagonal of A Σ A'."""
        count, size = self._columns.shape
        result = 2 * (self._products @ moments.pairs.ravel()) if self.field else np.zeros(count)
        for first in range(0, count, most := max(1, _CHUNK // size)):
            rows = slice(first, first + most)
            columns = self._columns[rows]
            inner = columns @ moments.own
            if self.field:
                inner += 2 * (self._basis[rows] @ moments.cross.reshape(-1, size))
            result[rows] += (columns * inner).sum(axis=1)
        return result.clip(0)


def _by_step(
    values: np.ndarray, index: np.ndarray, step: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """Return the matrix whose row i has ``values[i]`` at ``[step[i], index[i]]`` of a flattened array."""
    columns, starts = step[:, None] * shape[1] + index, values.shape[1] * np.arange(len(values) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), math.prod(shape)))


def _dense(matrix: np.ndarray | sparse.csr_array) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class Pointwise(ABC):
    """Observations that are independent given their own element of a linear predictor η, as in a GLM."""

    def __init__(self, predictor: LinearPredictor) -> None:
        self.predictor, self.field, self.effects = predictor, predictor.field, predictor.effects

    @abstractmethod
    def loss(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the negative log likelihood, and its derivative by each η."""

    @abstractmethod
    def second(self, eta: np.ndarray) -> np.ndarray:
        """Return its second derivative by each η."""

    @abstractmethod
    def third(self, eta: np.ndarray) -> np.ndarray:
        """Return its third."""

    def __call__(self, latent: np.ndarray, variance: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        parts = [(weight, *self.loss(eta)) for weight, eta in self._nodes(latent, variance)]
        slopes = np.sum([weight * slope for weight, _, slope in parts], axis=0)
        return sum(weight * value for weight, value, _ in parts), self.predictor.project(slopes)

    def curvature(self, latent: np.ndarray, variance: np.ndarray | None = None) -> Curvature:
        parts = [weight * self.second(eta) for weight, eta in self._nodes(latent, variance)]
        return self.predictor.gram(np.sum(parts, axis=0))

    def variance(self, moments: Moments) -> np.ndarray:
        return self.predictor.variance(moments)

    def skew(self, moments: Moments, variance: np.ndarray) -> np.ndarray:
        return self.predictor.project(variance * self.third(self.predictor(moments.latent)))

    def _nodes(self, latent: np.ndarray, variance: np.ndarray | None) -> list[tuple[float, np.ndarray]]:
        """Return the weights and values of η over which to average."""
        eta = self.predictor(latent)
        if variance is None:
            return [(1.0, eta)]
        return list(zip(WEIGHTS.tolist(), eta + np.outer(NODES, np.sqrt(variance)), strict=True))


class Bernoulli(Pointwise):
    """Outcomes of 1 or 0 with log odds η: logistic regression."""

    def __init__(self, predictor: LinearPredictor, outcome: np.ndarray) -> None:
        super().__init__(predictor)
        self.outcome = outcome.astype(float)

    def loss(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        return float(np.logaddexp(0, eta).sum() - self.outcome @ eta), special.expit(eta) - self.outcome

    def second(self, eta: np.ndarray) -> np.ndarray:
        return special.expit(eta) * special.expit(-eta)

    def third(self, eta: np.ndarray) -> np.ndarray:
        return self.second(eta) * np.tanh(-eta / 2)


def mean_probability(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the mean of a probability whose log odds are normal."""
    sd, rule = np.sqrt(variance), zip(NODES, WEIGHTS, strict=True)
    return sum((w * special.expit(mean + z * sd) for z, w in rule), np.zeros(len(mean)))


class NegativeBinomial(Pointwise):
    """Poisson counts with mean ``exposure`` × exp(η) × a gamma effect of mean 1, which is integrated out."""

    def __init__(
        self, predictor: LinearPredictor, counts: np.ndarray, exposure: np.ndarray, shape: float
    ) -> None:
        super().__init__(predictor)
        self.counts, self.exposure, self.shape = counts, exposure, shape
        self._seen = np.flatnonzero(counts)

    def loss(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        shape, counts = self.shape, self.counts
        mean, seen = self.exposure * np.exp(eta), counts.take(self._seen)
        value = (shape + counts) @ np.log1p(mean / shape) - seen @ eta.take(self._seen)
        value -= (special.gammaln(shape + seen) - math.lgamma(shape) - seen * math.log(shape)).sum()
        return float(value), shape * (mean - counts) / (shape + mean)

    def second(self, eta: np.ndarray) -> np.ndarray:
        mean = self.exposure * np.exp(eta)
        return (self.shape + self.counts) * self.shape * mean / (self.shape + mean) ** 2

    def third(self, eta: np.ndarray) -> np.ndarray:
        mean = self.exposure * np.exp(eta)
        return self.second(eta) * (self.shape - mean) / (self.shape + mean)
