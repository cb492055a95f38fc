"""Importing events from CSV, beside the same read, projection and write by pandas, GeoPandas and DuckDB."""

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
from harness import Answer, Case, Input, Python, require_close

import geostpp

CHECK = "SELECT count(*) n, avg(ST_X(geom)) x, avg(ST_Y(geom)) y, avg(epoch(t)) t, avg(size) size FROM fires"


def write_events(folder: Path, n: int) -> None:
    rng = np.random.default_rng(0)
    columns = {
        "longitude": rng.uniform(-5, -1, n).round(5),
        "latitude": rng.uniform(38, 41, n).round(5),
        "date": np.datetime64("2000-01-01", "s") + rng.integers(0, 20 * 365 * 86400, n),
        "cause": pa.array(["lightning", "accident", "intentional"]).take(rng.integers(0, 3, n)),
        "size": rng.lognormal(size=n).round(2),
    }
    pyarrow.csv.write_csv(
        pa.table(columns), folder / "fires.csv", pyarrow.csv.WriteOptions(quoting_style="none")
    )


def ours(folder: Path) -> Answer:
    with tempfile.TemporaryDirectory() as scratch, geostpp.connect(Path(scratch, "fires.duckdb")) as db:
        db.import_window(geopandas.GeoSeries.from_xy([5e5], [44e5], crs=25830).buffer(4e5), name="region")
        start = time.perf_counter()
        db.import_events(folder / "fires.csv", name="fires")
        db.sql("CHECKPOINT")
        return {"seconds": time.perf_counter() - start, **db.sql(CHECK).iloc[0].to_dict()}


def peer(folder: Path) -> Answer:
    with tempfile.TemporaryDirectory() as scratch, duckdb.connect(Path(scratch, "fires.duckdb")) as con:
        con.load_extension(
            str(next(Path(str(files("duckdb_extension_spatial"))).rglob("*.duckdb_extension")))
        )
        start = time.perf_counter()
        frame = pd.read_csv(folder / "fires.csv", parse_dates=["date"]).rename(columns={"date": "t"})
        points = geopandas.points_from_xy(frame.pop("longitude"), frame.pop("latitude"), crs=4326)
        con.register("frame", frame.assign(geom=geopandas.GeoSeries(points).to_crs(25830).to_wkb()))
        con.execute("CREATE TABLE fires AS SELECT * REPLACE (ST_GeomFromWKB(geom) AS geom) FROM frame")
        con.execute("CHECKPOINT")
        return {"seconds": time.perf_counter() - start, **con.sql(CHECK).df().iloc[0].to_dict()}


def same_table(ours: Answer, peer: Answer) -> None:
    for what in ("n", "x", "y", "t", "size"):
        require_close(what, ours[what], peer[what], 1e-9 * abs(peer[what]))


CASES = [
    Case(
        "Import from CSV",
        f"{count:,} events",
        Python(ours, Input(write_events, count)),
        "pandas, GeoPandas, DuckDB",
        Python(peer, Input(write_events, count)),
        same_table,
        count > 1_000_000,
    )
    for count in (1_000_000, 10_000_000)
]
