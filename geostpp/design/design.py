"""A trend's columns over points and a period, stored as a map times a course in time.

Slots of one step that differ only in purely temporal columns form an epoch. The intensity has the same
map throughout an epoch, so ten years of daily weather cost no more than one map.
"""

import copy
import itertools
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geostpp.data.covariates import Covariate
from geostpp.data.period import Period
from geostpp.design.layout import Layout
from geostpp.design.maps import Maps
from geostpp.design.trend import Trend, products

_CHUNK = 250_000
"""Values of the intensity that are computed together: few enough to stay in cache."""


class Course(NamedTuple):
    """The temporal side of the intensity at given coefficients."""

    share: np.ndarray
    """Each slot's share of its epoch's events."""
    mean: np.ndarray
    """The mean temporal part (epochs, free) of the columns, weighted by those shares."""
    deviation: np.ndarray
    """Each slot's departure (slots, free) from that mean."""
    weights: np.ndarray
    """The coefficients (epochs, maps) of the maps in the log of events per km²."""


class Design:
    """Column k at point i in slot m is ``maps[layer][i, which[k]] * time[m, k]``. Map 0 is all ones."""

    def __init__(
        self,
        trend: Trend,
        covariates: Mapping[str, Covariate],
        xy: np.ndarray,
        period: Period,
        edges: np.ndarray | None = None,
    ) -> None:
        edges = np.array([period.start, period.end]) if edges is None else edges
        self.trend, self.steps = trend, len(edges) - 1
        self.layout = layout = Layout(trend.factors, trend.variables(covariates), period, edges)
        self.mapped = np.array([any(layout.spatial[factor] for factor, _ in each) for each in trend.columns])
        self.which = np.cumsum(self.mapped) * self.mapped
        self.maps = Maps.build(trend, ((), *itertools.compress(trend.columns, self.mapped)), layout, xy)
        slots = len(layout.slots)
        bases = {
            index: factor.columns(layout.in_time(factor), slots)
            for index, factor in enumerate(trend.factors)
            if not layout.spatial[index]
        }
        self.time = products(trend.columns, bases, slots)
        self.rescale(trend)
        keys = np.column_stack([layout.step, layout.layer, self.time[:, self.mapped]])
        _, self._first, self.epoch = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.step, self.layer = layout.step[self._first], layout.layer[self._first]
        self.members = sparse.csr_array((np.ones(slots), (self.epoch, np.arange(slots))))

    def rescale(self, trend: Trend) -> None:
        """Apply a trend's centres and scales to columns that have none yet."""
        self.trend, mapped, plain = trend, self.mapped, ~self.mapped
        self.time[:, plain] = (self.time[:, plain] - trend.centre[plain]) / trend.scale[plain]
        self.maps.rescale(trend.centre[mapped], trend.scale[mapped])

    def pooled(self, area: np.ndarray) -> tuple["Design", np.ndarray]:
        """Return the design on one point for each set of points that look alike, with the sets' areas."""
        if len(self.maps) > 1:
            return self, area
        maps = self.maps[0]
        mixed = (maps * np.sqrt(np.arange(2, maps.shape[1] + 2))).sum(axis=1)  # far quicker to sort than rows
        _, first, group = np.unique(mixed, return_index=True, return_inverse=True)
        if 2 * len(first) > len(area) or not np.array_equal(maps[first][group], maps):
            return self, area
        design = copy.copy(self)
        design.maps, design.time = self.maps.at(first), self.time.copy()
        return design, np.bincount(group, area)

    @cached_property
    def rhythms(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct temporal parts (epochs, n) of the free columns that have a map, and each one's."""
        free = self.trend.free
        parts = self.time[self._first, :free][:, self.mapped[:free]]
        seen: dict[bytes, int] = {}
        index = np.array([seen.setdefault(part.tobytes(), len(seen)) for part in parts.T], dtype=int)
        return parts[:, np.unique(index, return_index=True)[1]], index

    def course(self, coefficients: np.ndarray) -> Course:
        free, beta = self.trend.free, self.trend.complete(coefficients)
        level = self.time[:, ~self.mapped] @ beta[~self.mapped] + np.log(self.layout.days)
        peak = np.maximum.reduceat(level[self.members.indices], self.members.indptr[:-1])
        mass = np.exp(level - peak[self.epoch])
        total = self.members @ mass
        share = mass / total[self.epoch]
        mean = self.members @ (share[:, None] * self.time[:, :free])
        weights = np.column_stack([peak + np.log(total), (self.time[self._first] * beta)[:, self.mapped]])
        return Course(share, mean, self.time[:, :free] - mean[self.epoch], weights)

    def runs(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of epochs that share their maps, with those maps."""
        ends = [*np.flatnonzero(np.diff(self.layer)) + 1, len(self.layer)]
        most = max(1, _CHUNK // max(1, self.maps.shape[1]))
        for start, end in zip([0, *ends], ends, strict=False):
            for first in range(start, end, most):
                yield slice(first, min(first + most, end)), self.maps[self.layer[start]]

    def chunks(self, course: Course) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield each run and its maps with the log (epochs, points) of its events per km²."""
        for run, maps in self.runs():
            yield run, maps, course.weights[run] @ maps.T

    def density(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the events per km² at each point over the whole period."""
        chunks = self.chunks(self.course(coefficients))
        return sum((np.exp(values).sum(axis=0) for _, _, values in chunks), np.zeros(self.maps.shape[1]))

    def by_step(self, coefficients: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each observed step, its events per km² at each point, and the mean free columns there."""
        course, which = self.course(coefficients), self.which[: self.trend.free]
        for step, first, count in zip(
            *np.unique(self.step, return_index=True, return_counts=True), strict=True
        ):
            mass, columns = np.zeros(self.maps.shape[1]), np.zeros((self.maps.shape[1], len(which)))
            for epoch in range(first, first + count):
                maps = self.maps[self.layer[epoch]]
                density = np.exp(maps @ course.weights[epoch])
                mass += density
                columns += maps[:, which] * course.mean[epoch] * density[:, None]
            yield int(step), mass, columns / np.where(mass > 0, mass, 1)[:, None]
