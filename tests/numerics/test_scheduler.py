"""A real scheduler and two worker processes on loopback."""

import json
import pickle
import socket
import subprocess
import sys
import warnings
from contextlib import contextmanager, nullcontext

import distributed
import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import geostpp as gs
from geostpp import progress
from geostpp.checks.suite import check
from geostpp.cli import main
from geostpp.models.shot_noise import mcmc
from geostpp.numerics import scheduler, serialised_tasks
from geostpp.numerics.replicates import replicate, stream

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")]


@contextmanager
def started(folder, workers):
    """Yield the address of a new scheduler, and its process followed by those of its workers."""
    file, processes = folder / "scheduler.json", []
    common = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", str(file)]

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *common]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0")
        for _ in range(workers):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", str(folder))
        with distributed.Client(scheduler_file=str(file), timeout=120, set_as_default=False) as client:
            if workers:
                client.wait_for_workers(workers, timeout=120)
        yield json.loads(file.read_text())["address"], processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with started(tmp_path_factory.mktemp("dask"), 2) as running:
        yield running


@pytest.fixture(scope="module")
def client(cluster):
    with distributed.Client(cluster[0], set_as_default=False) as connected:
        yield connected


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    """Clusters that last a few days, over five years, with a series as a covariate."""
    rng = np.random.default_rng(0)
    centres = np.repeat(rng.uniform([1, 1, 0], [19, 19, 1820], (150, 3)), 2, axis=0)
    x, y, t = (centres + np.column_stack([rng.normal(0, 0.3, (300, 2)), rng.integers(0, 3, 300)])).T
    days = pd.date_range("2010-01-01", "2016-12-31")
    events = pd.DataFrame({"x": 5e5 + 1e3 * x, "y": 44e5 + 1e3 * y, "date": days[t.astype(int)]})
    events["size"] = rng.lognormal(size=300)
    square = geopandas.GeoDataFrame(geometry=[shapely.box(5e5, 44e5, 5.2e5, 44.2e5)], crs=25830)
    with gs.connect(tmp_path_factory.mktemp("db") / "events.duckdb") as db:
        db.import_window(square, name="square")
        db.import_events(events, name="events", crs=25830)
        db.import_series(pd.DataFrame({"date": days, "heat": rng.normal(size=len(days))}), name="weather")
        db.count(events="events", window="square", cell=5, name="cells")
        yield db


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def fitted(model, end="2015-01-01"):
    return lambda db, study: model.fit(db.study(events="events", window="square", end=end))


JOBS = {
    "simulation": lambda db, study: gs.Poisson(formula="heat").fit(study).simulate(9, seed=1),
    "envelope": lambda db, study: gs.test("envelope", study, count=19, seed=1),
    "permutations": lambda db, study: gs.test("knox", study, distance=1, lag=3, count=19, seed=1),
    "separability": lambda db, study: gs.test("separability", study, between="size,heat", count=99, seed=1),
    "bootstrap": fitted(gs.ShotNoise(bootstrap=39, seed=1)),
    "bootstrap of chains": fitted(gs.Geyer(scales=[(6, 90, 6)], bootstrap=39, seed=1), "2011-01-01"),
    "block bootstrap": fitted(gs.Cluster(structure="neyman-scott", bootstrap=200, seed=1)),
    "hazard band": lambda db, study: gs.summary("hazard", study, covariates="heat", bootstrap=99, seed=1),
    "check": lambda db, study: check(gs.Poisson(formula="heat").fit(study), count=19, seed=1),
    "chains that adapt": fitted(gs.ShotNoise(method="bayes", seed=1), "2011-01-01"),
    "scale search": fitted(gs.Geyer(distances=[0.5, 1], lags=[3], max_scales=1, bootstrap=0, seed=1)),
    "chains": lambda db, study: gs.Areal(
        counts="obs",
        expected="exp",
        structure="S1",
        likelihood="poisson",
        chains=2,
        draws=20,
        tune=100,
        seed=1,
    ).fit(db.study(areas="cells")),
    "chains that go on": lambda db, study: (
        gs.ShotNoise(bootstrap=0, seed=1).fit(study).simulate(3, end="2015-01-05", seed=1)
    ),
    "back-test": lambda db, study: db.backtest(
        gs.Poisson(formula="heat"), study, name="tested", origins=2, cell=5, seed=1, replace=True
    ),
}


