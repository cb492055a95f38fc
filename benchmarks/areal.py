"""The CPU time for 1,000 effective draws of J2's worst loading on the German districts, beside JAGS.

Both sides are judged by the same estimate of effective size. Our time includes the tuning of four chains.
JAGS runs one long chain, and its compilation and warm-up are not counted. There is no case at ten times the
size, where JAGS would need many minutes before its effective size could be estimated at all.
studies/areal_grid.py times our side on twenty times as many areas.
"""

import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from harness import Answer, Case, Input, Python, R, field_data, keep, kept, require_close
from scipy import sparse

from geostpp.models.areal import icar
from geostpp.models.areal.likelihood import ArealProblem
from geostpp.models.areal.sampling import sample
from geostpp.models.areal.structure import Structure
from geostpp.numerics.chains import effective_size, r_hat

NAMES = [f"{name}[{j}]" for name in ("xi", "nu", "threshold", "intercept", "sd") for j in (1, 2)]
DRAWS, PEER_SECONDS = 2500, 60


def districts(folder: Path) -> None:
    """Write the districts, islands last, and which of them touch."""
    areas = gpd.read_file(field_data() / "germany-districts" / "districts.gpkg")
    first, second = areas.sindex.query(areas.geometry, "intersects")
    weights = sparse.csr_array(((first != second).astype(float), (first, second)))
    weights.eliminate_zeros()
    component, share = icar.components(weights)
    assert np.count_nonzero(share) == 1, "the JAGS model is written for one mainland"
    areas["joined"] = (share[component] > 0).astype(int)
    order = np.argsort(-areas["joined"].to_numpy(), kind="stable")
    table, weights = pd.DataFrame(areas.drop(columns="geometry")).iloc[order], weights[order][:, order]
    keep(folder, (table, weights))
    pairs = sparse.triu(weights, format="coo")
    table.to_csv(folder / "areas.csv")
    pd.DataFrame({"first": pairs.row + 1, "second": pairs.col + 1}).to_csv(folder / "pairs.csv")


def fit(folder: Path) -> Answer:
    areas, weights = kept(folder)
    problem = ArealProblem(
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
    chains = dict(zip(NAMES, np.moveaxis(np.concatenate(columns, axis=2), 2, 0), strict=True))
    return {"seconds": seconds, "chains": chains, "divergences": draws.divergences}


def _chains(answer: Answer) -> list[np.ndarray]:
    return [np.atleast_2d(answer["chains"][name]) for name in NAMES]


def per_thousand(answer: Answer) -> float:
    return 1000 * answer["seconds"] / min(map(effective_size, _chains(answer)[:4]))


def same_posterior(ours: Answer, peer: Answer) -> str:
    for name, own, theirs in zip(NAMES, _chains(ours), _chains(peer), strict=True):
        error = own.std() * np.sqrt(1 / effective_size(own) + 1 / effective_size(theirs))
        require_close(name, own.mean(), theirs.mean(), 4 * error)
    worst = max(map(r_hat, _chains(ours))), max(map(r_hat, _chains(peer)))
    return f"agree; R-hat {worst[0]:.3f} against {worst[1]:.3f}, {ours['divergences']} divergences"


CASES = [
    Case(
        "Areal J2, CPU time for 1,000 effective draws",
        "German districts",
        Python(fit, Input(districts)),
        "JAGS",
        R("areal.R", Input(districts), PEER_SECONDS),
        same_posterior,
        cost=per_thousand,
    )
]
