"""Running each side in a process of its own, so that its peak memory is its own. Linux only."""

import json
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

from harness import BEGIN, Answer, Call, Input, Python, R, Unavailable

HERE = Path(__file__).resolve().parent


class Failure(Exception):
    """A side ended without an answer."""


class Bench:
    """Makes inputs in a scratch folder and runs sides, each once."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._done: dict[Call, Any] = {}

    def measure(self, side: Python | R, limit: float) -> Answer:
        """Return a side's answer with its ``peak_mb``. One that was ``stopped`` has no other."""
        if side not in self._done:
            run = self._in_r if isinstance(side, R) else self._in_python
            found = run(side, limit)
            if found.get("compiled"):  # the compiler's time and memory must not count
                found = run(side, limit)
            if found.get("compiled"):
                raise Failure("a kernel was compiled again in a second run, so it is not being cached")
            self._done[side] = found
        return self._done[side]

    def _arguments(self, call: Call) -> list[Any]:
        return [self._made(each) if isinstance(each, Input) else each for each in call.arguments]

    def _made(self, wanted: Input) -> Path:
        if wanted not in self._done:
            folder = Path(tempfile.mkdtemp(dir=self._scratch))
            wanted.target(folder, *self._arguments(wanted))
            self._done[wanted] = folder
        return self._done[wanted]

    def _in_python(self, side: Python, limit: float) -> Answer:
        job, allowed = self._scratch / "job.pickle", os.sched_getaffinity(0)
        if len(allowed) < (side.cores or 1):
            raise Unavailable(f"it needs {side.cores} cores")
        job.write_bytes(pickle.dumps((side.target, self._arguments(side))))
        os.sched_setaffinity(0, sorted(allowed)[: side.cores])  # a child inherits it
        try:
            _, stopped = _watch([sys.executable, "-W", "ignore", __file__, job], limit)
        finally:
            os.sched_setaffinity(0, allowed)
        return stopped or pickle.loads(job.read_bytes())

    def _in_r(self, side: R, limit: float) -> Answer:
        if not shutil.which("Rscript"):
            raise Unavailable("R is not installed")
        code = "; ".join(f"source({json.dumps(str(HERE / name))})" for name in ("harness.R", side.target))
        last, stopped = _watch(["Rscript", "-e", code, *self._arguments(side)], limit)
        return stopped or json.loads(last)


def _watch(command: list[Any], limit: float) -> tuple[str, Answer | None]:
    """Return a command's last line and, if it had to be stopped, what is known of it."""
    stopped: Answer = {}
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=errors, text=True) as child,
    ):

        def stop() -> None:
            if peak := peak_mb(child.pid):
                stopped.update(stopped=True, seconds=limit, peak_mb=peak)
                child.kill()

        clock, last = threading.Timer(limit, stop), ""
        try:
            for line in child.stdout or ():
                last = line.strip() or last
                if last == BEGIN and clock.ident is None:
                    clock.start()
        except BaseException:
            child.kill()
            raise
        finally:
            clock.cancel()
        if child.wait() and not stopped:
            errors.seek(0)
            raise Failure(f"{Path(command[0]).name} ended with status {child.returncode}\n{errors.read()}")
    return last, stopped or None


def peak_mb(process: int) -> float | None:
    """Return the most memory that a live process has held. ``ru_maxrss`` would start from its parent's."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    return int(found[1]) / 1024 if found else None


def _has_compiled() -> bool:
    """Tell whether this process had to compile a kernel, rather than load it."""
    if "numba" not in sys.modules:
        return False
    kernel = sys.modules["numba"].core.dispatcher.Dispatcher
    ours = [module for name, module in sys.modules.items() if name.startswith("geostpp.")]
    values = (value for module in ours for value in vars(module).values())
    return any(isinstance(value, kernel) and value.stats.cache_misses for value in values)


if __name__ == "__main__":
    job = Path(sys.argv[1])
    function, arguments = pickle.loads(job.read_bytes())
    answer = function(*arguments)
    job.write_bytes(pickle.dumps({"peak_mb": peak_mb(os.getpid()), "compiled": _has_compiled(), **answer}))
