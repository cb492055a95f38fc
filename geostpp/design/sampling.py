"""Poisson events from a design, optionally under a random surface."""

from collections.abc import Callable

import numpy as np

from geostpp import limits
from geostpp.data.events import Events
from geostpp.design.design import Design
from geostpp.errors import InputError
from geostpp.geometry.grid import Cells


def sample_events(
    design: Design,
    cells: Cells,
    coefficients: np.ndarray,
    rng: np.random.Generator,
    surface: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Events:
    """Draw events in order of time. ``surface`` adds (steps, cells) to numbered steps' log intensity."""
    course = design.course(coefficients)
    picks, expected = [], 0.0
    for run, _, log_density in design.chunks(course):
        if surface:
            log_density += surface(design.step[run])
        with np.errstate(over="ignore"):
            cumulative = np.cumsum(np.exp(log_density) * cells.area)
        expected += cumulative[-1]
        if not expected <= limits.SIMULATED_EVENTS:
            raise InputError(
                f"a simulated record would hold over {limits.SIMULATED_EVENTS:,} events; "
                "simulate a shorter period, or one nearer to the study's"
            )
        drawn = rng.uniform(0, cumulative[-1], rng.poisson(cumulative[-1]))
        picks.append(run.start * len(cells) + np.searchsorted(cumulative, drawn, side="right"))
    epoch, cell = np.divmod(np.concatenate(picks), len(cells))
    members = design.members
    position = np.searchsorted(np.cumsum(course.share[members.indices]), epoch + rng.random(len(epoch)))
    slot = members.indices[position.clip(members.indptr[epoch], members.indptr[epoch + 1] - 1)]
    start, end = design.layout.slots.take(slot, axis=0).T
    t = start + (end - start) * rng.random(len(slot))
    order = np.argsort(t)
    return Events(cells.scatter(cell[order], rng), t[order])


def require_values(design: Design) -> Design:
    """Return the design if every column has a value throughout."""
    for k, column in enumerate(design.trend.columns):
        if not (np.isfinite(design.time[:, k]).all() and np.isfinite(design.maps.one(design.which[k])).all()):
            label = ":".join(design.trend.factors[index].label for index, _ in column)
            raise InputError(
                f"the term {label} has no value in part of that period, or a class that the fit never saw; "
                "complete its values or fit without it"
            )
    return design
