"""Progress of long work. Silent unless someone listens, as the command line does on a terminal."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, int | None], AbstractContextManager[Callable[[], None]]]
"""Opens a task from its label and number of steps, and yields the function that marks one step done."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the tasks started inside the block to a listener, or to nobody."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def task(label: str, total: int | None = None) -> AbstractContextManager[Callable[[], None]]:
    """Open a task; call what it yields after each step."""
    listener = _listener.get()
    return listener(label, total) if listener else nullcontext(lambda: None)


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, each counted as a step of one task."""
    if total is None and hasattr(items, "__len__"):
        total = len(items)  # type: ignore[arg-type]
    with task(label, total) as advance:
        for item in items:
            yield item
            advance()
