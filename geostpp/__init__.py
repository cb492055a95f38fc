"""Space-time point-process models, tests and risk maps in DuckDB.

Only the names exported here are public. They load on first use, so that ``geostpp --help`` is instant.
"""

from importlib import import_module
from typing import Any

from geostpp.models.families import FAMILIES as _FAMILIES

_HOMES = {
    "connect": "database",
    "Database": "database",
    "riskmap": "database.riskmap",
    "Study": "data.study",
    "AreaStudy": "data.area_study",
    "summary": "checks.kinds",
    "test": "checks.kinds",
    "scheduler": "numerics.scheduler",
    "GeostppError": "errors",
    "InputError": "errors",
    "GeostppWarning": "errors",
}


def _homes() -> dict[str, str]:
    """Return the module of each public name."""
    models = (home.partition(":") for home in _FAMILIES.values())
    return {name: f"geostpp.{home}" for name, home in _HOMES.items()} | {
        name: home for home, _, name in models
    }


__all__ = list(_homes())


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("geostpp")
    if name not in _homes():
        raise AttributeError(f"module 'geostpp' has no attribute {name!r}")
    return getattr(import_module(_homes()[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
