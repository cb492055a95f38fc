"""The kernel estimate of a constant intensity, with its bandwidth chosen by rolling-origin validation.

λ(u) = (n / T) (0.99 f(u) + 0.01 / |W|) for n events in T days, where f is their edge-corrected Gaussian
kernel density on the window W.
"""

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
from geostpp.data.study import Study, position_precision, step_edges
from geostpp.data.window import Window
from geostpp.errors import InputError, warn
from geostpp.geometry.grid import cell_side
from geostpp.models.contract import HasIntensity, IntensityDraws
from geostpp.models.kernel.model import Kernel
from geostpp.models.simulation import Simulator, sample_separable
from geostpp.numerics.threads import few_threads
from geostpp.records import record, renamed
from geostpp.summaries.smoothing import ExposureGrid, density, rasterise
from geostpp.units import Distance, kilometres, round_size

UNIFORM = 0.01
"""The share of the map that is spread evenly, so that no place is ruled out."""

_VALIDATION_STEPS = 3
_LEAST_EVENTS = 10
"""Events that a validation step needs, in it and before it. A step with fewer is joined to the one before."""


@record("kernel_fit", upgrades=[lambda fields: renamed(fields, _shares="shares", _bandwidth="bandwidth")])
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


def estimate(model: Kernel, study: Study) -> KernelFit:
    """Choose the bandwidth, unless it is given, and smooth the events."""
    edges = step_edges(study, model.step)
    events, window, notes = study.events, study.window, study.notes
    cell = _default_cell(window) if model.cell is None else cell_side(model.cell, window)
    pixel = _pixel_size(window, min(cell, window.diameter))
    grid, cell = rasterise(window, pixel), max(cell, pixel)
    # Within their squares rounded positions are random, so a kernel narrower than that scatter maps noise.
    finest = max(pixel / 2, cell / 10, position_precision(study) / math.sqrt(12))
    low, high = min(finest, window.diameter / 8), window.diameter / 2
    cuts = _validation_cuts(events.t, edges)
    with few_threads():
        if model.bandwidth is not None:
            bandwidth, rule = _given_bandwidth(model.bandwidth, window), "given"
        elif len(cuts) > 1:
            bandwidth = _best_bandwidth(grid, events.xy, cuts, cell, low, high)
            rule = "best on the last steps"
        else:
            spread = math.sqrt(events.xy.var(axis=0).mean()) if len(events) > 2 else high
            bandwidth, rule = max(spread * len(events) ** (-1 / 6), low), "Scott's rule"
            notes += (warn("the record is too short to try bandwidths on, so Scott's rule chose one"),)
        smooth = _smooth(grid, events.xy, bandwidth) / len(events)
    west, south = grid.corner.tolist()
    values = ((1 - UNIFORM) * smooth + UNIFORM / window.area)[None, ::-1].copy()
    return KernelFit(
        model=model,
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


def _given_bandwidth(bandwidth: Distance, window: Window) -> float:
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


def _smooth(grid: ExposureGrid, xy: np.ndarray, bandwidth: float) -> np.ndarray:
    return density(grid, xy, np.full(len(xy), bandwidth), np.ones(len(xy)))


def _validation_cuts(t: np.ndarray, edges: np.ndarray) -> list[int]:
    """Return the positions among the events at which the validation steps start, and the end of the last."""
    cuts = [len(t)]
    for first in np.searchsorted(t, edges)[::-1].tolist():
        if len(cuts) <= _VALIDATION_STEPS and min(first, cuts[0] - first) >= _LEAST_EVENTS:
            cuts.insert(0, first)
    return cuts


def _best_bandwidth(
    grid: ExposureGrid, xy: np.ndarray, cuts: list[int], cell: float, low: float, high: float
) -> float:
    """Scan a ladder of bandwidths for the best mean gain over the validation steps, and refine around it."""
    pixel, (rows, columns) = float(grid.sides[0]), grid.share.shape
    across, up = (
        np.floor((corner + pixel * (np.arange(count) + 0.5)) / cell).astype(int)
        for corner, count in zip(grid.corner, (columns, rows), strict=True)
    )
    square = (up - up[0])[:, None] * (across[-1] - across[0] + 1) + (across - across[0])
    # As on a map, a point on an edge belongs to the cell east or south of it.
    column, row = np.floor((xy - grid.corner + [1e-9, -1e-9]) / pixel).astype(int).T
    home = square[row.clip(0, rows - 1), column.clip(0, columns - 1)]
    even = np.bincount(square.ravel(), grid.share.ravel()) / grid.share.sum()
    gains: dict[float, float] = {}

    def attempt(bandwidth: float) -> None:
        mass, logs = np.zeros(len(even)), []
        for first, (start, end) in zip([0, *cuts], pairwise(cuts), strict=False):
            added = _smooth(grid, xy[first:start], bandwidth) * grid.share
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
