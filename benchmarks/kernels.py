"""Kernel intensities, bandwidths, G, F, J and the quadrat test beside spatstat.

Neither side draws the outlines of a map's cells. Our time includes preparing the window, and spatstat's
quadrat test includes clipping the tiles to it. Tolerances allow for spatstat's pixels and bins.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import fires
import numpy as np
from harness import Answer, Case, Python, R, kept, require_close, warmed

import geostpp as gs
from geostpp.checks.quadrats import quadrat
from geostpp.geometry.grid import square_cells
from geostpp.summaries.bandwidth import choose_bandwidth, log_likelihood
from geostpp.summaries.intensity import KernelWeights, kernel_intensity
from geostpp.summaries.kernel import InSpace
from geostpp.summaries.nearest import F, G, J

# Many fires stand on whole kilometres or exactly 40 m apart. Round numbers would only compare rules for ties.
CELL, DISTANCES = 0.93, 0.00997 * np.arange(501)

Found = dict[str, np.ndarray]


def grid_gap(study: gs.Study, ours: Any, theirs: Found) -> float:
    """The peer moves each event to the centre of its pixel, so the maps are compared on events so moved."""
    moved = replace(study.events, xy=(np.floor(study.events.xy / CELL) + 0.5) * CELL)
    table = kernel_intensity(replace(study, events=moved), bandwidth=10, cell=CELL).table()
    cell = square_cells(study.window, CELL).locate(np.column_stack([theirs["x"], theirs["y"]]))
    return np.abs(table["intensity"].to_numpy()[cell] - theirs["value"]).max() / theirs["value"].max()


def events_gap(study: gs.Study, ours: np.ndarray, theirs: Found) -> float:
    return np.abs(ours / theirs["value"] - 1).mean()


def likelihood_gap(study: gs.Study, ours: Any, theirs: Found) -> float:
    """The peer tries 16 bandwidths. Scored by us, the same one must win, and ours must be no worse."""
    events = InSpace(study)
    scores = np.array([log_likelihood(events, h) for h in theirs["h"]])
    require_close("the shortfall of our bandwidth", max(scores.max() - ours.scores.max(), 0), 0, 0)
    return abs(theirs["h"][scores.argmax()] / theirs["best"] - 1)


def cvl_gap(study: gs.Study, ours: Any, theirs: Found) -> float:
    """Of the peer's 16 bandwidths, it must pick the nearest to our root."""
    return abs(theirs["h"][np.abs(np.log(theirs["h"] / ours.value)).argmin()] / theirs["best"] - 1)


def curve_gap(study: gs.Study, ours: Any, theirs: Found) -> float:
    return np.abs(ours.estimate - theirs["km"]).max()


def quadrat_gap(study: gs.Study, ours: Any, theirs: Found) -> float:
    return abs(ours / theirs["value"] - 1)


def intensity_map(study: gs.Study) -> None:
    kernel_intensity(study, bandwidth=10, cell=CELL)


TASKS = {
    "grid": ("Intensity on 930 m cells", intensity_map, grid_gap, 0.01),
    "loo": ("Leave-one-out intensity", lambda s: KernelWeights(bandwidth=10)(s, "space"), events_gap, 0.01),
    "likelihood": (
        "Likelihood bandwidth",
        lambda s: choose_bandwidth(InSpace(s), "likelihood"),
        likelihood_gap,
        0,
    ),
    "cvl": ("Cronie–van Lieshout bandwidth", lambda s: choose_bandwidth(InSpace(s), "cvl"), cvl_gap, 0),
    "G": ("G", G(distances=DISTANCES).curves, curve_gap, 0.01),
    "F": ("F on a 930 m grid", F(distances=DISTANCES, spacing=CELL).curves, curve_gap, 0.01),
    "J": ("J on a 930 m grid", J(distances=DISTANCES, spacing=CELL).curves, curve_gap, 0.01),
    "quadrat": ("Quadrat test, 999 draws", lambda s: quadrat(s, 20, seed=1).statistic, quadrat_gap, 0.001),
}


def perform(folder: Path, name: str) -> Answer:
    study = kept(folder)
    found, seconds = warmed(lambda: TASKS[name][1](fires.afresh(study)))
    return {"seconds": seconds, "found": found, "folder": folder}


def agree(name: str, ours: Answer, peer: Answer) -> str:
    _, _, gap, tolerance = TASKS[name]
    theirs = {key: np.array(values, float) for key, values in peer["found"].items()}
    difference = float(gap(kept(ours["folder"]), ours["found"], theirs))
    require_close("the difference", difference, 0, tolerance)
    return f"agree to {difference:.0e}" if difference else "agree"


CASES = [
    Case(
        task,
        size,
        Python(perform, record, name),
        "spatstat",
        R("kernels.R", record, name),
        partial(agree, name),
        tenfold,
    )
    for name, (task, *_) in TASKS.items()
    for size, record, tenfold in fires.SIZES
]
