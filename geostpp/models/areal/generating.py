"""Drawing fields, parameters and counts from the areal model."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from geostpp.errors import InputError, require_choice
from geostpp.models.areal import _kernels, fields
from geostpp.models.areal.problem import Parameters, Problem

_LARGEST_LOG_MEAN = 40.0
"""NumPy draws no Poisson count that a 64-bit integer could not hold."""


def draw_fields(weights: sparse.csr_array, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return independent intrinsic CAR fields (areas, count)."""
    component, share = fields.components(weights)
    prior = fields.precision(weights)
    # The density ignores a component's level, so a prior on one of its areas changes no contrast.
    first, pinned = np.unique(component, return_index=True)[1][share > 0], np.zeros(len(component))
    pinned[first] = prior.diagonal()[first]
    factor = fields.factorize(prior + sparse.diags_array(pinned))
    free = np.empty((len(component), count))
    for column in free.T:
        column[:] = _kernels.colour(factor, rng.standard_normal(len(component)))
    return _kernels.centre(component, share, free)[0]


def draw_parameters(problem: Problem, rng: np.random.Generator, **fixed: ArrayLike) -> Parameters:
    """Draw from the prior, except the parameters given by name. The problem's counts give only the shape."""
    areas, outcomes = problem.counts.shape
    priors, structure = problem.priors, problem.structure
    presence_sd = 0.0 if problem.likelihood == "poisson" else priors.coefficient_sd
    values = {
        "threshold": rng.normal(0, presence_sd, outcomes),
        "intercept": rng.normal(0, priors.coefficient_sd, outcomes),
        "presence_coef": rng.normal(0, presence_sd, (outcomes, problem.presence_design.shape[1])),
        "count_coef": rng.normal(0, priors.coefficient_sd, (outcomes, problem.count_design.shape[1])),
        "loading": priors.draw_loadings(len(structure.loadings), rng),
        "sd": priors.draw_sds(outcomes, rng),
        "field": draw_fields(problem.weights, len(structure.fields), rng),
        "unstructured": rng.standard_normal((areas, outcomes)),
    }
    for name, given in fixed.items():
        shape = values[require_choice("parameter", name, values)].shape
        try:
            values[name] = np.broadcast_to(np.asarray(given, dtype=float), shape).copy()
        except ValueError:
            raise InputError(
                f"{name} must be one number or an array of shape {shape}, got {given!r}"
            ) from None
    if "unstructured" not in fixed:
        values["unstructured"] *= values["sd"]
    return Parameters(**values)


def draw_counts(
    likelihood: str, probit: np.ndarray, log_mean: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw a count, as a float, for each pair of predictors; NaN where the log mean is unknown."""
    unknown = np.isnan(log_mean)
    mean = np.exp(np.where(unknown, -np.inf, log_mean).clip(max=_LARGEST_LOG_MEAN))
    if likelihood == "hurdle":
        # Given one event in unit time, the first comes at a truncated exponential time; the rest are Poisson.
        rest = mean + np.log1p(rng.random(mean.shape) * np.expm1(-mean))
        counts = (mean > 0) + rng.poisson(rest.clip(0))
    else:
        counts = rng.poisson(mean)
    return np.where(unknown, np.nan, counts * (rng.random(mean.shape) < special.ndtr(probit)))
