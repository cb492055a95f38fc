"""The Poisson likelihood given the field. A latent vector is the flattened field, then the coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geostpp.design.likelihood import QuadratureScheme
from geostpp.design.quadrature import Integral, TemporalWeights
from geostpp.models.lgcp import _kernels
from geostpp.models.lgcp.field import Field, Precision
from geostpp.models.lgcp.moments import Moments, basis_at
from geostpp.numerics.blocks import BlockFactor, BorderedFactor
from geostpp.records import record


@record("field_curvature")
@dataclass(frozen=True, eq=False)
class Curvature:
    """The Hessian of everything but the field's prior, laid out as the covariances of :class:`Moments`."""

    pairs: np.ndarray
    cross: np.ndarray
    own: np.ndarray

    def factorize(self, prior: Precision) -> BorderedFactor:
        """Factorise the posterior precision."""
        values = prior.values()
        values[: len(self.pairs)] += self.pairs
        body = BlockFactor(prior.field.pattern, values.ravel())
        return BorderedFactor(body, self.cross.reshape(-1, len(self.own)).T, self.own)


class Likelihood:
    """The negative log likelihood, with the coefficients' Gaussian prior.

    Events enter once, through sums, so nothing later grows with their number. ``variance`` (epochs, cells),
    where given, turns each intensity into its mean under a Gaussian log intensity of that variance.
    """

    def __init__(
        self, setup: QuadratureScheme, field: Field, edges: np.ndarray, precision: np.ndarray
    ) -> None:
        self.setup, self.field, self.design, self.precision = setup, field, setup.design, precision
        self.basis, self._log_area = basis_at(field, setup.cells.xy), np.log(setup.cells.area)
        events, trend = setup.study.events, setup.trend
        self.event_basis = corners, weights, _ = basis_at(field, events.xy)
        self.event_step = np.searchsorted(edges, events.t, side="right") - 1
        unknowns = self.event_step[:, None] * len(field.mesh) + corners
        sums = setup.at_events.sum(axis=0)
        self._sums = np.concatenate(
            [np.bincount(unknowns.ravel(), weights.ravel(), field.size), sums[: trend.free]]
        )
        self._offset = sums[trend.free :] @ trend.fixed
        self._which = self.design.which[: trend.free]

    def split(self, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the field (steps, vertices) and the coefficients."""
        return latent[: self.field.size].reshape(self.field.steps, -1), latent[self.field.size :]

    def __call__(self, latent: np.ndarray, variance: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """Return the value and its gradient."""
        beta = self.split(latent)[1]
        integral, gradient = self.integrate(latent, variance)
        gradient = np.concatenate([gradient.ravel(), integral.gradients.sum(axis=0) + self.precision * beta])
        value = integral.totals.sum() - self._sums @ latent - self._offset + self.precision @ beta**2 / 2
        return float(value), gradient - self._sums

    def integrate(
        self, latent: np.ndarray, variance: np.ndarray | None = None
    ) -> tuple[Integral, np.ndarray]:
        """Return the expected counts, and their gradient by the field."""
        field, beta = self.split(latent)
        course = self.design.temporal_weights(beta)
        integral, gradient = Integral(self.design, course), np.zeros(field.shape)
        for run, maps, counts in self._counts(field, course, variance):
            integral.add(run, maps, counts)
            _kernels.project(self.basis, self.design.step[run], counts, gradient)
        return integral, gradient

    def curvature(self, latent: np.ndarray, variance: np.ndarray | None = None) -> Curvature:
        field, beta = self.split(latent)
        course = self.design.temporal_weights(beta)
        integral = Integral(self.design, course, curvature=True)
        half, cross = np.zeros((len(field), len(self.field.rows))), np.zeros((*field.shape, len(beta)))
        for run, maps, counts in self._counts(field, course, variance):
            integral.add(run, maps, counts)
            steps, with_maps = self.design.step[run], np.zeros((len(counts), field.shape[1], maps.shape[1]))
            _kernels.curvature(self.basis, steps, counts, maps, half, with_maps)
            for step, block, mean in zip(steps, with_maps, course.mean[run], strict=True):
                cross[step] += block[:, self._which] * mean
        pairs = half + half[:, self.field.transposed]
        return Curvature(pairs, cross, integral.hessian + np.diag(self.precision))

    def variance(self, moments: Moments) -> np.ndarray:
        """Return the variance (epochs, cells) of the log intensity, averaged over each epoch."""
        design, course = self.design, self.design.temporal_weights(moments.coefficients)
        result = np.empty((len(design.step), len(self._log_area)))
        picks = np.eye(design.maps.shape[2])[self._which]
        for run, maps in design.runs():
            to_maps, steps = course.mean[run, :, None] * picks, design.step[run]
            cross, own = moments.cross[steps] @ to_maps, to_maps.mT @ moments.own @ to_maps
            result[run] = _kernels.variances(self.basis, steps, maps, moments.pairs, cross, own)
        result += (design.members @ (course.share * _quadratic(course.deviation, moments.own)))[:, None]
        return result

    def skew(self, moments: Moments, variance: np.ndarray) -> np.ndarray:
        """Return the gradient of log |posterior precision| by the latent vector, at its mode."""
        design, course = self.design, self.design.temporal_weights(moments.coefficients)
        plain, weighted = Integral(design, course), Integral(design, course)
        by_field, linked = np.zeros(moments.field.shape), np.zeros(course.mean.shape)
        seasonal = np.abs(course.deviation).max() > 1e-9
        for run, maps, counts in self._counts(moments.field, course, None):
            if seasonal:
                plain.add(run, maps, counts)
                sums = np.zeros((len(counts), len(self.field.mesh)))
                _kernels.project(self.basis, np.arange(len(counts)), counts, sums)
                linked[run] = np.einsum("ev,evp->ep", sums, moments.cross[design.step[run]])
            counts *= variance[run]
            weighted.add(run, maps, counts)
            _kernels.project(self.basis, design.step[run], counts, by_field)
        # Within an epoch the variance changes with the temporal columns, and the counts with them.
        linked += plain.gradients @ moments.own
        within = 2 * np.einsum("mp,mp->m", course.deviation, linked[design.stratum])
        within += plain.totals[design.stratum] * _quadratic(course.deviation, moments.own)
        by_coefficients = weighted.gradients.sum(axis=0) + (course.share * within) @ course.deviation
        return np.concatenate([by_field.ravel(), by_coefficients])

    def _counts(
        self, field: np.ndarray, course: TemporalWeights, variance: np.ndarray | None
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        for run, maps, values in self.design.chunks(course):
            _kernels.interpolate(self.basis, self.design.step[run], field, values)
            values += self._log_area
            if variance is not None:
                values += variance[run] / 2
            yield run, maps, np.exp(values, out=values)


def _quadratic(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.einsum("mp,mp->m", rows @ matrix, rows)
