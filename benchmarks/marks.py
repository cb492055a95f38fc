"""A log-normal location-scale fit to 7,000 marks beside mgcv's gaulss, and the memory for a whole season.

Usage: python benchmarks/marks.py [--quick | --season]. With --quick, mgcv runs only its extended
Fellner-Schall optimizer; otherwise Newton's too, and the faster counts. With --season, mgcv is not run.

Both sides have the same number of coefficients, and their times include building the bases.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from harness import measure, print_table, require_close

import geostpp as gs
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.models.marks.families import LogNormal
from geostpp.numerics import penalized, splines

PEER = Path(__file__).with_suffix(".R")
MARKS, SEASON = 7_000, 26_000


def simulate(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    x, y, t = rng.uniform(0, [[400], [400], [30]], (3, count))
    location = np.sin(x / 100 + t / 12) * np.cos(y / 150) + 0.5 * np.sin(t / 6)
    scale = -0.7 + 0.5 * np.sin(y / 130 + t / 15) + 0.3 * np.cos(x / 120)
    return pd.DataFrame({"x": x, "y": y, "t": t, "mark": rng.lognormal(location, np.exp(scale))})


def fit(data: pd.DataFrame, model: str) -> tuple[penalized.PenalizedFit, np.ndarray]:
    xy, t = data[["x", "y"]].to_numpy(), data["t"].to_numpy()
    terms = [penalized.Term("1", np.ones((len(t), 1)))]
    for margins in {"additive": [[(xy, 30)], [(t, 10)]], "tensor": [[(xy, 20), (t, 5)]]}[model]:
        basis = splines.smooth(*((splines.thin_plate(values, size), values) for values, size in margins))
        terms.append(penalized.Term(model, basis.columns(*(each for each, _ in margins)), basis.penalties))
    result = penalized.fit(LogNormal(), data["mark"].to_numpy(), terms, terms)
    design = np.hstack([term.columns for term in terms])
    return result, result.predictors(design, design)


def beside_mgcv(optimizers: list[str]) -> None:
    data, rows = simulate(MARKS), []
    for model in ("additive", "tensor"):
        started, cpu = time.perf_counter(), time.process_time()
        result, surfaces = fit(data, model)
        seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(path := Path(folder) / "marks.csv", index=False)
            peers = {name: measure("Rscript", PEER, path, model, name) for name in optimizers}
        name, peer = min(peers.items(), key=lambda pair: pair[1]["seconds"])
        size = sum(map(len, result.coefficients))
        require_close("the number of coefficients", size, peer["coefficients"], 0)
        agreement = []
        for part, ours in zip(("location", "scale"), surfaces, strict=True):
            agreement.append(np.corrcoef(ours, peer[part])[0, 1])
            require_close(f"the correlation of the {part}", agreement[-1], 1, 0.01)
            require_close(f"the mean of the {part}", ours.mean(), np.mean(peer[part]), 0.01)
        times = seconds, peer["seconds"], name, peer["seconds"] / seconds, peer["cpu"] / cpu
        rows.append([model, size, f"{min(agreement):.4f}", *times])
    header = ["Model", "Coefficients", "Least correlation", "Seconds", "mgcv's", "Its optimizer"]
    print_table([*header, "Times faster", "In CPU time"], rows)


def season() -> gs.Study:
    """Return half a year of cells in storms in systems, seven in ten of them with a track."""
    rng, size = np.random.default_rng(2), np.array([400.0, 400.0, 183.0])
    centres = rng.uniform(0, size, (150, 3))
    for count, spread in ((3_000, [40, 40, 0.4]), (SEASON, [5, 5, 0.03])):
        centres = (rng.choice(centres, count) + rng.normal(0, spread, (count, 3))) % size
    x, y, t = centres[np.argsort(centres[:, 2])].T
    tracked = rng.random(SEASON) < 0.7
    direction = rng.vonmises(np.sin(x / 150 + t / 40), np.exp(1 + y / 400))
    tracks = {
        "direction_deg": np.degrees(direction) % 360,
        "duration_days": rng.lognormal(-4 + 0.3 * np.sin(y / 90 + t / 50), 0.6),
        "speed_km_per_day": rng.lognormal(6.5 + 0.2 * np.cos(direction), np.exp(-1 + 0.3 * np.sin(x / 100))),
    }
    marks = {"tracked": 1.0 * tracked} | {
        name: np.where(tracked, each, np.nan) for name, each in tracks.items()
    }
    events = Events(np.column_stack([x, y]), t, marks=marks)
    return gs.Study(events, Window(shapely.box(0, 0, *size[:2])), Period(0.0, size[2]))


def fit_season() -> None:
    study, started = season(), time.perf_counter()
    cluster = gs.Cluster(seed=1).fit(study)
    middle, smooth = time.perf_counter(), "te(space, time)"
    formulas = dict.fromkeys(("direction", "duration", "speed"), smooth)
    marks = gs.Marks(formula=formulas, scale_formula=formulas, cluster=cluster, seed=1).fit(study)
    seconds = [middle - started, time.perf_counter() - middle]
    print(json.dumps({"seconds": seconds, "converged": cluster.converged and marks.converged}))


def season_memory() -> None:
    run = measure(sys.executable, __file__, "--child")
    if not run["converged"]:
        sys.exit("the fits to the season did not converge")
    header = ["Cells", "Cluster fit, seconds", "Marks fit, seconds", "Peak memory, MB"]
    print_table(header, [[f"{SEASON:,}", *run["seconds"], run["peak_mb"]]])


if __name__ == "__main__":
    if "--child" in sys.argv:
        fit_season()
    else:
        season_memory()
        if "--season" not in sys.argv:
            beside_mgcv(["efs"] if "--quick" in sys.argv else ["efs", "newton"])
