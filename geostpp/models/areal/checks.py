"""Checks of an areal fit: posterior predictive p-values (Gelman, Meng and Stern 1996), chains and priors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse, special, stats

from geostpp.data.verdicts import Verdict, judge, skipped
from geostpp.errors import plural
from geostpp.models.areal.likelihood import (
    ArealProblem,
    Parameters,
    draw_counts,
    flatten,
    log_likelihood,
    moments,
    predictors,
)
from geostpp.models.areal.posterior import Draws, multimodality
from geostpp.models.areal.structure import ArealPriors
from geostpp.models.contract import Fit
from geostpp.numerics.replicates import stream

DISCREPANCIES = ("pearson", "deviance", "zeros", "largest", "neighbours")
_GOOD_R_HAT, _GOOD_SIZE = 1.01, 400
_UNINFORMED = 0.8
"""A loading rests on its prior if its quartiles, on the log scale, are this share of the prior's apart."""
_WIDER = "Try a structure with more fields, or add a covariate."
_NARROWER = (
    "The prior may hold the unstructured effects too large: lower its precision_rate, to 0.05 say. Counts "
    "that were rounded or smoothed do this too."
)


def predictive_p_values(
    problem: ArealProblem, draws: Parameters, rng: np.random.Generator
) -> dict[str, float]:
    """Return how often a replicate is further from its draw than the record is, with ties counting half.

    The keys are ``p_pearson`` and ``p_deviance`` for all counts, and ``p_DISCREPANCY[outcome]``.
    """
    known, parts = ~np.isnan(problem.counts), []
    for probit, log_mean in predictors(problem, draws):
        log_mean = np.where(known, log_mean, 0)
        replicate = draw_counts(problem.likelihood, probit, log_mean, rng)
        record = np.broadcast_to(np.where(known, problem.counts, 0), probit.shape)
        more, less = (discrepancies(problem, each, probit, log_mean) for each in (replicate, record))
        parts.append(more - less)
    excess, found = np.concatenate(parts, axis=1), {}
    for name, each in zip(DISCREPANCIES[:2], excess, strict=False):
        found[f"p_{name}"] = _p_value(each.sum(axis=1))
    for name, each in zip(DISCREPANCIES, excess, strict=True):
        for outcome, column in zip(problem.structure.outcomes, each.T, strict=True):
            found[f"p_{name}[{outcome}]"] = _p_value(column)
    return found


def discrepancies(
    problem: ArealProblem, counts: np.ndarray, probit: np.ndarray, log_mean: np.ndarray
) -> np.ndarray:
    """Measure counts (draws, areas, outcomes) against their draws, as (discrepancies, draws, outcomes)."""
    known = ~np.isnan(problem.counts)
    mean, variance, _ = moments(problem.likelihood, probit, log_mean)
    pearson = known * (counts - mean) / np.sqrt(variance.clip(1e-100))
    deviance = 2 * (
        saturated(problem.likelihood, counts) - log_likelihood(problem.likelihood, counts, probit, log_mean)
    )
    by_area = np.moveaxis(pearson, 1, 0).reshape(len(known), -1)
    products = (by_area * (problem.weights @ by_area)).sum(axis=0).reshape(len(counts), -1)
    squares = (pearson**2).sum(axis=1)
    return np.stack(
        [
            squares,
            np.where(known, deviance, 0).sum(axis=1),
            (known & (counts == 0)).sum(axis=1),
            (known * counts).max(axis=1),
            products / squares.clip(1e-100),
        ]
    )


def saturated(likelihood: str, counts: np.ndarray) -> np.ndarray:
    """Return the greatest log probability that any parameters give each count."""
    best, many = np.zeros(counts.shape), counts > (likelihood == "hurdle")
    values, which = np.unique(counts[many].astype(float), return_inverse=True)
    # A truncated Poisson has the mean y where λ / (1 - exp(-λ)) = y.
    mean = values + special.lambertw(-values * np.exp(-values)).real if likelihood == "hurdle" else values
    best[many] = log_likelihood(likelihood, values, np.full(len(values), np.inf), np.log(mean))[which]
    return best


def _p_value(excess: np.ndarray) -> float:
    return float((1 + np.sign(excess).mean()) / 2)


def check_areal(fit: Fit, problem: ArealProblem, draws: Draws, seed: int) -> tuple[list[Verdict], str]:
    rows = [_chains(fit, multimodality(problem.structure, draws.scalars["loading"]))]
    for index, outcome in enumerate(problem.structure.outcomes):
        effects = flatten(draws.kept).unstructured[..., index].T
        rows += [
            *_counts(fit, outcome),
            _pattern(fit, outcome, problem.weights, effects, stream(seed, index)),
        ]
    if problem.structure.loadings:
        rows.append(_loadings(problem, draws.scalars["loading"]))
    note = (
        "the model's effects were fitted to these same counts, so it passes predictive checks easily; "
        "compare structures and likelihoods by WAIC too"
    )
    return rows, note


