"""The areal model on plain arrays: what is given, what is unknown, and the likelihood that joins them."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse, special

from geostpp.models.areal.priors import Priors
from geostpp.models.areal.structure import Structure

LIKELIHOODS = ("zip", "hurdle", "poisson")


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
class Problem:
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
    priors: Priors = Priors()  # noqa: RUF009  frozen

    def predictors(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """Return the probit of presence and the log mean with its offset, (..., areas, outcomes).

        Under a Poisson likelihood the probit is infinite.
        """
        loadings = np.swapaxes(self.structure.matrix(values.loading), -1, -2)
        log_mean = values.field @ loadings[..., 1, :, :] + values.unstructured + self.log_offset
        log_mean += values.intercept[..., None, :] + self.count_design @ np.swapaxes(
            values.count_coef, -1, -2
        )
        if self.likelihood == "poisson":
            return np.full_like(log_mean, np.inf), log_mean
        probit = values.field @ loadings[..., 0, :, :] - values.threshold[..., None, :]
        return probit + self.presence_design @ np.swapaxes(values.presence_coef, -1, -2), log_mean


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
