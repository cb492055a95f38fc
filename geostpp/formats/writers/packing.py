"""Arrays and outlines as compact text, which ``adapters/report/map_data.js`` reads back."""

import base64
import zlib

import numpy as np
import shapely

DIGITS = 4
_MISSING = -(2**31)
_LEAST_POWER = -30


def integers(values: np.ndarray) -> str:
    """Deflate the steps between 32-bit integers.

    Neighbouring cells are alike, so steps are small. Folding their sign into the lowest bit and storing
    each byte's plane apart leaves the upper planes almost all zeros.
    """
    steps: np.ndarray = np.diff(np.asarray(values).astype(np.int32), prepend=np.int32(0))  # may wrap
    folded = ((steps << 1) ^ (steps >> 31)).astype("<i4")
    return base64.b64encode(zlib.compress(folded.view(np.uint8).reshape(-1, 4).T.tobytes())).decode()


def numbers(values: np.ndarray) -> dict[str, str]:
    """Pack whole numbers exactly, and others to ``DIGITS`` significant digits."""
    known = np.isfinite(values)
    values = np.where(known, values, 0)
    if (values == values.round()).all() and np.abs(values).max() < 2**31:
        return {"whole": integers(np.where(known, values, _MISSING))}
    size = np.abs(values).clip(10.0**_LEAST_POWER)
    power = np.floor(np.log10(size))
    code = (power - _LEAST_POWER) * 9000 + np.round(size / 10.0 ** (power - DIGITS + 1)) - 1000
    return {"rounded": integers(np.where(known, np.sign(values) * code, _MISSING))}


def outlines(polygons: np.ndarray, west: float, north: float, step: float) -> dict[str, str]:
    """Pack polygons as the rings of each, the vertices of each ring, and ``step``s east and south."""
    parts, owner = shapely.get_parts(polygons, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    x, y = shapely.get_coordinates(rings).T
    return {
        "rings": integers(np.bincount(owner[part], minlength=len(polygons))),
        "vertices": integers(shapely.get_num_coordinates(rings)),
        "x": integers(np.round((x - west) / step)),
        "y": integers(np.round((north - y) / step)),
    }
