"""Kernel intensities, bandwidths, G, F, J and the quadrat test beside spatstat, on 8,488 fires.

Usage: python benchmarks/kernels.py [FOLDER]. A folder keeps spatstat's answers and times for the next run.

Both sides leave out compiling and reading files, and neither draws the outlines of a map's cells. Each of our
runs gets a new window, so that nothing is cached. Tolerances allow for spatstat's pixels and bins.
"""

import json
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely
from harness import EXAMPLE, measure, print_table, require_close

import geostpp as gs
from geostpp.data.window import Window
from geostpp.geometry.grid import square_cells
from geostpp.summaries.bandwidth import choose, log_likelihood
from geostpp.summaries.counts import quadrat
from geostpp.summaries.intensity import kernel_intensity
from geostpp.summaries.kernel import kernel_weights
from geostpp.summaries.margins import InSpace
from geostpp.summaries.nearest import F, G, J

# Many fires stand on whole kilometres or exactly 40 m apart. Round numbers would only compare rules for ties.
CELL, DISTANCES = 0.93, 0.00997 * np.arange(501)


def run_peer(study: gs.Study, folder: Path) -> dict[str, float]:
    times = folder / "seconds.json"
    if not times.exists():
        ring = shapely.get_coordinates(shapely.orient_polygons(study.window.geometry))[:-1]
        for name, xy in (("events", study.events.xy), ("boundary", ring)):
            pd.DataFrame(xy, columns=["x", "y"]).to_csv(folder / f"{name}.csv", index=False)
        times.write_text(json.dumps(measure("Rscript", Path(__file__).with_suffix(".R"), folder)))
    return json.loads(times.read_text())


def timed(work: Callable[[gs.Study], Any], study: gs.Study) -> tuple[Any, float]:
    times = []
    for _ in range(4):  # the first loads compiled code
        fresh = replace(study, window=Window(shapely.from_wkb(study.window.geometry.wkb)))
        start = time.perf_counter()
        result = work(fresh)
        times.append(time.perf_counter() - start)
    return result, min(times[1:])


def grid_gap(study: gs.Study, ours: Any, theirs: pd.DataFrame) -> float:
    """The peer moves each event to the centre of its pixel, so the maps are compared on events so moved."""
    moved = replace(study.events, xy=(np.floor(study.events.xy / CELL) + 0.5) * CELL)
    table = kernel_intensity(replace(study, events=moved), bandwidth=ours._in_space.value, cell=CELL).table()
    cell = square_cells(study.window, CELL).locate(theirs[["x", "y"]].to_numpy())
    return np.abs(table["intensity"].to_numpy()[cell] - theirs["value"]).max() / theirs["value"].max()


def events_gap(study: gs.Study, ours: np.ndarray, theirs: pd.DataFrame) -> float:
    return np.abs(ours / theirs["value"] - 1).mean()


def likelihood_gap(study: gs.Study, ours: Any, theirs: pd.DataFrame) -> float:
    """The peer tries 16 bandwidths. Scored by us, the same one must win, and ours must be no worse."""
    events = InSpace(study)
    scores = np.array([log_likelihood(events, h) for h in theirs["h"]])
    require_close("the shortfall of our bandwidth", max(scores.max() - ours.scores.max(), 0), 0, 0)
    return abs(theirs["h"][scores.argmax()] / theirs["best"][0] - 1)


def cvl_gap(study: gs.Study, ours: Any, theirs: pd.DataFrame) -> float:
    """Of the peer's 16 bandwidths, it must pick the nearest to our root."""
    return abs(theirs["h"][np.abs(np.log(theirs["h"] / ours.value)).argmin()] / theirs["best"][0] - 1)


def curve_gap(study: gs.Study, ours: Any, theirs: pd.DataFrame) -> float:
    return np.abs(ours.estimate - theirs["km"]).max()


def quadrat_gap(study: gs.Study, ours: Any, theirs: pd.DataFrame) -> float:
    return abs(ours.statistic / theirs["value"][0] - 1)


CASES = {
    "grid": (
        "Intensity on 930 m cells",
        lambda s: kernel_intensity(s, bandwidth=10, cell=CELL),
        grid_gap,
        0.01,
    ),
    "loo": ("Leave-one-out intensity", lambda s: kernel_weights(bandwidth=10)(s, "space"), events_gap, 0.01),
    "likelihood": ("Likelihood bandwidth", lambda s: choose(InSpace(s), "likelihood"), likelihood_gap, 0),
    "cvl": ("Cronie–van Lieshout bandwidth", lambda s: choose(InSpace(s), "cvl"), cvl_gap, 0),
    "G": ("G", G(distances=DISTANCES).curves, curve_gap, 0.01),
    "F": ("F on a 930 m grid", F(distances=DISTANCES, spacing=CELL).curves, curve_gap, 0.01),
    "J": ("J on a 930 m grid", J(distances=DISTANCES, spacing=CELL).curves, curve_gap, 0.01),
    "quadrat": ("Quadrat test, 999 draws", lambda s: quadrat(s, 20, seed=1), quadrat_gap, 0.001),
}


def compare(folder: Path) -> None:
    window = geopandas.read_file(EXAMPLE / "boundary.geojson").to_crs(25830)
    study = gs.Study.from_frames(pd.read_csv(EXAMPLE / "fires.csv"), window, crs=25830)
    seconds, rows = run_peer(study, folder), []
    for name, (label, work, gap, tolerance) in CASES.items():
        result, ours = timed(work, study)
        difference = float(gap(study, result, pd.read_csv(folder / f"{name}.csv")))
        require_close(label, difference, 0, tolerance)
        rows.append((label, ours, float(seconds[name]), seconds[name] / ours, difference))
    print_table(("Task", "geostpp (s)", "spatstat (s)", "Times faster", "Difference"), rows)


if __name__ == "__main__":
    if not shutil.which("Rscript"):
        print("skipped: R is not installed")
        sys.exit(0)
    with tempfile.TemporaryDirectory() as scratch:
        compare(Path(sys.argv[1] if sys.argv[1:] else scratch))
