"""The likelihood of the shared-component model of counts by area (Albert-Green 2016, chapter 5).

Outcome j can occur in area i with probability Φ(z_i'γ_j - threshold_j + Σ_f loading × field_if). Its count is
then Poisson (zero-truncated in a hurdle), of log mean log E_ij + x_i'β_j + Σ_f loading × field_if + e_ij.
The fields are ICAR and the e are independent normal, as in the BYM model (Besag, York and Mollié 1991).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse, special

from geostpp.models.areal.structure import PARTS, ArealPriors, Structure

_CHUNK = 250_000
"""Counts times draws that are worked on together."""
_LARGEST_LOG_MEAN = 40.0
"""NumPy draws no Poisson count that a 64-bit integer could not hold."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """Values of every unknown. All arrays share their leading axes, such as (chain, draw), or have none."""

    threshold: np.ndarray
    """(..., outcomes); zero under a Poisson likelihood."""
    intercept: np.ndarray
    """(..., outcomes)"""
    presence_coef: np.ndarray
    """(..., outcomes, columns of the presence design); zero under a Poisson likelihood."""
    count_coef: np.ndarray
    """(..., outcomes, columns of the count design)"""
    loading: np.ndarray
    """(..., loadings)"""
    sd: np.ndarray
    """(..., outcomes), of the unstructured effects."""
    field: np.ndarray
    """(..., areas, fields), before the loadings."""
    unstructured: np.ndarray
    """(..., areas, outcomes), on the scale of the log mean."""

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> "Parameters":
        """Apply one function to every array, to pick draws or to average them."""
        return Parameters(*(change(getattr(self, each.name)) for each in fields(self)))


@dataclass(frozen=True, eq=False, kw_only=True)
class ArealProblem:
    """Data and model. The caller has checked the values."""

    counts: np.ndarray
    """(areas, outcomes), NaN where missing."""
    log_offset: np.ndarray
    """(areas, outcomes), finite wherever there is a count."""
    presence_design: np.ndarray
    """(areas, columns), without a constant."""
    count_design: np.ndarray
    """(areas, columns), without a constant."""
    weights: sparse.csr_array
    """Symmetric, with no diagonal."""
    structure: Structure
    likelihood: str = "zip"
    priors: ArealPriors = ArealPriors()  # noqa: RUF009  frozen

    def predictors(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """Return the probit of presence and the log mean with its offset, (..., areas, outcomes).

        Under a Poisson likelihood the probit is infinite.
        """
        loadings = np.swapaxes(loading_matrix(self.structure, values.loading), -1, -2)
        log_mean = values.field @ loadings[..., 1, :, :] + values.unstructured + self.log_offset
        log_mean += values.intercept[..., None, :] + self.count_design @ np.swapaxes(
            values.count_coef, -1, -2
        )
        if self.likelihood == "poisson":
            return np.full_like(log_mean, np.inf), log_mean
        probit = values.field @ loadings[..., 0, :, :] - values.threshold[..., None, :]
        return probit + self.presence_design @ np.swapaxes(values.presence_coef, -1, -2), log_mean


def loading_matrix(structure: Structure, loadings: np.ndarray) -> np.ndarray:
    """Spread loadings (..., loadings) over (..., parts, outcomes, fields), with zero where unlinked."""
    spread = np.zeros((*loadings.shape[:-1], len(PARTS), len(structure.outcomes), len(structure.fields)))
    for link in structure.links:
        spread[..., link.part, link.outcome, link.field] = loadings[..., link.loading]
    return spread


def log_likelihood(
    likelihood: str, counts: np.ndarray, probit: np.ndarray, log_mean: np.ndarray
) -> np.ndarray:
    """Return the log probability of each count, NaN where it is missing. The arrays broadcast."""
    mean, present = np.exp(log_mean), special.log_ndtr(probit)
    with np.errstate(invalid="ignore", divide="ignore"):
        positive = present + counts * log_mean - mean - special.gammaln(counts + 1)
        zero = special.log_ndtr(-probit)
        if likelihood == "hurdle":
            positive -= np.where(log_mean < -30, log_mean, np.log(-np.expm1(-mean)))
        else:
            zero = np.logaddexp(zero, present - mean)
    return np.where(counts == 0, zero, positive)


def moments(likelihood: str, probit: np.ndarray, log_mean: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the mean and the variance of each count, and its probability of being zero."""
    mean, present, absent = np.exp(log_mean), special.ndtr(probit), special.ndtr(-probit)
    if likelihood != "hurdle":
        return present * mean, present * mean * (1 + absent * mean), absent + present * np.exp(-mean)
    above = 1 / special.exprel(-mean)
    return present * above, present * above * (mean + 1 - present * above).clip(0), absent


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


def flatten(draws: Parameters) -> Parameters:
    """Put the chains end to end."""
    return draws.map(lambda each: each.reshape(each.shape[0] * each.shape[1], *each.shape[2:]))


def predictors(problem: ArealProblem, draws: Parameters) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the probits and log means (draws, areas, outcomes) of flat draws, a few at a time."""
    step = max(1, _CHUNK // problem.counts.size)
    for first in range(0, len(draws.sd), step):
        part = slice(first, first + step)
        yield problem.predictors(draws.map(lambda each: each[part]))  # noqa: B023  called at once
