"""An areal fit's draws in ArviZ's layout."""

from typing import TYPE_CHECKING, Any

import numpy as np

from geostpp.extras import require_extra
from geostpp.models.areal.problem import log_likelihood
from geostpp.models.areal.simulation import predicted
from geostpp.numerics.replicates import stream

if TYPE_CHECKING:
    from geostpp.models.areal.fit import ArealFit

_DIMENSIONS = {
    **dict.fromkeys(("threshold", "intercept", "sd"), ("outcome",)),
    "presence_coef": ("outcome", "presence_term"),
    "count_coef": ("outcome", "count_term"),
    "loading": ("link",),
    "field": ("area", "field_name"),
    "unstructured": ("area", "outcome"),
    "count": ("observation",),
}


def inference_data(fit: "ArealFit", fields: bool) -> Any:
    """The known counts lie along ``observation``, labelled ``outcome:area``."""
    problem, designs, thin = fit._problem, fit._setting.designs, fit._thin if fields else 1
    structure, known = problem.structure, ~np.isnan(problem.counts)
    draws = {name: each[:, ::thin] for name, each in fit._scalars.items()} | (fit._latent if fields else {})
    for part, design in designs.items():
        draws[f"{part}_coef"] = draws[f"{part}_coef"] / design.scale
    if problem.likelihood == "poisson":
        del draws["threshold"]
    groups = {
        "posterior": {name: each for name, each in draws.items() if each.size},
        "sample_stats": {name: each[:, ::thin] for name, each in fit._sampler.items()},
        "observed_data": {"count": problem.counts[known]},
    }
    if fields:
        probit, log_mean = problem.predictors(fit._kept)
        pointwise = log_likelihood(problem.likelihood, problem.counts, probit, log_mean)
        replicates = predicted(fit, probit, log_mean, stream(fit.model.seed or 0, 2))
        groups["log_likelihood"] = {"count": pointwise[..., known]}
        groups["posterior_predictive"] = {"count": replicates[..., known]}
    coords = {
        "outcome": structure.outcomes,
        "link": structure.loadings,
        "field_name": structure.fields,
        "area": fit.study.ids,
        "observation": [f"{structure.outcomes[j]}:{fit.study.ids[i]}" for i, j in np.argwhere(known)],
        **{f"{part}_term": design.names for part, design in designs.items()},
    }
    labels = {
        "coords": {name: list(each) for name, each in coords.items()},
        "dims": {name: list(each) for name, each in _DIMENSIONS.items()},
    }
    arviz, attrs = require_extra("arviz"), {"converged": int(fit.converged), "thin": thin}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels, posterior_attrs=attrs)
    return arviz.from_dict(groups, **labels, attrs={"posterior": attrs})
