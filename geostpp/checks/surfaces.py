"""The surfaces of a separability test as rows of views, and in a sentence."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from geostpp.data.period import year_fraction
from geostpp.data.seasons import MONTHS, Seasons
from geostpp.instants import date_text, to_datetimes, to_days
from geostpp.summaries.separability.axes import KernelAxis
from geostpp.summaries.separability.pair import Separability
from geostpp.units import YEAR_DAYS

_QUARTERS = Seasons.parse("01-01,04-01,07-01,10-01").labels
_MONTH_ENDS = np.cumsum([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_MOST_SPANS = 5


def surface_rows(found: Separability, part: str | None) -> pd.DataFrame:
    """Return the rows of ``separability`` or, if an axis is space, of ``separability_maps``."""
    frame = _maps(found) if any(axis.cells for axis in found.axes) else _nodes(found)
    if part and "label" in frame:
        frame["label"] = part + ": " + frame["label"]
    return frame.assign(part=part, difference=frame["joint"] - frame["separable"])


def describe(found: Separability) -> dict[str, Any]:
    """Return what a picture needs to label the surfaces."""
    marks = [axis for axis in found.axes if axis.kind == "mark" and axis.labels is None]
    per = [*found.unit.split(), *(f"unit of {'ln ' * axis.log}{axis.name}" for axis in marks)]
    axes = [
        {"name": axis.name, "kind": axis.kind, "log": axis.log, "bandwidth": axis.bandwidth}
        for axis in found.axes
    ]
    return {"axes": axes, "unit": " per ".join(["Events", *per])}


def largest_excess(found: Separability) -> str | None:
    """Say in which ranges of the two the joint surface most exceeds the separable one, allowing for noise."""
    if any(axis.cells for axis in found.axes):
        return None
    (rows, down), (columns, across) = (_slices(found, side) for side in (0, 1))
    joint, separable = (
        down.T @ np.nan_to_num(each * found.exposure) @ across for each in (found.joint, found.separable)
    )
    i, j = np.unravel_index(np.argmax((joint - separable) / np.sqrt(separable + 1)), joint.shape)
    if not joint[i, j] > separable[i, j] + 1:
        return None
    return (
        f"The clearest excess is at {rows[i]} and {columns[j]}: about {joint[i, j]:,.0f} events on the joint "
        f"surface, against {separable[i, j]:,.0f} on the separable one."
    )


def _nodes(found: Separability) -> pd.DataFrame:
    columns: dict[str, np.ndarray] = {}
    for side, axis, index in zip(("first", "second"), found.axes, np.indices(found.joint.shape), strict=True):
        classes = np.array(axis.labels or [None] * len(axis), dtype=object)
        if axis.zero:
            classes[0] = "0"
        columns |= {f"{side}_value": _shown(axis)[index.ravel()], f"{side}_class": classes[index.ravel()]}
    return pd.DataFrame(columns | {"joint": found.joint.ravel(), "separable": found.separable.ravel()})


def _shown(axis: KernelAxis) -> np.ndarray:
    """Times become years with a fraction, and the season the day of the year, from 1."""
    if axis.kind == "time":
        return 1970 + to_datetimes(axis.grid).astype("datetime64[Y]").astype(int) + year_fraction(axis.grid)
    return axis.grid + (axis.kind == "season")


def _maps(found: Separability) -> pd.DataFrame:
    """Sum each surface over a few slices of the other variable, into events per km²."""
    side = int(found.axes[0].cells is not None)
    cells = found.axes[1 - side].cells
    assert cells is not None
    (labels, shares), columns = _slices(found, side), {}
    exposure = np.moveaxis(found.exposure, side, 0)
    # A cell's exposure comes from a sample of points, so only its spread over the other variable is used.
    spread = np.where(exposure.any(axis=0), exposure, exposure.sum(axis=1, keepdims=True))
    per_km2 = spread / spread.sum(axis=0) * exposure.sum() / cells.area.sum()
    for name, rate in (("joint", found.joint), ("separable", found.separable)):
        events = np.moveaxis(rate, side, 0) * per_km2
        known = shares.T @ np.isfinite(events) > 0
        columns[name] = np.where(known, shares.T @ np.nan_to_num(events), np.nan).ravel()
    index, cell = np.divmod(np.arange(len(labels) * len(cells)), len(cells))
    places = {"cell_id": cell + 1, "geom": cells.geometries[cell], "area_km2": cells.area[cell]}
    return pd.DataFrame(
        {"slice": index + 1, "label": np.array(labels, dtype=object)[index], **places, **columns}
    )


def _slices(found: Separability, side: int, monthly: bool = False) -> tuple[list[str], np.ndarray]:
    """Return the names of a few ranges of an axis, and the share (nodes, ranges) of each node in each."""
    axis = found.axes[side]
    if axis.labels is not None:
        labels, shares = [f"{axis.name} {label}" for label in axis.labels], np.eye(len(axis))
    else:
        nodes = axis.grid[int(axis.zero) :]
        labels, cuts = _ranges(axis, found.counts.sum(axis=1 - side)[int(axis.zero) :], monthly)
        edges = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
        below = ((cuts - edges[:-1, None]) / np.diff(edges)[:, None]).clip(0, 1)
        shares = np.diff(below, axis=1, prepend=0, append=1)
        if axis.kind == "season":  # the first node straddles New Year
            shares[0, [0, -1]] = 0.5
        if axis.zero:
            labels, shares = [f"{axis.name} 0", *labels], np.pad(shares, (1, 0))
            shares[0, 0] = 1
    exposure = found.exposure.sum(axis=1 - side) @ shares
    spill = (0.1 if monthly else 0.03) * (axis.kind == "season")  # binning spills over a cut
    kept = exposure > spill * exposure.sum()
    if axis.kind == "season" and kept.sum() < 2 and not monthly:  # over one slice, the surfaces are equal
        return _slices(found, side, monthly=True)
    return list(itertools.compress(labels, kept)), shares[:, kept]


def _ranges(axis: KernelAxis, counts: np.ndarray, monthly: bool) -> tuple[list[str], np.ndarray]:
    """Cut the year into quarters, time into whole years if it can, and numbers near the events' quartiles."""
    nodes = axis.grid[int(axis.zero) :]
    if axis.kind == "season":
        return (list(MONTHS), _MONTH_ENDS) if monthly else (_QUARTERS, _MONTH_ENDS[2::3])
    if axis.kind == "time" and np.ptp(nodes) >= 2 * YEAR_DAYS - 1:
        first, last = to_datetimes([nodes[0], nodes[-1] - 1e-3]).astype("datetime64[Y]")
        starts = np.arange(first, last + 1, math.ceil((int((last - first).astype(int)) + 1) / _MOST_SPANS))
        spans = zip(starts, [*(starts[1:] - 1), last], strict=True)
        return [" to ".join(dict.fromkeys(map(str, span))) for span in spans], to_days(starts[1:])
    if axis.kind == "time":
        edges = np.linspace(nodes[0], nodes[-1], 5)
        edges = np.unique(edges.round() if np.ptp(nodes) >= 4 else edges)
        return [f"{date_text(a)} to {date_text(b)}" for a, b in itertools.pairwise(edges)], edges[1:-1]
    quartiles = np.interp(np.array([0.25, 0.5, 0.75]) * counts.sum(), counts.cumsum() - counts / 2, nodes)
    digits = 2 + int(np.log10(max(np.abs(quartiles).max() / (np.ptp(quartiles) or np.ptp(nodes)) / 2, 1)))
    cuts = np.unique([float(f"{each:.{digits}g}") for each in quartiles])
    texts = [f"{each:,.12g}" for each in cuts]
    ranges = [
        f"up to {texts[0]}",
        *(f"{a} to {b}" for a, b in itertools.pairwise(texts)),
        f"over {texts[-1]}",
    ]
    ranges[0] = f"over 0, {ranges[0]}" if axis.zero else ranges[0]
    return [f"{axis.name} {each}" for each in ranges], cuts
