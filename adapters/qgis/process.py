"""A child process whose lines can be followed, and which can be stopped with all that it started."""

from __future__ import annotations

import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from qgis.core import QgsProcessingException

_POLL_SECONDS = 0.1
_GRACE_SECONDS = 1.0
_APART: dict[str, Any]
if sys.platform == "win32":
    _APART = {"creationflags": subprocess.CREATE_NO_WINDOW}
else:
    _APART = {"start_new_session": True}


class Cancelled(QgsProcessingException):
    def __init__(self) -> None:
        super().__init__("Cancelled. Nothing was written.")


def run(
    arguments: list[str],
    environment: dict[str, str],
    folder: Path,
    *,
    on_output: Callable[[str], None],
    on_message: Callable[[str], None],
    cancelled: Callable[[], bool],
) -> int:
    """Return a program's exit status. Lines of its standard output and error are handed on in this thread."""
    try:
        child = subprocess.Popen(
            arguments,
            env=environment,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            **_APART,
        )
    except OSError as error:
        raise QgsProcessingException(
            f"{arguments[0]} cannot be started: {error.strerror}. Check that it runs in a terminal."
        ) from None
    lines: queue.Queue[tuple[Callable[[str], None], str]] = queue.Queue()

    def read(stream: IO[str], handle: Callable[[str], None]) -> None:
        with stream:
            for line in stream:
                lines.put((handle, line.rstrip()))

    streams = ((child.stdout, on_output), (child.stderr, on_message))
    readers = [threading.Thread(target=read, args=each, daemon=True) for each in streams]
    try:
        for reader in readers:
            reader.start()
        while child.poll() is None:
            if cancelled():
                raise Cancelled
            with suppress(queue.Empty):
                handle, line = lines.get(timeout=_POLL_SECONDS)
                handle(line)
    finally:
        _stop(child)  # also the workers of a child that crashed
    for reader in readers:
        reader.join(_GRACE_SECONDS)
    while not lines.empty():
        handle, line = lines.get()
        handle(line)
    return child.returncode


def _stop(child: subprocess.Popen[str]) -> None:
    if sys.platform == "win32":
        if child.poll() is None:
            taskkill = Path(os.environ["SYSTEMROOT"], "System32", "taskkill.exe")
            subprocess.run([str(taskkill), "/PID", str(child.pid), "/T", "/F"], capture_output=True, **_APART)
            child.kill()
    else:
        with suppress(ProcessLookupError, PermissionError):  # nobody is left in the group
            os.killpg(child.pid, signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                child.wait(_GRACE_SECONDS)
            os.killpg(child.pid, signal.SIGKILL)
    child.wait()
