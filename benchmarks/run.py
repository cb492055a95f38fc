"""Run every comparison with its peer, check that the answers agree, and print one table.

Neither side counts compiling or reading files, unless reading is the task. Peak memory is that of the whole
process. A peer that reaches the limit is stopped: its figures are then lower bounds, and nothing is compared.
"""

import argparse
import sys
import tempfile
import time
import traceback
import warnings
from importlib import import_module
from pathlib import Path

from harness import Answer, Case, Disagreement, Unavailable
from processes import Bench

MODULES = (
    *("lgcp", "pairs", "kernels", "shot_noise", "geyer", "separability", "marks", "areal"),
    *("imports", "scale", "start_up"),
)
TO_THE_END = 500.0
HEADER = (
    *("Task", "Scale", "Size", "Peer", "geostpp s", "Peer s", "Times faster"),
    *("geostpp MB", "Peer MB", "Answers"),
)


def row(bench: Bench, case: Case, limit: float) -> tuple[list[str], bool]:
    """Return the cells of a case, and whether it passed."""
    ours = peer = None
    try:
        ours = bench.measure(case.ours, TO_THE_END)
        peer = case.peer and bench.measure(case.peer, limit)
        verdict, passed = _verdict(case, ours, peer), True
    except Unavailable as reason:
        verdict, passed = f"skipped: {reason}", True
    except Disagreement as difference:
        verdict, passed = f"**DIFFER**: {difference}", False
    except Exception:
        traceback.print_exc()
        verdict, passed = "**FAILED**", False
    over = "> " if peer and peer.get("stopped") else ""
    ratio = over + _figure(case.cost(peer) / case.cost(ours)) if ours and peer and passed else ""
    own = [_figure(case.cost(ours)), _figure(ours["peak_mb"])] if ours else ["", ""]
    theirs = [over + _figure(case.cost(peer)), over + _figure(peer["peak_mb"])] if peer else ["", ""]
    about = [case.task, "×10" if case.tenfold else "usual", case.size, case.peer_name]
    return [*about, own[0], theirs[0], ratio, own[1], theirs[1], verdict], passed


def _verdict(case: Case, ours: Answer, peer: Answer | None) -> str:
    if peer is None:
        return (case.check and case.check(ours)) or ""
    if peer.get("stopped"):
        return "not compared: peer stopped"
    assert case.check is not None, "a comparison needs a check"
    return case.check(ours, peer) or "agree"


def _figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def _line(cells: tuple[str, ...] | list[str]) -> str:
    return "| " + " | ".join(cells) + " |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(MODULES)}; all by default")
    parser.add_argument("--usual", action="store_true", help="leave out the cases at ten times the size")
    parser.add_argument("--match", default="", metavar="TEXT", help="only where 'task, size' holds this")
    parser.add_argument("--limit", type=float, default=TO_THE_END, metavar="S", help="stop any peer by then")
    options = parser.parse_args()
    if unknown := sorted(set(options.names) - set(MODULES)):
        parser.error(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(MODULES)}")
    cases = [
        case
        for name in options.names or MODULES
        for case in import_module(name).CASES
        if options.match in f"{case.task}, {case.size}" and not (options.usual and case.tenfold)
    ]
    if not cases:
        parser.error(f"no case matches {options.match!r}")
    warnings.simplefilter("ignore")
    rows, started = [], time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch))
        try:
            for number, case in enumerate(cases, start=1):
                rows.append(row(bench, case, options.limit))
                clock = f"{number}/{len(cases)} at {time.monotonic() - started:.0f} s"
                print(clock, _line(rows[-1][0]), file=sys.stderr, flush=True)
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
    compared_first = sorted((cells for cells, _ in rows), key=lambda cells: not cells[HEADER.index("Peer")])
    print("\n".join(map(_line, (HEADER, ["---"] * len(HEADER), *compared_first))))
    return int(len(rows) < len(cases) or not all(passed for _, passed in rows))


if __name__ == "__main__":
    sys.exit(main())
