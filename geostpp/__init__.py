"""Space-time point-process models, tests and risk maps in DuckDB.

Only the names exported here are public. They load on first use, so that ``geostpp --help`` is instant.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "connect": "database",
    "Database": "database",
    "riskmap": "database.riskmap",
    "Study": "data.study",
    "AreaStudy": "data.area_study",
    "Poisson": "models.poisson",
    "LGCP": "models.lgcp.model",
    "summary": "checks.kinds",
    "test": "checks.kinds",
    "Recommended": "models.recommended.model",
    "Kernel": "models.kernel",
    "ShotNoise": "models.shot_noise.model",
    "Cluster": "models.cluster.model",
    "Geyer": "models.geyer.model",
    "Exceedance": "models.size.model",
    "SeasonalMarks": "models.seasonal_marks.model",
    "Marks": "models.marks.model",
    "Areal": "models.areal.model",
    "scheduler": "numerics.scheduler",
    "GeostppError": "errors",
    "InputError": "errors",
    "GeostppWarning": "errors",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("geostpp")
    if name not in _HOMES:
        raise AttributeError(f"module 'geostpp' has no attribute {name!r}")
    return getattr(import_module(f"geostpp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
