"""Sizes beyond which work is refused at once, before memory runs out."""

import ctypes
import numbers
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from geostpp.errors import InputError

GRID_CELLS = 20_000_000
"""Cells of a grid over the window's bounding box."""
RASTER_CELLS = 200_000_000
"""Cells of one raster, over all its layers."""
MESH_VERTICES = 200_000
PERIODS = 20_000
REPLICATES = 100_000
SIMULATED_EVENTS = 100_000_000
SUMMARY_VALUES = 100_000
"""Distances times lags of one summary function."""
DUMMY_POINTS = 20_000_000
CYLINDERS = 200
CANDIDATES = 50_000
"""Combinations of cylinders in one search for a Geyer model's scales."""
BASIS_SIZE = 1_000
SMOOTH_COLUMNS = 2_000
"""Basis functions of one margin of a smooth, and of a product of margins."""
NEIGHBOUR_PAIRS = 1_000_000
AREA_CELLS = 1_000_000
"""Cells that events are counted into."""
COUNTED_TYPES = 100
RESULT_ROWS = 50_000_000


def require_count(what: str, value: object, most: int, least: int = 1) -> int:
    """Return the value if it is a whole number within its limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{what} must be a whole number from {least:,} to {most:,}, got {value!r}")
    return int(value)


def require_seed(seed: object) -> int:
    return require_count("seed", seed, 2**63 - 1, 0)


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that needs more than 70% of the machine's memory."""
    available = 0.7 * _installed_memory()
    if needed > available:
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB can be used here; {remedy}"
        )


def _installed_memory() -> float:
    return min([_physical_memory(), *_container_limits(Path("/"))])


def _physical_memory() -> float:
    with suppress(AttributeError, ValueError, OSError):  # Linux and macOS
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return float(pages * os.sysconf("SC_PAGE_SIZE"))
    if windows := getattr(ctypes, "windll", None):
        status = _MemoryStatus(dwLength=ctypes.sizeof(_MemoryStatus))
        if windows.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)):
            return float(status.ullTotalPhys)
    return 16e9  # the system will not say


class _MemoryStatus(ctypes.Structure):
    """Windows's MEMORYSTATUSEX."""

    _fields_ = (
        ("dwLength", ctypes.c_uint32),
        ("dwMemoryLoad", ctypes.c_uint32),
        ("ullTotalPhys", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def _container_limits(root: Path) -> Iterator[float]:
    """The limits of this process's control groups and those above them, as Docker, systemd and Slurm set."""
    groups = {PurePosixPath()}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            controllers, _, name = line.partition(":")[2].partition(":")
            if not controllers or "memory" in controllers:
                group = PurePosixPath(name.lstrip("/"))
                groups |= {group, *group.parents}
    for group in groups:
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):  # versions 2 and 1
            with suppress(OSError, ValueError):  # no limit
                yield float((root / "sys/fs/cgroup" / file).read_text())
