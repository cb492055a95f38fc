"""The cost of one step of the sampler of mother points, on records of growing length.

Usage: python benchmarks/mothers.py

The records have the paper's clusters and rate on a square of its area. A step is the visit to one event.
"""

import time

import numpy as np
from harness import print_table

from geostpp.models.shot_noise.mothers import Chain, Law
from geostpp.models.shot_noise.process import temporal_kernel
from geostpp.models.shot_noise.sheet import Sheet

SIGMA, DELTA, CHI = 6.363, 2672.725, temporal_kernel("linear", 0.00316, 20)
SIDE, DAYS, RATE = 266.0, 2796, 5834 / 2796


def chain_on(days: int) -> Chain:
    rng, sheet = np.random.default_rng(1), Sheet.around((0, 0, SIDE, SIDE), SIGMA, 3, 1e6)
    line = np.arange(0.5, SIDE)
    ground = np.array(np.meshgrid(line, line)).reshape(2, -1).T
    law = Law(SIGMA, DELTA, CHI, sheet, sheet.weights(ground).mean(axis=0), 0, np.full(days, RATE))
    count = rng.poisson(law.mean_mothers(law.end - law.origin))
    places, born = rng.uniform(*sheet.corners, (count, 2)), rng.integers(law.origin, law.end, count)
    parent = np.repeat(np.arange(count), rng.poisson(DELTA * RATE / SIDE**2, count))
    xy, day = rng.normal(places[parent], SIGMA), born[parent] + rng.choice(len(CHI), len(parent), p=CHI)
    kept = np.flatnonzero(((xy > 0) & (xy < SIDE)).all(axis=1) & (day >= 0) & (day < days))
    kept = kept[np.argsort(day[kept], kind="stable")]
    return Chain(law, xy[kept], day[kept], rng)


def step_cost(chain: Chain) -> float:
    """Return the least of five timings, in microseconds, of about 100,000 steps after a run-in."""
    sweeps, spent = max(1, 100_000 // len(chain.day)), []
    chain.sweep(10)
    for _ in range(5):
        start = time.process_time()
        chain.sweep(sweeps)
        spent.append(time.process_time() - start)
    return 1e6 * min(spent) / sweeps / len(chain.day)


if __name__ == "__main__":
    chains = {days: chain_on(days) for days in (DAYS, 10 * DAYS)}
    costs = {days: step_cost(chain) for days, chain in chains.items()}
    print_table(
        ["Days", "Events", "µs a step", "Against the shorter"],
        [
            [f"{days:,}", f"{len(chains[days].day):,}", cost, cost / costs[DAYS]]
            for days, cost in costs.items()
        ],
    )
