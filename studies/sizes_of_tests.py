"""How often each test rejects a true null hypothesis at the 5% level.

    python -m studies.sizes_of_tests [RECORDS]

Records of about 150 dated events lie in an L-shaped window and are drawn here by thinning, not by geostpp.
"""

import os
import sys
import warnings

import numpy as np
import shapely
from rasterio.transform import Affine

import geostpp as gs

WINDOW = shapely.box(0, 0, 10, 10).difference(shapely.box(6, 6, 10, 10))
EAST = np.tile(np.arange(20) / 2, (20, 1)), Affine(0.5, 0, 0, 0, -0.5, 10)
EVENTS, COUNT = 150, 19
SPACE = {"distances": np.linspace(0.15, 1.5, 10)}
SPACE_TIME = {"distances": [0.5, 1, 1.5, 2], "lags": [7, 14, 30]}
ROWS = {
    "Homogeneous": (0.0, None, None),
    "Poisson fit, refitted": (0.2, "east", None),
    "Kernel": (0.2, None, "kernel"),
}
"""The slope of the true log intensity per km, the formula fitted, and the intensity option."""


def record(slope, rng):
    xy = rng.uniform(0, 10, (20 * EVENTS, 2))
    kept = shapely.contains_xy(WINDOW, *xy.T) & (
        rng.random(len(xy)) < np.exp(slope * (xy[:, 0] // 0.5 / 2 - 10))
    )
    xy = xy[kept][: rng.poisson(EVENTS)]
    dates = np.datetime64("2001-01-01") + rng.integers(0, 365, len(xy))
    return gs.Study.from_frames(xy, WINDOW, time=dates, start="2001", end="2002", covariates={"east": EAST})


def p_values(slope, formula, intensity, seed):
    study = record(slope, np.random.default_rng([1, seed]))
    subject = gs.Poisson(formula=formula).fit(study) if formula else study
    options = {"count": COUNT, "seed": seed, "intensity": intensity}
    return [
        *gs.test("envelope", subject, **SPACE, **options).table()["p_value"],
        *gs.test("envelope", subject, **SPACE_TIME, **options).table()["p_value"],
        gs.test("quadrat", subject, cell=2, **options).p_value,
        gs.test("knox", study, distance=2, lag=30, count=COUNT, seed=seed).p_value,
    ]


def main(records):
    os.environ["GEOSTPP_THREADS"] = "1"
    warnings.simplefilter("ignore", gs.GeostppWarning)
    print("| Null | K: erl | K: integrated | Space-time K: erl | Space-time K: integrated | Quadrat | Knox |")
    print("|---" * 7 + "|")
    for name, row in ROWS.items():
        p = np.array([p_values(*row, seed) for seed in range(records)])
        print(
            f"| {name} | " + " | ".join(f"{each:.1%}" for each in (p <= 0.05).mean(axis=0)) + " |", flush=True
        )
    print(f"\n{records} records each; the standard error at 5% is {np.sqrt(0.05 * 0.95 / records):.1%}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 180)
