"""An envelope on two cores against one, and a regional study from a large record that stays in Parquet.

Usage: python benchmarks/scale.py [EVENTS], by default 20 million.

The peer of each is the plain way: one core, and pandas reading the whole record.
"""

import hashlib
import json
import os
import sys
import tempfile
import time
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyproj
import shapely
from harness import EXAMPLE, measure, print_table, require_close

SPAN = {"start": "2010-01-01", "end": "2020-01-01"}


def envelope(cores: str) -> dict:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(cores)])
    from pairs import fires

    import geostpp as gs

    study = fires()
    gs.test("envelope", study, count=19, seed=1)  # loads compiled code
    times = []
    for _ in range(2):
        started = time.perf_counter()
        found = gs.test("envelope", study, count=199, seed=1)
        times.append(time.perf_counter() - started)
    return {"seconds": min(times), "digest": hashlib.sha256(found._simulated.tobytes()).hexdigest()}


def write_record(folder: str, count: str) -> dict:
    """Events over Europe, in no order within each of twenty yearly partitions."""
    rng, size = np.random.default_rng(0), int(count) // 20
    for year in range(2005, 2025):
        (part := Path(folder, f"year={year}")).mkdir(parents=True)
        columns = {
            "longitude": rng.uniform(-10, 30, size),
            "latitude": rng.uniform(36, 60, size),
            "date": np.datetime64(f"{year}-01-01", "s") + rng.integers(0, 365 * 86400, size),
            "size": rng.lognormal(size=size),
        }
        pd.DataFrame(columns).to_parquet(part / "events.parquet", row_group_size=100_000)
    return {}


def linked(folder: str) -> dict:
    import geostpp as gs

    with gs.connect(Path(folder).with_name("region.duckdb"), crs=25830) as db:
        db.import_window(EXAMPLE / "boundary.geojson", name="region")
        started = time.perf_counter()
        db.import_events(folder, name="fires", link=True)
        middle = time.perf_counter()
        study = db.study(events="fires", window="region", **SPAN)
        seconds = time.perf_counter() - middle
        db.fit(gs.Poisson(formula="x + y"), study, name="trend")
    found = {"events": len(study.events), "x": 1000 * study.events.xy[:, 0].mean()}
    return {"link": middle - started, "seconds": seconds, **found}


def whole(folder: str) -> dict:
    region = geopandas.read_file(EXAMPLE / "boundary.geojson").to_crs(25830).union_all()
    started = time.perf_counter()
    frame = pd.read_parquet(folder)
    frame = frame[(frame["date"] >= SPAN["start"]) & (frame["date"] < SPAN["end"])]
    transformer = pyproj.Transformer.from_crs(4326, 25830, always_xy=True)
    x, y = transformer.transform(frame["longitude"], frame["latitude"])
    inside = shapely.intersects_xy(region, x, y)
    return {"seconds": time.perf_counter() - started, "events": int(inside.sum()), "x": x[inside].mean()}


def main(count: int = 20_000_000) -> None:
    one, two = (measure(sys.executable, "-W", "ignore", __file__, "envelope", cores) for cores in (1, 2))
    if one["digest"] != two["digest"]:
        sys.exit("the envelopes differ between one core and two")
    times = one["seconds"], two["seconds"], one["seconds"] / two["seconds"]
    print_table(["Envelope", "One core (s)", "Two (s)", "Times faster"], [["199 replicates of K", *times]])
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "events")
        measure(sys.executable, __file__, "write_record", folder, count)
        ours, peer = (measure(sys.executable, __file__, side, folder) for side in ("linked", "whole"))
    require_close("the number of events", ours["events"], peer["events"], 0)
    require_close("the mean easting", ours["x"], peer["x"], 1e-3)
    header = ["Events", "In the study", "Link (s)", "Study (s)", "pandas (s)", "MB, with a fit", "pandas MB"]
    figures = ours["link"], ours["seconds"], peer["seconds"], ours["peak_mb"], peer["peak_mb"]
    print_table(header, [[f"{count:,}", f"{ours['events']:,}", *figures]])


if __name__ == "__main__":
    steps = {step.__name__: step for step in (envelope, write_record, linked, whole)}
    if sys.argv[1:] and sys.argv[1] in steps:
        print(json.dumps(steps[sys.argv[1]](*sys.argv[2:])))
    else:
        main(*map(int, sys.argv[1:]))
