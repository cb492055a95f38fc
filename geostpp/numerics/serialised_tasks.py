"""Tasks serialised for another process to run. They hold arrays and code, never a database."""

import hashlib
import io
import math
import pickle
import pkgutil
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle

from geostpp.numerics.threads import alone, few_threads

_opened = threading.local()
"""A thread keeps the work it last unpacked, to itself, since prepared geometry cannot be shared."""


class _Packer(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Send a compiled kernel by name, so that a worker takes it from its cache."""
        if type(value).__name__ == "CPUDispatcher" and "<" not in value.__qualname__:
            return pkgutil.resolve_name, (f"{value.__module__}:{value.__qualname__}",)
        return super().reducer_override(value)


def pack(value: Any) -> bytes:
    buffer = io.BytesIO()
    _Packer(buffer).dump(value)
    return buffer.getvalue()


def serialise(work: Callable[[Any], Any]) -> tuple[str, bytes]:
    """Return a key by which a worker knows work that it has unpacked before, and the work packed."""
    content = pack(work)
    return hashlib.sha256(content).hexdigest(), content


def batches(items: Sequence[Any], workers: int) -> list[bytes]:
    """Pack the items in a dozen batches for each worker: enough to show progress and to finish together."""
    size = math.ceil(len(items) / (12 * workers))
    return [pack(items[first : first + size]) for first in range(0, len(items), size)]


def run_batch(key: str, content: bytes, batch: bytes) -> bytes:
    """In a worker, apply the serialised work to each item, on one core. Pack the results and the warnings."""
    if getattr(_opened, "key", None) != key:
        _opened.work = pickle.loads(content)
        _opened.key = key
    with warnings.catch_warnings(record=True) as met, few_threads(), alone():
        warnings.simplefilter("always")
        results = [_opened.work(item) for item in pickle.loads(batch)]
    return pack((results, [each.message for each in met]))


def results_of(answer: bytes) -> list[Any]:
    """Return the results of a batch, and issue its warnings here."""
    results, met = pickle.loads(answer)
    for message in met:
        warnings.warn(message, stacklevel=2)
    return results
