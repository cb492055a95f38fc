"""How well the shot-noise fit recovers the paper's parameters at the paper's size. Run from the root."""

import sys
import warnings

import numpy as np

import geostpp as gs
from geostpp.models.shot_noise.background import fit_background
from geostpp.models.shot_noise.composite_likelihood import NO_DELTA
from geostpp.models.shot_noise.estimation import estimate_clusters, judge_clustering
from tests.models.shot_records import FORMULA, PAPER, simulate

TRUTH = {**PAPER, "memory_days": 20}
VARIANTS = {
    "Default": ({"formula": FORMULA}, 1.0),
    "`memory` given": ({"formula": FORMULA, "memory": 20}, 0.5),
    "`memory` given, trend left out": ({"memory": 20}, 0.25),
    "`memory` given, `contrast`": ({"formula": FORMULA, "memory": 20, "method": "contrast"}, 0.25),
}


def estimate(study: gs.Study, **options: object) -> tuple[float, ...]:
    """The fit's own steps to σ, δ, ζ and t*, without its curves and standard errors."""
    model = gs.ShotNoise(**options)
    background, _ = fit_background(study, model.formula, {})
    daily = background.daily({}, study.period)
    return judge_clustering(estimate_clusters(model, study, background, daily)[0])[0][:4]


def main(records: int = 200) -> None:
    warnings.simplefilter("ignore", gs.GeostppWarning)
    studies = [simulate(seed) for seed in range(records)]
    print("Estimate ÷ truth: median (10% to 90%)\n")
    print("| Fit | Records | " + " | ".join(TRUTH) + " |\n" + "|---" * 6 + "|")
    for label, (options, share) in VARIANTS.items():
        estimates = np.array([estimate(each, **options) for each in studies[: int(share * records)]])
        ratios = np.nanquantile(estimates / list(TRUTH.values()), [0.5, 0.1, 0.9], axis=0)
        cells = " | ".join("{:.2f} ({:.2f} to {:.2f})".format(*each) for each in ratios.T)
        print(f"| {label} | {len(estimates)} | {cells} |", flush=True)
    found = [estimate(simulate(seed, delta=0), formula=FORMULA)[1] > NO_DELTA for seed in range(records // 2)]
    print(f"\nClusters were found in {sum(found)} of {len(found)} Poisson records.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
