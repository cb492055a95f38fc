"""Recovery of the hurdle, and coverage of its 95% intervals: python -m studies.hurdle_recovery [RECORDS].

With 0 records, one season of 26,000 cells is fitted instead.
"""

import resource
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.models.cluster.minimum_contrast import fit_structures
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.cluster.simulation import ClusterSimulator, field_height
from geostpp.models.marks.hurdle import Hurdle, fit_hurdle
from tests.models.hurdle_records import FIELD, TRUTH, outcomes, scattered

WINDOW, MONTH, DAY = Window(shapely.box(0, 0, 460, 460)), Period(0, 30), Period(0, 1)
COUNT = 400


def storms(cells: int, days: float) -> ClusterProcess:
    """Return the process that has so many cells in the window on average."""
    level = np.log(cells / (WINDOW.area * days * 30))
    return replace(FIELD, beta=level, alpha=30, omega_km=20, omega_days=0.05)


def estimates(fit: Hurdle, plain: Hurdle) -> pd.DataFrame:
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


def summarise(label: str, tables: list[pd.DataFrame]) -> None:
    groups = pd.concat(tables).groupby(level=0, sort=False)
    summary = groups.mean().assign(spread=groups["estimate"].std(), median=groups["estimate"].median())
    print(f"\n{label}\n{summary.round(3).to_string()}", flush=True)


def simulated(fit: Hurdle, simulator: ClusterSimulator, rng: np.random.Generator) -> dict[str, float]:
    """Give the same cells outcomes from the truth and from the fit.

    Return the share that pass, and how often one that passes starts in the middle 40 km square.
    """
    cells, passed, met = 0, np.zeros(2), np.zeros(2)
    for _ in range(records := 40):
        events, field = simulator.with_field(rng)
        design, true = outcomes(field, rng)
        both, middle = np.array([true, fit.draw(design, rng, field)]), (abs(events.xy - 230) < 20).all(axis=1)
        cells, passed, met = cells + len(field), passed + both.sum(axis=1), met + both[:, middle].any(axis=1)
    names = "true share", "simulated share", "true chance", "simulated chance"
    return dict(zip(names, [*passed / max(cells, 1), *met / records], strict=True))


def among_cells(records: int) -> None:
    """Outcomes are known for up to ``COUNT`` cells of each record. The few of under 100 are drawn again."""
    process, rows = storms(2 * COUNT, 30), []
    month, day = (ClusterSimulator(process, WINDOW, each) for each in (MONTH, DAY))
    tables: dict[str, list[pd.DataFrame]] = {"known": [], "fitted": []}
    for rng in map(np.random.default_rng, range(records)):
        while len((drawn := month.with_field(rng))[0]) < 100:
            pass
        events, field = drawn
        kept = rng.permutation(len(field))[:COUNT]
        design, outcome = outcomes(field[kept], rng)
        given = design, outcome, events.xy[kept], events.t[kept]
        fitted = fit_structures(Study(events, WINDOW, MONTH)).solutions["hierarchical"].process
        for name, each in (("fitted", fitted), ("known", process)):
            fit = fit_hurdle(*given, each if each.has_field else None, field_height(each, WINDOW, MONTH))
            tables[name].append(estimates(fit, fit_hurdle(*given)))
        for name, simulator in (("month", month), ("day", day)):
            rows.append({"period": name, "record's share": outcome.mean(), **simulated(fit, simulator, rng)})
    for name, found in tables.items():
        summarise(f"Cells, with the cluster process {name}", found)
    print(f"\n{pd.DataFrame(rows).groupby('period').mean().round(3).to_string()}")


def season() -> None:
    rng, process, period = np.random.default_rng(0), storms(52_000, 150), Period(0, 150)
    simulator = ClusterSimulator(process, WINDOW, period)
    while len((drawn := simulator.with_field(rng))[0]) < 26_000:
        pass
    kept = rng.choice(len(drawn[0]), 26_000, replace=False)
    design, outcome = outcomes(drawn[1][kept], rng)
    given = design, outcome, drawn[0].xy[kept], drawn[0].t[kept]
    fit = fit_hurdle(*given, process, field_height(process, WINDOW, period))
    print(estimates(fit, fit_hurdle(*given)).round(3).to_string())
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


def main(records: int) -> None:
    if not records:
        return season()
    tables = []
    for rng in map(np.random.default_rng, range(records)):
        xy, t, field = scattered(rng, COUNT)
        design, outcome = outcomes(field, rng)
        given = design, outcome, xy, t
        tables.append(estimates(fit_hurdle(*given, FIELD), fit_hurdle(*given)))
    summarise("Scattered", tables)
    among_cells(records)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
