"""From a study to a fit of the areal model: check, sample, summarise, and keep a modest part of the draws."""

import math
from dataclasses import replace

import numpy as np

from geostpp.data.area_study import AreaStudy, keep_columns
from geostpp.errors import InputError, warn
from geostpp.geometry.adjacency import graph_for
from geostpp.models.areal import inputs, posterior
from geostpp.models.areal.checks import predictive_p_values
from geostpp.models.areal.comparison import information_criteria
from geostpp.models.areal.fit import ArealFit
from geostpp.models.areal.inputs import ArealData
from geostpp.models.areal.likelihood import Parameters, flatten
from geostpp.models.areal.model import Areal, parse_formula
from geostpp.models.areal.sampling import sample
from geostpp.numerics.replicates import resolve_seed, stream
from geostpp.numerics.threads import few_threads

STORED_BYTES = 24e6
LEAST_STORED = 200
"""The draws of the areas' effects are thinned to that size, but not below this number."""


def estimate(model: Areal, study: AreaStudy) -> ArealFit:
    if len(study) < 2:
        raise InputError("an areal model compares areas, and this study has only one; use smaller areas")
    formulas = {"count": model.formula, "presence": model.presence_formula}
    variables = [name for text in formulas.values() for name in parse_formula(text).variables]
    counts = inputs.read_counts(study, model.counts)
    setting = ArealData(
        counts=counts,
        expected=inputs.read_expected(study, counts, model.counts, model.expected or (), model.population),
        designs={part: inputs.read_design(study, text) for part, text in formulas.items()},
        graph=graph_for(study, model.neighbours, model.distance),
    )
    study = keep_columns(study, [*model.counts, *(model.expected or ()), model.population or "", *variables])
    notes = [warn(each) for each in (*setting.graph.remarks, *_remarks(model, setting))]
    problem, seed = setting.problem(model), resolve_seed(model.seed)
    draws = sample(
        problem,
        chains=model.chains,
        draws=model.draws,
        tune=model.tune,
        seed=seed,
        target_accept=model.target_accept,
    )
    structure, flat = problem.structure, flatten(draws.kept)
    named = posterior.parameters(draws.scalars, problem, setting.designs)
    mixing = posterior.convergence(named, structure, draws.kept)
    modes = posterior.multimodality(structure, draws.scalars["loading"])
    converged, cautions = posterior.judge_chains(mixing, draws.stats["diverging"], modes)
    derived = posterior.differences(structure, draws.scalars["loading"]) | posterior.shares(structure, flat)
    with few_threads():
        criteria, pointwise = information_criteria(problem, flat)
        p_values = predictive_p_values(problem, flat, stream(seed, 1))
        risk = posterior.risk_columns(problem, draws.kept, setting.expected, model.threshold)
    thin = _thinning(draws.kept)
    return ArealFit(
        model=replace(model, seed=seed),
        study=study,
        statistics={
            "areas": float(len(study)),
            "events": float(np.nansum(counts)),
            **criteria,
            **p_values,
            "r_hat": float(mixing["r_hat"].max()),
            "effective_size": float(mixing["effective_size"].min()),
            "divergences": float(draws.divergences),
        },
        converged=converged,
        notes=(*study.notes, *notes, *map(warn, cautions)),
        _setting=setting,
        _scalars=draws.scalars,
        _sampler=draws.stats,
        _latent={
            "field": draws.kept.field[:, ::thin].copy(),
            "unstructured": draws.kept.unstructured[:, ::thin].copy(),
        },
        _thin=draws.thin * thin,
        _estimates={name: _summary(each.draws.ravel()) for name, each in (named | derived).items()},
        _mixing=mixing,
        _risk=risk,
        _effects=posterior.effect_columns(structure, draws.kept),
        _waic=pointwise,
    )


def _summary(draws: np.ndarray) -> tuple[float, ...]:
    return tuple(map(float, (np.median(draws), draws.std(ddof=1), *posterior.hpd(draws))))


def _thinning(kept: Parameters) -> int:
    wanted = math.ceil((kept.field.nbytes + kept.unstructured.nbytes) / STORED_BYTES)
    return max(1, min(wanted, math.prod(kept.sd.shape[:2]) // LEAST_STORED))


def _remarks(model: Areal, setting: ArealData) -> list[str]:
    remarks = [
        f"{name} is constant or follows from the other terms, and is left out of the {part} part"
        for part, design in setting.designs.items()
        for name in design.redundant
    ]
    for outcome, counts, expected in zip(model.counts, setting.counts.T, setting.expected.T, strict=True):
        ratio = np.nansum(counts) / expected[~np.isnan(counts)].sum()
        if abs(math.log(ratio)) > 2 * model._priors.coefficient_sd:
            remarks.append(
                f"{outcome!r} totals {ratio:.3g} times its expected count, which the prior of the intercept "
                "finds unlikely; if that column is a population, give it as population"
            )
        if model.likelihood != "poisson" and not (counts[expected > 0] == 0).any():
            remarks.append(
                f"{outcome!r} has no zeros, so its presence part rests on the prior; "
                "a Poisson likelihood may serve better"
            )
    return remarks
