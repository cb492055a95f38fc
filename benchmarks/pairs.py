"""K, L and the pair correlation to 25 km beside spatstat, and the space-time K of a million events.

Our time includes preparing the window.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import fires
import numpy as np
from harness import Answer, Case, Python, R, kept, require_close, timed, warmed

import geostpp as gs
from geostpp.data.events import Events
from geostpp.geometry.neighbours import Points, map_pairs
from geostpp.summaries.second_order import K, L, PairCorrelation

DISTANCES = np.arange(101) / 4
COMPARED = [6, 10, 30, 50, 70, 98]
"""Many fires lie on a grid and tie at whole kilometres, where spatstat counts by its rounding."""
SUMMARIES = {
    "plain": ("K", K()),
    "weighted": ("Weighted K", K()),
    "crossed": ("K between types", K(mark="cause", types=("lightning", "accident"))),
    "root": ("L", L()),
    "density": ("Pair correlation", PairCorrelation(width=1)),
}
# spatstat takes translation weights from a coarse image of the window, divides the border estimate by n
# rather than n - 1, and divides the pair correlation by 2πr.
TOLERANCES = {
    ("plain", "isotropic"): 1e-4,
    ("plain", "translation"): 0.01,
    ("plain", "border"): 1e-3,
    ("plain", "none"): 1e-4,
    ("weighted", "translation"): 0.01,
    ("weighted", "border"): 1e-3,
    ("crossed", "isotropic"): 1e-4,
    ("crossed", "none"): 1e-4,
    ("root", "border"): 1e-3,
    ("density", "translation"): 0.01,
}


def trend(study: gs.Study, margin: str) -> np.ndarray:
    x = study.events.xy[:, 0]
    return len(x) / study.window.area * np.exp((x - x.mean()) / 200)


def summarise(folder: Path, name: str, correction: str) -> Answer:
    study, statistic = kept(folder), replace(SUMMARIES[name][1], distances=DISTANCES, correction=correction)

    def work() -> np.ndarray:
        fresh = fires.afresh(study)
        return statistic.settled(fresh).curves(fresh, trend if name == "weighted" else None).estimate

    estimate, seconds = warmed(work)
    return {"seconds": seconds, "estimate": estimate}


def same_curve(tolerance: float, ours: Answer, peer: Answer) -> str:
    ratios = ours["estimate"][COMPARED] / np.array(peer["estimate"], float)[COMPARED]
    worst = float(np.abs(ratios - 1).max())
    require_close("the largest relative difference", worst, 0, tolerance)
    return f"agree to {worst:.0e}"


def uniform_events(folder: Path, count: int, distance: float) -> Answer:
    study, rng, lag = kept(folder), np.random.default_rng(1), 30
    statistic = K(distances=np.linspace(0, distance, 11)[1:], lags=np.linspace(0, lag, 6)[1:]).settled(study)
    statistic.curves(study)
    xy = rng.uniform(study.window.bounds[:2], study.window.bounds[2:], (3 * count, 2))
    xy = xy[study.window.contains(xy)][:count]
    t = np.sort(rng.uniform(study.period.start, study.period.end, count))
    curves, seconds = timed(lambda: statistic.curves(replace(study, events=Events(xy, t))))
    pairs = sum(map_pairs(lambda pairs: len(pairs.first), Points(xy, t), distance, lag))
    return {"seconds": seconds, "pairs": pairs, "ratio": curves.estimate[-1] / curves.theory[-1]}


def as_poisson(ours: Answer) -> str:
    require_close("K over its Poisson value", ours["ratio"], 1, 0.02)
    return f"agree with theory; {ours['pairs']:,} close pairs"


CASES = [
    Case(
        f"{SUMMARIES[name][0]}, {correction}",
        size,
        Python(summarise, record, name, correction),
        "spatstat",
        R("pairs.R", record, name, correction),
        partial(same_curve, tolerance),
        tenfold,
    )
    for (name, correction), tolerance in TOLERANCES.items()
    for size, record, tenfold in fires.SIZES
] + [
    Case(
        f"Space-time K to {distance} km and 30 days",
        f"{count:,} events",
        Python(uniform_events, fires.ALL, count, distance),
        check=as_poisson,
        tenfold=count > 100_000,
    )
    for count, distance in ((100_000, 5), (1_000_000, 5), (1_000_000, 10))
]
