"""Recovery of the hurdle, and coverage of its 95% intervals: python -m studies.hurdle_recovery [RECORDS].

With 0 records, one season of 26,000 cells is fitted instead.
"""

import resource
import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.models.cluster.process import Process
from geostpp.models.cluster.simulation import ProcessSimulator
from geostpp.models.marks.hurdle import fit_hurdle
from tests.models.hurdle_records import FIELD, TRUTH, outcomes, scattered

WINDOW = Window(shapely.box(0, 0, 460, 460))


def clustered(rng: np.random.Generator, count: int = 400, days: float = 30) -> tuple[np.ndarray, ...]:
    """Cells that gather where the field is high, thinned at random to a fixed number."""
    level = np.log(2 * count / (WINDOW.area * days * 30))
    process: Process = replace(FIELD, beta=level, alpha=30, omega_km=20, omega_days=0.05)
    simulator = ProcessSimulator(process, WINDOW, Period(0, days))
    while len((drawn := simulator.with_field(rng))[0]) < count:
        pass
    kept = rng.choice(len(drawn[0]), count, replace=False)
    return drawn[0].xy[kept], drawn[0].t[kept], drawn[1][kept]


def estimates(xy: np.ndarray, t: np.ndarray, field: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    design, outcome = outcomes(field, rng)
    fit, plain = (fit_hurdle(design, outcome, xy, t, each) for each in (FIELD, None))
    columns = {
        "truth": TRUTH,
        "estimate": [*fit.coefficients, fit.loading],
        "sd": [*np.sqrt(fit.covariance.diagonal()), fit.loading_sd or np.nan],
        "plain": [*plain.coefficients, np.nan],
        "plain_sd": [*np.sqrt(plain.covariance.diagonal()), np.nan],
    }
    frame = pd.DataFrame(columns, index=["intercept", "slope", "loading"])
    frame["covered"] = (frame.estimate - frame.truth).abs() < 1.96 * frame.sd
    frame["plain_covered"] = (frame.plain - frame.truth).abs() < 1.96 * frame.plain_sd
    return frame.assign(negative=frame.estimate < 0, converged=fit.converged)


def summarise(draw: Callable[[np.random.Generator], tuple[np.ndarray, ...]], records: int) -> None:
    tables = pd.concat(estimates(*draw(rng), rng) for rng in map(np.random.default_rng, range(records)))
    groups = tables.groupby(level=0, sort=False)
    print(groups.mean().assign(spread=groups["estimate"].std()).round(3).to_string(), flush=True)


def main(records: int) -> None:
    if not records:
        rng = np.random.default_rng(0)
        print(estimates(*clustered(rng, 26_000, 150), rng).round(3).to_string())
        print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
        return
    summarise(lambda rng: scattered(rng, 400), records)
    summarise(clustered, records // 2)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