@pytest.mark.parametrize("job", JOBS)
def test_results_are_those_of_a_local_run(db, client, job, monkeypatch):
    if job == "chains":
        pytest.importorskip("nutpie")
    for name in ("_BURN_IN", "_LEAST", "_MOST"):  # chains need not have mixed to be equal
        monkeypatch.setattr(mcmc, name, 1)

    def tables():
        return JOBS[job](db, db.study(events="events", window="square", end="2015-01-01")).tables()

    here, before = tables(), tasks_run(client)
    with gs.scheduler(client):
        there = tables()
    assert tasks_run(client) >= before + 3
    assert list(here) == list(there)
    for view in here:
        pd.testing.assert_frame_equal(here[view], there[view], check_exact=True)


def test_workers_get_values_and_never_the_database(db):
    study = db.study(events="events", window="square")
    packed = serialised_tasks.pack(study)
    assert b"duckdb" not in packed
    assert b"geostpp.store" not in packed
    np.testing.assert_array_equal(
        pickle.loads(packed).covariates["heat"].values, study.covariates["heat"].values
    )


def test_warnings_and_errors_come_back(client):
    marked = stream(1, 9).random()

    def work(rng, fail=False):
        if rng.random() == marked:
            warnings.warn("the ninth", gs.GeostppWarning, stacklevel=1)
            if fail:
                raise gs.InputError("the ninth fails")

    with gs.scheduler(client):
        with pytest.warns(gs.GeostppWarning, match="the ninth"):
            replicate(work, 12, 1, "")
        with pytest.raises(gs.InputError, match="the ninth fails"):
            replicate(lambda rng: work(rng, True), 12, 1, "")


def test_a_worker_with_another_version_is_named(client, monkeypatch):
    monkeypatch.setattr(scheduler, "version", lambda _: "99.0")
    with gs.scheduler(client), pytest.raises(gs.GeostppError, match=r"install geostpp 99\.0 on every worker"):
        replicate(lambda rng: 0, 3, 1, "")


def test_an_unreachable_scheduler_is_a_clear_error(db, capsys, monkeypatch):
    monkeypatch.setattr(scheduler, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:  # bound, so nobody else has the port, and not listening
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(SystemExit, match="1"):
            main(["simulate", str(db._store.path), "fit", "--name", "s", "--scheduler", address])
    message = capsys.readouterr().err
    assert message.startswith(f"error: no Dask scheduler answered at {address}")
    assert message.count("\n") == 1
    for wrong in (8786, "", "carrier-pigeon://127.0.0.1:1"):
        with pytest.raises(gs.InputError, match="tcp://host:8786"), gs.scheduler(wrong):
            pass


def test_the_command_line_uses_the_cluster(db, cluster, client):
    command = ["test", "envelope", str(db._store.path), "--events", "events", "--window", "square"]
    before = tasks_run(client)
    for name, more in (("here", []), ("there", ["--scheduler", cluster[0]])):
        with pytest.raises(SystemExit, match="0"):
            main([*command, "--count", "19", "--seed", "3", "--name", name, *more])
        assert (tasks_run(client) > before) == bool(more)
    pd.testing.assert_frame_equal(db.load("here").table(), db.load("there").table(), check_exact=True)


def test_a_worker_that_is_killed_midway_changes_nothing(db, cluster, client):
    address, (_, victim, _) = cluster
    study, steps, left = db.study(events="events", window="square"), [], []

    def step():
        steps.append(1)
        if len(steps) == 2:
            victim.kill()
            left.append(client.run_on_scheduler(unfinished))

    def unfinished(dask_scheduler):
        return sum(task.state in ("processing", "queued") for task in dask_scheduler.tasks.values())

    with gs.scheduler(address), progress.listening(lambda *_: nullcontext(step)):
        there = gs.test("envelope", study, count=999, seed=3)
    assert left[0] > 0
    assert len(client.nthreads()) == 1
    assert len(steps) == 999
    np.testing.assert_array_equal(there.simulated, gs.test("envelope", study, count=999, seed=3).simulated)


def test_a_scheduler_with_no_worker_or_one_that_is_lost(tmp_path, monkeypatch):
    with started(tmp_path, 0) as (address, (process,)), gs.scheduler(address):
        monkeypatch.setattr(scheduler, "_WORKER_SECONDS", 0.2)
        with pytest.raises(gs.GeostppError, match="has had no worker"):
            replicate(lambda rng: 0, 3, 1, "")
        monkeypatch.setattr(scheduler, "_WORKER_SECONDS", 60)
        process.kill()
        with pytest.raises(gs.GeostppError, match="was lost"):
            replicate(lambda rng: 0, 3, 1, "")
