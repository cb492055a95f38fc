"""The Berman–Turner pseudo-likelihood and the logistic likelihood, as regressions on events and dummy points.

With the Papangelou intensity λ, the log pseudo-likelihood is Σ log λ(events) - ∫ λ, whose integral is a sum
with counting weights (Baddeley and Turner 2000). The logistic likelihood tells the events from dummy points
of intensity ρ, with odds λ / ρ (Baddeley, Coeurjolly, Rubak and Waagepetersen 2014).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from scipy.special import expit

from geostpp import limits
from geostpp.data.events import Events
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.design.likelihood import QuadratureScheme, maximize_likelihood, set_up
from geostpp.design.quadrature import Design, integrate, require_values, sample_events
from geostpp.design.variables import restrict
from geostpp.errors import InputError, plural, warn
from geostpp.geometry.grid import Cells, clip_grid
from geostpp.geometry.quadrature import time_slots
from geostpp.models.contract import Fit
from geostpp.models.geyer.interaction import STEP_DAYS, Clock, Interaction
from geostpp.models.geyer.model import Scale
from geostpp.models.loglinear import LogLinearFit
from geostpp.numerics.newton import DenseSolver, Optimum, minimize
from geostpp.numerics.replicates import stream

_KERNEL = "_kernel_map"
_LEAST_BLOCKS = 30
_LEAST_NEAR = 200
"""Dummy points that should lie near events at every scale. They add about 1/√200 to the error of log γ."""
_MOST_DUMMIES = 250_000
_MOST_VALUES = 2_000_000
"""Dummy points times columns, beyond which their number is not raised unasked."""


def set_up_trend(formula: str, earlier: Fit | None, study: Study) -> QuadratureScheme:
    """Fix the formula to the study; or an earlier fit, as an offset with a free level."""
    edges = study.period.steps("year")
    if earlier is None:
        return set_up(formula, study, edges)
    if earlier.study.period.end > study.period.end:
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


class RegressionNodes(NamedTuple):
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
class DummyScheme:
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
    ) -> "DummyScheme":
        """With no count given, take four for each event and at least 10,000."""
        assert shape is not None
        count = count or max(4 * len(setup.study.events), 10_000)
        return cls(setup, clock, placement, count, shape, maximize_likelihood(setup).point)

    def nodes(self, events: Events, rng: np.random.Generator) -> RegressionNodes:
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
        return RegressionNodes(len(events), xy, self.clock.snap(t), columns, offset, log_volume)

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


class Border(NamedTuple):
    """The part of a study in which the conditional intensity depends on nothing unobserved."""

    inner: shapely.Geometry | None
    clock: Clock
    lags: tuple[tuple[float, int], ...]

    @classmethod
    def of(
        cls, kind: str, window: Window, clock: Clock, scales: Sequence[Scale], hard: Scale | None
    ) -> "Border":
        """A saturated component reaches twice as far as its cylinder: to the neighbours of neighbours."""
        parts = [(each, 1 if math.isinf(each.saturation) else 2) for each in scales]
        parts += [(hard, 1)] if hard else []
        if kind == "none" or not parts:
            return cls(None, clock, ())
        inner = window.geometry.buffer(-max(each.r_km * times for each, times in parts))
        shapely.prepare(inner)
        return cls(inner, clock, tuple((each.lag_days, times) for each, times in parts if kind != "space"))

    def keeps(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        kept = np.ones(len(t), bool) if self.inner is None else shapely.intersects_xy(self.inner, *xy.T)
        for lag, times in self.lags:
            kept &= self.clock.surrounded(t, lag, times)
        return kept


@dataclass(frozen=True, eq=False)
class Regression:
    """One row for each node that counts. ``offset`` includes the log of the node's volume."""

    logistic: bool
    events: int
    xy: np.ndarray
    t: np.ndarray
    columns: np.ndarray
    statistics: np.ndarray
    offset: np.ndarray

    @classmethod
    def of(
        cls,
        scheme: DummyScheme,
        events: Events,
        interaction: Interaction,
        border: Border,
        rng: np.random.Generator,
    ) -> "Regression":
        """Count neighbours, and leave out the border and the dummy points where no event could be."""
        nodes = scheme.nodes(events, rng)
        n, xy, t = nodes.events, nodes.xy, nodes.t
        statistics = np.vstack(
            [interaction.at_events(xy[:n], t[:n]), interaction.statistics(xy[:n], t[:n], xy[n:], t[n:])]
        )
        offset = nodes.offset + nodes.log_volume
        kept = np.isfinite(offset + nodes.columns.sum(axis=1)) & border.keeps(xy, t)
        kept[n:] &= ~interaction.forbidden(xy[:n], t[:n], xy[n:], t[n:])
        if not (kept[:n].any() and kept[n:].any()):
            raise InputError(
                "the border correction leaves no events: it takes twice the largest scale from every edge; "
                "use smaller scales, or correct in space alone or not at all"
            )
        rows = (each[kept] for each in (xy, t, nodes.columns, statistics, offset))
        return cls(scheme.placement != "cubes", int(kept[:n].sum()), *rows)

    def matrix(self, which: Sequence[int]) -> np.ndarray:
        """Return the trend's free columns and the statistics of some components."""
        return np.asfortranarray(np.hstack([self.columns, self.statistics[:, list(which)]]))

    def solve(self, which: Sequence[int], start: np.ndarray) -> Optimum:
        """Minimise the negative log likelihood over the trend and the log γ of some components."""
        matrix = self.matrix(which)
        sums, constant = matrix[: self.events].sum(axis=0), self.offset[: self.events].sum()

        def objective(theta: np.ndarray) -> tuple[float, np.ndarray]:
            eta = matrix @ theta + self.offset
            mean = self._mean(eta)
            total = (np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))) if self.logistic else mean).sum()
            return float(total - sums @ theta - constant), mean @ matrix - sums

        return minimize(objective, lambda theta: self._curvature(matrix, theta), start, tolerance=1e-9)

    def unbounded(self, index: int) -> tuple[str, str] | None:
        """Return the problem and its remedy if the likelihood rises for ever with a log γ or against it.

        That is so when the statistic parts the events from the dummy points, or from every node in a
        pseudo-likelihood, and the intercept takes up the difference.
        """
        every = self.statistics[:, index]
        at_events, at_dummies = np.split(every, [self.events])
        others = at_dummies if self.logistic else every
        if not at_events.any():
            return "has no pairs away from the border", "enlarge it, or use no border correction"
        if not at_dummies.any():
            return "is so small that no dummy point fell in it", "enlarge it, or give more dummies"
        if at_events.max() <= others.min() or at_events.min() >= others.max():
            return "is saturated at every event", "raise its saturation, or shrink it"
        return None

    def excess(self, which: Sequence[int], theta: np.ndarray) -> float:
        """Return the conditional intensity's integral, from the dummy points, over the number of events."""
        eta = (self.matrix(which) @ theta + self.offset)[self.events :]
        return float(np.exp(np.minimum(eta, 600)).sum() / self.events)

    def block_covariance(
        self, which: Sequence[int], theta: np.ndarray, interaction: Interaction
    ) -> np.ndarray:
        """Return the sandwich covariance, or NaN if the study holds too few blocks.

        Residuals further apart than the interaction reaches are uncorrelated, so the score's variance is
        that of its sums over blocks several cylinders across.
        """
        matrix, places = self.matrix(which), np.column_stack([self.xy, self.t])
        residual = (np.arange(len(matrix)) < self.events) - self._mean(matrix @ theta + self.offset)
        r_km, days = interaction.reach
        reach = np.array([r_km, r_km, days]) if r_km else np.ptp(places, axis=0).clip(1e-9) / 60
        for across in (6, 4, 2):
            keys = ((places - places.min(axis=0)) // (across * reach)).astype(np.int64)
            block = np.zeros(len(keys), np.int64)
            for key in keys.T:
                block = np.unique(
                    block * len(keys) + np.unique(key, return_inverse=True)[1], return_inverse=True
                )[1]
            count = len(np.unique(block[: self.events]))
            if count >= max(_LEAST_BLOCKS, 3 * len(theta)):
                scores = np.array([np.bincount(block, residual * column) for column in matrix.T])
                root = self._curvature(matrix, theta).solve(scores)
                return root @ root.T * count / (count - len(theta))
        return np.full((len(theta),) * 2, np.nan)

    def _mean(self, eta: np.ndarray) -> np.ndarray:
        return expit(eta) if self.logistic else np.exp(eta)

    def _curvature(self, matrix: np.ndarray, theta: np.ndarray) -> DenseSolver:
        mean = self._mean(matrix @ theta + self.offset)
        hessian = matrix.T * (mean * (1 - mean) if self.logistic else mean) @ matrix
        return DenseSolver(hessian + (1e-13 * np.trace(hessian) + 1e-12) * np.eye(len(theta)))


def saturated(
    events: Events, clock: Clock, scales: Sequence[Scale], hard: Scale | None, *, given: bool
) -> list[Scale]:
    """Check the cylinders against the record, and set each open saturation to the most neighbours seen."""
    interaction, t = clock.interaction(scales, hard), clock.snap(events.t)
    if hard and (inside := interaction.violations(events.xy, t)).any():
        raise InputError(
            f"the record violates the hard core: {plural(int(inside.sum()), 'event')} "
            f"({events.name_some(inside)}) lie within {hard} of another; shrink the hard core, "
            "use a Strauss scale in its place, or drop events that were recorded twice"
        )
    counts = interaction.neighbours(events.xy, t)
    for k, scale in enumerate(scales if given else ()):
        if not counts[:, k].any():
            raise InputError(
                f"scale {k + 1} has no pairs: no two events lie within {scale}, so gamma_{k + 1} would be 0; "
                "enlarge the scale, or make it the hard core"
            )
        if k and np.array_equal(counts[:, k], counts[:, k - 1]):
            raise InputError(
                f"scale {k + 1}, {scale}, has no pairs beyond those of scale {k}, so the record cannot tell "
                "the two apart; enlarge it or drop it"
            )
    most = counts.max(axis=0).clip(1).tolist()
    return [
        each._replace(saturation=seen) if math.isnan(each.saturation) else each
        for each, seen in zip(scales, most, strict=True)
    ]


def with_dummies(
    scheme: DummyScheme, interaction: Interaction, border: Border, seed: int, *, grow: bool
) -> tuple[DummyScheme, Regression]:
    """Lay dummy points; if they may ``grow``, once more in greater number when few fall near events."""
    columns = scheme.setup.trend.free + len(interaction)
    limits.require_memory(48.0 * scheme.count * (columns + 4), "the dummy points", "use fewer")
    events = scheme.setup.study.events
    regression = Regression.of(scheme, events, interaction, border, stream(seed, 0))
    near = (regression.statistics > 0)[:, regression.statistics[: regression.events].any(axis=0)]
    fewest = near[regression.events :].sum(axis=0).min(initial=_LEAST_NEAR)
    count = min(int(scheme.count * _LEAST_NEAR / max(fewest, 1)), _MOST_DUMMIES, _MOST_VALUES // columns)
    if not grow or count < 1.2 * scheme.count:
        return scheme, regression
    scheme = replace(scheme, count=count)
    return scheme, Regression.of(scheme, events, interaction, border, stream(seed, 0))


def require_estimable(regression: Regression, which: Sequence[int], scales: Sequence[Scale]) -> None:
    """Refuse a scale whose γ the nodes do not bound."""
    for number, (index, scale) in enumerate(zip(which, scales, strict=True), 1):
        if found := regression.unbounded(index):
            problem, remedy = found
            raise InputError(
                f"scale {number}, {scale}, {problem}, so gamma_{number} has no estimate; {remedy}"
            )
