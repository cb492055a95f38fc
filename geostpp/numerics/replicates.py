"""Seeds, and the one way to run seeded replicates."""

import math
import os
import secrets
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from geostpp import limits, progress
from geostpp.numerics.threads import cores, few_threads, in_worker, side_by_side

T = TypeVar("T")
Work = Callable[[np.random.Generator], T]

_THREAD_SECONDS = 0.002
"""Shorter replicates spend their time in the interpreter, and threads would only queue for it."""
_PROCESS_SECONDS = 60.0
"""The work on one core that repays starting processes. Each loads the libraries again, which takes seconds,
while threads lose only part of the tenth to a third of a replicate that holds the interpreter lock."""
_BATCHES = 12
"""Batches for each process: enough to show progress and to finish together."""


def resolve_seed(seed: int | None) -> int:
    """Return the seed to use and record: the one given, or a fresh one."""
    return secrets.randbelow(2**31) if seed is None else limits.require_count("seed", seed, 2**63 - 1, 0)


def stream(seed: int, *path: int) -> np.random.Generator:
    """Return the generator at a place in a seed's tree. Different paths give independent streams."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=path))


def replicate(
    work: Work[T], count: int, seed: int, label: str, *, portable: bool = False, long: bool = False
) -> list[T]:
    """Run ``work`` ``count`` times on all cores. Replicate i depends on the seed and on i alone.

    ``work`` must not change what it shares with other replicates, except to fill caches on its first run. If
    it is ``portable``, meaning that it can be pickled and holds no database, a long job goes to processes.
    A few ``long`` replicates, which fill no cache and release the interpreter lock, start at once on threads.
    """
    count = limits.require_count("the number of replicates", count, limits.REPLICATES)
    lock = threading.Lock()
    with few_threads(), progress.task(label, count) as advance, progress.listening(None):

        def run(index: int) -> T:
            result = work(stream(seed, index))
            with lock:
                advance()
            return result

        if long:
            return side_by_side(run, range(count))
        done = [run(0)]  # compiles and fills caches, so it says nothing of the others' time
        if count < 4 or cores() == 1 or in_worker():
            return done + [run(index) for index in range(1, count)]
        started = time.process_time()
        done.append(run(1))
        seconds, rest = time.process_time() - started, range(2, count)
        if not portable or seconds * len(rest) < _PROCESS_SECONDS:
            return done + side_by_side(run, rest, seconds > _THREAD_SECONDS)
        for result in _in_processes(work, seed, rest):
            done.append(result)
            advance()
        return done


def _in_processes(work: Work[T], seed: int, indices: range) -> Iterator[T]:
    from joblib import Parallel, delayed, parallel_config

    size = math.ceil(len(indices) / (_BATCHES * cores()))
    batches = [indices[first : first + size] for first in range(0, len(indices), size)]
    with parallel_config("loky", inner_max_num_threads=1):
        # Mapped arrays would be read-only, for which numba compiles everything again.
        parallel = Parallel(min(cores(), len(batches)), return_as="generator", batch_size=1, max_nbytes=None)
        for results, met in parallel(delayed(_batch)(work, seed, batch, os.getpid()) for batch in batches):
            for message in met:
                warnings.warn(message, stacklevel=2)
            yield from results


def _batch(work: Work[T], seed: int, indices: range, parent: int) -> tuple[list[T], list[Warning | str]]:
    if os.getpid() != parent:  # joblib stays in a process that may not have children
        os.environ["GEOSTPP_THREADS"] = "1"
    with warnings.catch_warnings(record=True) as met, few_threads():
        warnings.simplefilter("always")
        results = [work(stream(seed, index)) for index in indices]
    return results, [each.message for each in met]


def spread(draws: np.ndarray) -> np.ndarray:
    """Return the standard deviation and the 95% percentile interval (3, columns) of bootstrap estimates."""
    draws = draws[np.isfinite(draws).all(axis=1)]
    if len(draws) < 2:
        return np.full((3, draws.shape[1]), np.nan)
    return np.vstack(
        [draws.std(axis=0, ddof=1), np.quantile(draws, [0.025, 0.975], axis=0, method="weibull")]
    )
