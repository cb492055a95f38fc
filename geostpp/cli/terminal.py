"""Warnings and progress on standard error."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from geostpp import progress
from geostpp.errors import GeostppWarning

if TYPE_CHECKING:
    from rich.progress import Progress


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each distinct warning once, as one line with no source code."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", GeostppWarning)
        warnings.showwarning = show
        yield


@contextmanager
def progress_bars() -> Iterator[None]:
    """Draw a bar for each running task, if standard error is a terminal."""
    with progress.listening(_Bars().task if sys.stderr.isatty() else None):
        yield


class _Bars:
    """The display lives only while a task does, so that it never mingles with a command's output."""

    def __init__(self) -> None:
        self._display: Progress | None = None

    @contextmanager
    def task(self, label: str, total: int | None) -> Iterator[Callable[[], None]]:
        display = self._display = self._display or _start_display()
        task = display.add_task(label, total=total)
        try:
            yield lambda: display.advance(task)
        finally:
            display.remove_task(task)
            if not display.tasks:
                display.stop()
                self._display = None


def _start_display() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    display = Progress(
        *columns, TimeElapsedColumn(), console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    display.start()
    return display
