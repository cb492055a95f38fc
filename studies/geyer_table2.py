"""The simulation study of Raeisi, Bonneu and Gabriel (2021), Table 2. Run from the root."""

import sys
import warnings

import numpy as np

import geostpp as gs
from tests.models.geyer_cube import MODELS, estimates, records, scales

MEAN_COUNTS = {1: 168.8, 2: 252.9, 3: 157.4}
"""From a separate implementation of the paper's sampler, over 200 runs; each is ± 1.4 or less."""
PAPER = {
    "logistic": {1: (12.07, 0.18, 0.16), 2: (17.30, 0.08, 0.08), 3: (27.48, 0.20, 0.12)},
    "pseudo": {1: (62.09, 0.59, 0.25), 2: (103.74, 0.09, 0.27), 3: (22.13, 0.45, 0.29)},
}


def main(count: int = 200) -> None:
    warnings.simplefilter("ignore", gs.GeostppWarning)
    print("| Model | Method | Dummy points | RMSE of λ, γ₁, γ₂ | Paper | Worst ratio |\n" + "|---" * 6 + "|")
    for model, (truth, _) in MODELS.items():
        studies = records(model, count, model)
        for method, paper in PAPER.items():
            for label in ("4n", "default"):
                found = []
                for seed, study in enumerate(studies):
                    dummies = 4 * len(study.events) if label == "4n" else None
                    options = {"method": method, "dummies": dummies, "bootstrap": 0, "seed": seed}
                    try:
                        found.append(estimates(gs.Geyer(scales=scales(model), **options).fit(study))[:, 0])
                    except gs.InputError as error:
                        print(f"record {seed} was refused: {error}", file=sys.stderr)
                rmse = np.sqrt(np.mean((np.array(found) - truth) ** 2, axis=0))
                ours, theirs = (
                    "{:.1f}, {:.3f}, {:.3f}".format(*rmse),
                    "{:.1f}, {:.2f}, {:.2f}".format(*paper[model]),
                )
                print(
                    f"| {model} | {method} | {label} | {ours} | {theirs} | {max(rmse / paper[model]):.2f} |"
                )
        sizes = np.array([len(each.events) for each in studies])
        error = sizes.std(ddof=1) / np.sqrt(count)
        print(
            f"Model {model}: {sizes.mean():.1f} ± {error:.1f} events, against {MEAN_COUNTS[model]}",
            file=sys.stderr,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
