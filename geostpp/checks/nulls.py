"""Records simulated under a null hypothesis, and rounded as the data were.

The hypotheses are complete spatial randomness (CSR), random labelling and an inhomogeneous Poisson process.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.times import RESOLUTIONS, calendar_intervals
from geostpp.data.window import Window
from geostpp.instants import to_datetimes
from geostpp.models.simulation import Simulator
from geostpp.summaries.bandwidth import choose_bandwidth
from geostpp.summaries.intensity import KernelWeights
from geostpp.summaries.kernel import InSpace, InTime, MarginalPattern

_Scatter = Callable[[int, np.random.Generator], np.ndarray]
_PILOT = 2.0
"""Replicates come from a kernel so many times wider than the estimate's. The estimate's own noise would
otherwise make them more clustered than the truth, and tests would miss their size."""


def uniform(study: Study) -> Simulator:
    """Scatter as many events as the study has: a homogeneous Poisson process, given its count."""
    scatter, count, period = _scatterer(study.window), len(study.events), study.period

    def simulate(rng: np.random.Generator) -> Events:
        return Events(scatter(count, rng), np.sort(_uniform_times(period, count, rng)))

    return simulate


def relabelled(study: Study, mark: str) -> Simulator:
    """Shuffle a mark among the events that have it, and keep their places and times: random labelling."""
    xy, t, labels = study.events.xy, study.events.t, study.events.marks[mark]
    known = np.flatnonzero(pd.notna(labels))

    def simulate(rng: np.random.Generator) -> Events:
        shuffled = labels.copy()
        shuffled[known] = rng.permutation(labels[known])
        return Events(xy, t, marks={mark: shuffled})

    return simulate


def smoothed(study: Study, kernel: KernelWeights, *, space: bool, time: bool) -> Simulator:
    """Draw as many events as the study has from its separable kernel estimate, in the margins named."""
    events, plain = study.events, uniform(study)

    def spreads(margin: MarginalPattern, option: float | str) -> np.ndarray:
        return _PILOT * margin.bandwidths(choose_bandwidth(margin, option).value, kernel.adaptive)

    across = spreads(InSpace(study), kernel.bandwidth) if space else None
    along = spreads(InTime(study), kernel.time_bandwidth) if time else None
    centres, dates, window, period = events.xy, events.t[:, None], study.window, study.period
    scatter = _scatterer(window)

    def simulate(rng: np.random.Generator) -> Events:
        drawn = plain(rng)
        xy, t = drawn.xy, drawn.t
        if across is not None:
            xy = _mixture(centres, across, window.contains, scatter, rng)
        if along is not None:
            t = _mixture(
                dates,
                along,
                lambda points: period.contains(points[:, 0]),
                lambda count, rng: _uniform_times(period, count, rng)[:, None],
                rng,
            )[:, 0]
        return Events(xy, np.sort(t))

    return simulate


def _mixture(
    centres: np.ndarray,
    spreads: np.ndarray,
    contains: Callable[[np.ndarray], np.ndarray],
    scatter: _Scatter,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw from equal Gaussian kernels, each cut to a domain.

    Two exact rejection samplers take turns: one is quick for narrow kernels and the other for wide ones.
    """
    parent = rng.integers(len(centres), size=len(centres))
    centres, spreads = centres[parent], spreads[parent, None]
    points, todo = np.empty_like(centres), np.arange(len(centres))
    while len(todo):
        points[todo] = rng.normal(centres[todo], spreads[todo])
        todo = todo[~contains(points[todo])]
        points[todo] = scatter(len(todo), rng)
        squares = (((points[todo] - centres[todo]) / spreads[todo]) ** 2).sum(axis=1)
        todo = todo[rng.exponential(size=len(todo)) < squares / 2]
    return points


def _scatterer(window: Window) -> _Scatter:
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(window.geometry))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    areas = np.cumsum(shapely.area(triangles))

    def scatter(count: int, rng: np.random.Generator) -> np.ndarray:
        picked = corners[np.searchsorted(areas, areas[-1] * rng.random(count))]
        return np.einsum("nk,nkd->nd", rng.dirichlet(np.ones(3), count), picked)

    return scatter


def _uniform_times(period: Period, count: int, rng: np.random.Generator) -> np.ndarray:
    stretches = period.edges.reshape(-1, 2)
    days = np.diff(stretches)[:, 0]
    return rng.uniform(*stretches[rng.choice(len(days), count, p=days / days.sum())].T)


def as_recorded(events: Events, study: Study, marks: Iterable[str], rng: np.random.Generator) -> Study:
    """Return the study with simulated events, rounded as its own are and dealt the named marks at random."""
    observed = study.events
    events = replace(events, t=_rounded(events.t, observed.resolution), resolution=observed.resolution)
    events = events.select(study.period.contains(events.t))
    if wanted := [name for name in marks if name not in events.marks]:
        dealt = rng.choice(len(observed), len(events), replace=len(events) != len(observed))
        events = replace(events, marks=events.marks | {name: observed.marks[name][dealt] for name in wanted})
    return replace(study, events=events)


def _rounded(t: np.ndarray, resolution: float) -> np.ndarray:
    if not resolution:
        return t
    for unit, width in RESOLUTIONS.items():
        if width == resolution:
            return calendar_intervals(to_datetimes(np.floor(t)), unit).mean(axis=1)
    return (np.floor(t / resolution) + 0.5) * resolution
