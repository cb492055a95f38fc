"""K, L and the pair correlation beside spatstat, and the space-time K of a million events.

Usage: python benchmarks/pairs.py [--quick]. With --quick, spatstat is not run.

Both sides leave out compiling and reading files. Ours includes preparing the window each time.
"""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import EXAMPLE, measure, print_table, require_close

import geostpp as gs
from geostpp.data.events import Events
from geostpp.data.window import Window
from geostpp.geometry.neighbours import Points, map_pairs
from geostpp.summaries.pairs import K, L, PairCorrelation

DISTANCES = np.arange(101) / 4
COMPARED = [6, 10, 30, 50, 70, 98]
"""Many fires lie on a grid and tie at whole kilometres, where spatstat counts by its rounding."""
TYPES = {"mark": "cause", "types": ("lightning", "accident")}


def trend(study: gs.Study, margin: str) -> np.ndarray:
    x = study.events.xy[:, 0]
    return len(x) / study.window.area * np.exp((x - x.mean()) / 200)


# spatstat takes translation weights from a coarse image of the window, divides the border estimate by n
# rather than n - 1, and divides the pair correlation by 2πr.
CASES = {
    "K, isotropic": (K(), None, 1e-4),
    "K, translation": (K(correction="translation"), None, 0.01),
    "K, border": (K(correction="border"), None, 1e-3),
    "K, none": (K(correction="none"), None, 1e-4),
    "Weighted K, translation": (K(correction="translation"), trend, 0.01),
    "Weighted K, border": (K(correction="border"), trend, 1e-3),
    "K between types, isotropic": (K(**TYPES), None, 1e-4),
    "K between types, none": (K(correction="none", **TYPES), None, 1e-4),
    "L, border": (L(correction="border"), None, 1e-3),
    "Pair correlation, translation": (PairCorrelation(correction="translation", width=1), None, 0.01),
}


def fires() -> gs.Study:
    with gs.connect(":memory:", crs=25830) as db:
        db.import_window(EXAMPLE / "boundary.geojson", name="region")
        db.import_events(EXAMPLE / "fires.csv", name="fires", crs=25830)
        return db.study(events="fires", window="region")


def beside_spatstat(peer: dict) -> None:
    study, rows = fires(), []
    for name, (statistic, intensity, tolerance) in CASES.items():
        statistic, seconds = replace(statistic, distances=DISTANCES), []
        for _ in range(4):  # the first run loads compiled code
            fresh, start = replace(study, window=Window(study.window.geometry)), time.perf_counter()
            estimate = statistic.settled(fresh).curves(fresh, intensity).estimate
            seconds.append(time.perf_counter() - start)
        ratios = estimate[COMPARED] / np.array(peer[name]["estimate"], float)[COMPARED]
        worst = float(ratios[np.argmax(abs(ratios - 1))])
        require_close(f"{name}, as a ratio", worst, 1, tolerance)
        ours, theirs = min(seconds), float(peer[name]["seconds"])
        rows.append([name, ours, theirs, theirs / ours, f"{abs(worst - 1):.0e}"])
    print_table(["8,488 fires, to 25 km", "geostpp (s)", "spatstat (s)", "Times faster", "Difference"], rows)


def uniform_events(count: int, distance: float, lag: float) -> None:
    """Time the isotropic space-time K of uniform events in the region, and print the result as JSON."""
    study, rng = fires(), np.random.default_rng(1)
    statistic = K(distances=np.linspace(0, distance, 11)[1:], lags=np.linspace(0, lag, 6)[1:]).settled(study)
    statistic.curves(study)
    xy = rng.uniform(study.window.bounds[:2], study.window.bounds[2:], (3 * count, 2))
    xy = xy[study.window.contains(xy)][:count]
    t = np.sort(rng.uniform(study.period.start, study.period.end, count))
    start = time.perf_counter()
    curves = statistic.curves(replace(study, events=Events(xy, t)))
    seconds = time.perf_counter() - start
    pairs = sum(map_pairs(lambda pairs: len(pairs.first), Points(xy, t), distance, lag))
    print(json.dumps({"seconds": seconds, "pairs": pairs, "ratio": curves.estimate[-1] / curves.theory[-1]}))


def at_scale() -> None:
    rows = []
    for count, distance, lag in ((100_000, 5, 30), (1_000_000, 5, 30), (1_000_000, 10, 30)):
        found = measure(sys.executable, __file__, "uniform", count, distance, lag)
        require_close("space-time K over its Poisson value", found["ratio"], 1, 0.02)
        case = f"{count:,} events, {distance} km, {lag} days"
        rows.append([case, f"{found['pairs']:,}", found["seconds"], found["peak_mb"]])
    print_table(["Space-time K, isotropic", "Close pairs", "Seconds", "Peak memory (MB)"], rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["uniform"]:
        uniform_events(int(sys.argv[2]), float(sys.argv[3]), float(sys.argv[4]))
    else:
        at_scale()  # first, since a child process starts with its parent's peak memory
        if "--quick" not in sys.argv:
            beside_spatstat(measure("Rscript", Path(__file__).with_suffix(".R"), EXAMPLE))
