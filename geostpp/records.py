"""The dataclasses that may be stored in a database, each under a tag that never changes.

A record's tag and field names are part of the database format. A new field needs a default, and a renamed
or removed one needs a migration. Fields hold None, booleans, numbers, text, numpy arrays, shapely
geometries, other records, and tuples and text-keyed dicts of those.
"""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T", bound=type)

RECORDS: dict[str, type] = {}


def record(tag: str) -> Callable[[T], T]:
    """Register a frozen dataclass for storage."""

    def register(cls: T) -> T:
        RECORDS[tag] = cls
        return cls

    return register