def _chains(fit: Fit, modes: str | None) -> Verdict:
    r_hat, size, divergences = (fit.statistics[each] for each in ("r_hat", "effective_size", "divergences"))
    finding = (
        f"The worst R-hat is {r_hat:.3f} and the least effective sample size {size:,.0f}, "
        f"with {plural(int(divergences), 'divergence')}."
    )
    advice = []
    if modes:
        advice.append(f"{modes[0].upper()}{modes[1:]}.")
    elif not (r_hat <= _GOOD_R_HAT and size >= _GOOD_SIZE):
        advice.append(
            f"Ask for more draws: the ends of intervals are steady once R-hat is at most {_GOOD_R_HAT} "
            f"and the effective size at least {_GOOD_SIZE}."
        )
    if divergences:
        advice.append("Raise target_accept, to 0.95 say, so that the sampler does not diverge.")
    verdict = "fails" if not fit.converged else "doubtful" if advice else "passes"
    return Verdict("Convergence", verdict, np.nan, finding, " ".join(advice) or None)


def _counts(fit: Fit, outcome: str) -> Iterator[Verdict]:
    """Both tails count: a record may also lie closer to the fit than its replicates do."""
    zeros = "Try a hurdle likelihood, or a covariate in the presence part."
    for key, subject, more, less, wider, narrower in (
        ("pearson", "Pearson residuals", "larger", "smaller", _WIDER, _NARROWER),
        ("deviance", "Deviance residuals", "larger", "smaller", _WIDER, _NARROWER),
        ("zeros", "Zeros", "more", "fewer", zeros, _NARROWER),
        (
            "largest",
            "Largest count",
            "larger",
            "smaller",
            "Look for a wrong count or expected count.",
            _NARROWER,
        ),
    ):
        p = fit.statistics[f"p_{key}[{outcome}]"]
        figure = f"(posterior predictive p-value {p:.2f})"
        yield judge(
            f"{subject} of {outcome}",
            2 * min(p, 1 - p),
            f"Like those of records simulated from the fit {figure}.",
            f"{(more if p < 0.5 else less).capitalize()} than in records simulated from the fit {figure}.",
            wider if p < 0.5 else narrower,
        )


def _pattern(
    fit: Fit, outcome: str, weights: sparse.csr_array, effects: np.ndarray, rng: np.random.Generator
) -> Verdict:
    """What the fields miss stays in the residuals of small counts, or else in the unstructured effects."""
    subject = f"Spatial pattern left in {outcome}"
    if not weights.nnz:
        return skipped(subject, "no area has a neighbour")
    in_effects = np.mean(_moran(weights, rng.standard_normal(effects.shape)) >= _moran(weights, effects))
    return judge(
        subject,
        min(1.0, 2 * min(float(in_effects), fit.statistics[f"p_neighbours[{outcome}]"])),
        "Neighbours are no more alike than chance, in their residuals and unstructured effects.",
        "Neighbours are alike in their residuals or unstructured effects, so the fields miss a pattern.",
        "Give each outcome a field of its own, as J4 and J1A do, or add a covariate.",
    )


def _moran(weights: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Return a multiple of Moran's I for each column."""
    centred = values - values.mean(axis=0)
    return (centred * (weights @ centred)).sum(axis=0) / (centred**2).sum(axis=0)


def _loadings(problem: ArealProblem, draws: np.ndarray) -> Verdict:
    subject, quartiles = "Weight of the loadings' prior", [0.25, 0.75]
    prior = np.log(loading_prior(problem.priors).ppf(quartiles))
    low, high = np.log(np.quantile(draws, quartiles, axis=(0, 1)))
    vague = np.array(problem.structure.loadings)[high - low > _UNINFORMED * (prior[1] - prior[0])]
    if not len(vague):
        return Verdict(subject, "passes", np.nan, "The counts narrow every loading.")
    return Verdict(
        subject,
        "doubtful",
        np.nan,
        f"The counts hardly narrow {plural(len(vague), 'loading')}: {', '.join(vague)}.",
        "Fit again with another loading_prior, and rely on what stays the same.",
    )


def loading_prior(priors: ArealPriors) -> Any:
    """Return the prior of a loading as a SciPy distribution."""
    return {
        "lognormal": stats.lognorm(1, scale=priors.loading_scale),
        "halfnormal": stats.halfnorm(scale=priors.loading_scale),
        "gamma": stats.gamma(priors.loading_shape, scale=priors.loading_scale),
    }[priors.loading]
