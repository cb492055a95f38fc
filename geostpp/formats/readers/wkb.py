"""Points as well-known binary, without a geometry object for each."""

import numpy as np
import pandas as pd
import pyarrow as pa

_POINT = np.dtype([("little_endian", "u1"), ("kind", "<u4"), ("xy", "<f8", 2)])


def point_column(xy: np.ndarray) -> pd.arrays.ArrowExtensionArray:
    """Return points (n, 2) as a column of WKB, which the store takes in place of shapely's points."""
    records = np.ones(len(xy), _POINT)
    records["xy"] = xy
    offsets = np.arange(len(xy) + 1, dtype=np.int64) * _POINT.itemsize
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(records.view("u1"))]
    return pd.arrays.ArrowExtensionArray(pa.Array.from_buffers(pa.large_binary(), len(xy), buffers))
