"""The Geyer chain beside spatstat's rmh, and a two-scale fit beside ppm, with lags as long as the period.

Our steps include drawing the births. Each side's time is for a million steps at the pace it kept.
"""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import fires
import numpy as np
import shapely
from harness import Answer, Case, Python, R, kept, require_close, timed, warmed

import geostpp as gs
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window

PEER_STEPS = {100: 1_000_000, 2_000: 200_000, 20_000: 50_000}
STEPS = 4_000_000
DUMMIES, PEER_GRID = 50_000, 300
"""The estimates depend on the number of dummy points, and ppm's default leaves them a scatter of a fifth.
Where they are compared both sides take this many, which ppm lays from a grid of this side."""


def chain(points: int) -> Answer:
    """Run at a trend of 100 events per km²."""
    rng, side = np.random.default_rng(1), math.sqrt(points / 100)
    events = Events(side * rng.random((points, 2)), np.sort(rng.random(points)))
    study = gs.Study(events, Window(shapely.box(0, 0, side, side)), Period(0.0, 1.0))
    fit = gs.Geyer(scales=[(0.03, 1, 1), (0.06, 1, 2)], bootstrap=0, seed=1).fit(study)
    fit = replace(fit, _coefficients=np.log([100.0]), _log_gamma=np.log([0.8, 1.05]), _level=1.0)
    sampler = fit._chain(study.period, False)
    sampler.run(rng, 10)
    last, seconds = timed(lambda: sampler.run(rng, STEPS))
    counts = [len(sampler.run(rng, 10_000)) for _ in range(100)] if points == 100 else [len(last)]
    return {"seconds": 1e6 * seconds / STEPS, "counts": counts}


def same_counts(points: int, ours: Answer, peer: Answer) -> None:
    error = math.sqrt(2 * points / len(ours["counts"]))
    require_close("the mean count", np.mean(ours["counts"]), np.mean(peer["counts"]), 4 * error)


def fit(folder: Path, alike: bool) -> Answer:
    study = kept(folder)
    span = study.period.end - study.period.start
    model = gs.Geyer(scales=[(0.5, span, 2), (2.5, span, 4)], seed=1)
    model = replace(model, dummies=DUMMIES, bootstrap=0) if alike else model
    found, seconds = warmed(lambda: model.fit(fires.afresh(study)))
    return {"seconds": seconds, "gamma": found.parameters["estimate"].iloc[1:].tolist()}


def same_gamma(ours: Answer, peer: Answer) -> str:
    both = list(zip(ours["gamma"], peer["gamma"], strict=True))
    for own, theirs in both:
        require_close("γ", own, theirs, 0.1 * theirs)
    return "agree, γ " + " and ".join(f"{own:.3g} against {theirs:.3g}" for own, theirs in both)


CASES = [
    *(
        Case(
            "Geyer chain, a million steps",
            f"{points:,} points",
            Python(chain, points),
            "spatstat rmh",
            R("geyer.R", "rmh", math.sqrt(points / 100), steps),
            partial(same_counts, points),
            points == 20_000,
        )
        for points, steps in PEER_STEPS.items()
    ),
    *(
        Case(
            "Geyer fit, two scales",
            f"{size}, {DUMMIES:,} dummies",
            Python(fit, record, True),
            "spatstat ppm",
            R("geyer.R", "ppm", record, PEER_GRID),
            same_gamma,
            record is fires.ALL,
        )
        for size, record in (("849 fires", fires.SAMPLE), ("8,488 fires", fires.ALL))
    ),
    *(
        Case("Geyer fit, two scales, with intervals", size, Python(fit, record, False), tenfold=tenfold)
        for size, record, tenfold in fires.SIZES
    ),
]
