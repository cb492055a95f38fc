"""Nested Laplace inference: find the hyperparameters' mode, then integrate over them."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from geostpp import progress
from geostpp.data.parameters import Z_95, Parameter
from geostpp.design.columns import Trend
from geostpp.models.lgcp.laplace import Laplace, State
from geostpp.models.lgcp.likelihood import Likelihood
from geostpp.models.lgcp.moments import Moments, pool
from geostpp.models.lgcp.posterior import Posterior
from geostpp.models.lgcp.priors import Priors
from geostpp.numerics.exploration import FAR, explore, weighted_quantiles
from geostpp.numerics.quasi_newton import descend, positive

HYPERPARAMETERS = ("range_km", "sd", "rho")
_REFINED = 20_000
"""The largest field for which a wide posterior gets more evaluations, each of which keeps its moments."""


class Runaway(Exception):
    """The search has passed the largest sd that a field may have."""


class _Component(NamedTuple):
    """The latent posterior at one θ, and the count that it expects in each step."""

    theta: np.ndarray
    moments: Moments
    expected: np.ndarray

    @classmethod
    def of(cls, laplace: Laplace, state: State) -> "_Component":
        try:
            moments = laplace.corrected(state)
        except np.linalg.LinAlgError:  # the mean lies too far from the mode: let the variance in by degrees
            moments = state.moments
            for share in np.linspace(0, 1, min(int(state.variance.max() / 10), 100) + 3)[1:]:
                reached = np.append(moments.field, moments.coefficients)
                stage = replace(state, mode=reached, variance=share * state.variance, skew=0 * state.skew)
                moments = laplace.corrected(stage)
        return cls(state.point, moments, _expected(laplace.likelihood, moments, state.variance))


@dataclass(frozen=True, eq=False)
class Inference:
    """``undetermined`` names the hyperparameters that neither the data nor the prior hold in place."""

    posterior: Posterior
    parameters: list[Parameter]
    converged: bool
    undetermined: list[str]


def infer(laplace: Laplace, start: np.ndarray, integrate: bool, *, persist: bool = True) -> Inference:
    """Find the posterior. Unless it must ``persist``, raise :class:`Runaway` once the sd is out of bounds."""
    with progress.task("Finding the field's range and strength") as advance:

        def evaluate(theta: np.ndarray, near: State | None = None) -> State:
            advance()
            if not persist and near is not None and laplace.priors.excess(near.point)[1] > 0:
                raise Runaway
            return _evaluate(laplace, theta, near)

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


def _evaluate(laplace: Laplace, theta: np.ndarray, near: State | None) -> State:
    if not laplace.priors.supports(theta):
        raise np.linalg.LinAlgError("the range, sd or rho is out of bounds")
    return laplace.evaluate(theta, near)


def _at_mode(laplace: Laplace, state: State, covariance: np.ndarray) -> tuple[Posterior, list[Parameter]]:
    """Report the joint mode, with Wald intervals. Predictions still use the corrected mean."""
    trend = laplace.likelihood.setup.trend
    drift = state.drift[:, laplace.field.size :]
    own = trend.unscale @ (state.moments.own + drift.T @ covariance @ drift) @ trend.unscale.T
    parameters = trend.parameters(trend.unscale @ state.moments.coefficients, np.sqrt(own.diagonal()))
    parameters += wald_parameters(HYPERPARAMETERS, laplace.priors, state.point, covariance)
    return _posterior(laplace, state, [_Component.of(laplace, state)], np.ones(1)), parameters


def wald_parameters(
    names: Sequence[str], priors: Priors, theta: np.ndarray, covariance: np.ndarray
) -> list[Parameter]:
    """Report hyperparameters at their mode, with intervals that are normal on the scale of θ."""
    natural, sd = priors.natural, np.sqrt(covariance.diagonal())
    slope = (natural(theta + 1e-6) - natural(theta - 1e-6)) / 2e-6
    rows = np.column_stack(
        [natural(theta), slope * sd, natural(theta - Z_95 * sd), natural(theta + Z_95 * sd)]
    )
    return [Parameter(name, *row) for name, row in zip(names, rows.tolist(), strict=False)]


def _integrated(
    laplace: Laplace, centre: State, hessian: np.ndarray, advance: Callable[[], None]
) -> tuple[Posterior, list[Parameter]]:
    parts: list[_Component | None] = [_Component.of(laplace, centre)]

    def evaluate(theta: np.ndarray) -> tuple[float, np.ndarray]:
        state = _evaluate(laplace, theta, centre)
        parts.append(_Component.of(laplace, state) if state.value - centre.value < FAR else None)
        advance()
        return state.value - centre.value, state.gradient

    refine = laplace.field.size <= _REFINED
    found = explore(evaluate, centre.point, hessian, refine=refine, supported=laplace.priors.supports)
    kept = np.flatnonzero(found.weights > 1e-4)
    weights = found.weights[kept] / found.weights[kept].sum()
    used = [part for index in kept if (part := parts[index])]
    parameters = _coefficients(laplace.likelihood.setup.trend, [part.moments for part in used], weights)
    for name, values in zip(HYPERPARAMETERS, laplace.priors.natural(found.samples).T, strict=False):
        levels = [0.002, 0.025, 0.5, 0.975, 0.998]
        least, lower, median, upper, most = weighted_quantiles(values, found.sample_weights, levels).tolist()
        # The far tails are extrapolated, and the range's may have no variance at all.
        sd = float(np.sqrt(np.cov(values.clip(least, most), aweights=found.sample_weights)))
        parameters.append(Parameter(name, median, sd, lower, upper))
    tame = _tame(laplace, used, weights)
    used, weights = list(itertools.compress(used, tame)), weights[tame] / weights[tame].sum()
    return _posterior(laplace, centre, used, weights), parameters


def _tame(laplace: Laplace, parts: list[_Component], weights: np.ndarray) -> np.ndarray:
    """Tell which components may predict: all but the wildest twentieth, if those expect far too much.

    A later step's mean grows as exp(sd² / 2), faster than any of the priors falls, so that with few events
    the most improbable components would decide the forecast.
    """
    range_km, sd, *rho = laplace.priors.natural(np.array([part.theta for part in parts])).T
    if not rho:
        return np.ones(len(parts), dtype=bool)
    # A range beyond the mesh's size inflates the variance, by that of the field's average.
    variance = sd**2 * np.maximum(1, np.pi / 2 * range_km**2 / np.abs(laplace.field.mesh.areas).sum())
    level = variance * (1 - rho[0] ** 20) / 2  # of the log mean, ten steps on
    above = (level >= level[:, None]) @ weights
    return (above > 0.05) | (level < weighted_quantiles(level, weights, [0.5])[0] + np.log(10))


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


def _expected(likelihood: Likelihood, moments: Moments, variance: np.ndarray | None) -> np.ndarray:
    totals = likelihood.integrate(np.append(moments.field, moments.coefficients), variance)[0].totals
    return np.bincount(likelihood.design.step, totals, likelihood.field.steps)


def _posterior(
    laplace: Laplace, centre: State, components: list[_Component], weights: np.ndarray
) -> Posterior:
    thetas, parts, counts = zip(*components, strict=True)
    pooled, expected = pool(laplace.field, parts, weights), weights @ counts
    with np.errstate(over="ignore", invalid="ignore"):
        gaussian = _expected(laplace.likelihood, pooled, laplace.likelihood.variance(pooled))
    within = None
    if not gaussian.sum() < 1.1 * expected.sum():
        within = pool(laplace.field, parts, weights, between=False)
        gaussian = _expected(laplace.likelihood, within, laplace.likelihood.variance(within))
    return Posterior(
        mesh=laplace.field.mesh,
        weights=weights,
        hyperparameters=laplace.priors.natural(np.array(thetas)),
        means=np.array([np.append(part.field, part.coefficients) for part in parts]),
        ends=tuple(part.select([0, -1]) for part in parts),
        pooled=pooled,
        within=within,
        expected=expected,
        scale=np.divide(expected, gaussian, out=np.ones(len(expected)), where=gaussian > 0),
        curvature=centre.curvature,
    )


def criteria(likelihood: Likelihood, posterior: Posterior) -> dict[str, float]:
    """Return the expected number of events, DIC and WAIC.

    WAIC is the limit of that for counts in ever smaller cells, in which only the events carry a penalty.
    """
    setup, moments = likelihood.setup, posterior.pooled
    total, plug_in = float(posterior.expected.sum()), _expected(likelihood, moments, None).sum()
    log_sum = setup.at_events.sum(axis=0) @ setup.trend.complete(moments.coefficients)
    variance_sum = 0.0
    steps, firsts = np.unique(np.sort(likelihood.event_step), return_index=True)
    for step, rows in zip(steps, np.split(np.argsort(likelihood.event_step), firsts[1:]), strict=True):
        corners, weights, pairs = (part[rows] for part in likelihood.event_basis)
        mean, variance = moments.at(
            (corners, weights, pairs), step, setup.at_events[rows, : setup.trend.free]
        )
        log_sum, variance_sum = log_sum + mean.sum(), variance_sum + variance.sum()
    return {
        "expected_events": total,
        "dic": float(-2 * (log_sum - plug_in) + 4 * (total - plug_in)),
        "dic_parameters": float(2 * (total - plug_in)),
        "waic": float(-2 * (log_sum + variance_sum / 2 - total) + 2 * variance_sum),
        "waic_parameters": float(variance_sum),
    }
