"""Effective draws per second of J2 on the German districts, beside JAGS.

Usage: python benchmarks/areal.py [SECONDS], the CPU time given to JAGS (75).

Both sides are timed in CPU seconds and judged by the same estimate of effective size. Our time includes the
tuning of four chains. JAGS runs one long chain, and its compilation and warm-up are not counted.
"""

import sys
import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from harness import field_data, measure, print_table, require_close
from scipy import sparse

from geostpp.models.areal import fields
from geostpp.models.areal.problem import Problem
from geostpp.models.areal.sampling import sample
from geostpp.models.areal.structure import Structure
from geostpp.numerics.chains import effective_size, r_hat

NAMES = [f"{name}[{j}]" for name in ("xi", "nu", "threshold", "intercept", "sd") for j in (1, 2)]
DRAWS = 2500


def districts() -> tuple[pd.DataFrame, sparse.csr_array]:
    """Return the districts, islands last, and which of them touch."""
    areas = gpd.read_file(field_data() / "germany-districts" / "districts.gpkg")
    first, second = areas.sindex.query(areas.geometry, "intersects")
    weights = sparse.csr_array(((first != second).astype(float), (first, second)))
    weights.eliminate_zeros()
    component, share = fields.components(weights)
    assert np.count_nonzero(share) == 1, "the JAGS model is written for one mainland"
    areas["joined"] = (share[component] > 0).astype(int)
    order = np.argsort(-areas["joined"].to_numpy(), kind="stable")
    return pd.DataFrame(areas.drop(columns="geometry")).iloc[order], weights[order][:, order]


def ours(areas: pd.DataFrame, weights: sparse.csr_array) -> tuple[np.ndarray, float, int]:
    problem = Problem(
        counts=areas[["obs_B", "obs_C"]].to_numpy(float),
        log_offset=np.log(areas[["exp_B", "exp_C"]].to_numpy()),
        presence_design=np.empty((len(areas), 0)),
        count_design=np.empty((len(areas), 0)),
        weights=weights,
        structure=Structure.of("J2", ["B", "C"]),
    )
    sample(problem, 1, 4, 100)  # compiles and imports
    start = time.process_time()
    draws = sample(problem, draws=DRAWS, seed=1)
    seconds = time.process_time() - start
    columns = [draws.scalars[name] for name in ("loading", "threshold", "intercept", "sd")]
    return np.concatenate(columns, axis=2), seconds, draws.divergences


def theirs(areas: pd.DataFrame, weights: sparse.csr_array, seconds: float) -> tuple[np.ndarray, float]:
    pairs = sparse.triu(weights, format="coo")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        areas.to_csv(folder / "areas.csv")
        pd.DataFrame({"first": pairs.row + 1, "second": pairs.col + 1}).to_csv(folder / "pairs.csv")
        times = measure("Rscript", Path(__file__).with_suffix(".R"), folder, seconds)
        return pd.read_csv(folder / "draws.csv")[NAMES].to_numpy()[None], times["seconds"] - times["warm_up"]


def main() -> None:
    areas, weights = districts()
    peer, peer_seconds = theirs(areas, weights, float(sys.argv[1]) if sys.argv[1:] else 75)
    own, seconds, divergences = ours(areas, weights)
    rows = []
    for k, name in enumerate(NAMES):
        both = own[..., k], peer[..., k]
        sizes = [effective_size(each) for each in both]
        error = both[0].std() * np.sqrt(sum(1 / size for size in sizes))
        require_close(name, both[0].mean(), both[1].mean(), 4 * error)
        rows.append([name, *(each.mean() for each in both), *sizes, *(f"{r_hat(each):.3f}" for each in both)])
    print_table(["", "mean", "JAGS", "effective size", "JAGS", "R-hat", "JAGS"], rows)
    rate, peer_rate = (
        min(row[3] for row in rows[:4]) / seconds,
        min(row[4] for row in rows[:4]) / peer_seconds,
    )
    print_table(
        ["CPU s", "JAGS", "JAGS draws", "worst loading, draws/s", "JAGS", "ratio", "divergences"],
        [[seconds, peer_seconds, peer.shape[1], rate, peer_rate, rate / peer_rate, divergences]],
    )


if __name__ == "__main__":
    main()
