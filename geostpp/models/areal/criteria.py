"""What draws of the areal model say of the counts: information criteria and posterior predictive p-values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from geostpp.models.areal.generating import draw_counts
from geostpp.models.areal.problem import Parameters, Problem, log_likelihood, moments

DISCREPANCIES = ("pearson", "deviance", "zeros", "largest", "neighbours")
_CHUNK = 250_000
"""Counts times draws that are worked on together."""


class Criteria(NamedTuple):
    statistics: dict[str, float]
    pointwise: np.ndarray
    """Each known count's part of the WAIC."""


def flatten(draws: Parameters) -> Parameters:
    """Put the chains end to end."""
    return draws.map(lambda each: each.reshape(each.shape[0] * each.shape[1], *each.shape[2:]))


def predictors(problem: Problem, draws: Parameters) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the probits and log means (draws, areas, outcomes) of flat draws, a few at a time."""
    step = max(1, _CHUNK // problem.counts.size)
    for first in range(0, len(draws.sd), step):
        part = slice(first, first + step)
        yield problem.predictors(draws.map(lambda each: each[part]))  # noqa: B023  called at once


def information_criteria(problem: Problem, draws: Parameters) -> Criteria:
    """Return WAIC, and DIC with every unknown at its posterior mean and at its posterior median."""
    known, count = ~np.isnan(problem.counts), len(draws.sd)

    def at(probit: np.ndarray, log_mean: np.ndarray) -> np.ndarray:
        return log_likelihood(
            problem.likelihood, problem.counts[known], probit[..., known], log_mean[..., known]
        )

    total, squares, density = np.zeros(known.sum()), np.zeros(known.sum()), np.full(known.sum(), -np.inf)
    for chunk in predictors(problem, draws):
        values = at(*chunk)
        total, squares = total + values.sum(axis=0), squares + (values**2).sum(axis=0)
        density = np.logaddexp(density, special.logsumexp(values, axis=0))
    variance = squares / count - (total / count) ** 2
    pointwise, deviance = -2 * (density - np.log(count) - variance), -2 * total.sum() / count
    statistics = {"mean_deviance": deviance}
    for suffix, centre in (
        ("", draws.map(lambda each: each.mean(axis=0, dtype=float))),
        ("_median", draws.map(lambda each: np.median(each, axis=0))),
    ):
        effective = deviance + 2 * at(*problem.predictors(centre)).sum()
        statistics |= {f"dic{suffix}": deviance + effective, f"pd{suffix}": effective}
    statistics |= {"waic": pointwise.sum(), "pd_waic": variance.sum()}
    return Criteria({name: float(value) for name, value in statistics.items()}, pointwise)


def predictive_p_values(problem: Problem, draws: Parameters, rng: np.random.Generator) -> dict[str, float]:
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
        found[f"p_{name}"] = _beyond(each.sum(axis=1))
    for name, each in zip(DISCREPANCIES, excess, strict=True):
        for outcome, column in zip(problem.structure.outcomes, each.T, strict=True):
            found[f"p_{name}[{outcome}]"] = _beyond(column)
    return found


def discrepancies(
    problem: Problem, counts: np.ndarray, probit: np.ndarray, log_mean: np.ndarray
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


def _beyond(excess: np.ndarray) -> float:
    return float((1 + np.sign(excess).mean()) / 2)
