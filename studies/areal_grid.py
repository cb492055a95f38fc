"""J2 on the whole 124 by 64 grid of Albert-Green (2016, section 5.3.2), with queen contiguity.

Usage: python -m studies.areal_grid [CHAINS [DRAWS [TUNE]]]

The truth is Table 5.5 with the loadings halved. A cell has far fewer neighbours than in the thesis, and the
field's conditional variance is the squared loading over their number.
"""

import resource
import sys
import time

import numpy as np

from geostpp.models.areal.sampling import sample
from geostpp.numerics.chains import effective_size, r_hat
from studies.areal_records import cells, simulate, within

TRUTH = {
    "threshold": [-0.710, 0.971],
    "intercept": [-0.692, 1.127],
    "loading": np.array([1.598, 4.334, 3.955, 2.220]) / 2,
    "sd": np.sqrt([0.261, 1.170]),
}


def main() -> None:
    problem, truth = simulate(within(cells(124, 64), 1.5), np.random.default_rng(1), **TRUTH)
    wall, cpu = time.perf_counter(), time.process_time()
    draws = sample(problem, *map(int, sys.argv[1:]), seed=1)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print("| | truth | median | 95% interval | R-hat | effective size |\n|---|---|---|---|---|---|")
    for name, values in TRUTH.items():
        for k, value in enumerate(values):
            chains = draws.scalars[name][..., k]
            low, middle, high = np.quantile(chains, [0.025, 0.5, 0.975])
            print(
                f"| {name} {k + 1} | {value:.2f} | {middle:.2f} | {low:.2f} to {high:.2f} "
                f"| {r_hat(chains):.3f} | {effective_size(chains):,.0f} |"
            )
    low, high = np.quantile(draws.kept.field, [0.025, 0.975], axis=(0, 1))
    held = np.mean((low < truth.field) & (truth.field < high))
    print(f"\n95% intervals hold the field in {held:.1%} of cells")
    print(f"{draws.divergences} divergences, {draws.stats['n_steps'].mean():.0f} gradients a draw")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{wall:.0f} s, {cpu:.0f} CPU s, {peak:.2f} GB at the peak")


if __name__ == "__main__":
    main()
