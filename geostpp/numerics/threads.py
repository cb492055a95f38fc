"""The use of cores: independent pieces of work get threads, and linear algebra within them does not."""

import math
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_NAME = "geostpp-worker"
_alone: ContextVar[bool] = ContextVar("alone", default=False)


def cores() -> int:
    """Return the number of cores to use: ``GEOSTPP_THREADS`` if set, else all that this process may."""
    if _alone.get():
        return 1
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return _asked() or int(min(seen, _quota()))


@contextmanager
def alone() -> Iterator[None]:
    """Keep to one core inside the block, because the others have their own share of the work."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


def in_worker() -> bool:
    """Tell whether this is one of the threads among which work has been shared already."""
    return threading.current_thread().name.startswith(_NAME)


def side_by_side(work: Callable[[T], R], items: Iterable[T], worthwhile: bool = True) -> list[R]:
    """Map in order, on threads if that is worthwhile and this is not already one of them."""
    if not worthwhile or cores() == 1 or in_worker():
        return [work(item) for item in items]
    return list(_pool(cores(), os.getpid()).map(work, items))


def few_threads(size: int = 0) -> AbstractContextManager:
    """Hold linear algebra to one thread, or to half the cores for matrices so large that more pay."""
    return _controller().limit(limits=1 if size < 1000 else max(1, cores() // 2), user_api="blas")


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """A forked process inherits no threads, so it gets a pool of its own."""
    return ThreadPoolExecutor(size, _NAME)


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be found

    return ThreadpoolController()


def _asked() -> int:
    setting = os.environ.get("GEOSTPP_THREADS", "")
    return int(setting) if setting.isdecimal() else 0


@cache
def _quota(file: str = "/sys/fs/cgroup/cpu.max") -> float:
    """A container sees every core of its host, but may be allowed the time of only a few."""
    try:
        allowed, period = Path(file).read_text().split()
        return math.ceil(int(allowed) / int(period))
    except (OSError, ValueError):
        return math.inf


def _hold_libraries(count: int) -> None:
    """Limit the threads of BLAS, OpenMP and Arrow, whether they are loaded already or later."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, str(count))
    for library in ThreadpoolController().lib_controllers:
        library.set_num_threads(min(count, library.num_threads or count))
    if arrow := sys.modules.get("pyarrow"):
        arrow.set_cpu_count(min(count, arrow.cpu_count()))


if _asked():
    _hold_libraries(_asked())
