"""Fields and parameters drawn from the areal model's prior, for records whose truth is known."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from geostpp.errors import InputError, require_choice
from geostpp.models.areal import _kernels, icar
from geostpp.models.areal.likelihood import ArealProblem, Parameters


def draw_fields(weights: sparse.csr_array, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return independent intrinsic CAR fields (areas, count)."""
    component, share = icar.components(weights)
    prior = icar.precision(weights)
    # The density ignores a component's level, so a prior on one of its areas changes no contrast.
    first, pinned = np.unique(component, return_index=True)[1][share > 0], np.zeros(len(component))
    pinned[first] = prior.diagonal()[first]
    factor = icar.factorize(prior + sparse.diags_array(pinned))
    free = np.empty((len(component), count))
    for column in free.T:
        column[:] = _kernels.colour(factor, rng.standard_normal(len(component)))
    return _kernels.centre(component, share, free)[0]


def draw_loadings(priors, size, rng):
    if priors.loading == "gamma":
        return priors.loading_scale * rng.gamma(priors.loading_shape, size=size)
    normal = rng.standard_normal(size)
    return priors.loading_scale * (np.exp(normal) if priors.loading == "lognormal" else np.abs(normal))


def draw_parameters(problem: ArealProblem, rng: np.random.Generator, **fixed: ArrayLike) -> Parameters:
    """Draw from the prior, except the parameters given by name. The problem's counts give only the shape."""
    areas, outcomes = problem.counts.shape
    priors, structure = problem.priors, problem.structure
    presence_sd = 0.0 if problem.likelihood == "poisson" else priors.coefficient_sd
    values: dict[str, np.ndarray] = {
        "threshold": rng.normal(0, presence_sd, outcomes),
        "intercept": rng.normal(0, priors.coefficient_sd, outcomes),
        "presence_coef": rng.normal(0, presence_sd, (outcomes, problem.presence_design.shape[1])),
        "count_coef": rng.normal(0, priors.coefficient_sd, (outcomes, problem.count_design.shape[1])),
        "loading": draw_loadings(priors, len(structure.loadings), rng),
        "sd": rng.gamma(priors.precision_shape, 1 / priors.precision_rate, outcomes) ** -0.5,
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
