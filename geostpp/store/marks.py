"""Simulated marks. Their names differ between simulations, so one table keeps them in two maps."""

import numpy as np
import pandas as pd
import pyarrow as pa

from geostpp.store.connection import Store
from geostpp.store.names import literal, quote

VIEW = "simulated_events"
_FIXED = ("replicate", "t", "geom", "event_id")
_MAPS = {"marks": pa.float64(), "labels": pa.string()}


def packed(frame: pd.DataFrame) -> pd.DataFrame:
    """Gather the columns of numbers into ``marks`` and those of text into ``labels``."""
    own = [name for name in frame if name not in _FIXED]
    rows, table = len(frame), frame.drop(columns=own)
    for column, kind in _MAPS.items():
        names = [name for name in own if (frame[name].dtype.kind in "fiub") == (column == "marks")]
        if names and rows:
            values = frame[names].to_numpy(float if column == "marks" else object).ravel()
            maps = pa.MapArray.from_arrays(
                pa.array(np.arange(rows + 1) * len(names), pa.int32()),
                pa.array(names).take(np.tile(np.arange(len(names)), rows)),
                pa.array(values, kind, from_pandas=True),
            )
            table[column] = pd.arrays.ArrowExtensionArray(maps)
    return table


def unpacked(store: Store, name: str) -> pd.DataFrame:
    """Return a simulation's events with a column for each mark."""
    source, columns = f"FROM main.{VIEW} WHERE simulation = ?", list(_FIXED)
    with store.reading() as con:
        keys = ", ".join(f"map_keys({column})" for column in _MAPS)
        for first in con.execute(f"SELECT {keys} {source} LIMIT 1", [name]).fetchall():
            for column, marks in zip(_MAPS, first, strict=True):
                columns += [f"{VIEW}.{column}[{literal(mark)}] AS {quote(mark)}" for mark in marks or ()]
        return store.query(f"SELECT {', '.join(columns)} {source}", [name])
