"""Section 5.4.1 of Albert-Green (2016) at variance ratio 10: J2, J3 and S1 fitted to records drawn from J2.

Usage: python -m studies.areal_table_5_7 [REPLICATES]

The thesis does not list its 500 cells. They are drawn here from its grid of 124 by 64 cells of 1.5 m.
"""

import sys
from dataclasses import replace

import numpy as np

from geostpp.models.areal.likelihood import loading_matrix
from geostpp.models.areal.sampling import sample
from geostpp.models.areal.structure import Structure
from geostpp.numerics.replicates import replicate
from studies.areal_records import OUTCOMES, cells, simulate, within

NAMES = ("ξ₁", "ξ₂", "ν₁", "ν₂", "σ₁²", "σ₂²")
TRUTH = np.array([*np.sqrt([10, 10, 1, 2]), 0.1, 0.2])
THESIS = {
    "J2": [0.276, 0.225, 0.212, 0.202, 0.215, 0.172],
    "J3": [0.360, 0.267, 0.335, 0.326, 0.250, 0.195],
    "S1": [0.460, 0.469, 0.363, 0.378, 0.274, 0.234],
}
"""Relative root mean square errors in Table 5.7."""
WEIGHTS = within(np.random.default_rng(0).choice(1.5 * cells(124, 64), 500, replace=False), 20)


def errors(rng: np.random.Generator) -> np.ndarray:
    """Return the relative errors (structures, parameters) of the posterior medians on one record."""
    problem, _ = simulate(
        WEIGHTS, rng, threshold=[-0.5, 0.15], intercept=[3.5, 3], loading=TRUTH[:4], sd=np.sqrt(TRUTH[4:])
    )
    medians = []
    for name in THESIS:
        structure = Structure.of(name, OUTCOMES)
        draws = sample(replace(problem, structure=structure), 1, 250, 200, int(rng.integers(2**31)), keep=1)
        loadings = loading_matrix(structure, np.median(draws.scalars["loading"][0], axis=0)).sum(axis=2)
        medians.append([*loadings.ravel(), *np.median(draws.scalars["sd"][0] ** 2, axis=0)])
    return np.array(medians) / TRUTH - 1


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 50
    found = np.array(replicate(errors, count, 1, "Fitting"))
    rmse = np.sqrt((found**2).mean(axis=0))
    error = (found**2).std(axis=0, ddof=1) / np.sqrt(count) / (2 * rmse)
    print(
        "| |" + "".join(f" {name} bias | error | thesis |" for name in THESIS) + "\n|---" + "|---" * 9 + "|"
    )
    for k, name in enumerate(NAMES):
        columns = (
            f" {found[:, s, k].mean():.2f} | {rmse[s, k]:.3f} ± {error[s, k]:.3f} | {thesis[k]:.3f} |"
            for s, thesis in enumerate(THESIS.values())
        )
        print(f"| {name} |" + "".join(columns))


if __name__ == "__main__":
    main()
