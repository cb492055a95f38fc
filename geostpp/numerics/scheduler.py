"""Sending replicates to a Dask cluster."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib.metadata import version
from typing import Any

from geostpp.errors import GeostppError, InputError
from geostpp.extras import require_extra
from geostpp.numerics import serialised_tasks

_CONNECT_SECONDS = 5.0
_WORKER_SECONDS = 60.0
"""How long work waits on a scheduler that has no worker. A cluster that scales on demand needs some time."""

_client: ContextVar[Any] = ContextVar("client", default=None)


@contextmanager
def scheduler(address: Any) -> Iterator[None]:
    """Run the replicates of everything inside a ``with`` block on a Dask cluster.

    Results are those of a local run with the same seed. Workers get arrays, never the database, and need the
    same version of geostpp.

    Parameters
    ----------
    address
        The scheduler, as ``"tcp://host:8786"``; a Dask client or cluster, which is left open; or None for
        this machine's cores.
    """
    with _connected(address) as client:
        token = _client.set(client)
        try:
            yield
        finally:
            _client.reset(token)


def in_use() -> bool:
    return _client.get() is not None


def on_cluster(work: Callable[[Any], Any], items: Sequence[Any], advance: Callable[[], None]) -> list[Any]:
    """Map in order. Dask runs again whatever a lost worker held."""
    client, distributed = _client.get(), require_extra("distributed")
    key, packed = serialised_tasks.serialise(work)
    run, futures, where = _runner(), [], _address(client)
    try:
        batches = serialised_tasks.batches(items, max(2, sum(client.nthreads().values())))
        with warnings.catch_warnings():
            # Scattered data, which Dask advises, would die with its worker. A task's input is kept.
            warnings.filterwarnings("ignore", "Sending large graph")
            content = client.submit(bytes, packed, pure=False)
            futures = [client.submit(run, key, content, batch, pure=False) for batch in batches]
        found = {}
        for future in _as_done(client, futures):
            found[future.key] = serialised_tasks.results_of(future.result())
            for _ in found[future.key]:
                advance()
        return [result for future in futures for result in found[future.key]]
    except distributed.KilledWorker:
        raise GeostppError(
            f"the same work stopped several workers of {where}, most likely for want of memory; "
            "give each more memory or fewer threads"
        ) from None
    except (CancelledError, distributed.client.ClosedClientError, distributed.comm.CommClosedError):
        raise _lost(where) from None
    except ImportError as error:
        raise GeostppError(f"a worker of {where} cannot do the work: {error}") from None
    finally:
        for future in futures:
            future.release()


def _runner() -> Callable[[str, bytes, bytes], bytes]:
    """Return a function that travels whole, so that a worker which lacks geostpp can say so."""
    needed = version("geostpp")

    def geostpp_batch(key: str, content: bytes, batch: bytes) -> bytes:
        from importlib import metadata

        try:
            found = f"geostpp {metadata.version('geostpp')}"
        except metadata.PackageNotFoundError:
            found = "no geostpp"
        if found != f"geostpp {needed}":
            raise ImportError(f"it has {found}; install geostpp {needed} on every worker")
        from geostpp.numerics.serialised_tasks import run_batch

        return run_batch(key, content, batch)

    return geostpp_batch


def _as_done(client: Any, futures: list[Any]) -> Iterator[Any]:
    """Yield futures as they finish, for as long as there is a scheduler with a worker."""
    distributed, waiting = require_extra("distributed"), set(futures)
    staffed, where = time.monotonic(), _address(client)
    while waiting:
        with suppress(TimeoutError), client.as_current():
            distributed.wait(waiting, timeout=1, return_when="FIRST_COMPLETED")
        done = [future for future in waiting if future.done()]
        waiting.difference_update(done)
        yield from done
        if client.status != "running":
            raise _lost(where)
        if done or client.nthreads():
            staffed = time.monotonic()
        elif time.monotonic() - staffed > _WORKER_SECONDS:
            raise GeostppError(
                f"the scheduler at {where} has had no worker for {_WORKER_SECONDS:g} seconds; "
                f"start some with: dask worker {where}"
            )


def _address(client: Any) -> str:
    return client.scheduler.address if client.scheduler else "its address"


def _lost(where: str) -> GeostppError:
    return GeostppError(f"the scheduler at {where} was lost, and nothing was stored; start it and run again")


@contextmanager
def _connected(address: Any) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = require_extra("distributed")
    if isinstance(address, distributed.Client):
        yield address
        return
    address = getattr(address, "scheduler_address", address)
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"a scheduler is an address such as tcp://host:8786, or a client; got {address!r}")
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL)  # its tracebacks would bury the error that says what to do
    try:
        try:
            client = distributed.Client(address.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
        except ValueError as error:
            raise InputError(
                f"{address!r} is no scheduler's address, such as tcp://host:8786: {error}"
            ) from None
        except (OSError, RuntimeError, TypeError):
            raise GeostppError(
                f"no Dask scheduler answered at {address} within {_CONNECT_SECONDS:g} seconds; check the "
                "address and that `dask scheduler` runs there, or leave the scheduler out to work here"
            ) from None
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close(timeout=_CONNECT_SECONDS)
    finally:
        log.setLevel(level)
