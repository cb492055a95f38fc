"""An envelope on two cores against one, and a regional study from a large record that stays in Parquet.

The peer of each is the plain way: one core, and pandas reading the whole record. Our memory with Parquet
covers linking the record and a fit as well as the study.
"""

import tempfile
import time
from pathlib import Path

import fires
import geopandas
import numpy as np
import pandas as pd
import pyproj
import shapely
from harness import EXAMPLE, Answer, Case, Disagreement, Input, Python, kept, require_close, timed

import geostpp as gs

SPAN = {"start": "2010-01-01", "end": "2020-01-01"}


def envelope(folder: Path, reach: float) -> Answer:
    study, distances = kept(folder), np.linspace(0, reach, 101)[1:]
    gs.summary("k", study, distances=distances)  # loads compiled code
    found, seconds = timed(lambda: gs.test("envelope", study, distances=distances, count=199, seed=1), 3)
    return {"seconds": seconds, "curves": found.simulated}


def same_curves(ours: Answer, peer: Answer) -> str:
    if not np.array_equal(ours["curves"], peer["curves"]):
        raise Disagreement("the replicates differ between one core and two")
    return "identical"


def write_record(folder: Path, count: int) -> None:
    """Events over Europe, in no order within each of twenty yearly partitions."""
    rng, size = np.random.default_rng(0), count // 20
    for year in range(2005, 2025):
        (part := Path(folder, f"year={year}")).mkdir(parents=True)
        columns = {
            "longitude": rng.uniform(-10, 30, size),
            "latitude": rng.uniform(36, 60, size),
            "date": np.datetime64(f"{year}-01-01", "s") + rng.integers(0, 365 * 86400, size),
            "size": rng.lognormal(size=size),
        }
        pd.DataFrame(columns).to_parquet(part / "events.parquet", row_group_size=100_000)


def linked(folder: Path) -> Answer:
    with (
        tempfile.TemporaryDirectory() as scratch,
        gs.connect(Path(scratch, "region.duckdb"), crs=25830) as db,
    ):
        db.import_window(EXAMPLE / "boundary.geojson", name="region")
        started = time.perf_counter()
        db.import_events(folder, name="fires", link=True)
        middle = time.perf_counter()
        study = db.study(events="fires", window="region", rounding="none", **SPAN)
        seconds = time.perf_counter() - middle
        db.fit(gs.Poisson(formula="x + y"), study, name="trend")
    found = {"events": len(study.events), "x": 1000 * study.events.xy[:, 0].mean()}
    return {"link": middle - started, "seconds": seconds, **found}


def whole(folder: Path) -> Answer:
    region = geopandas.read_file(EXAMPLE / "boundary.geojson").to_crs(25830).union_all()
    started = time.perf_counter()
    frame = pd.read_parquet(folder)
    frame = frame[(frame["date"] >= SPAN["start"]) & (frame["date"] < SPAN["end"])]
    transformer = pyproj.Transformer.from_crs(4326, 25830, always_xy=True)
    x, y = transformer.transform(frame["longitude"], frame["latitude"])
    inside = shapely.intersects_xy(region, x, y)
    return {"seconds": time.perf_counter() - started, "events": int(inside.sum()), "x": x[inside].mean()}


def same_events(ours: Answer, peer: Answer) -> str:
    require_close("the number of events", ours["events"], peer["events"], 0)
    require_close("the mean easting", ours["x"], peer["x"], 1e-3)
    return f"agree on {ours['events']:,} events; linking took {ours['link']:.2g} s before"


CASES = [
    *(
        Case(
            "Envelope of K, 199 replicates, two cores",
            f"{size}, to {reach} km",
            Python(envelope, record, reach, cores=2),
            "geostpp on one core",
            Python(envelope, record, reach, cores=1),
            same_curves,
            tenfold,
        )
        for size, record, reach, tenfold in (
            ("849 fires", fires.SAMPLE, 80, False),
            ("8,488 fires", fires.ALL, 25, True),
        )
    ),
    *(
        Case(
            "Regional study from linked Parquet",
            f"{count:,} events",
            Python(linked, Input(write_record, count)),
            "pandas",
            Python(whole, Input(write_record, count)),
            same_events,
            count > 2_000_000,
        )
        for count in (2_000_000, 20_000_000)
    ),
]
