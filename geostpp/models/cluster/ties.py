"""Tied positions and times, which would pass for clusters of no size."""

from typing import NamedTuple

import numpy as np

from geostpp.data.rounding import Rounding
from geostpp.data.study import Study
from geostpp.errors import InputError
from geostpp.geometry.neighbours import kd_tree

_LEAST_DISTINCT = 8
_ROUNDING = 8
"""Decimals of a kilometre or a day beyond which values differ by rounding alone."""


class Untied(NamedTuple):
    """Positions and times, and the widths in km and days within which they were moved."""

    xy: np.ndarray
    t: np.ndarray
    steps: tuple[float, float]
    notes: list[str]


def untie(study: Study, rng: np.random.Generator) -> Untied:
    """Jitter tied values within their resolution, as recorded or as the values show it.

    The study has scattered positions that lie on a grid, so the ties left are too fine or irregular for it.
    """
    events, rounding = study.events, study.rounding or Rounding()
    xy, km, said = events.xy, 0.0, list[str]()
    if not rounding.declined:
        xy, km, said = _jitter(events.xy, 0.0, "position", "km", rng)
    t, days, more = _jitter(events.t[:, None], events.resolution, "time", "days", rng)
    return Untied(xy, t[:, 0], (max(km, rounding.km), days), said + more)


def _jitter(
    values: np.ndarray, resolution: float, what: str, unit: str, rng: np.random.Generator
) -> tuple[np.ndarray, float, list[str]]:
    distinct, counts = np.unique(values.round(_ROUNDING), axis=0, return_counts=True)
    if len(distinct) < _LEAST_DISTINCT:
        raise InputError(
            f"the {len(values):,} events are tied at only {len(distinct)} distinct {what}s, so the size of "
            f"clusters cannot be measured; use a record with finer {what}s, or fit a Poisson process"
        )
    tied = int(counts[counts > 1].sum())
    if not tied:
        return values, 0.0, []
    step, source = resolution, "their recorded resolution"
    if not step:
        spacings = kd_tree(distinct).query(distinct, 2)[0][:, 1]
        # A grid turned a little, as by a projection, shows a far finer step along the axes than its own.
        if (lattice := _lattice(distinct)) > spacings.min() / 2:
            step, source = lattice, "the step to which they appear to be rounded"
        elif tied > len(values) / 2:
            step, source = float(np.median(spacings)), f"the usual spacing of distinct {what}s"
    found = f"{tied:,} of {len(values):,} events have tied {what}s"
    if not step:
        return values, 0.0, [f"{found} of no known resolution; pairs at the same {what} were left out"]
    note = f"{found}, so all {what}s were jittered within {step:.3g} {unit}, {source}"
    return values + rng.uniform(-step / 2, step / 2, values.shape), step, [note]


def _lattice(distinct: np.ndarray) -> float:
    """Return the step of which all differences along each axis are multiples, or 0."""
    gaps = np.concatenate([np.diff(np.unique(column)) for column in distinct.T])
    multiples = np.sort(gaps)[: max(len(gaps) // 2, _LEAST_DISTINCT)] / gaps.min()
    regular = gaps.min() > 100 * 10.0**-_ROUNDING and np.abs(multiples - multiples.round()).max() < 0.05
    return float(gaps.min()) if regular else 0.0
