"""Short commands from start to exit, where loading libraries is most of the time."""

import resource
import subprocess
import sys
from pathlib import Path

from harness import EXAMPLE, Answer, Case, Input, Python, timed

import geostpp as gs

COMMANDS = {
    "--help": "",
    "info DB": "",
    "sql DB": "--format csv SELECT(1)",
    "fit poisson DB": "--name trend --events fires --window region --formula x+y --replace",
}


def write_database(folder: Path) -> None:
    with gs.connect(folder / "fires.duckdb") as db:
        db.import_events(EXAMPLE / "fires.csv", name="fires", crs=25830)
        db.import_window(EXAMPLE / "boundary.geojson", name="region")
        db.fit(gs.Poisson(formula="x + y"), db.study(events="fires", window="region"), name="trend")


def run(folder: Path, command: str) -> Answer:
    words = f"{command} {COMMANDS[command]}".replace("DB", "fires.duckdb").split()
    program = Path(sys.executable).with_name("geostpp")
    _, seconds = timed(lambda: subprocess.run([program, *words], cwd=folder, check=True), 5)
    return {"seconds": seconds, "peak_mb": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024}


CASES = [
    Case(f"`geostpp {each}`", "8,488 fires", Python(run, Input(write_database), each)) for each in COMMANDS
]
