"""Integrate and simulate a log-linear intensity over cells and time slots, with a separable design.

The expected count sums, over cells i of area a_i and slots m of d_m days, a_i d_m exp(Σ_k β_k z_ikm).
The full design matrix z is never formed. Each column is the product z_ikm = u_k(i) v_k(m) of a spatial basis
function (a map) and a temporal one, as in array models (Currie, Durban and Eilers 2006).

Slots of one step that differ only in purely temporal columns form a stratum. Within it the intensity is
one map times a function of time, so the double sum is a product of two single sums, and ten years of daily
weather cost no more than one map.
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geostpp import limits
from geostpp.data.covariates import Covariate, interval_index
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.design.bases import Factor
from geostpp.design.columns import Column, Trend, products
from geostpp.design.variables import Variables, known_intervals
from geostpp.errors import InputError
from geostpp.geometry.grid import Cells
from geostpp.geometry.quadrature import time_slots
from geostpp.instants import date_text

_NOWHERE = np.empty((0, 2))
NUDGES = 1e-6 * np.array([[-1, 1], [1, 1], [-1, -1], [1, -1]])
"""Kilometres by which a sliver, left by rounding beside a raster's missing cell, looks for its value."""
_CHUNK = 250_000
"""Values of the intensity that are computed together: few enough to stay in cache."""


