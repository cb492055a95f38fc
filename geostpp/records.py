"""The dataclasses that may be stored in a database, each under a tag that never changes and a version.

Fields hold None, booleans, numbers, text, numpy arrays, shapely geometries, other records, and tuples and
text-keyed dicts of those. A record starts at version 1. A new field whose default suits stored records needs
nothing more. To rename, move or drop a field, or to change what it means, append an upgrade::

    def _name_the_field(fields: Fields) -> Fields:
        return renamed(fields, _luck="_random_effects")

    @record("example_fit", upgrades=[_name_the_field])  # now version 2

An upgrade that has been released is never edited.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T", bound=type)

Fields = dict[str, Any]
Upgrade = Callable[[Fields], Fields]
"""Turns the fields of one version into those of the next. Records among them are already up to date."""


class RecordType(NamedTuple):
    """A registered dataclass, with the upgrades from each of its earlier versions."""

    cls: type
    upgrades: tuple[Upgrade, ...]

    @property
    def version(self) -> int:
        return len(self.upgrades) + 1

    def upgrade(self, fields: Fields, version: int) -> Fields:
        """Bring fields that were stored at some version up to date."""
        for step in self.upgrades[version - 1 :]:
            fields = step(fields)
        return fields


RECORDS: dict[str, RecordType] = {}

RETIRED: set[str] = set()
"""Tags that no class has any more."""


def record(tag: str, *, upgrades: Sequence[Upgrade] = (), absorbs: Sequence[str] = ()) -> Callable[[T], T]:
    """Register a frozen dataclass for storage.

    ``absorbs`` lists the tags of records that earlier versions held and that no longer exist. Such a record
    reaches the upgrade as the dict of its fields.
    """

    def register(cls: T) -> T:
        RECORDS[tag] = RecordType(cls, tuple(upgrades))
        RETIRED.update(absorbs)
        return cls

    return register


def renamed(fields: Fields, **new_names: str) -> Fields:
    """Return the fields, with each of the old names given as keywords replaced by its new one."""
    return {new_names.get(name, name): value for name, value in fields.items()}
