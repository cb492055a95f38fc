"""Importing events from CSV, against pandas, GeoPandas and DuckDB doing the same read, projection and write.

Usage: python benchmarks/imports.py [EVENTS ...]
"""

import json
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path

import duckdb
import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from harness import measure, print_table, require_close

import geostpp

CHECK = "SELECT count(*) n, avg(ST_X(geom)) x, avg(ST_Y(geom)) y, avg(epoch(t)) t, avg(size) size FROM fires"


def write_events(path: str, count: str) -> dict[str, float]:
    rng, n = np.random.default_rng(0), int(count)
    columns = {
        "longitude": rng.uniform(-5, -1, n).round(5),
        "latitude": rng.uniform(38, 41, n).round(5),
        "date": np.datetime64("2000-01-01", "s") + rng.integers(0, 20 * 365 * 86400, n),
        "cause": pa.array(["lightning", "accident", "intentional"]).take(rng.integers(0, 3, n)),
        "size": rng.lognormal(size=n).round(2),
    }
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))
    return {}


def ours(source: str, database: str) -> dict[str, float]:
    with geostpp.connect(database) as db:
        db.import_window(geopandas.GeoSeries.from_xy([5e5], [44e5], crs=25830).buffer(4e5), name="region")
        start = time.perf_counter()
        db.import_events(source, name="fires")
        db.sql("CHECKPOINT")
        return {"seconds": time.perf_counter() - start, **db.sql(CHECK).iloc[0].to_dict()}


def peer(source: str, database: str) -> dict[str, float]:
    with duckdb.connect(database) as con:
        con.load_extension(
            str(next(Path(str(files("duckdb_extension_spatial"))).rglob("*.duckdb_extension")))
        )
        start = time.perf_counter()
        frame = pd.read_csv(source, parse_dates=["date"]).rename(columns={"date": "t"})
        points = geopandas.points_from_xy(frame.pop("longitude"), frame.pop("latitude"), crs=4326)
        con.register("frame", frame.assign(geom=geopandas.GeoSeries(points).to_crs(25830).to_wkb()))
        con.execute("CREATE TABLE fires AS SELECT * REPLACE (ST_GeomFromWKB(geom) AS geom) FROM frame")
        con.execute("CHECKPOINT")
        return {"seconds": time.perf_counter() - start, **con.sql(CHECK).df().iloc[0].to_dict()}


def main(counts: list[int]) -> None:
    rows = []
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "fires.csv")
            measure(sys.executable, __file__, "write_events", source, count)
            a, b = (
                measure(sys.executable, __file__, side, source, Path(folder, f"{side}.duckdb"))
                for side in ("ours", "peer")
            )
        for what in ("n", "x", "y", "t", "size"):
            require_close(what, a[what], b[what], 1e-9 * abs(b[what]))
        times = a["seconds"], b["seconds"], a["seconds"] / b["seconds"]
        rows.append([f"{count:,}", *times, a["peak_mb"], b["peak_mb"]])
    print_table(["Events", "geostpp (s)", "Peer (s)", "Ratio", "geostpp (MB)", "Peer (MB)"], rows)


if __name__ == "__main__":
    steps = {step.__name__: step for step in (write_events, ours, peer)}
    if sys.argv[1:] and sys.argv[1] in steps:
        print(json.dumps(steps[sys.argv[1]](*sys.argv[2:])))
    else:
        main([int(each) for each in sys.argv[1:]] or [1_000_000, 10_000_000])
