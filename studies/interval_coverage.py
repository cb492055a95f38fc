"""How often the 95% intervals of Geyer and shot-noise fits hold the truth.

    python -m studies.interval_coverage [geyer|shot-noise] [RECORDS]

Bootstraps have 39 records, the fewest that give such an interval.
"""

import sys
import warnings

import numpy as np

import geostpp as gs
from tests.models import geyer_cube, shot_records

BOOTSTRAP = 39
SHOT_NOISE = {"sigma_km": 3.0, "delta": 1000.0, "zeta": 0.04}
MEMORY = 5


def covered(bounds: list[np.ndarray], truth: object) -> str:
    lower, upper = np.moveaxis(bounds, 2, 0)
    return " | ".join(f"{share:.0%}" for share in ((lower <= truth) & (truth <= upper)).mean(axis=0))


def geyer(count: int) -> None:
    print("| Intervals from | Model | Events | λ | γ₁ | γ₂ |\n" + "|---" * 6 + "|")
    for label, side, bootstrap in (("Blocks", 3.0, None), ("Bootstrap", 1.0, BOOTSTRAP)):
        for model, (truth, _) in geyer_cube.MODELS.items():
            studies, bounds = geyer_cube.records(model, count, 10 + model, side), []
            for seed, study in enumerate(studies):
                try:
                    fit = gs.Geyer(scales=geyer_cube.scales(model), bootstrap=bootstrap, seed=seed).fit(study)
                    bounds.append(geyer_cube.estimates(fit)[:, 1:])
                except gs.InputError as error:
                    print(f"record {seed} was refused: {error}", file=sys.stderr)
            events = np.mean([len(each.events) for each in studies])
            print(f"| {label} | {model} | {events:,.0f} | {covered(bounds, truth)} |", flush=True)


def shot_noise(count: int) -> None:
    chi, side = shot_records.linear(SHOT_NOISE["zeta"], MEMORY), 100.0
    truth, bounds = {"x": 1 / side, **SHOT_NOISE}, []
    for seed in range(count):
        study = shot_records.simulate(seed, truth["sigma_km"], truth["delta"], chi, 730, 1000, side)
        model = gs.ShotNoise(formula=shot_records.FORMULA, memory=MEMORY, bootstrap=BOOTSTRAP, seed=seed)
        bounds.append(model.fit(study).parameters.loc[list(truth), ["lower", "upper"]].to_numpy())
    print(f"| {' | '.join(truth)} |\n{'|---' * len(truth)}|\n| {covered(bounds, list(truth.values()))} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GeostppWarning)
    studies = {"geyer": geyer, "shot-noise": shot_noise}
    for name in sys.argv[1:2] or studies:
        studies[name](int(sys.argv[2]) if len(sys.argv) > 2 else 100)
