"""The kernel map of past events as a model: the baseline that a forecast has to beat."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from geostpp import limits
from geostpp.data.covariates import Raster
from geostpp.data.events import Events
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.data.study import Study, step_edges
from geostpp.data.window import Window
from geostpp.errors import InputError, warn
from geostpp.geometry.grid import round_size
from geostpp.models.contract import HasIntensity, IntensityDraws
from geostpp.models.simulation import Simulator, sample_separable
from geostpp.models.specification import Model, distance_option, step_option
from geostpp.numerics.threads import few_threads
from geostpp.records import Fields, record, renamed
from geostpp.summaries.smoothing import ExposureGrid, density, rasterise
from geostpp.units import Distance, kilometres

UNIFORM = 0.01
"""The share of the map that is spread evenly, so that no place is ruled out."""

_TRIALS = 3
_LEAST_EVENTS = 10
"""Events that a trial needs, in it and before it. A step with fewer is joined to the one before."""


@record("kernel")
@dataclass(frozen=True, kw_only=True)
class Kernel(Model):
    """A kernel map of past events: the baseline for forecasts.

    The Gaussian kernel estimate is edge-corrected, mixed with 1% uniform, and runs at the average rate.
    """

    family = "kernel"
    title = "kernel map"

    bandwidth: Distance | None = distance_option(
        "The kernel's standard deviation, such as 5km. By default the one with the best information gain "
        "when each of the last three steps is forecast from all before it."
    )
    step: str = step_option("The length of those steps, and of the periods to forecast.")
    cell: Distance | None = distance_option(
        "The side of the cells on which bandwidths are scored. By default a round size that gives about 800."
    )

    def estimate(self, study: Study) -> "KernelFit":
        """Choose the bandwidth, unless it is given, and smooth the events."""
        edges = step_edges(study, self.step)
        events, window, notes = study.events, study.window, study.notes
        cell = _default_cell(window) if self.cell is None else kilometres(self.cell, "cell")
        pixel = _pixel_size(window, min(cell, window.diameter))
        ground, cell = rasterise(window, pixel), max(cell, pixel)
        low, high = min(max(pixel / 2, cell / 10), window.diameter / 8), window.diameter / 2
        cuts = _trials(events.t, edges)
        with few_threads():
            if self.bandwidth is not None:
                bandwidth, rule = _given(self.bandwidth, window), "given"
            elif len(cuts) > 1:
                bandwidth, rule = _best(ground, events.xy, cuts, cell, low, high), "best on the last steps"
            else:
                spread = math.sqrt(events.xy.var(axis=0).mean()) if len(events) > 2 else high
                bandwidth, rule = max(spread * len(events) ** (-1 / 6), low), "Scott's rule"
                notes += (warn("the record is too short to try bandwidths on, so Scott's rule chose one"),)
            smooth = _smooth(ground, events.xy, bandwidth) / len(events)
        west, south = ground.corner.tolist()
        values = ((1 - UNIFORM) * smooth + UNIFORM / window.area)[None, ::-1].copy()
        return KernelFit(
            model=self,
            study=replace(study, covariates={}),
            statistics={"events": len(events), "expected_events": float(len(events))},
            notes=notes,
            shares=Raster(values, west, south + pixel * len(smooth), pixel, pixel),
            bandwidth=bandwidth,
            _rule=rule,
        )


def baseline(window: Window, step: str, cell: float) -> Kernel:
    """Return the kernel map for forecasts on some cells, tuned on those or on its own if coarser.

    On fine cells, sites that repeat draw the bandwidth down. When they stop repeating that map
    does worse than a uniform one, and beating it would prove nothing.
    """
    return Kernel(step=step, cell=cell if cell > _default_cell(window) else None)


def _default_cell(window: Window) -> float:
    return round_size(math.sqrt(window.area / 800))


def _given(bandwidth: Distance, window: Window) -> float:
    value, least, most = kilometres(bandwidth, "bandwidth"), window.diameter * 1e-6, window.diameter * 1e3
    if not least <= value <= most:
        raise InputError(
            f"bandwidth {value:g} km is out of scale with a window {window.diameter:,.4g} km across; "
            f"give one from {least:.2g} to {most:.2g} km"
        )
    return value


def _pixel_size(window: Window, cell: float) -> float:
    """Return a size that divides the cell, or a multiple of it if the cells are very small."""
    west, south, east, north = window.bounds
    finest = math.sqrt((east - west) * (north - south) / 1e6)
    if cell < finest:
        return cell * math.ceil(finest / cell)
    coarsest = max(math.sqrt(window.area / 15_000), 2.5 * finest)
    sizes = (cell / (lead * 10**power) for power in range(9) for lead in (1, 2, 5))
    return next(size for size in sizes if size <= coarsest)


def _smooth(ground: ExposureGrid, xy: np.ndarray, bandwidth: float) -> np.ndarray:
    return density(ground, xy, np.full(len(xy), bandwidth), np.ones(len(xy)))


def _trials(t: np.ndarray, edges: np.ndarray) -> list[int]:
    """Return the positions among the events at which the trials start, and the end of the last."""
    cuts = [len(t)]
    for first in np.searchsorted(t, edges)[::-1].tolist():
        if len(cuts) <= _TRIALS and min(first, cuts[0] - first) >= _LEAST_EVENTS:
            cuts.insert(0, first)
    return cuts


def _best(
    ground: ExposureGrid, xy: np.ndarray, cuts: list[int], cell: float, low: float, high: float
) -> float:
    """Scan a ladder of bandwidths for the best mean gain over the trials, and refine around it."""
    pixel, (rows, columns) = float(ground.sides[0]), ground.share.shape
    across, up = (
        np.floor((corner + pixel * (np.arange(count) + 0.5)) / cell).astype(int)
        for corner, count in zip(ground.corner, (columns, rows), strict=True)
    )
    square = (up - up[0])[:, None] * (across[-1] - across[0] + 1) + (across - across[0])
    # As on a map, a point on an edge belongs to the cell east or south of it.
    column, row = np.floor((xy - ground.corner + [1e-9, -1e-9]) / pixel).astype(int).T
    home = square[row.clip(0, rows - 1), column.clip(0, columns - 1)]
    even = np.bincount(square.ravel(), ground.share.ravel()) / ground.share.sum()
    gains: dict[float, float] = {}

    def attempt(bandwidth: float) -> None:
        mass, logs = np.zeros(len(even)), []
        for first, (start, end) in zip([0, *cuts], pairwise(cuts), strict=False):
            added = _smooth(ground, xy[first:start], bandwidth) * ground.share
            mass += np.bincount(square.ravel(), added.ravel())
            share = (1 - UNIFORM) * mass / mass.sum() + UNIFORM * even
            logs.append(np.log(share[home[start:end]].clip(1e-300)).mean())
        gains[bandwidth] = float(np.mean(logs))

    for bandwidth in np.geomspace(high, low, math.ceil(math.log2(high / low)) + 1).tolist():
        attempt(bandwidth)
    for ratio in (2**0.5, 2**0.25, 2**0.125):
        best = max(gains, key=gains.__getitem__)
        for bandwidth in (best * ratio, best / ratio):
            if low < bandwidth < high:
                attempt(bandwidth)
    return max(gains, key=gains.__getitem__)


def _name_the_map(fields: Fields) -> Fields:
    return renamed(fields, _shares="shares", _bandwidth="bandwidth")


@record("kernel_fit", upgrades=[_name_the_map])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class KernelFit(HasIntensity):
    """A map that never changes. Forecasts allow for the sampling error of the rate and for nothing else."""

    model: Kernel
    shares: Raster
    """The share of the events that falls on each km²."""
    bandwidth: float
    _rule: str

    @property
    def rate(self) -> float:
        return len(self.study.events) / self.study.period.duration

    @property
    def static_intensity(self) -> Raster:
        return replace(self.shares, values=self.shares.values * self.rate)

    def estimates(self) -> list[Parameter]:
        return [
            Parameter("bandwidth_km", self.bandwidth, np.nan, np.nan, np.nan, self._rule, "bandwidth"),
            Parameter("events_per_day", self.rate, np.nan, np.nan, np.nan, role="daily_rate"),
        ]

    def intensity_at(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self.rate * self.shares.sample(xy, 0.0)

    def grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        return self.shares.x_edges, self.shares.y_edges[::-1]

    def integrated_intensity(self, xy: np.ndarray, period: Period) -> np.ndarray:
        return self.rate * period.duration * self.shares.sample(xy, 0.0)

    def predictive_draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        levels = self.level_draws(draws, rng).astype(np.float32)
        return lambda xy, k: np.outer(
            self.integrated_intensity(xy, Period(*edges[k : k + 2])).astype(np.float32), levels
        )

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        slots = period.edges.reshape(-1, 2)
        means = self.integrated_intensity(self.cells.xy, period) * self.cells.area
        limits.require_memory(100.0 * means.sum(), "one simulated record", "simulate a shorter period")
        return self.separable_simulator(means, slots, np.diff(slots)[:, 0], conditional)

    def separable_simulator(
        self, means: np.ndarray, slots: np.ndarray, weights: np.ndarray, conditional: bool
    ) -> Simulator:
        """Simulate given means on the map's cells, with times in slots (n, 2) by their weights."""

        def simulate(rng: np.random.Generator) -> Events:
            level = self.level_draws(1, rng) if conditional else 1
            return sample_separable(self.cells, means * level, slots, weights, rng)

        return simulate

    def level_draws(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the true rate over its estimate: Gamma(n, 1/n), from n events."""
        return rng.gamma(len(self.study.events), 1 / len(self.study.events), draws)

    def expected_counts(self) -> tuple[np.ndarray, np.ndarray]:
        edges = self.study.period.steps(self.model.step)
        return edges, self.rate * self.study.period.observed(edges[:-1], edges[1:])

    def details(self) -> dict[str, Any]:
        return {**super().details(), "bandwidth_km": self.bandwidth}
