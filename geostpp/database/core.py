"""What every part of the Database shares: its store and its working CRS."""

import math
from numbers import Real
from typing import Self

import pyproj

from geostpp.data.crs import CRSLike, parse_crs, require_measurable, same_crs
from geostpp.data.window import Window
from geostpp.errors import InputError, warn
from geostpp.store.connection import Store


class Core:
    def __init__(self, store: Store) -> None:
        self._store = store

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Database {self._store.label}>"

    def close(self) -> None:
        """Stop using the database. Nothing is left to save, and a connection of yours stays open."""
        self._store.close()

    @property
    def crs(self) -> pyproj.CRS | None:
        """The working CRS, or None until something with geometry is imported."""
        return self._store.crs

    def _work_in(self, crs: CRSLike) -> pyproj.CRS:
        """Set the working CRS, or see that it is set already."""
        found, wanted = self._store.crs, parse_crs(crs)
        require_measurable(wanted)
        if found is None:
            with self._store.writing(crs=wanted):
                pass
        elif not same_crs(found, wanted):
            raise InputError(
                f"{self._store.label} already works in {found.name}, which cannot become {wanted.name}; "
                "leave the CRS out, or start a new database"
            )
        return wanted


def warn_of_metres(cell: object, study: object) -> None:
    """Warn of a cell given as a bare number that is larger than the window, as one meant in metres is."""
    window = getattr(study, "window", study)
    if (
        isinstance(cell, Real)
        and isinstance(window, Window)
        and math.sqrt(window.area) < float(cell) < math.inf
    ):
        warn(
            f"a cell of {float(cell):,g} km is larger than the window; bare numbers are kilometres, "
            f"so write '{float(cell):g} m' for metres"
        )
