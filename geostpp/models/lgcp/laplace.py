"""The Laplace approximation to the posterior of the hyperparameters θ, with its exact gradient.

With x the latent mode and H the posterior precision there, the negative log posterior is
-log p(events | x) + x'Qx / 2 - log|Q| / 2 + log|H| / 2 - log p(θ). Its gradient needs H⁻¹ only where H has
entries, and includes the change in log|H| as the mode moves.
"""

from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from geostpp.models.lgcp.field import Field, Precision
from geostpp.models.lgcp.likelihood import Curvature
from geostpp.models.lgcp.moments import Moments
from geostpp.models.lgcp.priors import Priors
from geostpp.numerics.blocks import BorderedFactor
from geostpp.numerics.newton import Objective, minimize


@dataclass(frozen=True, eq=False)
class State:
    """The approximation at one ``point`` θ. Row k of ``drift`` is the derivative of the mode by θ[k]."""

    point: np.ndarray
    value: float
    gradient: np.ndarray
    information: np.ndarray
    prior: Precision
    mode: np.ndarray
    drift: np.ndarray
    curvature: Curvature
    factor: BorderedFactor
    moments: Moments
    variance: np.ndarray
    skew: np.ndarray


class LatentLikelihood(Protocol):
    """What the approximation needs of a likelihood; the Poisson ``Likelihood`` explains each method."""

    field: Field

    def __call__(
        self, latent: np.ndarray, variance: np.ndarray | None = None
    ) -> tuple[float, np.ndarray]: ...
    def split(self, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
    def curvature(self, latent: np.ndarray, variance: np.ndarray | None = None) -> Curvature: ...
    def variance(self, moments: Moments) -> np.ndarray: ...
    def skew(self, moments: Moments, variance: np.ndarray) -> np.ndarray: ...


L = TypeVar("L", bound=LatentLikelihood)


class Laplace(Generic[L]):
    def __init__(self, likelihood: L, priors: Priors, coefficients: np.ndarray) -> None:
        self.likelihood, self.priors, self.field = likelihood, priors, likelihood.field
        self._start = np.concatenate([np.zeros(self.field.size), coefficients])

    def evaluate(self, theta: np.ndarray, near: State | None = None) -> State:
        """Approximate at θ, starting from a state nearby. Raises LinAlgError if no mode is found."""
        likelihood, count = self.likelihood, len(theta)
        prior = Precision(self.field, *self.priors.natural(theta))
        objective, start = self._objective(prior), self._start
        if near is not None:
            move = theta - near.point
            start = near.mode + move @ near.drift
            if np.abs(move).max() > 0.3:
                with np.errstate(over="ignore", invalid="ignore"):
                    start = start if objective(start)[0] < objective(near.mode)[0] else near.mode
        close = near is not None and np.abs(theta - near.point).max() < 0.1
        optimum = minimize(
            objective,
            lambda latent: likelihood.curvature(latent).factorize(prior),
            start,
            solver=near.factor if near and close else None,
            tolerance=1e-9,
        )
        if not optimum.converged:
            raise np.linalg.LinAlgError("the field's mode was not found")
        curvature = likelihood.curvature(optimum.point)
        factor = curvature.factorize(prior)
        field, coefficients = likelihood.split(optimum.point)
        covariance, cross, own = factor.selected_inverse()
        covariance = covariance.reshape(len(prior.time), -1)
        cross = np.ascontiguousarray(cross).reshape(*field.shape, -1)
        moments = Moments(
            field, coefficients, covariance[: len(field)].copy(), cross, np.ascontiguousarray(own)
        )
        variance = likelihood.variance(moments)
        skew = likelihood.skew(moments, variance)

        chain = np.array([1, 1, self.priors.rho_slope(theta) if count > 2 else 0])[:count]
        log_determinant, slopes = prior.log_determinant()
        forces, traces = prior.derivatives(field, covariance)
        forces = forces[:count] * chain[:, None, None]
        flat = forces.reshape(count, -1)
        drift = -factor.solve(np.pad(flat, ((0, 0), (0, len(coefficients)))))
        penalty, penalty_gradient, penalty_hessian = self.priors.expand(theta)
        value = optimum.value + (factor.log_determinant - log_determinant) / 2 + penalty
        gradient = (flat @ field.ravel() + (traces - slopes)[:count] * chain + drift @ skew) / 2
        # The average of observed and expected information, as in restricted maximum likelihood.
        information = flat @ (prior.solve(forces).reshape(count, -1) + drift[:, : field.size]).T / 2
        return State(
            theta,
            value,
            gradient + penalty_gradient,
            information + penalty_hessian,
            prior,
            optimum.point,
            drift,
            curvature,
            factor,
            moments,
            variance,
            skew,
        )

    def mode(self, theta: np.ndarray) -> np.ndarray:
        """Return the most probable field at θ, for less work than a whole evaluation."""
        prior = Precision(self.field, *self.priors.natural(theta))
        optimum = minimize(
            self._objective(prior),
            lambda latent: self.likelihood.curvature(latent).factorize(prior),
            self._start,
            tolerance=1e-3,
        )
        return self.likelihood.split(optimum.point)[0]

    def hessian(self, state: State) -> np.ndarray:
        """Return the Hessian by θ, from differences of the exact gradient."""
        steps = 0.004 * np.eye(len(state.point))
        rows = (
            np.array([self.evaluate(state.point + step, state).gradient for step in steps]) - state.gradient
        )
        return (rows + rows.T) / (2 * 0.004)

    def corrected(self, state: State) -> Moments:
        """Move the Gaussian from the mode to the mean that is best by the variational bound.

        The likelihood is skewed, so a Gaussian at the mode predicts too many events. At the new mean the
        expected count equals the observed one.
        """
        optimum = minimize(
            self._objective(state.prior, state.variance),
            lambda latent: self.likelihood.curvature(latent, state.variance).factorize(state.prior),
            state.mode - state.factor.solve(state.skew) / 2,
            solver=state.factor,
            tolerance=1e-5,
        )
        if not optimum.converged:
            raise np.linalg.LinAlgError("the field's mean was not found")
        field, coefficients = self.likelihood.split(optimum.point)
        return replace(state.moments, field=field, coefficients=coefficients)

    def _objective(self, prior: Precision, variance: np.ndarray | None = None) -> Objective:
        def objective(latent: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.likelihood(latent, variance)
            field = self.likelihood.split(latent)[0]
            pull = prior.times(field).ravel()
            gradient[: field.size] += pull
            return value + float(pull @ field.ravel()) / 2, gradient

        return objective
