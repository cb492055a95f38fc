"""The logistic likelihood and the Berman–Turner pseudo-likelihood, as regressions on events and dummies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely
from scipy.special import expit

from geostpp import limits
from geostpp.data.events import Events
from geostpp.data.window import Window
from geostpp.errors import InputError, plural
from geostpp.models.geyer.dummies import Scheme
from geostpp.models.geyer.interaction import Interaction
from geostpp.models.geyer.scales import Clock, Scale
from geostpp.numerics.newton import DenseSolver, Optimum, minimize
from geostpp.numerics.replicates import stream

_LEAST_BLOCKS = 30
_LEAST_NEAR = 200
"""Dummy points that should lie near events at every scale. They add about 1/√200 to the error of log γ."""
_MOST_DUMMIES = 250_000
_MOST_VALUES = 2_000_000
"""Dummy points times columns, beyond which their number is not raised unasked."""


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
        scheme: Scheme,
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
    scheme: Scheme, interaction: Interaction, border: Border, seed: int, *, grow: bool
) -> tuple[Scheme, Regression]:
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
