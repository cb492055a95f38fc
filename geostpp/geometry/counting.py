"""Events counted into areas, by type, beside the counts that an even rate would give."""

import re

import numpy as np
import pandas as pd
import shapely

from geostpp import limits
from geostpp.data.area_study import expected_counts
from geostpp.errors import InputError, warn
from geostpp.units import TIE


def owners(ids: np.ndarray, polygons: np.ndarray, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the area of each point, and which points lie within more than one, borders apart.

    Of several areas a point takes the smallest, then the first by id. The points must lie in the areas:
    one that rounding has left outside them all takes the nearest.
    """
    order = np.lexsort((ids.astype(str), shapely.area(polygons).astype(np.float32)))
    shapes, points = polygons[order], shapely.points(xy)
    area, point = shapely.STRtree(points).query(shapes, predicate="intersects")
    found = np.full(len(xy), len(ids))
    np.minimum.at(found, point, area)
    astray = np.flatnonzero(found == len(ids))
    found[astray] = shapely.STRtree(shapes).nearest(points[astray])
    shared = np.bincount(point, minlength=len(xy))[point] > 1
    area, point = area[shared], point[shared]
    deep = shapely.distance(shapely.boundary(shapes)[area], points[point]) > TIE
    return order[found], np.bincount(point[deep], minlength=len(xy)) > 1


def count_columns(area: np.ndarray, types: np.ndarray | None, population: np.ndarray) -> pd.DataFrame:
    """Return ``obs`` and ``exp`` for each area, or ``obs_<type>`` and ``exp_<type>`` for each type."""
    codes, levels = (np.zeros(len(area), int), [None]) if types is None else pd.factorize(types, sort=True)
    if len(levels) > limits.COUNTED_TYPES:
        raise InputError(
            f"the events are of {len(levels):,} types and the limit is {limits.COUNTED_TYPES}; "
            "count by a column of categories, or by a condition such as 'size > 10'"
        )
    counts: dict[str, np.ndarray] = {}
    for code, level in enumerate(levels):
        suffix = stem = "" if level is None else "_" + re.sub(r"\W+", "_", str(level))
        copy = 1
        while suffix.lower() in map(str.lower, counts):  # SQL ignores letter case
            suffix = f"{stem}_{(copy := copy + 1)}"
        counts[suffix] = np.bincount(area[codes == code], minlength=len(population))
        if copy > 1:
            first = list(map(str.lower, counts)).index(stem.lower())
            warn(
                f"the types {levels[first]!r} and {level!r} would share a column's name, so "
                f"obs{list(counts)[first]} counts the first and obs{suffix} the second"
            )
    return pd.DataFrame(
        {f"obs{suffix}": each for suffix, each in counts.items()}
        | {f"exp{suffix}": expected_counts(each, population) for suffix, each in counts.items()}
    )
