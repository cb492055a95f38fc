"""The trend that a Geyer fit starts from, and the dummy points over which its likelihood is integrated."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geostpp.data.events import Events
from geostpp.data.study import Study
from geostpp.design.likelihood import QuadratureScheme, maximize_likelihood, set_up
from geostpp.design.quadrature import Design, integrate, require_values, sample_events
from geostpp.design.variables import restrict
from geostpp.errors import InputError, warn
from geostpp.geometry.grid import Cells, clip_grid
from geostpp.geometry.quadrature import time_slots
from geostpp.models.contract import Fit
from geostpp.models.geyer.scales import STEP_DAYS, Clock, Scale
from geostpp.models.loglinear import LogLinearFit

_KERNEL = "_kernel_map"


def set_up_trend(formula: str, earlier: Fit | None, study: Study) -> QuadratureScheme:
    """Fix the formula to the study; or an earlier fit, as an offset with a free level."""
    edges = study.period.steps("year")
    if earlier is None:
        return set_up(formula, study, edges)
    if earlier.study.period.end > study.period.end:  # a back-test must not see its own future
        note = warn("the trend's fit saw events after this study, so it was fitted again to the study alone")
        earlier = earlier.model.fit(study)
        study = replace(study, notes=(*study.notes, note))
    if isinstance(earlier, LogLinearFit):
        study = restrict(study, dict(earlier.study.covariates))
    beyond = study.window.geometry.difference(earlier.study.window.geometry).area / study.window.area
    if beyond > 1e-6 or earlier.study.crs != study.crs:
        raise InputError("the trend's fit does not cover the study's window; fit it on the same window")
    if (rates := earlier.require_intensity().static_intensity) is not None:
        return set_up(f"offset(log({_KERNEL}))", replace(study, covariates={_KERNEL: rates}), edges)
    assert isinstance(earlier, LogLinearFit)
    old = earlier.trend
    trend = replace(
        old,
        columns=((), *old.columns),
        fixed=old.complete(earlier.coefficients),
        centre=np.append(0.0, old.centre),
        scale=np.append(1.0, old.scale),
        reported={"Intercept": None},
    )
    cells, events = clip_grid(study.window, *earlier.lines), study.events
    design = require_values(Design(trend, study.covariates, cells.xy, study.period, edges))
    return QuadratureScheme(study, trend, cells, design, trend.matrix(study.covariates, events.xy, events.t))


class Nodes(NamedTuple):
    """The events and then the dummy points, with the trend's part of the regression at each."""

    events: int
    xy: np.ndarray
    t: np.ndarray
    """As the interaction sees them."""
    columns: np.ndarray
    """The trend's free columns."""
    offset: np.ndarray
    log_volume: np.ndarray
    """The log of the km² days that each stands for: its counting weight, or 1/ρ for the logistic method."""


@dataclass(frozen=True, eq=False)
class Scheme:
    """How dummy points are laid. ``shape`` is a cylinder whose proportions the counting cubes take."""

    setup: QuadratureScheme
    clock: Clock
    placement: str
    count: int
    shape: Scale
    poisson: np.ndarray
    """The Poisson estimates of the trend's free coefficients."""

    @classmethod
    def of(
        cls, setup: QuadratureScheme, clock: Clock, placement: str, count: int | None, shape: Scale | None
    ) -> "Scheme":
        """With no count given, take four for each event and at least 10,000."""
        assert shape is not None
        count = count or max(4 * len(setup.study.events), 10_000)
        return cls(setup, clock, placement, count, shape, maximize_likelihood(setup).point)

    def nodes(self, events: Events, rng: np.random.Generator) -> Nodes:
        """Draw dummy points and join them to a record."""
        study, trend = self.setup.study, self.setup.trend
        if self.placement == "cubes":
            dummies, log_volume = self._in_cubes(events, rng)
        else:
            dummies = self._like_trend(rng) if self.placement == "trend" else self._uniform(rng)
        xy, t = np.vstack([events.xy, dummies.xy]), np.concatenate([events.t, dummies.t])
        matrix = trend.matrix(study.covariates, xy, t)
        columns, offset = matrix[:, : trend.free], matrix[:, trend.free :] @ trend.fixed
        if self.placement == "trend":
            log_volume = math.log(self._expected / self.count) - columns @ self.poisson - offset
        elif self.placement == "uniform":
            log_volume = np.full(len(t), math.log(study.window.area * study.period.duration / self.count))
        return Nodes(len(events), xy, self.clock.snap(t), columns, offset, log_volume)

    @cached_property
    def _expected(self) -> float:
        return float(expected_counts(self.setup, self.poisson).sum())

    def _like_trend(self, rng: np.random.Generator) -> Events:
        level = math.log(self.count / self._expected)
        setup = self.setup
        return sample_events(setup.design, setup.cells, self.poisson, rng, lambda _: np.full((1, 1), level))

    def _uniform(self, rng: np.random.Generator) -> Events:
        cells, count = self.setup.cells, rng.poisson(self.count)
        starts, ends = self.setup.study.period.edges.reshape(-1, 2).T
        cell = rng.choice(len(cells), count, p=cells.area / cells.area.sum())
        stretch = rng.choice(len(starts), count, p=(ends - starts) / (ends - starts).sum())
        return Events(cells.scatter(cell, rng), rng.uniform(starts[stretch], ends[stretch]))

    @cached_property
    def _cubes(self) -> tuple[Cells, np.ndarray]:
        """Clipped squares, and slabs of time that are whole steps if there are steps."""
        window, period, step = self.setup.study.window, self.setup.study.period, self.clock.step
        lag = min(self.clock.reach(self.shape.lag_days), period.duration)
        wide, long = window.area / self.shape.r_km**2, period.duration / lag
        slabs = int(np.clip(round((self.count * long**2 / wide) ** (1 / 3)), 1, max(1, self.count // 16)))
        if step is None:
            cuts = np.linspace(period.start, period.end, slabs + 1)
        else:
            steps = math.ceil((period.end - period.start) / STEP_DAYS[step])
            cuts = period.step_start(step, np.arange(0, steps + 1, math.ceil(steps / slabs)))
        slots = time_slots(period, [cuts], None)
        side, (west, south, east, north) = math.sqrt(window.area * len(slots) / self.count), window.bounds
        x, y = (np.linspace(a, b, math.ceil((b - a) / side) + 1) for a, b in ((west, east), (south, north)))
        return clip_grid(window, x, y), slots

    def _in_cubes(self, events: Events, rng: np.random.Generator) -> tuple[Events, np.ndarray]:
        """One dummy point falls in each cube, so that the counting weights add up to the whole volume."""
        cells, slots = self._cubes
        slot, cell = np.divmod(np.arange(len(slots) * len(cells)), len(cells))
        dummies = Events(cells.scatter(cell, rng), rng.uniform(*slots[slot].T))
        when = (np.searchsorted(slots[:, 0], events.t, side="right") - 1).clip(0)
        cube = np.concatenate([when * len(cells) + cells.locate(events.xy).clip(0), np.arange(len(cell))])
        volume = cells.area[cell] * np.diff(slots)[slot, 0]
        return dummies, np.log(volume / np.bincount(cube))[cube]


def expected_counts(setup: QuadratureScheme, coefficients: np.ndarray) -> np.ndarray:
    """Return the integral of the trend over each year of the study."""
    totals = integrate(*setup.design.pooled(setup.cells.area), coefficients).totals
    return np.bincount(setup.design.step, totals, setup.design.steps)
