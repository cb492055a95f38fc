import os
import threading
import time
import warnings
from contextlib import nullcontext

import pytest
from threadpoolctl import threadpool_info

from geostpp import progress
from geostpp.errors import GeostppWarning, InputError
from geostpp.numerics import replicates
from geostpp.numerics.replicates import replicate, stream
from geostpp.numerics.threads import cores


@pytest.fixture(params=["one", "threads", "processes"])
def workers(request, monkeypatch):
    monkeypatch.setenv("GEOSTPP_THREADS", "1" if request.param == "one" else "2")
    monkeypatch.setattr(replicates, "_THREAD_SECONDS", -1)
    monkeypatch.setattr(replicates, "_PROCESS_SECONDS", -1 if request.param == "processes" else 1e9)
    return request.param


def test_results_and_progress_do_not_depend_on_the_workers(workers):
    def work(rng):
        return rng.random(), os.getpid(), threading.current_thread().name, cores()

    steps = []
    with progress.listening(lambda label, total: nullcontext(lambda: steps.append(total))):
        values, processes, threads, budgets = zip(*replicate(work, 30, 7, ""), strict=True)
    assert list(values) == [stream(7, index).random() for index in range(30)]
    assert steps == [30] * 30
    assert (len(set(processes)) > 1) == (workers == "processes")
    assert (len(set(threads)) > 1) == (workers == "threads")
    assert workers != "processes" or budgets[-1] == 1


def test_linear_algebra_has_one_thread(workers):
    def work(rng):
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    assert all(each <= {1} for each in replicate(work, 5, 0, ""))


def test_warnings_and_errors_reach_the_caller(workers):
    marked = stream(1, 9).random()

    def warning(rng):
        if rng.random() == marked:
            warnings.warn("the ninth", GeostppWarning, stacklevel=1)

    def failing(rng):
        if rng.random() == marked:
            raise InputError("the ninth")

    with pytest.warns(GeostppWarning, match="the ninth"):
        replicate(warning, 12, 1, "")
    with pytest.raises(InputError, match="the ninth"):
        replicate(failing, 12, 1, "")


@pytest.mark.parametrize("workers", ["threads"], indirect=True)
def test_an_interruption_abandons_the_rest_and_nesting_does_not_deadlock(workers):
    started = []

    def work(rng):
        started.append(rng)
        time.sleep(0.01)
        if len(started) > 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        replicate(work, 500, 0, "")
    assert replicate(lambda _: len(replicate(lambda _: 0, 6, 0, "")), 6, 0, "") == [6] * 6
    assert len(started) < 250
