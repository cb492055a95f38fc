"""Records simulated under a null hypothesis, and recorded as the data were."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import shapely

from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.times import RESOLUTIONS, calendar_intervals
from geostpp.models.base import Simulator
from geostpp.units import to_datetimes


def uniform(study: Study) -> Simulator:
    """Scatter as many events as the study has: a homogeneous Poisson process, given its count."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(study.window.geometry))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    shares = shapely.area(triangles) / shapely.area(triangles).sum()
    count, period = len(study.events), study.period

    def simulate(rng: np.random.Generator) -> Events:
        picked = corners[rng.choice(len(corners), count, p=shares)]
        xy = np.einsum("nk,nkd->nd", rng.dirichlet(np.ones(3), count), picked)
        return Events(xy, np.sort(_uniform_times(period, count, rng)))

    return simulate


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
