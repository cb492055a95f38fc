"""What the benchmarks share: measuring a process, finding the peers, and printing a table."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

EXAMPLE = Path(__file__).parents[1] / "examples" / "data" / "castilla-la-mancha"


def field_data() -> Path:
    """Return the folder of field records, beside which lie ``peers`` and ``reference``; or exit."""
    folder = os.environ.get("GEOSTPP_FIELD_DATA")
    if not folder or not Path(folder).is_dir():
        print("skipped: GEOSTPP_FIELD_DATA does not name the folder of field records")
        sys.exit(0)
    return Path(folder).resolve()


def measure(*command: object) -> dict[str, Any]:
    """Run a command whose last line is JSON. Return that, with the process's peak memory as ``peak_mb``."""
    process = subprocess.Popen([str(part) for part in command], stdout=subprocess.PIPE, text=True)
    assert process.stdout is not None
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} {command[1]} failed:\n{output}")
    return {**json.loads(output.strip().splitlines()[-1]), "peak_mb": usage.ru_maxrss / 1024}


def require_close(what: str, ours: float, theirs: float, tolerance: float) -> None:
    """Stop unless two answers agree: a ratio of times means nothing otherwise."""
    if not abs(ours - theirs) <= tolerance:
        sys.exit(f"the answers differ in {what}: {ours:.6g} against the peer's {theirs:.6g}")


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table, with floats to three figures."""
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{float(f'{cell:.3g}'):,g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |")
    print(flush=True)
