"""Nested Laplace inference: find the hyperparameters' mode, then integrate over them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from geostpp import progress
from geostpp.models.base import Parameter
from geostpp.models.lgcp.laplace import Laplace, State
from geostpp.models.lgcp.likelihood import Likelihood
from geostpp.models.lgcp.moments import Moments, pool
from geostpp.models.lgcp.posterior import Posterior
from geostpp.models.trend.trend import Z_95, Trend
from geostpp.numerics.exploration import explore, weighted_quantiles
from geostpp.numerics.quasi_newton import descend, positive

HYPERPARAMETERS = ("range_km", "sd", "rho")


@dataclass(frozen=True, eq=False)
class Inference:
    """``undetermined`` names the hyperparameters that neither the data nor the prior hold in place."""

    posterior: Posterior
    parameters: list[Parameter]
    converged: bool
    undetermined: list[str]


def infer(laplace: Laplace, start: np.ndarray, integrate: bool) -> Inference:
    with progress.task("Finding the field's range and strength") as advance:

        def evaluate(theta: np.ndarray, near: State | None = None) -> State:
            advance()
            return laplace.evaluate(theta, near)

        state, hessian, converged = descend(evaluate, evaluate(start))
        if not integrate or laplace.priors.kind == "flat":
            hessian = laplace.hessian(state)
    covariance = np.linalg.inv(positive(hessian))
    loose = (covariance.diagonal() > 25) | (laplace.priors.excess(state.point) != 0)
    undetermined = [name for name, flag in zip(HYPERPARAMETERS, loose, strict=False) if flag]
    if integrate:
        with progress.task("Integrating over them") as advance:
            posterior, parameters = _integrated(laplace, state, positive(hessian), advance)
    else:
        posterior, parameters = _at_mode(laplace, state, covariance)
    return Inference(posterior, parameters, converged and not undetermined, undetermined)


def _at_mode(laplace: Laplace, state: State, covariance: np.ndarray) -> tuple[Posterior, list[Parameter]]:
    """Report the joint mode, with Wald intervals. Predictions still use the corrected mean."""
    trend, natural = laplace.likelihood.setup.trend, laplace.priors.natural
    drift = state.drift[:, laplace.field.size :]
    own = trend.unscale @ (state.moments.own + drift.T @ covariance @ drift) @ trend.unscale.T
    parameters = trend.parameters(trend.unscale @ state.moments.coefficients, np.sqrt(own.diagonal()))
    theta, sd = state.point, np.sqrt(covariance.diagonal())
    slope = (natural(theta + 1e-6) - natural(theta - 1e-6)) / 2e-6
    rows = np.column_stack(
        [natural(theta), slope * sd, natural(theta - Z_95 * sd), natural(theta + Z_95 * sd)]
    )
    parameters += [Parameter(name, *row) for name, row in zip(HYPERPARAMETERS, rows.tolist(), strict=False)]
    return _posterior(laplace, state, [theta], [laplace.corrected(state)], np.ones(1)), parameters


def _integrated(
    laplace: Laplace, centre: State, hessian: np.ndarray, advance: Callable[[], None]
) -> tuple[Posterior, list[Parameter]]:
    thetas, parts = [centre.point], [laplace.corrected(centre)]

    def evaluate(theta: np.ndarray) -> tuple[float, np.ndarray]:
        state = laplace.evaluate(theta, centre)
        thetas.append(theta)
        parts.append(laplace.corrected(state))
        advance()
        return state.value - centre.value, state.gradient

    found = explore(evaluate, centre.point, hessian)
    kept = np.flatnonzero(found.weights > 1e-4)
    weights, used = found.weights[kept] / found.weights[kept].sum(), [parts[index] for index in kept]
    parameters = _coefficients(laplace.likelihood.setup.trend, used, weights)
    for name, values in zip(HYPERPARAMETERS, laplace.priors.natural(found.samples).T, strict=False):
        lower, median, upper = weighted_quantiles(values, found.sample_weights, [0.025, 0.5, 0.975]).tolist()
        sd = float(np.sqrt(np.cov(values, aweights=found.sample_weights)))
        parameters.append(Parameter(name, median, sd, lower, upper))
    return _posterior(laplace, centre, [thetas[index] for index in kept], used, weights), parameters


def _coefficients(trend: Trend, parts: list[Moments], weights: np.ndarray) -> list[Parameter]:
    """Summarise each coefficient's mixture of normals."""
    means = np.array([trend.unscale @ part.coefficients for part in parts])
    sds = np.sqrt([(trend.unscale @ part.own @ trend.unscale.T).diagonal() for part in parts])
    mean = weights @ means
    sd = np.sqrt(weights @ (sds**2 + (means - mean) ** 2))
    bounds, levels = np.array([mean, mean]), np.array([[0.025], [0.975]])
    for width in 4 * 0.5 ** np.arange(40):
        below = weights @ special.ndtr((bounds[:, None] - means) / sds) < levels
        bounds += np.where(below, width, -width) * sd
    return trend.parameters(mean, sd, bounds)


def _posterior(
    laplace: Laplace, centre: State, thetas: list[np.ndarray], parts: list[Moments], weights: np.ndarray
) -> Posterior:
    return Posterior(
        mesh=laplace.field.mesh,
        weights=weights,
        hyperparameters=laplace.priors.natural(np.array(thetas)),
        means=np.array([np.append(part.field, part.coefficients) for part in parts]),
        ends=tuple(part.select([0, -1]) for part in parts),
        pooled=pool(laplace.field, parts, weights),
        curvature=centre.curvature,
    )


def criteria(likelihood: Likelihood, moments: Moments) -> tuple[np.ndarray, dict[str, float]]:
    """Return the expected count of each step, and DIC and WAIC.

    WAIC is the limit of that for counts in ever smaller cells, in which only the events carry a penalty.
    """
    setup, design = likelihood.setup, likelihood.design
    latent = np.append(moments.field, moments.coefficients)
    totals = likelihood.integrate(latent, likelihood.variance(moments))[0].totals
    plug_in = likelihood.integrate(latent)[0].totals.sum()
    log_sum = setup.at_events.sum(axis=0) @ setup.trend.complete(moments.coefficients)
    variance_sum = 0.0
    steps, firsts = np.unique(np.sort(likelihood.event_step), return_index=True)
    for step, rows in zip(steps, np.split(np.argsort(likelihood.event_step), firsts[1:]), strict=True):
        corners, weights, pairs = (part[rows] for part in likelihood.event_basis)
        mean, variance = moments.at(
            (corners, weights, pairs), step, setup.at_events[rows, : setup.trend.free]
        )
        log_sum, variance_sum = log_sum + mean.sum(), variance_sum + variance.sum()
    total = float(totals.sum())
    return np.bincount(design.step, totals, likelihood.field.steps), {
        "expected_events": total,
        "dic": float(-2 * (log_sum - plug_in) + 4 * (total - plug_in)),
        "dic_parameters": float(2 * (total - plug_in)),
        "waic": float(-2 * (log_sum + variance_sum / 2 - total) + 2 * variance_sum),
        "waic_parameters": float(variance_sum),
    }
