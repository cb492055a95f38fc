"""Seeds, and the one way to run seeded replicates."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from geostpp import limits, progress
from geostpp.numerics import scheduler, serialised_tasks
from geostpp.numerics.threads import cores, few_threads, in_worker, side_by_side

T = TypeVar("T")
R = TypeVar("R")

_THREAD_SECONDS = 0.002
"""Shorter replicates spend their time in the interpreter, and threads would only queue for it."""
_PROCESS_SECONDS = 60.0
"""The work on one core that repays starting processes. Each loads the libraries again, which takes seconds,
while threads lose only part of the tenth to a third of a replicate that holds the interpreter lock."""


def resolve_seed(seed: int | None) -> int:
    """Return the seed to use and record: the one given, or a fresh one."""
    return secrets.randbelow(2**31) if seed is None else limits.require_seed(seed)


def stream(seed: int, *path: int) -> np.random.Generator:
    """Return the generator at a place in a seed's tree. Different paths give independent streams."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=path))


def replicate(
    work: Callable[[np.random.Generator], R], count: int, seed: int, label: str, *, long: bool = False
) -> list[R]:
    """Run ``work`` ``count`` times, here or on the cluster. Replicate i depends on the seed and on i alone.

    ``work`` may be sent to another process. It must not change what it shares with other replicates, except
    to fill caches on its first run. A few ``long`` replicates, which fill no cache and release the
    interpreter lock, start at once.
    """
    count = limits.require_count("the number of replicates", count, limits.REPLICATES)

    def run(index: int) -> R:
        return work(stream(seed, index))

    with counting(label, count) as advance:
        if long:
            return share(run, range(count), advance)
        with scheduler.scheduler(None):
            done = [run(0)]  # compiles and fills caches, so it says nothing of the others' time
        advance()
        if scheduler.in_use():
            return done + share(run, range(1, count), advance)
        if count < 4 or cores() == 1 or in_worker():
            return done + share(run, range(1, count), advance, worthwhile=False)
        started = time.process_time()
        done.append(run(1))
        seconds, rest = time.process_time() - started, range(2, count)
        advance()
        if seconds * len(rest) < _PROCESS_SECONDS:
            return done + share(run, rest, advance, worthwhile=seconds > _THREAD_SECONDS)
        return done + _in_processes(run, rest, advance)


def share(
    work: Callable[[T], R],
    items: Sequence[T],
    advance: Callable[[], None] = lambda: None,
    *,
    worthwhile: bool = True,
) -> list[R]:
    """Map in order: on the cluster if there is one, else on threads if that is ``worthwhile``.

    A worker has copies of the items, so work that changes one, as a chain does its state, must return it.
    """
    if scheduler.in_use() and items:
        return scheduler.on_cluster(work, items, advance)

    def run(item: T) -> R:
        result = work(item)
        advance()
        return result

    return side_by_side(run, items, worthwhile)


@contextmanager
def counting(label: str, count: int) -> Iterator[Callable[[], None]]:
    """Open a task whose steps any thread may mark. Each gets one core, and reports no progress itself."""
    lock = threading.Lock()
    with few_threads(), progress.task(label, count) as advance, progress.listening(None):

        def step() -> None:
            with lock:
                advance()

        yield step


def _in_processes(work: Callable[[T], R], items: Sequence[T], advance: Callable[[], None]) -> list[R]:
    from joblib import Parallel, delayed, parallel_config

    task, batches, done = serialised_tasks.serialise(work), serialised_tasks.batches(items, cores()), []
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(min(cores(), len(batches)), return_as="generator", batch_size=1)
        for answer in parallel(delayed(serialised_tasks.run_batch)(*task, batch) for batch in batches):
            for result in serialised_tasks.results_of(answer):
                done.append(result)
                advance()
    return done


def spread(draws: np.ndarray) -> np.ndarray:
    """Return the standard deviation and the 95% percentile interval (3, columns) of bootstrap estimates."""
    draws = draws[np.isfinite(draws).all(axis=1)]
    if len(draws) < 2:
        return np.full((3, draws.shape[1]), np.nan)
    return np.vstack(
        [draws.std(axis=0, ddof=1), np.quantile(draws, [0.025, 0.975], axis=0, method="weibull")]
    )
