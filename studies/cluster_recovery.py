"""Recovery and bootstrap coverage of the cluster fit: June of the thesis, and scales that lie far apart."""

import math
import sys
from dataclasses import asdict

import numpy as np
import shapely

from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.models.cluster.bootstrap import intervals
from geostpp.models.cluster.minimum_contrast import fit_structures
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.cluster.simulation import ClusterSimulator

CASES = {
    "June of Table 3.1": (
        ClusterProcess(-13.73, 779.28, math.sqrt(5129.08), 0.09, 2.63, 101.48, 0.99, 3.59),
        Window(shapely.Point(0, 0).buffer(300)),
        Period(0, 30),
    ),
    "Well-separated scales": (
        ClusterProcess(math.log(300 / 300**2 / 60), 10, 2, 0.03, 1, 30, 1, 2),
        Window(shapely.box(0, 0, 300, 300)),
        Period(0, 60),
    ),
}


def report(truth: ClusterProcess, window: Window, period: Period, records: int) -> None:
    simulator, true = ClusterSimulator(truth, window, period), asdict(truth)
    polished, staged, covered, counts, warned = [], [], [], [], 0
    for seed in range(records):
        study = Study(simulator(np.random.default_rng(seed)), window, period)
        counts.append(len(study.events))
        found = fit_structures(study)
        solution, limits = found.solutions["hierarchical"], intervals(found, "hierarchical", 200, seed)
        polished.append(asdict(solution.process))
        staged.append(asdict(fit_structures(study, joint=False).solutions["hierarchical"].process))
        covered.append({name: limits[name][1] <= value <= limits[name][2] for name, value in true.items()})
        warned += any("cannot be told apart" in note for note in solution.notes)
    print(f"{records} records of {min(counts):,} to {max(counts):,} events; {warned} warned of scales\n")
    print("| Parameter | Truth | Polished | Two stages alone | Covered |\n" + "|---" * 5 + "|")
    for name, value in true.items():
        cells = []
        for fits in (polished, staged):
            values = np.array([each[name] for each in fits])
            ratios = np.exp(values - value) if name == "beta" else values / value
            cells.append("{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(ratios, [0.5, 0.1, 0.9])))
        hits = sum(each[name] for each in covered)
        print(f"| `{name}` | {value:.4g} | {' | '.join(cells)} | {hits} of {records} |", flush=True)


def main(records: int = 14) -> None:
    print("Estimate ÷ truth, of exp(beta) for beta: median (10% to 90%)")
    for label, case in CASES.items():
        print(f"\n{label}: ", end="")
        report(*case, records)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
