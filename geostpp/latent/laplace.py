"""The Laplace approximation to the posterior of the hyperparameters θ, with its exact gradient.

With x the latent mode, Q its prior precision and H its posterior precision, the negative log posterior is
-log p(data | x) + x'Qx / 2 - log|Q| / 2 + log|H| / 2 - log p(θ) (Tierney and Kadane, 1986). Its gradient
needs H⁻¹ only where H has entries, and includes the change in log|H| as the mode moves.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geostpp.latent.effects import Effect, Precision
from geostpp.latent.factor import Curvature, Factorization, Moments
from geostpp.latent.likelihoods import Likelihood
from geostpp.latent.priors import Hyperprior
from geostpp.numerics.newton import Objective, Optimum, minimize

Precisions = Mapping[Effect, Precision]
Variances = Sequence[np.ndarray] | None
"""For each likelihood, the variance of its linear predictor, over which it is then averaged."""


@dataclass(frozen=True, eq=False)
class Approximation:
    """The Gaussian approximation at one ``point`` θ, and there the negative log posterior of θ.

    ``information`` is a rough Hessian by θ, and row k of ``sensitivity`` the derivative of the mode by θ[k].
    ``skew`` is the gradient of log|H| by the latent vector.
    """

    point: np.ndarray
    value: float
    gradient: np.ndarray
    information: np.ndarray
    precisions: Precisions
    mode: np.ndarray
    sensitivity: np.ndarray
    curvature: Curvature
    factor: Factorization
    moments: Moments
    variances: list[np.ndarray]
    skew: np.ndarray


class Laplace:
    """A latent Gaussian model: likelihoods, and the effects that they name.

    The latent vector is the sparse field, if there is one, and then the dense effects in the order in which
    they are first named. θ follows the same order. ``start`` gives first guesses, which are otherwise zero,
    ``joint_prior`` is that of :class:`Hyperprior`, and ``tolerance`` that of the mode.
    """

    def __init__(
        self,
        likelihoods: Sequence[Likelihood],
        start: Mapping[Effect, np.ndarray] | None = None,
        *,
        joint_prior: Callable[..., float] | None = None,
        tolerance: float = 1e-9,
    ) -> None:
        fields = list(dict.fromkeys(each.field for each in likelihoods if each.field))
        self._dense = list(dict.fromkeys(effect for each in likelihoods for effect in each.effects))
        if len(fields) > 1 or any(each in self._dense for each in fields):
            raise ValueError("one field is factorised sparsely; give any other as a dense effect, everywhere")
        self.likelihoods, self.field, self._tolerance = likelihoods, next(iter(fields), None), tolerance
        effects: list[Effect] = [*fields, *self._dense]
        self.hyperprior = Hyperprior([one for each in effects for one in each.hyperparameters], joint_prior)
        self.span = dict(zip(effects, _spans([each.size for each in effects]), strict=True))
        """Where each effect lies in the latent vector."""
        self._of_theta = dict(zip(effects, _spans([len(e.hyperparameters) for e in effects]), strict=True))
        self._sparse = sum(each.size for each in fields)
        self._start = np.zeros(sum(each.size for each in effects))
        for effect, values in (start or {}).items():
            self._start[self.span[effect]] = values
        # Each likelihood sees a latent vector of its own effects alone.
        every = np.arange(len(self._start))
        self._seen = [
            np.concatenate([every[self.span[effect]] for effect in (each.field, *each.effects) if effect])
            for each in likelihoods
        ]
        self._seen_dense = [seen[seen >= self._sparse] - self._sparse for seen in self._seen]

    def evaluate(self, theta: np.ndarray, near: Approximation | None = None) -> Approximation:
        """Approximate at θ, starting from an approximation nearby. Raises LinAlgError if no mode is found."""
        precisions = self.precisions(theta)
        if near is None:
            return self._approximate(theta, precisions, self.optimize(precisions))
        move = theta - near.point
        start, distance = near.mode + move @ near.sensitivity, np.abs(move).max(initial=0)
        if distance > 0.3:
            objective = self._objective(precisions)
            with np.errstate(over="ignore", invalid="ignore"):
                start = start if objective(start)[0] < objective(near.mode)[0] else near.mode
        optimum = self.optimize(precisions, start, solver=near.factor if distance < 0.1 else None)
        return self._approximate(theta, precisions, optimum)

    def evaluate_from(self, theta: np.ndarray, start: np.ndarray | None) -> Approximation:
        """Approximate at θ, starting from a latent vector."""
        precisions = self.precisions(theta)
        return self._approximate(theta, precisions, self.optimize(precisions, start))

    def hessian(self, at: Approximation) -> np.ndarray:
        """Return the Hessian by θ, from differences of the exact gradient."""
        steps = 0.004 * np.eye(len(at.point))
        rows = np.array([self.evaluate(at.point + step, at).gradient for step in steps]) - at.gradient
        return (rows + rows.T) / (2 * 0.004)

    def corrected(self, at: Approximation) -> Moments:
        """Move the Gaussian from the mode to the mean that is best by the variational bound.

        The likelihood is skewed, so a Gaussian at the mode predicts too many events. At the new mean the
        expected count equals the observed one (van Niekerk and Rue, 2024).
        """

        def mean(start: np.ndarray, share: float) -> np.ndarray:
            variances = at.variances if share == 1 else [share * each for each in at.variances]
            optimum = self.optimize(at.precisions, start, variances, solver=at.factor, tolerance=1e-5)
            return self.require(optimum, "mean")

        try:
            latent = mean(at.mode - at.factor.solve(at.skew) / 2, 1)
        except np.linalg.LinAlgError:  # the mean lies too far from the mode: let the variance in by degrees
            latent, largest = at.mode, max(each.max() for each in at.variances)
            for share in np.linspace(0, 1, min(int(largest / 10), 100) + 3)[1:]:
                latent = mean(latent, share)
        field, coefficients = self.split(latent)
        return replace(at.moments, field=field, coefficients=coefficients)

    def effective_parameters(self, at: Approximation) -> float:
        """Return the trace of I - Q H⁻¹."""
        covariances = self._covariances(at.factor.selected_inverse()[0], at.moments.own)
        return len(at.mode) - sum(float(at.precisions[e].values() @ each) for e, each in covariances.items())

    def precisions(self, theta: np.ndarray) -> Precisions:
        values = self.hyperprior.natural(theta).tolist()
        return {effect: effect.precision(values[own]) for effect, own in self._of_theta.items()}

    def optimize(
        self,
        precisions: Precisions,
        start: np.ndarray | None = None,
        variances: Variances = None,
        *,
        solver: Factorization | None = None,
        tolerance: float | None = None,
    ) -> Optimum:
        """Seek the latent mode by Newton's method or, given ``variances``, the variational mean."""
        return minimize(
            self._objective(precisions, variances),
            lambda latent: self._factorize(self._curvature(latent, precisions, variances), precisions),
            self._start if start is None else start,
            solver=solver,
            tolerance=tolerance or self._tolerance,
        )

    def require(self, optimum: Optimum, what: str) -> np.ndarray:
        """Return the latent vector that was sought, or raise LinAlgError."""
        if not optimum.converged:
            fault = f"the field's {what} was not found" if self.field else "the coefficients did not settle"
            raise np.linalg.LinAlgError(fault)
        return optimum.point

    def split(self, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sparse field (steps, vertices) and the coefficients of the dense effects."""
        shape = self.field.shape if self.field else (0, 0)
        return latent[: self._sparse].reshape(shape), latent[self._sparse :]

    def _approximate(self, theta: np.ndarray, precisions: Precisions, optimum: Optimum) -> Approximation:
        mode = self.require(optimum, "mode")
        curvature = self._curvature(mode, precisions)
        factor = self._factorize(curvature, precisions)
        body, cross, own = factor.selected_inverse()
        moments = Moments(
            *self.split(mode),
            body[: curvature.pairs.size].reshape(curvature.pairs.shape).copy(),
            np.ascontiguousarray(cross).reshape(curvature.cross.shape),
            np.ascontiguousarray(own),
        )
        variances, skew = [], np.zeros(len(mode))
        for likelihood, seen, dense in zip(self.likelihoods, self._seen, self._seen_dense, strict=True):
            marginal = moments.marginal(dense, likelihood.field is not None)
            variances.append(likelihood.variance(marginal))
            skew[seen] += likelihood.skew(marginal, variances[-1])

        # Row k of forces is (dQ / dθ[k]) x, and that of solved is Q⁻¹ times it.
        (forces, solved), traces = np.zeros((2, len(theta), len(mode))), np.zeros(len(theta))
        value, chain = optimum.value + factor.log_determinant / 2, self.hyperprior.slopes(theta)
        for effect, covariance in self._covariances(body, own).items():
            prior, rows, span = precisions[effect], self._of_theta[effect], self.span[effect]
            log_determinant, slopes = prior.log_determinant()
            value -= log_determinant / 2
            if effect.hyperparameters:
                products, trace = prior.derivatives(mode[span], covariance)
                forces[rows, span] = products * chain[rows, None]
                solved[rows, span] = prior.solve(forces[rows, span])
                traces[rows] = (trace - slopes) * chain[rows]
        sensitivity = -factor.solve(forces)
        penalty, penalty_gradient, penalty_hessian = self.hyperprior.expand(theta)
        return Approximation(
            point=theta,
            value=value + penalty,
            gradient=(forces @ mode + traces + sensitivity @ skew) / 2 + penalty_gradient,
            # The average of observed and expected information, as in restricted maximum likelihood.
            information=forces @ (solved + sensitivity).T / 2 + penalty_hessian,
            precisions=precisions,
            mode=mode,
            sensitivity=sensitivity,
            curvature=curvature,
            factor=factor,
            moments=moments,
            variances=variances,
            skew=skew,
        )

    def _objective(self, precisions: Precisions, variances: Variances = None) -> Objective:
        def objective(latent: np.ndarray) -> tuple[float, np.ndarray]:
            gradient = np.concatenate([precisions[e].times(latent[span]) for e, span in self.span.items()])
            value = float(gradient @ latent) / 2
            for k, (likelihood, seen) in enumerate(zip(self.likelihoods, self._seen, strict=True)):
                loss, slope = likelihood(latent[seen], variances[k] if variances else None)
                value += loss
                gradient[seen] += slope
            return value, gradient

        return objective

    def _curvature(
        self, latent: np.ndarray, precisions: Precisions, variances: Variances = None
    ) -> Curvature:
        total = Curvature.zeros(self.field, len(latent) - self._sparse)
        for k, likelihood in enumerate(self.likelihoods):
            part = likelihood.curvature(latent[self._seen[k]], variances[k] if variances else None)
            total.add(part, self._seen_dense[k])
        for effect in self._dense:
            total.own[self._in_corner(effect)] += precisions[effect].values()
        return total

    def _factorize(self, curvature: Curvature, precisions: Precisions) -> Factorization:
        return curvature.factorize(self.field, precisions[self.field] if self.field else None)

    def _covariances(self, body: np.ndarray, corner: np.ndarray) -> dict[Effect, np.ndarray]:
        """Return each effect's covariance at its entries, from the parts of the selected inverse."""
        return {each: body if each is self.field else corner[self._in_corner(each)] for each in self.span}

    def _in_corner(self, effect: Effect) -> tuple[np.ndarray, np.ndarray]:
        (rows, columns), first = effect.entries, self.span[effect].start - self._sparse
        return first + rows, first + columns


def _spans(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]
