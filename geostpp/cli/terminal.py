"""Warnings, errors and progress on standard error: for people, or as JSON lines for a program."""

import io
import json
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from geostpp import progress
from geostpp.errors import GeostppWarning

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 0.1
"""The least time between two JSON lines about the steps of one task."""
_warned: set[str] = set()


def write_any_text() -> None:
    """Write UTF-8 to files and pipes, where Windows would use a code page that lacks most letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def show(result: object) -> None:
    """Print a result, less the notes that its reader has just seen as warnings."""
    lines = str(result).split("\n")
    print("\n".join(line for line in lines if line not in _warned) if _warned and _one_reader() else result)


def _one_reader() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno()) and not _for_a_program()
    except (OSError, ValueError):  # not a file
        return False


def tell(kind: str, message: str) -> None:
    """Print a warning or an error."""
    if _for_a_program():
        _emit(event=kind, message=message)
    else:
        print(f"{kind}: {message}", file=sys.stderr)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each distinct warning once, as one line with no source code."""
    _warned.clear()

    def once(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in _warned:
            _warned.add(str(message))
            tell("warning", str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", GeostppWarning)
        warnings.showwarning = once
        yield


@contextmanager
def progress_bars() -> Iterator[None]:
    """Draw a bar for each running task, if standard error is a terminal, or report it to a program."""
    bars = _Bars().task if sys.stderr.isatty() else None
    with progress.listening(_Lines().task if _for_a_program() else bars):
        yield


def _for_a_program() -> bool:
    return os.environ.get("GEOSTPP_PROGRESS", "").lower() == "json"


def _emit(**fields: Any) -> None:
    sys.stderr.write(json.dumps(fields) + "\n")  # in one piece, since threads report too
    sys.stderr.flush()


class _Lines:
    """Each task as a start, some of its steps and an end. Its depth counts the tasks open around it."""

    def __init__(self) -> None:
        self._open = 0
        self._lock = threading.Lock()

    @contextmanager
    def task(self, label: str, total: int | None) -> Iterator[Callable[[], None]]:
        with self._lock:
            about = {"label": label, "depth": self._open, "total": total}
            self._open += 1
            _emit(event="start", done=0, **about)
        done, told = 0, time.monotonic()

        def advance() -> None:
            nonlocal done, told
            with self._lock:
                done += 1
                if done == total or time.monotonic() - told >= _QUIET_SECONDS:
                    told = time.monotonic()
                    _emit(event="advance", done=done, **about)

        try:
            yield advance
        finally:
            with self._lock:
                self._open -= 1
                _emit(event="end", done=done, **about)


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
