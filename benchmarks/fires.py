"""The example's fires as an input: all of them, a sample, or a record ten times as large."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from harness import EXAMPLE, Input, keep

import geostpp as gs


def write(folder: Path, every: int = 1, tenfold: bool = False) -> None:
    """Keep the study, and write it in kilometres for ``read_fires`` in harness.R."""
    with gs.connect(":memory:", crs=25830) as db:
        db.import_window(EXAMPLE / "boundary.geojson", name="region")
        db.import_events(EXAMPLE / "fires.csv", name="fires", crs=25830)
        found = db.study(events="fires", window="region", rounding="none")
    events = found.events.select(np.arange(0, len(found.events), every))
    events = replace(events, ids=None, marks={"cause": events.marks["cause"]})
    study = gs.Study(events, found.window, found.period)
    study = _enlarged(study) if tenfold else study
    keep(folder, study)
    table = pd.DataFrame(study.events.xy, columns=["x", "y"]).assign(cause=study.events.marks["cause"])
    table.to_csv(folder / "events.csv", index=False)
    ring = shapely.get_coordinates(shapely.orient_polygons(study.window.geometry))[:-1]
    pd.DataFrame(ring, columns=["x", "y"]).to_csv(folder / "boundary.csv", index=False)


def _enlarged(study: Any) -> Any:
    """Stretch the map to ten times its area and scatter ten fires about each, which keeps their density."""
    rng, factor = np.random.default_rng(1), math.sqrt(10)
    window = replace(study.window, geometry=shapely.transform(study.window.geometry, lambda xy: factor * xy))
    events = study.events.select(np.repeat(np.arange(len(study.events)), 10))
    xy, todo = np.empty_like(events.xy), np.arange(len(events))
    while len(todo):
        xy[todo] = rng.normal(factor * events.xy[todo], 3)
        todo = todo[~window.contains(xy[todo])]
    return replace(study, events=replace(events, xy=xy), window=window)


def afresh(study: Any) -> Any:
    """Return the study with a new window, of which nothing is cached."""
    return replace(study, window=replace(study.window, geometry=shapely.from_wkb(study.window.geometry.wkb)))


SAMPLE, ALL, TENFOLD = Input(write, 10), Input(write), Input(write, 1, True)
SIZES = (("8,488 fires", ALL, False), ("84,880 fires", TENFOLD, True))
