"""The spatial contrast fit beside spatstat's kppm, and the memory of 99 simulations at the paper's size.

Usage: python benchmarks/shot_noise.py [PEER.json]. The file holds an earlier output of shot_noise.R.

Both fit K^(1/4) with Ripley's isotropic correction out to 25 km, and leave out compiling and reading files.
Ours includes preparing the window each time.
"""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import EXAMPLE, measure, print_table, require_close
from pairs import fires

import geostpp as gs
from geostpp.data.window import Window
from geostpp.models.shot_noise.margins import fit_margin

HERE = Path(__file__).parent


def beside_spatstat(peer: dict) -> None:
    study, seconds = fires(), []
    intensity = np.full(len(study.events), len(study.events) / study.window.area)
    for _ in range(4):
        started = time.perf_counter()
        sigma, delta, _, _ = fit_margin(replace(study, window=Window(study.window.geometry)), intensity, 25.0)
        seconds.append(time.perf_counter() - started)
    require_close("σ", sigma, peer["sigma_km"], 0.01 * sigma)
    require_close("δ′", delta, peer["margin_delta"], 0.01 * delta)
    print_table(
        ["Spatial contrast fit", "σ (km)", "δ′ (km²)", "Seconds", "Times faster"],
        [
            ["spatstat kppm", peer["sigma_km"], peer["margin_delta"], peer["seconds"], 1.0],
            ["geostpp", sigma, delta, min(seconds), peer["seconds"] / min(seconds)],
        ],
    )


def simulations() -> None:
    sys.path.insert(0, str(HERE.parent))
    from tests.models.shot_records import FORMULA, simulate

    fit = gs.ShotNoise(formula=FORMULA, memory=20, bootstrap=0).fit(simulate(0))
    started = time.perf_counter()
    counts = fit.simulate(99, seed=1).counts
    print(json.dumps({"seconds": time.perf_counter() - started, "events": counts.mean()}))


def main() -> None:
    run = measure(sys.executable, __file__, "--simulations")  # first, as a child's peak starts from ours
    print_table(
        ["Simulations", "Events in each", "Seconds", "Peak MB, the fit included"],
        [[99, run["events"], run["seconds"], run["peak_mb"]]],
    )
    kept = json.loads(Path(sys.argv[1]).read_text()) if sys.argv[1:] else None
    beside_spatstat(kept or measure("Rscript", HERE / "shot_noise.R", EXAMPLE))


if __name__ == "__main__":
    simulations() if "--simulations" in sys.argv else main()
