"""An import on its way into a database: its tables in the working CRS, and what to tell the user."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.crs import CRSLike, choose_crs, crs_text, parse_crs, same_crs
from geostpp.errors import InputError, plural


@dataclass(frozen=True, kw_only=True, repr=False)
class ImportReport:
    """What an import read, worked out and kept. ``notes`` repeats its warnings.

    ``rows_rejected`` were set aside, and ``rows_present`` were not appended because they were there already.
    Of events, ``duplicates`` have the place and time of an earlier row, ``repeats`` its place alone, and
    ``outside`` lie in no window. A count that does not apply is None.
    """

    name: str
    kind: str
    source: str
    rows_read: int
    rows_kept: int
    detected: dict[str, str]
    notes: tuple[str, ...]
    rows_rejected: int = 0
    rows_present: int = 0
    duplicates: int | None = None
    repeats: int | None = None
    outside: int | None = None

    def __repr__(self) -> str:
        rows = plural(self.rows_read, {"raster": "cell", "mesh": "triangle"}.get(self.kind, "row"))
        head = f"Imported {self.kind} {self.name!r} from {self.source}: {rows} read, {self.rows_kept:,} kept"
        return "\n".join([head, *(f"  {key}: {value}" for key, value in self.detected.items())])


@dataclass(kw_only=True)
class Prepared:
    """Filled in by a reader. ``crs`` starts as the database's working CRS, which may be None.

    ``tables`` is keyed by what follows the import's name in the name of each table: nothing, for most.
    ``properties`` holds what the rows do not say, and ``counts`` the optional fields of the report.
    ``xy`` and ``places`` are the points of events, and the cells or areas for which they stand.
    ``lines`` is ``(event_id, t, geom)``: the tracks of those that moved.
    ``windows`` loads the imported windows.
    """

    kind: str
    source: str
    crs: pyproj.CRS | None
    rows_read: int = 0
    rows_kept: int = 0
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    properties: dict[str, Any] = field(default_factory=dict)
    detected: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)
    rejected: pd.DataFrame | None = None
    xy: np.ndarray | None = None
    places: pd.DataFrame | None = None
    lines: pd.DataFrame | None = None
    windows: Callable[[], list[shapely.Geometry]] = list
    own_ids: bool = False
    drop_duplicates: bool = False

    def source_crs(self, own: pyproj.CRS | None, given: CRSLike | None) -> pyproj.CRS:
        """Return the CRS of the source: the one that the user gave, else its own."""
        crs = own if given is None else parse_crs(given)
        if crs is None:
            raise InputError(
                f"{self.source} has no CRS; say what its coordinates are in with --crs (crs= in Python), "
                "such as EPSG:25830, or EPSG:4326 for longitude and latitude"
            )
        if own is not None and not same_crs(own, crs):
            self.notes.append(f"{self.source} says it is in {crs_text(own)}, but was read as {crs_text(crs)}")
        self.detected["CRS"] = crs_text(crs)
        return crs

    def working_crs(self, xy: np.ndarray, source: pyproj.CRS) -> pyproj.CRS:
        """Return the working CRS, choosing one for these points if the database has none."""
        if self.crs is None:
            self.crs, note = choose_crs(xy, source)
            self.notes += [note] if note else []
            self.detected["working CRS"] = f"{crs_text(self.crs)}, set by this import"
        elif not same_crs(self.crs, source):
            self.detected["projected to"] = crs_text(self.crs)
        return self.crs

    def report(self, name: str) -> ImportReport:
        return ImportReport(
            name=name,
            kind=self.kind,
            source=self.source,
            rows_read=self.rows_read,
            rows_kept=self.rows_kept,
            detected=dict(self.detected),
            notes=tuple(self.notes),
            **self.counts,
        )