class TimeLayout:
    """The slots of time in which every variable is constant, or as good as constant.

    A factor is ``spatial`` if it varies over the window. Slots in which all spatial factors give the same
    map share a ``layer``. ``step`` numbers the interval between ``edges`` that holds each slot.
    """

    def __init__(self, factors: Sequence[Factor], variables: Variables, period: Period, edges: np.ndarray):
        self.variables = variables
        self.spatial = [not variables.spatial.isdisjoint(factor.variables) for factor in factors]
        width = _slot_days(factors, period) if variables.clock else None
        self.slots = time_slots(period, [edges, *variables.timed.values()], width)
        self.middles = self.slots.mean(axis=1)
        self.days = self.slots[:, 1] - self.slots[:, 0]
        self.step = np.searchsorted(edges, self.middles) - 1
        for name in variables.timed:
            unknown = interval_index(known_intervals(variables.covariates[name]), self.middles) < 0
            if unknown.any():
                raise InputError(
                    f"{name!r} has no value from {date_text(self.slots[unknown][0, 0])}; import its values "
                    "for that time, or forecast from its climatology"
                )
        mapped = {
            name for on, factor in zip(self.spatial, factors, strict=True) if on for name in factor.variables
        }
        keys = [
            interval_index(variables.timed[name], self.middles)
            for name in sorted(mapped & {*variables.timed})
        ]
        keys += variables.at(sorted(mapped & variables.clock), _NOWHERE, self.middles).values()
        _, first, self.layer = np.unique(
            np.column_stack([np.zeros(len(self.slots)), *keys]),
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        self.layer_times = self.middles[first]

    def in_time(self, factor: Factor) -> dict[str, np.ndarray]:
        """Return the variables of a temporal factor in every slot."""
        return self.variables.at(factor.variables, _NOWHERE, self.middles)

    def in_space(self, factor: Factor, xy: np.ndarray, layer: int) -> dict[str, np.ndarray]:
        """Return the variables of a spatial factor at points in one layer."""
        t = self.layer_times[layer]
        values = self.variables.at(factor.variables, xy, t)
        for name in self.variables.rasters.keys() & values.keys():
            for nudge in NUDGES:
                lost = np.flatnonzero(np.isnan(values[name]))
                if len(lost):
                    values[name][lost] = self.variables.rasters[name].sample(xy[lost] + nudge, t)
        return values

    def changes(self, factor: Factor) -> bool:
        """Tell whether a factor varies in time."""
        return not {*self.variables.timed, *self.variables.clock}.isdisjoint(factor.variables)

    def domain(self, factor: Factor, xy: np.ndarray) -> np.ndarray:
        """Return every value that a factor's expression takes."""
        if self.variables.spatial.isdisjoint(factor.variables):
            return np.atleast_1d(factor.values(self.in_time(factor)))
        layers = len(self.layer_times) if self.changes(factor) else 1
        return np.concatenate([np.unique(factor.values(self.in_space(factor, xy, k))) for k in range(layers)])


def _slot_days(factors: Sequence[Factor], period: Period) -> float:
    """A day, so that dated events stand at slots' middles; halved for short records and quick cycles."""
    waves = [factor.cycle_days / factor.size for factor in factors if factor.cycle_days]
    cycles = [days / 16 for days in waves if days < 6]
    finest = max(min([(period.end - period.start) / 100, *cycles]), (period.end - period.start) / 1e6)
    return 2.0 ** min(0, math.floor(math.log2(finest)))


@dataclass(frozen=True, eq=False)
class SpatialBasis:
    """``maps[layer]`` is (points, maps): ``first``, with the maps that change taken from ``changing``."""

    first: np.ndarray
    changing: dict[int, np.ndarray]
    """Values (layers, points) by the number of the map."""
    layers: int

    @classmethod
    def build(
        cls, trend: Trend, columns: tuple[Column, ...], layout: TimeLayout, xy: np.ndarray
    ) -> "SpatialBasis":
        """Evaluate the spatial factors of these columns, unscaled."""
        layers, spatial = len(layout.layer_times), np.flatnonzero(layout.spatial).tolist()
        moving = {index for index in spatial if layers > 1 and layout.changes(trend.factors[index])}
        numbers = [k for k, column in enumerate(columns) if any(index in moving for index, _ in column)]
        limits.require_memory(
            16.0 * len(xy) * (len(columns) + layers * len(numbers)),
            f"a design of {len(columns)} columns on {len(xy):,} cells at {layers:,} times",
            "use coarser rasters or fewer terms, and write a product of space and time as a:b",
        )

        def basis(index: int, layer: int) -> np.ndarray:
            factor = trend.factors[index]
            return factor.columns(layout.in_space(factor, xy, layer), len(xy))

        bases = {index: basis(index, 0) for index in spatial}
        first = products(columns, bases, len(xy))
        values = np.empty((len(numbers), layers, len(xy)))
        for layer in range(layers if numbers else 0):
            bases |= {index: basis(index, layer) for index in moving}
            values[:, layer] = products(tuple(columns[k] for k in numbers), bases, len(xy)).T
        return cls(first, dict(zip(numbers, values, strict=True)), layers)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.layers, self.first.shape[0], self.first.shape[1]

    def __len__(self) -> int:
        return self.layers

    def __getitem__(self, layer: int) -> np.ndarray:
        maps = self.first.copy(order="F") if self.changing else self.first
        for number, values in self.changing.items():
            maps[:, number] = values[layer]
        return maps

    def one(self, number: int) -> np.ndarray:
        """Return one map in every layer, or as a single row if it never changes."""
        return self.changing.get(number, self.first[None, :, number])

    def rescale(self, centre: np.ndarray, scale: np.ndarray) -> None:
        """Centre and scale every map but the first, in place."""
        for number in range(1, self.shape[2]):
            values = self.one(number)
            values -= centre[number - 1]
            values /= scale[number - 1]

    def at(self, points: np.ndarray) -> "SpatialBasis":
        """Return the maps at some of the points."""
        changing = {number: values[:, points] for number, values in self.changing.items()}
        return replace(self, first=np.asfortranarray(self.first[points]), changing=changing)


class TemporalWeights(NamedTuple):
    """The temporal factor of the intensity at given coefficients, summed within each stratum."""

    share: np.ndarray
    """Each slot's share of its stratum's events."""
    mean: np.ndarray
    """The mean temporal part (strata, free) of the columns, weighted by those shares."""
    deviation: np.ndarray
    """Each slot's departure (slots, free) from that mean."""
    weights: np.ndarray
    """The coefficients (strata, maps) of the maps in the log of events per km²."""


class Design:
    """The design matrix of a trend over points and time slots, kept in separable form.

    Column k at point i in slot m is ``maps[layer][i, which[k]] * time[m, k]``. Map 0 is all ones.
    ``stratum`` numbers the stratum of each slot; ``step`` and ``layer`` are those of each stratum.
    """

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
        self.layout = layout = TimeLayout(trend.factors, trend.variables(covariates), period, edges)
        self.mapped = np.array([any(layout.spatial[factor] for factor, _ in each) for each in trend.columns])
        self.which = np.cumsum(self.mapped) * self.mapped
        self.maps = SpatialBasis.build(
            trend, ((), *itertools.compress(trend.columns, self.mapped)), layout, xy
        )
        slots = len(layout.slots)
        bases = {
            index: factor.columns(layout.in_time(factor), slots)
            for index, factor in enumerate(trend.factors)
            if not layout.spatial[index]
        }
        self.time = products(trend.columns, bases, slots)
        self.rescale(trend)
        keys = np.column_stack([layout.step, layout.layer, self.time[:, self.mapped]])
        _, self._first, self.stratum = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.step, self.layer = layout.step[self._first], layout.layer[self._first]
        self.members = sparse.csr_array((np.ones(slots), (self.stratum, np.arange(slots))))

    def rescale(self, trend: Trend) -> None:
        """Apply a trend's centres and scales to columns that have none yet."""
        self.trend, mapped, plain = trend, self.mapped, ~self.mapped
        self.time[:, plain] = (self.time[:, plain] - trend.centre[plain]) / trend.scale[plain]
        self.maps.rescale(trend.centre[mapped], trend.scale[mapped])

    def pooled(self, area: np.ndarray) -> tuple["Design", np.ndarray]:
        """Merge the points that have equal rows. Return the smaller design, and the summed areas."""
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
    def temporal_basis(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct temporal parts (strata, n) of the free columns with a map, and which each uses."""
        free = self.trend.free
        parts = self.time[self._first, :free][:, self.mapped[:free]]
        seen: dict[bytes, int] = {}
        index = np.array([seen.setdefault(part.tobytes(), len(seen)) for part in parts.T], dtype=int)
        return parts[:, np.unique(index, return_index=True)[1]], index

    def temporal_weights(self, coefficients: np.ndarray) -> TemporalWeights:
        free, beta = self.trend.free, self.trend.complete(coefficients)
        level = self.time[:, ~self.mapped] @ beta[~self.mapped] + np.log(self.layout.days)
        peak = np.maximum.reduceat(level[self.members.indices], self.members.indptr[:-1])
        mass = np.exp(level - peak[self.stratum])
        total = self.members @ mass
        share = mass / total[self.stratum]
        mean = self.members @ (share[:, None] * self.time[:, :free])
        weights = np.column_stack([peak + np.log(total), (self.time[self._first] * beta)[:, self.mapped]])
        return TemporalWeights(share, mean, self.time[:, :free] - mean[self.stratum], weights)

    def runs(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of strata that share their maps, with those maps."""
        ends = [*np.flatnonzero(np.diff(self.layer)) + 1, len(self.layer)]
        most = max(1, _CHUNK // max(1, self.maps.shape[1]))
        for start, end in zip([0, *ends], ends, strict=False):
            for first in range(start, end, most):
                yield slice(first, min(first + most, end)), self.maps[self.layer[start]]

    def chunks(self, temporal: TemporalWeights) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield each run and its maps with the log (strata, points) of its events per km²."""
        for run, maps in self.runs():
            yield run, maps, temporal.weights[run] @ maps.T

    def integrated_intensity(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the events per km² at each point over the whole period."""
        chunks = self.chunks(self.temporal_weights(coefficients))
        return sum((np.exp(values).sum(axis=0) for _, _, values in chunks), np.zeros(self.maps.shape[1]))

    def by_step(self, coefficients: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each observed step, its events per km² at each point, and the mean free columns there."""
        temporal, which = self.temporal_weights(coefficients), self.which[: self.trend.free]
        for step, first, count in zip(
            *np.unique(self.step, return_index=True, return_counts=True), strict=True
        ):
            mass, columns = np.zeros(self.maps.shape[1]), np.zeros((self.maps.shape[1], len(which)))
            for stratum in range(first, first + count):
                maps = self.maps[self.layer[stratum]]
                density = np.exp(maps @ temporal.weights[stratum])
                mass += density
                columns += maps[:, which] * temporal.mean[stratum] * density[:, None]
            yield int(step), mass, columns / np.where(mass > 0, mass, 1)[:, None]


class Integral:
    """The integral of the intensity and its derivatives, accumulated one run of strata at a time."""

    def __init__(self, design: Design, temporal: TemporalWeights, curvature: bool = False) -> None:
        self._design, self._temporal = design, temporal
        self._which = design.which[: design.trend.free]
        self._sums = np.zeros((len(design.step), design.maps.shape[2]))
        self._second = np.zeros((len(self._which),) * 2) if curvature else None
        self._layer = -1
        self._pending: np.ndarray | None = None

    def add(self, run: slice, maps: np.ndarray, counts: np.ndarray) -> None:
        """Take in the expected counts (strata, points) of a run."""
        self._sums[run] = counts @ maps
        design, mapped = self._design, self._which > 0
        if self._second is None or not mapped.any():
            return
        basis, index = design.temporal_basis
        a, b = np.triu_indices(basis.shape[1])
        if len(a) > 1 and (len(a) > len(basis) / len(design.maps) or len(a) * len(maps) > 5e7):
            columns = maps[:, self._which[mapped]]
            for row, weights in zip(basis[run][:, index], counts, strict=True):
                self._second[np.ix_(mapped, mapped)] += columns.T * weights @ columns * np.outer(row, row)
            return
        # Summing over time first, for each pair of temporal functions, leaves one product of maps a layer.
        if design.layer[run.start] != self._layer:
            self._settle()
            self._layer = design.layer[run.start]
        sums = (basis[run][:, a] * basis[run][:, b]).T @ counts
        self._pending = sums if self._pending is None else self._pending + sums

    def _settle(self) -> None:
        if self._pending is None or self._second is None:
            return
        basis, index = self._design.temporal_basis
        maps, mapped = self._design.maps[self._layer], np.flatnonzero(self._which)
        for a, b, weights in zip(*np.triu_indices(basis.shape[1]), self._pending, strict=True):
            rows, columns = mapped[index == a], mapped[index == b]
            block = maps[:, self._which[rows]].T * weights @ maps[:, self._which[columns]]
            self._second[np.ix_(rows, columns)] += block
            if a != b:
                self._second[np.ix_(columns, rows)] += block.T
        self._pending = None

    @property
    def totals(self) -> np.ndarray:
        """The expected count of each stratum."""
        return self._sums[:, 0]

    @property
    def gradients(self) -> np.ndarray:
        """The gradient (strata, free) of each stratum's count."""
        return self._sums[:, self._which] * self._temporal.mean

    @property
    def hessian(self) -> np.ndarray:
        assert self._second is not None
        self._settle()
        temporal, mapped = self._temporal, self._which > 0
        pairs = temporal.mean.T @ self.gradients  # right wherever the row's column is purely temporal
        second = np.where(np.outer(mapped, mapped), self._second, np.where(mapped[:, None], pairs.T, pairs))
        counts = temporal.share * self.totals[self._design.stratum]
        return second + temporal.deviation.T * counts @ temporal.deviation


def integrate(
    design: Design, area: np.ndarray, coefficients: np.ndarray, curvature: bool = False
) -> Integral:
    """Integrate the trend alone over cells of these areas."""
    temporal = design.temporal_weights(coefficients)
    integral = Integral(design, temporal, curvature)
    for run, maps, log_density in design.chunks(temporal):
        integral.add(run, maps, np.exp(log_density, out=log_density) * area)
    return integral


def slot_counts(design: Design, area: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return the events that the trend expects in each slot of time."""
    totals = integrate(design, area, coefficients).totals
    return totals[design.stratum] * design.temporal_weights(coefficients).share


def sample_events(
    design: Design,
    cells: Cells,
    coefficients: np.ndarray,
    rng: np.random.Generator,
    surface: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Events:
    """Draw events in order of time. ``surface`` adds (steps, cells) to numbered steps' log intensity."""
    temporal = design.temporal_weights(coefficients)
    picks, expected = [], 0.0
    for run, _, log_density in design.chunks(temporal):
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
    stratum, cell = np.divmod(np.concatenate(picks), len(cells))
    members = design.members
    position = np.searchsorted(np.cumsum(temporal.share[members.indices]), stratum + rng.random(len(stratum)))
    slot = members.indices[position.clip(members.indptr[stratum], members.indptr[stratum + 1] - 1)]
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
