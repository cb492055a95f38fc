"""The spatial contrast fit beside spatstat's kppm, simulations, and the cost of a step of the sampler.

Both contrasts fit K^(1/4) with Ripley's isotropic correction out to 25 km. Ours also prepares the window.
The sampler's records have the clusters and rate of Møller and Diaz-Avalos's, on a square of its area. A step
is the visit to one event.
"""

import sys
from pathlib import Path

import fires
import numpy as np
from harness import Answer, Case, Python, R, kept, require_close, timed, warmed

import geostpp as gs
from geostpp.models.shot_noise.mcmc import KernelLattice, MotherChain, MotherLaw
from geostpp.models.shot_noise.minimum_contrast import fit_margin
from geostpp.models.shot_noise.process import temporal_kernel

SIGMA, DELTA, CHI = 6.363, 2672.725, temporal_kernel("linear", 0.00316, 20)
SIDE, DAYS, RATE = 266.0, 2796, 5834 / 2796


def contrast(folder: Path) -> Answer:
    study = kept(folder)
    intensity = np.full(len(study.events), len(study.events) / study.window.area)
    (sigma, delta, _, _), seconds = warmed(lambda: fit_margin(fires.afresh(study), intensity, 25.0))
    return {"seconds": seconds, "σ": sigma, "δ′": delta}


def same_clusters(ours: Answer, peer: Answer) -> None:
    require_close("σ", ours["σ"], peer["sigma_km"], 0.01 * ours["σ"])
    require_close("δ′", ours["δ′"], peer["margin_delta"], 0.01 * ours["δ′"])


def simulations() -> Answer:
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.models.shot_records import FORMULA, simulate

    fit = gs.ShotNoise(formula=FORMULA, memory=20, bootstrap=0).fit(simulate(0))
    counts, seconds = timed(lambda: fit.simulate(99, seed=1).counts)
    return {"seconds": seconds, "events": counts.mean()}


def chain_on(days: int) -> MotherChain:
    rng, lattice = np.random.default_rng(1), KernelLattice.around((0, 0, SIDE, SIDE), SIGMA, 3, 1e6)
    line = np.arange(0.5, SIDE)
    ground = np.array(np.meshgrid(line, line)).reshape(2, -1).T
    law = MotherLaw(SIGMA, DELTA, CHI, lattice, lattice.weights(ground).mean(axis=0), 0, np.full(days, RATE))
    count = rng.poisson(law.mean_mothers(law.end - law.origin))
    places, born = rng.uniform(*lattice.corners, (count, 2)), rng.integers(law.origin, law.end, count)
    parent = np.repeat(np.arange(count), rng.poisson(DELTA * RATE / SIDE**2, count))
    xy, day = rng.normal(places[parent], SIGMA), born[parent] + rng.choice(len(CHI), len(parent), p=CHI)
    kept = np.flatnonzero(((xy > 0) & (xy < SIDE)).all(axis=1) & (day >= 0) & (day < days))
    kept = kept[np.argsort(day[kept], kind="stable")]
    return MotherChain(law, xy[kept], day[kept], rng)


def steps(days: int) -> Answer:
    chain = chain_on(days)
    sweeps = max(1, 100_000 // len(chain.day))
    chain.sweep(10)
    seconds = timed(lambda: chain.sweep(sweeps), 5)[1]
    return {"seconds": 1e6 * seconds / sweeps / len(chain.day), "events": len(chain.day)}


def events(ours: Answer) -> str:
    return f"{ours['events']:,.0f} events"


CASES = [
    *(
        Case(
            "Shot noise, spatial contrast fit",
            size,
            Python(contrast, record),
            "spatstat kppm",
            R("shot_noise.R", record),
            same_clusters,
            tenfold,
        )
        for size, record, tenfold in fires.SIZES
    ),
    Case("Shot noise, 99 simulations", f"{DAYS:,} days", Python(simulations), check=events),
    *(
        Case(
            "Shot noise, a million sampler steps",
            f"{days:,} days",
            Python(steps, days),
            check=events,
            tenfold=days > DAYS,
        )
        for days in (DAYS, 10 * DAYS)
    ),
]
