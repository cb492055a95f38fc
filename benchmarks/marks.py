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
from harness import measure, print_table, require_close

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


if __name__ == "__main__":
    beside_mgcv(["efs"] if "--quick" in sys.argv else ["efs", "newton"])
