"""Simulation-based calibration of J2 (Talts and others, 2018).

Usage: python -m studies.areal_calibration [REPLICATES]

Everything is drawn from the default priors, on a 5 by 4 grid, a pair and an island, with a covariate in each
part and two missing counts. If the sampler is right, the truth's rank among the draws is uniform.
"""

import sys

import numpy as np
from scipy import stats

from geostpp.models.areal.likelihood import ArealProblem, Parameters, log_likelihood
from geostpp.models.areal.sampling import sample
from geostpp.numerics.replicates import replicate
from studies.areal_records import cells, simulate, within

WEIGHTS = within(np.vstack([cells(5, 4), [[10, 0], [10, 1], [20, 0]]]), 1)
SCALARS = {"threshold": 2, "intercept": 2, "presence_coef": 2, "count_coef": 2, "loading": 4, "sd": 2}
NAMES = [f"{name} {k + 1}" for name, size in SCALARS.items() for k in range(size)]
NAMES += ["field, count missing", "field, pair", "field, island", "unstructured", "log-likelihood"]
KEPT, BINS = 49, 10


def quantities(problem: ArealProblem, values: Parameters) -> np.ndarray:
    """Return (draws, quantities). The log-likelihood would expose a sampler that ignored the counts."""
    pointwise = log_likelihood("zip", problem.counts, *problem.predictors(values))
    scalars = [getattr(values, name).reshape(len(pointwise), -1) for name in SCALARS]
    latent = [values.field[:, [6, 20, 22], 0], values.unstructured[:, 0, 0]]
    return np.column_stack([*scalars, *latent, np.nansum(pointwise, axis=(1, 2))])


def ranks(rng: np.random.Generator) -> tuple[np.ndarray, int]:
    problem, truth = simulate(WEIGHTS, rng, covariates=1)
    problem.counts[6] = np.nan
    draws = sample(problem, 1, 8 * KEPT, 200, int(rng.integers(2**31)), keep=KEPT)
    drawn = quantities(problem, draws.kept.map(lambda values: values[0].astype(float)))
    true = quantities(problem, truth.map(lambda values: values[None]))
    return (drawn < true).sum(axis=0), draws.divergences


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 500
    found, divergences = map(np.array, zip(*replicate(ranks, count, 1, "Fitting"), strict=True))
    print("| | ranks by tenth | p |\n|---|---|---|")
    for name, column in zip(NAMES, found.T, strict=True):
        tally = np.bincount(column * BINS // (KEPT + 1), minlength=BINS)
        print(f"| {name} | {' '.join(map(str, tally))} | {stats.chisquare(tally).pvalue:.3f} |")
    share = divergences.sum() / (8 * KEPT * count)
    print(f"\n{share:.2%} of draws diverged, in {np.count_nonzero(divergences)} fits")
    print("the most in one fit:", np.sort(divergences)[-5:])


if __name__ == "__main__":
    main()
