"""The posterior of the hyperparameters: its mode, and numerical integration over it as in INLA."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from geostpp import progress
from geostpp.data.parameters import Parameter
from geostpp.design.columns import Trend
from geostpp.latent.factor import Moments
from geostpp.latent.laplace import Approximation, Laplace
from geostpp.latent.surrogate import FAR, explore, weighted_quantiles
from geostpp.numerics.newton import descend, positive

T = TypeVar("T")

_REFINED = 20_000
"""The largest field for which a wide posterior gets more evaluations, each of which keeps its moments."""


class Runaway(Exception):
    """The search has passed the cap of a hyperparameter."""


class Mode(NamedTuple):
    """``undetermined`` names the hyperparameters that neither the data nor the prior hold in place."""

    approximation: Approximation
    hessian: np.ndarray
    converged: bool
    undetermined: list[str]


def find_mode(laplace: Laplace, *, exact_hessian: bool = True, persist: bool = True) -> Mode:
    """Find the most probable θ. Unless it must ``persist``, raise :class:`Runaway` once θ passes a cap.

    Without an ``exact_hessian``, the one that the search has built up is returned.
    """
    prior = laplace.hyperprior
    with progress.task("Finding the field's range and strength") as advance:

        def evaluate(theta: np.ndarray, near: Approximation | None = None) -> Approximation:
            advance()
            if not persist and near is not None and (prior.excess(near.point)[prior.capped] > 0).any():
                raise Runaway
            return _evaluate(laplace, theta, near)

        found, hessian, converged = descend(evaluate, evaluate(prior.start))
        hessian = positive(laplace.hessian(found) if exact_hessian else hessian)
    loose = (np.linalg.inv(hessian).diagonal() > 25) | (prior.excess(found.point) != 0)
    undetermined = [each.name for each, flag in zip(prior.items, loose, strict=True) if flag]
    return Mode(found, hessian, converged and not undetermined, undetermined)


def integrate(
    laplace: Laplace, mode: Mode, keep: Callable[[Approximation], T]
) -> tuple[list[T], np.ndarray, list[Parameter]]:
    """Integrate over two or three hyperparameters.

    Return what ``keep`` makes of the approximation at each node, the nodes' weights, and the marginal
    posterior of each hyperparameter.
    """
    centre, prior = mode.approximation, laplace.hyperprior
    with progress.task("Integrating over them") as advance:
        nodes = {0: keep(centre)}
        rises = [0.0]

        def evaluate(theta: np.ndarray) -> tuple[float, np.ndarray]:
            found = _evaluate(laplace, theta, centre)
            if found.value - centre.value < FAR:
                nodes[len(rises)] = keep(found)
            rises.append(found.value - centre.value)
            advance()
            return rises[-1], found.gradient

        refine = centre.moments.field.size <= _REFINED
        found = explore(evaluate, centre.point, mode.hessian, refine=refine, supported=prior.supports)
    rows = []
    for each, values in zip(prior.items, prior.natural(found.samples).T, strict=True):
        levels = [0.002, 0.025, 0.5, 0.975, 0.998]
        least, lower, median, upper, most = weighted_quantiles(values, found.sample_weights, levels).tolist()
        # The far tails are extrapolated, and a range's may have no variance at all.
        sd = float(np.sqrt(np.cov(values.clip(least, most), aweights=found.sample_weights)))
        rows.append(Parameter(each.name, median, sd, lower, upper, role=each.role))
    kept = np.flatnonzero(found.weights > 1e-4)
    return [nodes[index] for index in kept.tolist()], found.weights[kept] / found.weights[kept].sum(), rows


def _evaluate(laplace: Laplace, theta: np.ndarray, near: Approximation | None) -> Approximation:
    if not laplace.hyperprior.supports(theta):
        raise np.linalg.LinAlgError("the range, sd or rho is out of bounds")
    return laplace.evaluate(theta, near)


def coefficients_at_mode(trend: Trend, mode: Mode) -> list[Parameter]:
    """Report a trend's coefficients at the joint mode. Their Wald intervals allow for the error of θ."""
    at = mode.approximation
    slopes = at.sensitivity[:, at.moments.field.size :]
    own = (
        trend.unscale @ (at.moments.own + slopes.T @ np.linalg.solve(mode.hessian, slopes)) @ trend.unscale.T
    )
    return trend.parameters(trend.unscale @ at.moments.coefficients, np.sqrt(own.diagonal()))


def marginal_coefficients(trend: Trend, parts: Sequence[Moments], weights: np.ndarray) -> list[Parameter]:
    """Summarise each coefficient's mixture of normals over the nodes of an integration."""
    means = np.array([trend.unscale @ part.coefficients for part in parts])
    sds = np.sqrt([(trend.unscale @ part.own @ trend.unscale.T).diagonal() for part in parts])
    mean = weights @ means
    sd = np.sqrt(weights @ (sds**2 + (means - mean) ** 2))
    bounds, levels = np.array([mean, mean]), np.array([[0.025], [0.975]])
    for width in 4 * 0.5 ** np.arange(40):
        below = weights @ special.ndtr((bounds[:, None] - means) / sds) < levels
        bounds += np.where(below, width, -width) * sd
    return trend.parameters(mean, sd, bounds)
