"""Stops real writing processes part-way, and prints what each left behind as JSON.

Usage: interruptions.py FOLDER KILLS. Writers are forked from this process, which has loaded everything,
so that each stop falls within the write.
"""

import json
import os
import resource
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import geostpp as gs


def record(count):
    x, y = np.random.default_rng(count).uniform(0, 1e4, (2, count))
    return pd.DataFrame({"x": 5e5 + x, "y": 44e5 + y, "t": pd.Timestamp("2020-01-31")})


def write(path, count):
    gs.connect(path).import_events(record(count), name="fires", crs=25830, replace=True)


def state(path):
    if not path.exists():
        return None
    db = gs.connect(path, read_only=True)
    with db._store.reading():
        tables = db.sql(
            "SELECT schema_name || '.' || table_name AS name FROM duckdb_tables() ORDER BY 1"
        ).name
        counts = db.sql("SELECT " + ", ".join(f"(SELECT count(*) FROM {name})" for name in tables))
        return [counts.iloc[0].tolist(), db.sql("SELECT bit_xor(hash(ST_X(geom))) FROM fires").iloc[0, 0]]


def attempt(path, stop=None, delay=0.0, room=None):
    """Return the error that the writer reported, if any. With no delay, stop it once its log has content."""
    message = path.with_name("message")
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if room:
                resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
            write(path, 30_000)
        except BaseException as error:
            message.write_text(f"{type(error).__name__}: {error}")
        finally:
            os._exit(0)
    if stop:
        log, patience = path.with_name(path.name + ".wal"), time.monotonic() + (delay or 3)
        while time.monotonic() < patience and (delay or not log.exists()):
            time.sleep(0.0005)
        time.sleep(0 if delay else 0.01)
        os.kill(child, stop)
    os.waitpid(child, 0)
    return message.read_text() if message.exists() else None


def trials(folder, kills):
    counts = {"kill": kills, "interrupt": 2, "full": 3}
    plan = [(how, number, (number + 1) / count) for how, count in counts.items() for number in range(count)]
    original = folder / "original.duckdb"
    write(original, 100)
    gs.connect(original).sql("CREATE TABLE mine AS FROM range(7)")
    for new in (True, False):
        paths = [folder / f"{new}-{number}" / "a.duckdb" for number in range(len(plan) + 1)]
        for path in paths:
            path.parent.mkdir()
            if not new:
                shutil.copy(original, path)
        before, start = state(paths[0]), time.monotonic()
        attempt(paths[0])
        seconds, after = time.monotonic() - start, state(paths[0])
        for (how, number, share), path in zip(plan, paths[1:], strict=True):
            if how == "full":
                error = attempt(path, room=int(2000 * (paths[0].stat().st_size / 1000) ** share))
            else:
                stop = signal.SIGKILL if how == "kill" else signal.SIGINT
                error = attempt(path, stop, 0.9 * share * seconds if new or number else 0)
            log, found = path.with_name("a.duckdb.wal").exists(), state(path)
            outcome = "before" if found == before else "after" if found == after else "broken"
            if log or (new and number == kills // 2):
                write(path, 10)
                assert len(gs.connect(path).sql("FROM fires")) == 10
            yield {"how": how, "log": log, "error": error, "outcome": outcome}


if __name__ == "__main__":
    print(json.dumps(list(trials(Path(sys.argv[1]), int(sys.argv[2])))))
