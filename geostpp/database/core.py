"""What every part of the Database shares: its store, and plain SQL."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import pandas as pd
import pyproj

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
        """Stop using the database. Everything has been saved already."""
        self._store.close()

    @property
    def crs(self) -> pyproj.CRS | None:
        """The working CRS, or None until something with geometry is imported."""
        return self._store.crs

    def sql(self, query: str, *, params: Sequence[Any] | Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Run SQL and return the rows of its last statement.

        Parameters
        ----------
        query
            One or more statements. They run as one transaction; queries alone open the file read-only.
        params
            Values for the ``?`` or ``$name`` placeholders of the last statement.

        Returns
        -------
        A DataFrame, or a GeoDataFrame if the rows have geometry.
        """
        return self._store.run(query, params)
