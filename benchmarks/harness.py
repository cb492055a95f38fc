"""How a case is declared, and what its two sides share. Each module lists its cases as ``CASES``."""

import os
import pickle
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

EXAMPLE = Path(__file__).parents[1] / "examples" / "data" / "castilla-la-mancha"
BEGIN = "-- begin --"

Answer = dict[str, Any]
"""What a side found, with the ``seconds`` it took."""


class Disagreement(Exception):
    """The two sides found different answers, so a ratio of their times means nothing."""


class Unavailable(Exception):
    """A case needs a record or a program that this machine lacks."""


class Call:
    """A function or a script, and its arguments. Equal calls are made once in a run."""

    def __init__(self, target: Any, *arguments: Any) -> None:
        self.target, self.arguments = target, arguments

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.target, self.arguments))


class Input(Call):
    """An argument that stands for a folder, which ``target(folder, *arguments)`` fills beforehand."""


class Python(Call):
    """A side that is a function, called in a new process. It returns an ``Answer``."""

    def __init__(self, target: Callable[..., Answer], *arguments: Any, cores: int | None = None) -> None:
        super().__init__(target, *arguments)
        self.cores = cores


class R(Call):
    """A side that is a script of this folder, which answers through ``harness.R``."""


@dataclass(frozen=True)
class Case:
    """One row of the table.

    ``check`` takes the answer of each side and raises ``Disagreement``. It may return a remark. ``cost``
    gives the seconds to show for an answer.
    """

    task: str
    size: str
    ours: Python
    peer_name: str = ""
    peer: Python | R | None = None
    check: Callable[..., str | None] | None = None
    tenfold: bool = False
    cost: Callable[[Answer], float] = lambda answer: answer["seconds"]


def begin() -> None:
    """Say that the input has been read, which starts the clock of the limit."""
    print(BEGIN, file=sys.__stdout__, flush=True)


def timed(work: Callable[[], Any], runs: int = 1) -> tuple[Any, float]:
    """Return the result and the least time of up to ``runs``. None starts after two seconds of them."""
    begin()
    times: list[float] = []
    while len(times) < runs and sum(times) < 2:
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return result, min(times)


def warmed(work: Callable[[], Any]) -> tuple[Any, float]:
    """Time a quick task, after a run that loads its compiled code."""
    work()
    return timed(work, 5)


def require_close(what: str, ours: float, theirs: float, tolerance: float) -> None:
    if not abs(ours - theirs) <= tolerance:
        raise Disagreement(f"{what} is {ours:.6g} against {theirs:.6g}")


def field_data() -> Path:
    """Return the folder of field records, beside which lie ``peers`` and ``reference``."""
    folder = os.environ.get("GEOSTPP_FIELD_DATA")
    if not folder or not Path(folder).is_dir():
        raise Unavailable("GEOSTPP_FIELD_DATA does not name the folder of field records")
    return Path(folder).resolve()


def keep(folder: Path, value: Any) -> None:
    """Leave a value in an input's folder, for ``kept`` in another process."""
    (folder / "value.pickle").write_bytes(pickle.dumps(value))


def kept(folder: Path) -> Any:
    return pickle.loads((folder / "value.pickle").read_bytes())
