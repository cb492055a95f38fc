"""The Geyer chain beside spatstat's rmh, and a two-scale fit beside ppm, with lags as long as the period.

Usage: python benchmarks/geyer.py [--quick]. With --quick, ppm is not run.

Both sides leave out compiling and reading files. Our steps include drawing the births. ppm is stopped
once it has taken 100 times as long as our fit, so its time may be a lower bound.
"""

import json
import math
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from harness import EXAMPLE, measure, print_table, require_close
from pairs import fires

import geostpp as gs
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window

PEER = Path(__file__).with_suffix(".R")
PEER_STEPS = {100: 1_000_000, 2_000: 200_000, 20_000: 50_000}
STEPS = 4_000_000


def chain(points: int) -> tuple[float, np.ndarray]:
    """Return the steps per second, and counts to compare, at a trend of 100 events per km²."""
    rng, side = np.random.default_rng(1), math.sqrt(points / 100)
    events = Events(side * rng.random((points, 2)), np.sort(rng.random(points)))
    study = gs.Study(events, Window(shapely.box(0, 0, side, side)), Period(0.0, 1.0))
    fit = gs.Geyer(scales=[(0.03, 1, 1), (0.06, 1, 2)], bootstrap=0, seed=1).fit(study)
    fit = replace(fit, _coefficients=np.log([100.0]), _log_gamma=np.log([0.8, 1.05]), _level=1.0)
    sampler = fit._predictor._chain(study.period, False)
    sampler.run(rng, 10)
    started = time.perf_counter()
    counts = [len(sampler.run(rng, STEPS))]
    rate = STEPS / (time.perf_counter() - started)
    return rate, np.array([len(sampler.run(rng, 10_000)) for _ in range(100)] if points == 100 else counts)


def beside_rmh() -> None:
    rows = []
    for points, steps in PEER_STEPS.items():
        (rate, counts), peer = chain(points), measure("Rscript", PEER, "rmh", math.sqrt(points / 100), steps)
        theirs, error = np.mean(peer["counts"]), math.sqrt(2 * points / len(counts))
        require_close("the mean count", counts.mean(), theirs, 4 * error)
        pace = steps / peer["seconds"]
        rows.append([points, counts.mean(), theirs, round(rate), round(pace), rate / pace])
    print_table(["Points", "Mean count", "rmh's", "Steps a second", "rmh's", "Times faster"], rows)


def fit_fires() -> None:
    study = fires()
    span = study.period.end - study.period.start
    model = gs.Geyer(scales=[(0.5, span, 2), (2.5, span, 4)], seed=1)
    model.fit(study)
    started = time.perf_counter()
    fit = model.fit(replace(study, window=Window(study.window.geometry)))
    seconds, gamma = time.perf_counter() - started, fit.parameters["estimate"].iloc[1:].tolist()
    print(json.dumps({"seconds": seconds, "gamma": gamma}))


def ppm(limit: float) -> dict | None:
    """Return ppm's answer, or None if it has none ``limit`` seconds after reading the record."""
    with tempfile.TemporaryDirectory() as folder:
        marker = Path(folder) / "begun"
        with subprocess.Popen(["Rscript", PEER, "ppm", EXAMPLE, marker], stdout=subprocess.PIPE) as process:
            while process.poll() is None and not marker.exists():
                time.sleep(0.05)
            try:
                output = process.communicate(timeout=limit)[0]
            except subprocess.TimeoutExpired:
                process.kill()
                return None
    return json.loads(output.splitlines()[-1]) if not process.returncode else sys.exit("ppm failed")


def main() -> None:
    ours = measure(sys.executable, __file__, "--fit")  # first, as a child's peak starts from ours
    beside_rmh()
    rows = [["geostpp", *ours["gamma"], ours["seconds"], ours["peak_mb"], ""]]
    if "--quick" not in sys.argv:
        limit = 100 * ours["seconds"]
        if peer := ppm(limit):
            for own, theirs in zip(ours["gamma"], peer["gamma"], strict=True):
                require_close("γ", own, theirs, 0.1 * theirs)
            rows.append(["ppm", *peer["gamma"], peer["seconds"], "", peer["seconds"] / ours["seconds"]])
        else:
            rows.append(["ppm, stopped", "", "", f"over {limit:.0f}", "", "over 100"])
    print_table(["Fit to 8,488 fires", "γ₁", "γ₂", "Seconds", "Peak MB", "Times as long"], rows)


if __name__ == "__main__":
    fit_fires() if "--fit" in sys.argv else main()
